"""Cut a sample of planes into the tiles in which noise can be measured."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..base.arrays import Array
from .faults import without_gross_faults
from .features import TILE, Tiles, describe
from .gaps import filled, find_gaps, flat_patches

_ENOUGH_TILES = 24  # with fewer, they overlap by half
_MOST_SPOILED = 0.05  # of a tile's pixels, that may be gaps or saturated
_BEYOND, _BY_CHANCE = 5, 0.3  # pixels from a patch's edge; the share of those that have its value


class SampledPlane(NamedTuple):
    """A window of one plane of a stack."""

    pixels: Array
    neighbours: tuple[Array, ...] = ()  # the same window one plane on, and two


class Survey(NamedTuple):
    """The tiles of a sample that hold noise, and what plain counting tells of it."""

    tiles: Tiles | None
    pixels: Array  # of each
    plane: Array  # the number of each tile's
    number: Array  # of each tile, among all that `cut` gives for the planes in turn
    low: float | None
    high: float | None
    skip_flat: bool


def cut(planes: Sequence[Array], among: int) -> Array:
    """Cover planes of one shape with tiles, `among` so many in all. A small one is mirrored."""
    stack = np.pad(planes, [(0, 0), *((0, max(TILE - n, 0)) for n in planes[0].shape)], "symmetric")
    step = TILE if among * stack[0].size >= _ENOUGH_TILES * TILE**2 else TILE // 2
    rows, columns = (
        np.linspace(0, n - TILE, round((n - TILE) / step) + 1).astype(int) // 2 * 2  # as a mosaic
        for n in stack.shape[1:]
    )
    windows = sliding_window_view(stack, (TILE, TILE), (1, 2))
    return windows[:, rows[:, None], columns].reshape(-1, TILE, TILE)


def _clipping(planes: Sequence[Array]) -> tuple[float | None, float | None]:
    """Find ends of the range at which values pile up."""
    values = np.concatenate([plane[np.isfinite(plane)] for plane in planes])

    def pile(end: float, others: Array) -> float | None:
        count = len(values) - len(others)
        if count < max(4, 1e-4 * len(values)) or not len(others):
            return None
        neighbour = others.min() if end < others[0] else others.max()
        return end if count > np.count_nonzero(others == neighbour) else None

    low, high = float(values.min()), float(values.max())
    return pile(low, values[values > low]), pile(high, values[values < high])


def _are_flat_by_chance(planes: Sequence[Array], high: float | None) -> bool:
    """Tell the constant patches of sparse counts from padding, beyond whose edge its value ends."""
    same = edges = 0
    for plane in planes:
        if (patches := flat_patches(plane)) is not None:
            for values, is_flat in ((plane, patches), (plane.T, patches.T)):
                at_edge = (
                    is_flat[:-_BEYOND] & ~is_flat[1 : 1 - _BEYOND] & (values[:-_BEYOND] != high)
                )
                same += int(np.sum(at_edge & (values[:-_BEYOND] == values[_BEYOND:])))
                edges += int(at_edge.sum())
    return same > _BY_CHANCE * edges


def survey(sample: Sequence[SampledPlane]) -> Survey:
    """Describe the tiles of windows of one shape, as if no pixel were hot."""
    # A plane that was copied shows nothing of the noise.
    sample = [
        SampledPlane(pixels, () if any(np.array_equal(pixels, n, True) for n in others) else others)
        for pixels, others in sample
    ]
    raw = [each for plane in sample for each in (plane.pixels, *plane.neighbours)]
    mended = iter(without_gross_faults([each.astype(np.float64) for each in raw]))
    runs = [[next(mended) for _ in range(1 + len(plane.neighbours))] for plane in sample]
    planes = [run[0] for run in runs]
    low, high = _clipping(planes)
    skip_flat = not _are_flat_by_chance(planes, high)

    def spoiled(run: Sequence[Array]) -> Array:
        found = (find_gaps(plane, skip_flat) for plane in run)
        return np.any([run[0] == high, *(gaps for gaps in found if gaps is not None)], axis=0)

    tiles = cut(list(map(filled, planes)), len(runs))
    share = cut(list(map(spoiled, runs)), len(runs)).mean(axis=(1, 2))
    share[np.ptp(tiles, axis=(1, 2)) == 0] = 1
    # If few are clear, the clearest must do.
    number = np.flatnonzero((share <= max(_MOST_SPOILED, np.quantile(share, 0.1))) & (share < 0.75))
    plane = number // (len(tiles) // len(runs))
    if not len(number):
        return Survey(None, tiles[number], plane, number, low, high, skip_flat)
    lags = np.array([len(run) - 1 for run in runs]).repeat(len(tiles) // len(runs))
    later = np.empty((0, 2, TILE, TILE))
    if lags.any():
        after = (cut([filled(run[k]) for run in runs if len(run) > 1], len(runs)) for k in (1, -1))
        later = np.stack(list(after), axis=1)[np.isin(np.flatnonzero(lags), number)]
    return Survey(
        describe(tiles[number], later, lags[number], plane),
        tiles[number],
        plane,
        number,
        low,
        high,
        skip_flat,
    )
