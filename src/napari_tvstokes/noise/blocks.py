"""The spectra of small blocks of a sample, in which its noise is measured.

Each block is tapered by a Hann window, or bright structure would leak into its finest
coefficients. Frequencies are in units of the Nyquist frequency, so the corner lies at 1.41. Optics
that are sampled at all well pass nothing in that corner, and its power is the noise's alone.
"""

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..base.arrays import Array
from .spectrum import WHITE_SHARE, dct_matrix

SIDE, LEAST_SIDE, FEW_BLOCKS = 16, 6, 16
COARSE, MIDDLE, FINE, CORNER = (0.1, 0.5), (0.35, 0.75), (0.85, 2.0), (1.15, 2.0)
_ENOUGH_BLOCKS = 4000  # below it, blocks overlap by half
_SHARED = 4.0  # coefficients that the window and the overlap tie into one measurement

Band = tuple[float, float]
Correlation = tuple[float, float]  # between neighbours along Y, and along X


def _taper(side: int) -> Array:
    return np.sin(np.pi * (np.arange(side) + 0.5) / side) ** 2


@cache
def _radius(shape: tuple[int, ...]) -> Array:
    return np.hypot(*np.ix_(*map(frequencies, shape)))


@cache
def _basis(side: int) -> Array:
    """Return the tapered DCT, scaled so that white noise has its variance in each coefficient."""
    rows = dct_matrix(side) * _taper(side)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def frequencies(side: int) -> Array:
    """Return the frequency of each coefficient along an axis; the last counts as the Nyquist's."""
    return (np.arange(side) + 0.5) / (side - 0.5)


@lru_cache(maxsize=256)
def axis_power(side: int, correlation: float) -> Array:
    """Return the power of unit noise in each coefficient along one axis."""
    distance = np.subtract.outer(np.arange(side), np.arange(side))
    return np.diag(_basis(side) @ correlation ** (distance**2) @ _basis(side).T)


def _views(planes: Sequence[Array]) -> list[Array]:
    shape = tuple(min(length, SIDE) for length in planes[0].shape)
    apart = np.sqrt(len(planes) * planes[0].size / _ENOUGH_BLOCKS) / SIDE
    y, x = (round(side * np.clip(apart, 0.5, 0.75)) for side in shape)
    return [sliding_window_view(plane, shape)[::y, ::x] for plane in planes]


def marked_share(masks: Sequence[Array]) -> Array:
    """Return the share of each block that is marked, which in most planes is none."""
    pairs = zip(masks, _views(masks), strict=True)
    shares = [v.mean(axis=(2, 3)) if mask.any() else np.zeros(v.shape[:2]) for mask, v in pairs]
    return np.ravel(shares)


def cut(planes: Sequence[Array]) -> Array:
    """Cut planes of one shape into blocks."""
    blocks = np.stack(_views(planes))
    return blocks.reshape(-1, *blocks.shape[-2:])


def levels(pixels: Array) -> Array:
    """Return each block's mean, with every pixel counted as it is in the power."""
    weights = np.outer(*map(_taper, pixels.shape[1:])).ravel() ** 2
    return pixels.reshape(len(pixels), -1) @ (weights / weights.sum())


class Blocks(NamedTuple):
    """Blocks of one shape."""

    pixels: Array  # less their mean
    power: Array
    level: Array
    plane: Array  # the number of the plane that each is from

    @classmethod
    def of(cls, planes: Sequence[Array]) -> "Blocks":
        """Cut and measure finite planes of one shape."""
        pixels = cut(planes)
        level = levels(pixels)
        pixels -= level[:, None, None]
        down, across = map(_basis, pixels.shape[1:])
        power = (down @ (pixels.reshape(-1, len(across)) @ across.T).reshape(pixels.shape)) ** 2
        return cls(pixels, power, level, np.arange(len(planes)).repeat(len(level) // len(planes)))

    def only(self, chosen: Array) -> "Blocks":
        """Keep some of them."""
        return self if chosen.dtype == bool and chosen.all() else Blocks(*(a[chosen] for a in self))

    @property
    def effective_pixels(self) -> float:
        """The number of pixels whose plain mean has as much noise as a block's level."""
        return float(np.prod([18 / 35 * side for side in self.power.shape[1:]]))

    def within(self, band: Band) -> Array:
        """Mark the coefficients of a band."""
        radius = _radius(self.power.shape[1:])
        return (radius >= band[0]) & (radius < band[1])

    def quietest(self, share: float = 1 / 3, least: int = 24) -> "Blocks":
        """Keep those with the least coarse power, which says little of their finer noise."""
        order = np.argsort(self.mean_power((0, 0.3)), kind="stable")
        return self.only(order[: max(round(share * len(order)), least)])

    def spectrum(self) -> Array:
        """Sum the powers, with no block counting for more than the median one."""
        size = self.mean_power((MIDDLE[0], FINE[1]))
        return np.tensordot(1 / np.maximum(size, np.median(size)), self.power, 1)

    def ratio(self, spectrum: Array, above: Band, below: Band) -> float:
        """Compare two bands of a spectrum."""
        return float(spectrum[self.within(above)].mean() / spectrum[self.within(below)].mean())

    def noise_power(self, correlation: Correlation) -> Array:
        """Return the power of unit noise in each coefficient."""
        along = map(axis_power, self.power.shape[1:], correlation)
        return (1 - WHITE_SHARE) * np.outer(*along) + WHITE_SHARE

    def strong_band(self, correlation: Correlation, shares: Band) -> Array:
        """Weight a part of such noise's strong coefficients; 0 is the coarsest and 1 the finest."""
        shape = self.noise_power(correlation)
        strength = np.minimum(3 * shape / shape.max(), 1).ravel() ** 4
        order = np.argsort(_radius(shape.shape), axis=None, kind="stable")
        ends = np.clip(np.cumsum(strength[order]) / strength.sum(), *shares) * strength.sum()
        return np.diff(ends, prepend=ends[0])[np.argsort(order)].reshape(shape.shape)

    def mean_power(self, band: Band | Array, shape: Array | float = 1.0) -> Array:
        """Return each block's power in a band, or under weights, over that of a `shape`."""
        weights = self.within(band) if isinstance(band, tuple) else band
        return self.power.reshape(len(self.power), -1) @ (weights.ravel() / np.sum(weights * shape))


def about_plane_means(level: Array, plane: Array) -> Array:
    """Take from each block's level the mean of its plane."""
    return level - (np.bincount(plane, level) / np.maximum(np.bincount(plane), 1))[plane]


def scatter(coefficients: float, blocks: float | Array) -> Array:
    """Return the relative error of the mean power of so many coefficients in so many blocks."""
    return np.sqrt(2 * _SHARED / (coefficients * np.asarray(blocks)))


def capped_mean(values: Array) -> float:
    """Average powers, within what noise allows: anything more is a fault or the image."""
    count = len(values)
    quartile = np.interp(0.75 * (count - 1), np.arange(count), np.sort(values))  # for speed
    return float(np.minimum(values, 4 * quartile).sum() / count)


def ramp(value: float, none: float, full: float) -> float:
    """Rise from 0 at `none` to 1 at `full`, which may be the smaller."""
    return float(np.clip((value - none) / (full - none), 0, 1))
