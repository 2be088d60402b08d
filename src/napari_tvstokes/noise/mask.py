"""A mask that was laid over a stack: pixels that have one value in every plane."""

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array

_FEWEST_PAIRS, _BEYOND_CHANCE = 4, 50  # of still neighbours; times as many as noise would leave


@dataclass(frozen=True)
class Mask:
    """Runs of pixels in a flattened plane. They are gaps wherever they have `value`."""

    value: float
    shape: tuple[int, int]
    edges: tuple[int, ...]  # at which the runs start and stop, in turn

    @classmethod
    def of(cls, marked: Array, value: float) -> "Mask":
        """Store a plane of booleans."""
        edges = np.flatnonzero(np.diff(marked.ravel(), prepend=False))
        return cls(value, (marked.shape[0], marked.shape[1]), tuple(edges.tolist()))

    def gaps_in(self, values: Array, rows: slice, columns: slice) -> Array:
        """Mark the gaps in a window of some planes."""
        at = np.add.outer(np.r_[rows] * self.shape[1], np.r_[columns])
        return (np.searchsorted(self.edges, at, "right") % 2 == 1) & (values == self.value)


def find_mask(planes: Array) -> tuple[Array, float] | None:
    """Mark the pixels that keep one value through some planes, beyond chance; give that value."""
    first, is_still = planes[0], (planes == planes[0]).all(axis=0)
    # Dead and hot pixels are still too, but they lie alone.
    pairs = (is_still, first), (is_still.T, first.T)
    paired = np.concatenate([v[1:][s[1:] & s[:-1] & (v[1:] == v[:-1])] for s, v in pairs])
    if not len(paired):
        return None
    values, counts = np.unique(paired, return_counts=True)
    marked = is_still & (first == (value := values[counts.argmax()]))
    around = np.pad(marked, 1)
    beside = (around[2:, 1:-1] | around[:-2, 1:-1] | around[1:-1, 2:] | around[1:-1, :-2]) & ~marked
    if not beside.any():
        return None
    by_chance = first.size * np.mean(planes[:, beside] == value) ** (2 * len(planes))
    return (
        (marked, float(value))
        if counts.max() >= _FEWEST_PAIRS + _BEYOND_CHANCE * by_chance
        else None
    )
