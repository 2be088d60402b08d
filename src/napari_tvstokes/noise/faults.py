"""Find a sensor's gross faults before its noise is known, without mistaking light for them."""

from collections.abc import Sequence

import numpy as np

from ..base.arrays import Array
from ..kernels.outlier_scores import RING
from .model import NoiseModel
from .outliers import find_outliers

_MOST_FAULTS, _MOST_CLUSTERING = 0.01, 2.0  # their share of the pixels; their variance over chance
_CELL = 24  # pixels a side, in which they are counted
_MOST_LIFT = 0.02  # of their height, in the four pixels beside them
_PULSE_SPREAD, _EMPTY = 0.15, 4.0  # of their height; the cells' variance over that of white noise
_ROUNDS = 3


def _cells(planes: Array) -> Array:
    """Split planes into cells, which lie along the third and the fifth axis."""
    rows, columns = (max(length // _CELL, 1) for length in planes.shape[1:])
    height, width = planes.shape[1] // rows, planes.shape[2] // columns
    return planes[:, : rows * height, : columns * width].reshape(-1, rows, height, columns, width)


def _are_scattered(marked: Array) -> bool:
    """Faults are rare and lie anywhere. Lone photons are many, or have the sample's shape."""
    if np.count_nonzero(marked) > max(_MOST_FAULTS * marked.size, 4):
        return False
    counts = _cells(marked).sum(axis=(2, 4))
    return bool(counts.var() <= _MOST_CLUSTERING * counts.mean() + 4 / counts.size)


def _lift_neighbours(mended: Array, marked: Array, heights: Array) -> bool:
    """Even a point that is far too sharp for its pixels spills some light. A fault spills none."""
    padded = np.pad(mended, ((0, 0), (1, 1), (1, 1)), "reflect")
    plane, y, x = np.nonzero(marked)
    sides_less_corners = np.array([[-1, 1, -1], [1, 0, 1], [-1, 1, -1]]) / 4
    lifts = sum(w * padded[plane, y + j, x + i] for (j, i), w in np.ndenumerate(sides_less_corners))
    share = np.sum(lifts * heights) / np.sum(heights**2)
    doubt = np.sqrt(np.sum(((lifts - share * heights) * heights) ** 2)) / np.sum(heights**2)
    return bool(len(heights) > 1 and share > _MOST_LIFT + 3 * doubt)


def _are_all_there_is(mended: Array, heights: Array) -> bool:
    """Pulses of all sizes on an empty ground are a detector's photons, or at worst a dark frame."""
    typical = np.median(heights)  # a few spots among equal faults must not pass for a spread
    spread = np.median(np.abs(heights - typical))
    if len(heights) < 8 or spread < _PULSE_SPREAD * typical or heights.min() < 0:
        return False
    cells = _cells(mended)
    return bool(cells.mean(axis=(2, 4)).var() * cells[0, 0, :, 0].size < _EMPTY * mended.var())


def without_gross_faults(planes: Sequence[Array]) -> list[Array]:
    """Replace what stands out against whole planes, which are float64 and of one shape."""
    if not planes or min(planes[0].shape) <= RING:
        return list(planes)
    filled = np.stack(planes)
    for plane in filled:
        if not (finite := np.isfinite(plane)).all():
            plane[~finite] = np.median(plane[finite]) if finite.any() else 0
    steps = (np.abs(np.diff(plane[::4])).ravel() for plane in filled)
    sigmas = np.array([np.quantile(s[s > 0], 0.75) if np.sum(s > 0) >= 16 else 0 for s in steps])
    for _ in range(_ROUNDS):
        pairs = zip(filled, sigmas, strict=True)
        mended = np.stack(
            [find_outliers(p, NoiseModel(0.0, s**2))[0] if s else p for p, s in pairs]
        )
        if not (marked := mended != filled).any():
            break
        heights = filled[marked] - mended[marked]
        is_light = _lift_neighbours(mended, marked, heights) or _are_all_there_is(mended, heights)
        if _are_scattered(marked) and not is_light:
            return [np.where(*each) for each in zip(marked, mended, planes, strict=True)]
        # They are light, so only what stands out against them can be a fault.
        sigmas = np.maximum(sigmas, np.median(np.abs(heights)))
    return list(planes)
