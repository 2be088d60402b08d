"""A bounded sample of a stack, which depends on its shape and content but not its chunks."""

from itertools import product
from math import prod

import numpy as np

from ..noise.estimate import Plane
from ..solver.checks import working_dtype
from ..solver.operators import Array
from .axes import Layout, Window
from .source import ArraySource, read_many

_SIDE, _DEPTH = 256, 8
_PIXELS = 12 * _SIDE**2
_FEWEST_WINDOWS, _MOST_WINDOWS, _VOLUME_WINDOWS = 12, 20, 6
_NEIGHBOURS = 6
_IRRATIONAL = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53, 59, 61])


def _choices(layout: Layout) -> dict[int, tuple[int, int]]:
    """For each axis but the channels, in a fixed order: a window's length, and how many fit."""
    found = {}
    for letter in sorted(set(layout.axes) - set("CS")):
        axis = layout.axes.index(letter)
        length = layout.shape[axis]
        side = _SIDE if letter in "YX" else _DEPTH if letter in layout.couple else 1
        side = length if length <= 1.5 * side else side
        found[axis] = side, round(length / side)
    return dict(sorted(found.items(), key=lambda item: layout.axes[item[0]] in "YX"))


def _spread(counts: list[int], wanted: int, shift: float, repeats: int) -> list[tuple[int, ...]]:
    """Pick positions on a grid: even along the first axis, low-discrepancy along the others.

    Each plane, that is each position on all but the last two axes, is used `repeats` times.
    """
    if prod(counts) <= wanted:
        return list(product(*map(range, counts)))
    step = np.arange(wanted * repeats)[:, None] + shift
    plane_step = (np.arange(wanted * repeats) // repeats)[:, None] + shift
    shares = np.where(np.arange(len(counts)) < len(counts) - 2, plane_step, step)
    shares = shares * np.resize(_IRRATIONAL, len(counts)) % 1
    shares[:, 0] = plane_step[:, 0] / wanted if len(counts) > 2 else step[:, 0] / len(step)
    return list(dict.fromkeys(map(tuple, (shares * counts).astype(int).tolist())))


def _has_data(window: Array) -> bool:
    finite = window[np.isfinite(window)]
    return bool(len(finite)) and finite.min() < finite.max()


def _read(source: ArraySource, layout: Layout, windows: list[Window]) -> list[Array]:
    parts = read_many(source, windows)
    return [layout.to_solver(part).astype(working_dtype(part.dtype), "C") for part in parts]


def sample_channel(source: ArraySource, layout: Layout, channel: int) -> list[tuple[Window, Array]]:
    """Read windows of one channel that are not blank, as floats over the coupled axes."""
    choices = _choices(layout)
    sides, counts = (list(column) for column in zip(*choices.values(), strict=True))
    wanted = int(np.clip(_PIXELS // prod(sides), _FEWEST_WINDOWS, _MOST_WINDOWS))
    wanted = wanted if len(layout.couple) == 2 else _VOLUME_WINDOWS
    place = np.unravel_index(channel, [layout.shape[axis] for axis in layout.channel_axes])
    fixed = {a: slice(int(k), int(k) + 1) for a, k in zip(layout.channel_axes, place, strict=True)}

    def window(position: tuple[int, ...]) -> Window:
        along = dict(fixed)
        for (axis, (side, count)), k in zip(choices.items(), position, strict=True):
            start = (layout.shape[axis] - side) * (2 * k + (count == 1)) // max(2 * count - 2, 2)
            along[axis] = slice(start, start + side)
        return tuple(along[axis] for axis in range(len(layout.shape)))

    def with_data(positions: list[tuple[int, ...]]) -> list[tuple[Window, Array]]:
        windows = [window(position) for position in positions]
        pairs = zip(windows, _read(source, layout, windows), strict=True)
        return [pair for pair in pairs if _has_data(pair[1])]

    first = _spread(counts, wanted, 0.5, 1)
    found = with_data(first)
    if len(found) < len(first) / 2:  # mostly blank: look again, more widely within each plane
        found += with_data([p for p in _spread(counts, wanted, 0.0, 6) if p not in first])
    return found[:wanted]


def with_neighbours(
    source: ArraySource, layout: Layout, sample: list[tuple[Window, Array]]
) -> list[Plane]:
    """Give a sample of planes their places, and some the next plane: in time, or else in depth."""
    axes, neighbours = layout.plane_axes, {}
    if axes:
        axis = max(axes, key=lambda a: (layout.axes[a] == "T", layout.axes[a] == "Z", a))

        def beside(window: Window) -> Window:
            at = window[axis].start + (1 if window[axis].stop < layout.shape[axis] else -1)
            return (*window[:axis], slice(at, at + 1), *window[axis + 1 :])

        chosen = range(0, len(sample), max(-(-len(sample) // _NEIGHBOURS), 1))
        arrays = _read(source, layout, [beside(sample[k][0]) for k in chosen])
        neighbours = {k: a for k, a in zip(chosen, arrays, strict=True) if _has_data(a)}
    return [
        Plane(
            pixels, tuple(window[a].start / (layout.shape[a] - 1) for a in axes), neighbours.get(k)
        )
        for k, (window, pixels) in enumerate(sample)
    ]
