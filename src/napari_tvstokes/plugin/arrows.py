"""Turn a field into a readable number of arrows. Needs neither napari nor Qt."""

from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..solver.operators import Array
from ..solver.weights import checked_number
from ..stack.axes import Layout
from .view import View

COLOURS, KINDS = ("direction", "magnitude"), ("normals", "tangents")
_FAINTEST = 0.15  # of the longest arrows


@dataclass(frozen=True)
class ArrowStyle:
    """How the field is drawn; see `denoise_layer`."""

    density: int = 32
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

    @classmethod
    def none(cls, ndim: int) -> "Arrows":
        """Give no arrows."""
        return cls(np.empty((0, 2, ndim)), np.empty((0, 4)), 1.0)


def why_no_arrows(layout: Layout, view: View) -> str:
    """Say why the field cannot be drawn in this view; empty if it can."""
    spatial = {layout.axes.index(letter) for letter in layout.couple if letter != "T"}
    if len(spatial & set(view.displayed)) >= 2:
        return ""
    return "No arrows: the field does not lie in the plane that is shown. Show Y and X."


def _strongest_in_each_cell(strength: Array, cell: list[int]) -> Array:
    """Give the position of each cell's maximum, so that arrows sit on the edges."""
    padded = np.pad(strength, [(0, -n % c) for n, c in zip(strength.shape, cell, strict=True)])
    counts, ndim = [n // c for n, c in zip(padded.shape, cell, strict=True)], strength.ndim
    split = padded.reshape([n for pair in zip(counts, cell, strict=True) for n in pair])
    cells = split.transpose(*range(0, 2 * ndim, 2), *range(1, 2 * ndim, 2)).reshape(
        prod(counts), -1
    )
    within = np.array(np.unravel_index(cells.argmax(axis=1), cell))
    return (np.indices(counts).reshape(ndim, -1) * np.array(cell)[:, None] + within).T


def _averaged(field: Array, positions: Array, axes: list[int], steps: Array) -> Array:
    """Average the field over a small disc, which evens out the steps of a pixelated edge."""
    widths = 1.8 * np.minimum(steps[axes].max() / steps[axes], 3)
    total = np.zeros((len(positions), len(field)))
    for offsets in product(*(range(-round(2 * w), round(2 * w) + 1) for w in widths)):
        moved = positions.copy()
        moved[:, axes] += offsets
        index = tuple(np.clip(moved, 0, np.array(field.shape[1:]) - 1).T)
        total += field[(slice(None), *index)].T * np.exp(-np.square(offsets / widths).sum() / 2)
    return total


def _colours(world: Array, shares: Array, style: ArrowStyle) -> Array:
    if style.colour == "magnitude":  # from blue through green to yellow, all visible on black
        stops = np.array([(0.25, 0.45, 1, 1), (0.15, 0.85, 0.6, 1), (1, 0.9, 0.1, 1)])
        return np.stack([np.interp(shares, (0, 0.5, 1), column) for column in stops.T], axis=1)
    angle = np.arctan2(world[:, -2], world[:, -1])[:, None]
    rgb = 0.6 + 0.4 * np.cos(angle - np.array([0, 2, 4]) * np.pi / 3)
    return np.column_stack([rgb, np.ones(len(rgb))])


def make_arrows(
    field: Array, layout: Layout, view: View, to_world: Any, downsampling: Any, style: ArrowStyle
) -> Arrows:
    """Draw the field of a view's window. `to_world` is the layer's linear transform.

    A gradient per pixel is not a direction in the world unless pixels are square, so it is taken
    to the world, scaled there, and brought back to data coordinates.
    """
    ndim = len(to_world)
    if field.ndim > ndim + 1:  # RGB: the mean of the three colours
        field = field[..., :3].mean(axis=-1)
    spatial = [layout.axes.index(letter) for letter in layout.couple if letter != "T"]
    field, shown = field[-len(spatial) :], [a for a in view.displayed if a in spatial]
    to_level = (to_world * downsampling)[:, spatial]
    steps = np.linalg.norm(to_world * downsampling, axis=0)
    density = style.density if len(view.displayed) == 2 else max(style.density // 2, 1)
    pitch = max(max(field.shape[1 + a] * steps[a] for a in shown) / density, 2 * steps[shown].min())
    cell = [
        max(round(pitch / steps[a]), 1) if a in spatial else -(-field.shape[1 + a] // 8)
        for a in range(ndim)
    ]
    cell = list(map(min, cell, field.shape[1:]))
    strength = sum(
        np.abs(part) * np.float32(steps.min() / steps[a])
        for part, a in zip(field, spatial, strict=True)
    )
    positions = _strongest_in_each_cell(np.asarray(strength), cell)
    gradients = _averaged(field, positions, shown[-2:], steps)
    if style.kind == "normals":
        directions = gradients @ np.linalg.inv(to_level.T @ to_level)
    else:  # along the level line, within the plane that is shown
        first, second = (spatial.index(axis) for axis in sorted(shown)[-2:])
        directions = np.zeros_like(gradients)
        directions[:, first], directions[:, second] = -gradients[:, second], gradients[:, first]
    sizes = np.linalg.norm(gradients @ np.linalg.pinv(to_level), axis=1)
    if not sizes.any():
        return Arrows.none(ndim)
    shares = np.minimum(sizes / np.quantile(sizes[sizes > 0.05 * sizes.max()], 0.9), 1)
    world = directions @ to_level.T
    kept = (shares >= _FAINTEST) & world.any(axis=1)
    # Neighbouring cells can pick the same spot on their border; the weaker arrow yields.
    close = KDTree(positions / cell).query_pairs(0.5, output_type="ndarray")
    kept[close[np.arange(len(close)), sizes[close].argmin(axis=1)]] = False
    lengths = (
        style.length * pitch * (0.3 + 0.9 * shares[kept]) / np.linalg.norm(world[kept], axis=1)
    )
    vectors = np.zeros((int(kept.sum()), 2, ndim))
    vectors[:, 1, spatial] = directions[kept] * lengths[:, None]
    vectors[:, 0] = positions[kept] + [part.start for part in view.window[:ndim]]
    _keep_inside(vectors, np.array(layout.shape[:ndim]) - 1, shown)
    vectors *= downsampling
    vectors[:, 0, shown] += (downsampling[shown] - 1) / 2
    width = 0.12 * pitch * min(style.length, 1.5) / (steps / downsampling)[shown].mean()
    return Arrows(vectors, _colours(world[kept], shares[kept], style), float(width))


def _keep_inside(vectors: Array, last: Array, shown: list[int]) -> None:
    """Keep every tip within the image, or napari would extend its sliders beyond the stack."""
    starts, steps = vectors[:, 0], vectors[:, 1]
    steps /= np.max(np.abs(steps[:, shown]) / np.maximum(last[shown], 1e-9), axis=1, initial=1)[
        :, None
    ]
    outside = starts + steps - np.clip(starts + steps, 0, last)
    starts[:, shown] -= outside[:, shown]
    outside[:, shown] = 0
    steps -= outside
