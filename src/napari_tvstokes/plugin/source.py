"""What the pipeline needs to know of an Image layer, read once on the GUI thread."""

from math import isclose
from pathlib import Path

import numpy as np
from napari.layers import Image

from ..noise.model import NoiseModel
from ..solver.operators import Array
from ..stack.api import estimate_noise
from ..stack.calibration import Scale
from ..stack.plan import Plan
from ..stack.source import as_source
from .header import header_of, path_of, remember_path
from .lazy import cheapest_form
from .placement import Placement


def _merged(own: dict[str, Scale], in_file: dict[str, Scale]) -> dict[str, Scale]:
    """Calibrate axes of one kind. What the user set on the layer overrules the file."""
    if not in_file or any(scale.unit for scale in own.values()):
        return own
    if all(c not in in_file or isclose(s.step, in_file[c].step) for c, s in own.items()):
        return own | in_file
    if any(scale.step != 1 for c, scale in own.items() if c != "Z"):
        return own
    merged = own | in_file
    if own.get("Z", Scale()).step != 1 and "X" in in_file:  # a voxel's shape, given in pixels
        merged["Z"] = Scale(own["Z"].step * in_file["X"].step, in_file["X"].unit)
    return merged


class Source:
    """A layer's pixels, and the header of its file."""

    def __init__(self, layer: Image) -> None:
        if not isinstance(layer, Image):
            raise TypeError(f"Only an Image layer can be denoised, not {type(layer).__name__}.")
        remember_path(layer)
        self.layer, self.data = layer, layer.data
        levels = layer.data if layer.multiscale else [layer.data]
        self.levels = [as_source(cheapest_form(level)) for level in levels]
        self.shape = tuple(self.levels[0].shape)
        self.is_rgb, self.ndim = bool(layer.rgb), int(layer.ndim)
        self.header, self.path = header_of(layer), path_of(layer)
        self._measured: dict[tuple[int, str], tuple[NoiseModel, ...]] = {}

    @property
    def paths(self) -> tuple[Path, ...]:
        """Every file of the input that it is from."""
        stored = self.header.series.files if self.header else ()
        return (*stored, self.path) if self.path else stored

    def scales(self, axes: str) -> dict[str, Scale]:
        """Give the calibration by axis letter. An axis with a new meaning loses its old one."""
        layer, own = self.layer, {}
        for letter, step, unit, origin in zip(
            axes, Placement.of(layer).steps, layer.units, layer.translate, strict=False
        ):
            misfit = {"[length]" if letter == "T" else "[time]": 1}
            if unit.dimensionality != misfit:
                own[letter] = Scale.of(float(f"{step:.12g}"), str(unit), origin)
        in_file = {}
        if self.header:
            kept = {new for new, old in zip(axes, self.header.letters, strict=True) if new == old}
            in_file = {c: scale for c, scale in self.header.series.scales.items() if c in kept}
        scales: dict[str, Scale] = {}
        for kind in ("ZYX", *(letter for letter in axes if letter not in "ZYXCS")):
            merged = _merged(*({c: s[c] for c in kind if c in s} for s in (own, in_file)))
            if any(scale != Scale() for scale in merged.values()):
                scales |= merged
        return scales

    def downsampling(self, level: int) -> Array:
        """Give how many full-resolution pixels one of a level spans, along each axis."""
        return np.divide(self.shape, self.levels[level].shape)[: self.ndim]

    def noise_models(self, plan: Plan, level: int) -> tuple[NoiseModel, ...]:
        """Give each channel's noise, measured now if the plan does without. For any thread."""
        models = tuple(channel.noise for channel in plan.fit.channels if channel.noise is not None)
        if models:
            return models
        key = level, plan.layout.axes
        if key not in self._measured:
            found = estimate_noise(self.levels[level], axes=plan.layout.axes)
            self._measured[key] = found if isinstance(found, tuple) else (found,)
        return self._measured[key]
