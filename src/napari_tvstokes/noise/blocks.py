"""The spectra of small blocks of a sample, in which its noise is measured.

Each block is tapered by a Hann window, or bright structure would leak into its finest
coefficients. Frequencies are in units of the Nyquist frequency, so the corner lies at 1.41. Optics
that are sampled at all well pass nothing in that corner, and its power is the noise's alone.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..solver.operators import Array
from .spectrum import dct_matrix

SIDE, LEAST_SIDE = 16, 6
COARSE, MIDDLE, RIM, CORNER = (0.1, 0.3), (0.35, 0.75), (0.85, 1.15), (1.15, 2.0)
FEW_BLOCKS, _SMALLEST_GROUP = 16, 8
_APART = 6.0  # sigmas of a dark block's level, that a group spans at least
_ENOUGH_BLOCKS = 4000  # below it, blocks overlap by half
_SHARED = 4.0  # coefficients that the window and the overlap tie into one measurement

Band = tuple[float, float]


def taper(side: int) -> Array:
    """Give the Hann window."""
    return np.sin(np.pi * (np.arange(side) + 0.5) / side) ** 2


@cache
def basis(side: int) -> Array:
    """Give the tapered DCT, scaled so that white noise has its variance in each coefficient."""
    rows = dct_matrix(side) * taper(side)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


@cache
def _radius(shape: tuple[int, ...]) -> Array:
    return np.hypot(*np.ix_(*((np.arange(n) + 0.5) / (n - 0.5) for n in shape)))


def _views(planes: Sequence[Array]) -> list[Array]:
    shape = tuple(min(length, SIDE) for length in planes[0].shape)
    apart = np.sqrt(len(planes) * planes[0].size / _ENOUGH_BLOCKS) / SIDE
    y, x = (round(side * np.clip(apart, 0.5, 0.75)) for side in shape)
    return [sliding_window_view(plane, shape)[::y, ::x] for plane in planes]


def cut(planes: Sequence[Array]) -> tuple[Array, Array]:
    """Cut planes of one shape into blocks; also give the number of each block's plane."""
    blocks = np.stack(_views(planes))
    numbers = np.arange(len(planes)).repeat(blocks[0, ..., 0, 0].size)
    return blocks.reshape(-1, *blocks.shape[-2:]), numbers


def marked_share(masks: Sequence[Array]) -> Array:
    """Give the share of each block that is marked, which in most planes is none."""
    pairs = zip(masks, _views(masks), strict=True)
    shares = [v.mean(axis=(2, 3)) if mask.any() else np.zeros(v.shape[:2]) for mask, v in pairs]
    return np.ravel(shares)


def levels(pixels: Array) -> Array:
    """Give each block's mean, with every pixel counted as it is in the power."""
    weights = np.outer(*map(taper, pixels.shape[1:])).ravel() ** 2
    return pixels.reshape(len(pixels), -1) @ (weights / weights.sum())


class Blocks(NamedTuple):
    """Blocks of one shape."""

    pixels: Array  # less their mean
    power: Array
    level: Array
    plane: Array  # the number of the plane that each is from

    @classmethod
    def of(cls, pixels: Array, plane: Array, level: Array | None = None) -> "Blocks":
        """Measure blocks, whose `level` is their own unless given."""
        own = levels(pixels)
        pixels = pixels - own[:, None, None]
        down, across = map(basis, pixels.shape[1:])
        power = (down @ (pixels.reshape(-1, len(across)) @ across.T).reshape(pixels.shape)) ** 2
        return cls(pixels, power, own if level is None else level, plane)

    def only(self, chosen: Array) -> "Blocks":
        """Keep some of them."""
        return self if chosen.dtype == bool and chosen.all() else Blocks(*(a[chosen] for a in self))

    @property
    def radius(self) -> Array:
        """The frequency of each coefficient; the last along an axis counts as the Nyquist's."""
        return _radius(self.power.shape[1:])

    @property
    def effective_pixels(self) -> float:
        """The number of pixels whose plain mean has as much noise as a block's level."""
        return float(np.prod([18 / 35 * side for side in self.power.shape[1:]]))

    def within(self, band: Band) -> Array:
        """Mark the coefficients of a band."""
        radius = self.radius
        return (radius >= band[0]) & (radius < band[1])

    def mean_power(self, band: Band | Array, shape: Array | None = None) -> Array:
        """Give each block's power in a band, over that of noise with the spectrum `shape`."""
        mask = self.within(band) if isinstance(band, tuple) else band
        total = mask.sum() if shape is None else shape[mask].sum()
        return self.power.reshape(len(self.power), -1) @ (mask.ravel() / total)

    def groups(self) -> list[Array]:
        """Group by brightness, each group from its flattest block to its busiest.

        Flatness is judged on coarse coefficients, so that it says nothing of the finer noise.
        """
        order, level = np.argsort(self.level, kind="stable"), self.level
        count = int(np.clip(len(order) // 48, 1, 16))
        by_count = np.arange(1, count) * len(order) // count
        # Bright areas are rare but decide the gain, so groups are cut by level as well.
        by_level = np.searchsorted(level[order], np.linspace(level.min(), level.max(), 17)[1:-1])
        # Levels that differ only by their noise would flatten the line of variance against them.
        darkest = self.mean_power(CORNER)[order[: len(order) // 10 + 1]].mean()
        cuts, apart = [0], _APART * np.sqrt(darkest / self.effective_pixels)
        for start in np.union1d(by_count, by_level):
            is_apart = level[order[min(start, len(order) - 1)]] - level[order[cuts[-1]]] > apart
            if is_apart and min(start - cuts[-1], len(order) - start) >= _SMALLEST_GROUP:
                cuts.append(int(start))
        busy = self.mean_power((COARSE[0], 0.5))
        return [g[np.argsort(busy[g], kind="stable")] for g in np.split(order, cuts[1:])]


def scatter(coefficients: int, blocks: int | Array) -> Array:
    """Give the relative error of the mean power of so many coefficients in so many blocks."""
    return np.sqrt(2 * _SHARED / (coefficients * np.asarray(blocks)))


def flatter(group: Array, share: float = 0.5) -> Array:
    """Give the flatter part of a group."""
    return group[: max(round(share * len(group)), min(len(group), 4))]


def capped_mean(values: Array) -> float:
    """Average powers, within what noise allows: anything more is a fault or the image."""
    count = len(values)
    quartile = np.interp(0.75 * (count - 1), np.arange(count), np.sort(values))  # for speed
    return float(np.minimum(values, 4 * quartile).sum() / count)
