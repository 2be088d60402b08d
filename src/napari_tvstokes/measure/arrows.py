"""The direction, length and colour of the arrows that stand for slopes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..solver.weights import checked_number
from .tensors import orientation_colours

COLOURS, KINDS = ("direction", "magnitude"), ("normals", "tangents")
FEATURES = "orientation", "magnitude", "coherence"
FAINTEST, _SHORTEST, _LONGEST = 0.06, 0.35, 1.4  # as shares of a typical strong slope


@dataclass(frozen=True)
class ArrowStyle:
    """How the field is drawn; see `denoise_layer`."""

    density: int = 22
    length: float = 1.0
    colour: str = "direction"
    kind: str = "normals"

    def __post_init__(self) -> None:
        if checked_number("arrow_density", self.density, positive=True) > 256:
            raise ValueError(f"arrow_density must be at most 256, not {self.density}.")
        checked_number("arrow_length", self.length, positive=True)
        for name, value, choices in (("colour", self.colour, COLOURS), ("kind", self.kind, KINDS)):
            if value not in choices:
                raise ValueError(f"arrow_{name} must be {' or '.join(choices)}, not {value!r}.")


class Arrows(NamedTuple):
    """The contents of a Vectors layer."""

    vectors: Array  # (count, 2, ndim), in full-resolution data coordinates
    colours: Array
    width: float
    features: dict[str, Array]  # for each name in `FEATURES`, a value an arrow

    @classmethod
    def none(cls, ndim: int, count: int = 0) -> "Arrows":
        """Return no arrows, or some that cannot be seen."""
        features = {name: np.zeros(count) for name in FEATURES}
        return cls(np.zeros((count, 2, ndim)), np.zeros((count, 4)), 1.0, features)


def steps_along(
    gradients: Array,
    shares: Array,
    to_world: Array,
    spatial: list[int],
    shown: list[int],
    pitch: float,
    style: ArrowStyle,
) -> tuple[Array, Array]:
    """Return each arrow's step in pixels and its direction in the world, for arrows `pitch` apart.

    A gradient per pixel is not a direction in the world unless pixels are square, so it is
    taken to the world by the linear transform, scaled there, and brought back.
    """
    directions = np.zeros_like(gradients)
    if style.kind == "normals":
        metric = to_world[:, spatial].T @ to_world[:, spatial]
        directions[:, spatial] = gradients[:, spatial] @ np.linalg.inv(metric)
    else:  # along the level line, within the plane that is shown
        first, second = shown[-2:]
        directions[:, first], directions[:, second] = -gradients[:, second], gradients[:, first]
    world = directions[:, shown] @ to_world[:, shown].T
    lengths = 1.2 * style.length * pitch * np.clip(shares, _SHORTEST, _LONGEST)
    directions *= (lengths / np.maximum(np.linalg.norm(world, axis=1), 1e-300))[:, None]
    return directions, world


def colours(world: Array, shares: Array, degrees: Array, style: ArrowStyle) -> Array:
    """Colour arrows by their direction and lines by their orientation, or either by its slope."""
    if style.colour == "magnitude":  # from blue through green to yellow, all visible on black
        stops = np.array([(0.25, 0.45, 1, 1), (0.15, 0.85, 0.6, 1), (1, 0.9, 0.1, 1)])
        return np.stack([np.interp(shares, (0, 0.5, 1), column) for column in stops.T], axis=1)
    if style.kind == "tangents":
        return orientation_colours(degrees)
    angle = np.arctan2(world[:, -2], world[:, -1])[:, None]
    rgb = 0.7 + 0.3 * np.cos(angle - np.array([0, 2, 4]) * np.pi / 3)
    return np.column_stack([rgb, np.ones(len(rgb))])


def keep_inside(vectors: Array, last: Array, shown: list[int]) -> None:
    """Keep every tip within the image, or napari would extend its sliders beyond the stack."""
    starts, steps = vectors[:, 0], vectors[:, 1]
    starts[:, shown] = np.clip(starts[:, shown], 0, last[shown])
    overshoot = np.abs(steps[:, shown]) / np.maximum(last[shown], 1e-9)
    steps /= np.max(overshoot, axis=1, initial=1)[:, None]
    outside = starts + steps - np.clip(starts + steps, 0, last)
    starts[:, shown] -= outside[:, shown]
    outside[:, shown] = 0
    steps -= outside


def across(degrees: Array, to_screen: Array, gradients: Array) -> Array:
    """Return the gradient per pixel across each orientation, on the side of `gradients`."""
    angle = np.radians(degrees)
    normals = np.column_stack([np.cos(angle), np.sin(angle)]) @ to_screen
    return np.where(np.sum(normals * gradients, axis=1, keepdims=True) < 0, -normals, normals)
