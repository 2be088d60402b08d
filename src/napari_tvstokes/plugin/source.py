"""What the pipeline needs to know of an Image layer, read once on the GUI thread."""

from dataclasses import dataclass, replace
from pathlib import Path
from threading import Lock
from typing import Any

import numpy as np
from napari.layers import Image

from ..stack.axes import UNKNOWN_LETTERS
from ..stack.calibration import Scale, spacing_of
from ..stack.fit import Fit
from ..stack.plan import Plan
from ..stack.settings import Settings
from ..stack.source import as_source
from ..stack.workers import Stop

METADATA_KEY = "tvstokes"
_LABELS = {
    "T": ("t", "time", "frame", "frames", "timepoint"),
    "Z": ("z", "depth", "slice", "slices", "plane"),
    "C": ("c", "ch", "channel", "channels"),
    "Y": ("y", "row", "rows"),
    "X": ("x", "col", "column", "columns"),
}
_MOST_CHANNELS = 4


def unwrapped(item: Any) -> Any:
    """See through the proxy that napari hands to plugins, so that layers compare by identity."""
    return getattr(item, "__wrapped__", item)


def guess_axes(layer: Any, couple: str = "YX", viewer_labels: tuple[str, ...] = ()) -> str:
    """Name each axis by its label or unit, or else by its place and length."""
    shape, count = layer.data.shape, layer.ndim
    letters = [""] * count
    for labels in (layer.axis_labels, viewer_labels[-count:]):
        for axis, label in enumerate(labels if len(labels) == count else ()):
            word = str(label).lower().replace("(", " ").replace("[", " ").split()[:1]
            found = [c for c, words in _LABELS.items() if word and word[0] in words]
            if found and not letters[axis] and found[0] not in letters:
                letters[axis] = found[0]

    def assign(letter: str, candidates: list[int]) -> None:
        free = [axis for axis in candidates if not letters[axis]]
        if free and letter not in letters:
            letters[free[-1]] = letter

    everywhere = list(range(count))
    assign("T", [k for k, unit in enumerate(layer.units) if unit.dimensionality == {"[time]": 1}])
    assign("X", everywhere)
    assign("Y", everywhere)
    short = [k for k in everywhere if not letters[k] and shape[k] <= _MOST_CHANNELS]
    if letters.count("") > 1 or (count > 3 and couple[0] in letters):
        assign("C", sorted(short, key=lambda axis: (shape[axis] == 1, shape[axis]))[:1])
    assign(couple[0], everywhere[::-1] if couple == "TYX" else everywhere)
    for letter in "ZT" + UNKNOWN_LETTERS:
        assign(letter, everywhere)
    return "".join(letters) + "S" * layer.rgb


@dataclass(frozen=True)
class Placement:
    """Where a layer lies in the world."""

    options: dict[str, Any]  # that put a new layer in the same place
    to_world: Any  # the linear part, from data coordinates

    @classmethod
    def of(cls, layer: Any) -> "Placement":
        """Read a layer's transforms."""
        names = ("scale", "translate", "rotate", "shear")
        options = {name: np.array(getattr(layer, name)) for name in names}
        options |= {"affine": layer.affine.affine_matrix.copy()}
        options |= {"units": layer.units, "axis_labels": layer.axis_labels}
        origin = np.array(layer.data_to_world(np.zeros(layer.ndim)))
        columns = [np.array(layer.data_to_world(unit)) - origin for unit in np.eye(layer.ndim)]
        return cls(options, np.array(columns).T)

    def for_crop(self, corner: Any, downsampling: Any) -> dict[str, Any]:
        """Give the options for a crop of a pyramid level, starting at `corner` of that level."""
        start = corner * downsampling + (downsampling - 1) / 2
        shift = np.linalg.solve(self.options["affine"][:-1, :-1], self.to_world @ start)
        scale, translate = self.options["scale"] * downsampling, self.options["translate"] + shift
        return self.options | {"scale": scale, "translate": translate}


def appearance(layer: Any) -> dict[str, Any]:
    """Give the options that make a new Image layer look like `layer`."""
    names = (
        "colormap",
        "gamma",
        "contrast_limits",
        "blending",
        "opacity",
        "interpolation2d",
        "rendering",
    )
    return {name: getattr(layer, name) for name in names}


class Source:
    """A layer's pixels and calibration. It remembers its fits, so only a real change refits."""

    def __init__(self, layer: Any) -> None:
        if not isinstance(layer, Image):
            raise TypeError(f"Only an Image layer can be denoised, not {type(layer).__name__}.")
        self.layer = layer
        self.levels = [as_source(a) for a in (layer.data if layer.multiscale else [layer.data])]
        self.is_rgb, self.ndim = layer.rgb, layer.ndim
        paths = (layer.source.path, layer.metadata.get(METADATA_KEY, {}).get("path"))
        self.paths = tuple(Path(path) for path in paths if path)
        self._fits: dict[tuple[int, Settings], Fit] = {}
        self._fitting = Lock()

    def scales(self, axes: str) -> dict[str, Scale]:
        """Give the layer's calibration by axis letter."""
        steps = np.linalg.norm(Placement.of(self.layer).to_world, axis=0)
        found = zip(axes, steps, self.layer.units, self.layer.translate, strict=False)
        return {
            c: Scale.of(float(f"{step:.12g}"), str(unit), origin) for c, step, unit, origin in found
        }

    def completed(self, settings: Settings, viewer_labels: tuple[str, ...] = ()) -> Settings:
        """Fill in axes, spacing and dtype from the layer."""
        axes = settings.axes or guess_axes(self.layer, settings.couple, viewer_labels)
        if self.is_rgb and len(axes) == self.ndim:
            axes += "S"
        return replace(
            settings,
            axes=axes,
            spacing=settings.spacing or spacing_of(self.scales(axes), settings.couple),
            dtype=settings.dtype or (self.levels[0].dtype if self.is_rgb else None),
        )

    def downsampling(self, level: int) -> Any:
        """Give how many full-resolution pixels one of a level spans, along each axis."""
        return np.divide(self.levels[0].shape, self.levels[level].shape)[: self.ndim]

    def plan(self, settings: Settings, level: int, stop: Stop) -> Plan:
        """Plan one level, for settings that are `completed`. Slow the first time; any thread."""
        if level:  # averaging has changed the noise, so what was given no longer holds
            settings = replace(settings, noise="auto", weights=None)
        key = level, replace(settings, strength=1.0, dtype=None)
        with self._fitting:
            fitted = self._fits.get(key)
            plan = Plan.make(
                self.levels[level], settings, fitted=fitted, checkpoint=stop.checkpoint
            )
            self._fits[key] = plan.fit
        return plan
