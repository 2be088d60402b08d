"""Where a layer lies in the world and how it looks, for a new layer to do the same."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Image, Layer

from ...base.arrays import Array

PLACE = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels")
LOOK = (
    "colormap",
    "gamma",
    "contrast_limits",
    "blending",
    "opacity",
    "interpolation2d",
    "interpolation3d",
    "rendering",
    "attenuation",
    "iso_threshold",
    "projection_mode",
)


def _value(layer: Layer, name: str) -> object:
    value = getattr(layer, name)
    value = getattr(value, "affine_matrix", value)
    return value.copy() if isinstance(value, np.ndarray) else value


def options_of(layer: Layer, names: tuple[str, ...]) -> dict[str, object]:
    """Read properties in the form that a new layer takes them."""
    return {name: _value(layer, name) for name in names}


def _is_same(first: Any, second: Any) -> bool:
    if isinstance(first, np.ndarray):
        return first.shape == np.shape(second) and np.allclose(first, second, 1e-12, 0)
    return bool(list(first) == list(second) if isinstance(first, list) else first == second)


def apply(layer: Layer, options: dict[str, object]) -> None:
    """Set those properties that differ; each change makes napari slice again."""
    for name, value in options.items():
        if not _is_same(_value(layer, name), value):
            setattr(layer, name, value)


def lie_together(first: Image, second: Image) -> bool:
    """Tell whether two layers have the same pixels in the same places."""
    return (
        (first.rgb, first.multiscale) == (second.rgb, second.multiscale)
        and np.array_equal(first.level_shapes, second.level_shapes)
        and all(_is_same(_value(first, name), _value(second, name)) for name in PLACE[:-1])
    )


@dataclass(frozen=True)
class Placement:
    """A layer's transforms at one moment."""

    options: dict[str, object]  # that put a new layer in the same place
    to_world: Array  # the linear part, from data coordinates
    to_space: Array  # the same, with all lengths in the unit of the last axis

    @classmethod
    def of(cls, layer: Layer) -> "Placement":
        """Read a layer's transforms."""
        origin = np.array(layer.data_to_world(np.zeros(layer.ndim)))
        columns = [np.array(layer.data_to_world(unit)) - origin for unit in np.eye(layer.ndim)]
        last = layer.units[-1]
        sizes = [
            (1 * u).to(last).m if u.dimensionality == last.dimensionality else 1
            for u in layer.units
        ]
        return cls(options_of(layer, PLACE), np.array(columns).T, (np.array(columns) * sizes).T)

    @property
    def steps(self) -> Array:
        """The length in the world of one pixel along each axis."""
        return np.linalg.norm(self.to_world, axis=0)

    def for_crop(self, corner: Array, downsampling: Array) -> dict[str, object]:
        """Return the options for a crop of a pyramid level, starting at `corner` of that level."""
        start = corner * downsampling + (downsampling - 1) / 2
        affine, scale, translate = (
            np.asarray(self.options[name]) for name in ("affine", "scale", "translate")
        )
        shift = np.linalg.solve(affine[:-1, :-1], self.to_world @ start)
        return self.options | {"scale": scale * downsampling, "translate": translate + shift}
