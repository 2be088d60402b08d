"""A few sums over a plane before and after denoising. They add up over tiles and planes.

Optics pass next to nothing at the finest frequencies along both axes, so the input's power there
is the most that its noise can be. A noise model gives only the shape of the spectrum.
"""

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, working_dtype
from ..kernels.jit import inlined, kernel
from ..noise.model import NOISELESS, NoiseModel
from ..noise.spectrum import noise_power

PlaneIndex = tuple[int, ...]  # its index along each axis that counts planes

_LEAST_SIDE, _CELL = 6, 32  # pixels
_WHITE, _INDEPENDENT = 0.06, 0.3  # correlations: of raw frames; that a lag leaves at worst
_FAINTEST = 0.003  # of the detail's rms: the least change that counts
_LITTLE = 0.16  # of the bound, rms. The real frames that gain from denoising have 0.35 or more
_SCATTER = 2.15  # neighbouring fourth differences overlap, which widens their power's error
_MODEL_ERROR = 2.0  # the factor by which a model's variance may be too small
_UNIT_GAIN, _TINY = 70**-0.5, 1e-300  # a fourth difference has 70 times the power of white noise
_PART = 0.05  # of a tile's plane: the least area that is judged by itself


class Sums(NamedTuple):
    """Statistics of the residual, over the pixels that hold data. Powers are sums of squares."""

    pixels: float = 0.0
    light: float = 0.0  # of the input
    lost: float = 0.0  # the input less the result
    removed: float = 0.0  # the power of that
    resembling: float = 0.0  # the part of it that the result's shapes account for
    bound: float = 0.0  # the most power that the noise can have
    bound_variance: float = 0.0  # by chance; large where a few pulses are all the noise
    assumed: float = 0.0  # the power that the noise model gives it
    untouched: float = 0.0  # pixels from which next to nothing was removed
    worst: float = 0.0  # removed over the bound, where that is highest
    darkest: float = math.inf  # mean of a cell


# Of a tile. Here each index starts with the channel.
PlaneSums = tuple[tuple[PlaneIndex, Sums], ...]


def total(sums: Iterable[Sums]) -> Sums:
    """Add up tiles or planes."""
    *added, worst, darkest = zip(Sums(), *sums, strict=True)
    return Sums._make([*map(sum, added), max(worst), min(darkest)])


def add_to(tally: dict[PlaneIndex, Sums], more: Iterable[tuple[PlaneIndex, Sums]]) -> None:
    """Add sums to those of their planes."""
    for plane, sums in more:
        tally[plane] = total([tally.get(plane, Sums()), sums])


def beyond_chance(bound: Array | float, variance: Array | float) -> Array:
    """Raise a bound by four standard errors."""
    return bound + 4 * np.sqrt(variance)


@lru_cache(maxsize=256)
def _share(lags: tuple[int, ...], noise: NoiseModel) -> float:
    """Return the power of unit noise in the fourth differences; that of white noise is 1."""
    frequencies = np.pi * (np.arange(64) + 0.5) / 64
    response = np.outer(*(np.sin(lag * frequencies / 2) ** 8 for lag in lags))
    power = noise_power(frequencies, frequencies, noise.correlation, noise.coarse)
    return float(np.average(power, weights=response))


@inlined
def _at(line: Array, x: int) -> float:
    return np.float64(line[np.uint64(x)])  # a signed index would keep the loops from vectorising


@inlined
def _pair(line: Array, x: int, lag: int) -> float:
    return _at(line, x - lag) + _at(line, x + lag)


@inlined
def _fourth_difference(line: Array, x: int, lag: int) -> float:
    return (6 * _at(line, x) - 4 * _pair(line, x, lag) + _pair(line, x, 2 * lag)) * _UNIT_GAIN


@kernel
def _sum_columns(before: Array, after: Array, dy: int, dx: int, rows: Array, out: Array) -> None:
    """Sum down each band of cells. The planes are flat, and have a margin of three lags."""
    row, fine, detail, pitch = rows[0], rows[1], rows[2], rows.shape[1]
    down, width = dy * pitch, pitch - 6 * dx
    for y in range(len(before) // pitch - 6 * dy):
        sums, start = out[y // _CELL], y * pitch + 3 * down
        for x in range(pitch):
            row[x] = _fourth_difference(before, start + x, down)
        start += 3 * dx
        for x in range(width):
            fine[x] = _fourth_difference(row, 3 * dx + x, dx) ** 2
        # The detail leaves out the pixel, whose noise that stayed is like the noise that went.
        for x in range(width):
            outer = _pair(after, start + x, 3 * down) + _pair(after, start + x, 3 * dx)
            detail[x] = (_pair(after, start + x, down) + _pair(after, start + x, dx) - outer) / 4
        for x in range(width):
            light, power, shape = _at(before, start + x), fine[x], detail[x]
            lost = light - _at(after, start + x)
            has_data = (power + abs(shape) < np.inf) & (power + abs(lost) > (1e-14 * light) ** 2)
            terms = 1.0, light, lost, lost * lost, power, power * power, shape * shape, shape * lost
            for k in range(len(terms)):
                sums[k, x] += terms[k] if has_data else 0.0


def _cells(before: Array, after: Array, lags: tuple[int, ...]) -> Array:
    dtype = np.promote_types(working_dtype(before.dtype), working_dtype(after.dtype))
    margins = [(3 * lag, 3 * lag) for lag in lags]
    height, width = before.shape
    before, after = (np.asarray(np.pad(a, margins, "reflect"), dtype, "C") for a in (before, after))
    pitch = before.shape[1]
    rows, columns = np.empty((3, pitch)), np.zeros((-(-height // _CELL), 8, pitch))
    _sum_columns(before.ravel(), after.ravel(), lags[0], lags[1], rows, columns)
    return np.add.reduceat(columns, np.arange(0, width, _CELL), axis=2).swapaxes(0, 1)


def sums_of(before: Array, after: Array, noise: NoiseModel | None) -> Sums:
    """Compare two planes. Gaps, and constant areas that were left alone, do not count."""
    noise = noise or NOISELESS
    # At these distances along Y and X, the noise is nearly independent.
    lags = tuple(math.ceil(math.log(_INDEPENDENT, max(c, _INDEPENDENT))) for c in noise.correlation)
    if max(noise.correlation) > _WHITE:  # in a registered movie, some frames have far more
        lags = tuple(max(lag, 2) for lag in lags)
    pixels, light, lost, removed, fine, squares, detail, shared = _cells(before, after, lags)
    if min(before.shape) < _LEAST_SIDE or not pixels.any():
        return Sums()
    share, level = _share(lags, noise), light / np.maximum(pixels, 1)
    rounding = 2 * float(np.finfo(working_dtype(after.dtype)).eps)
    faintest = _FAINTEST**2 * detail + rounding**2 * level * light + _TINY
    assumed = pixels * noise.sigma(level) ** 2
    bound = np.where(fine > 0, fine / share, assumed)  # a cell can be blank by chance
    finest = bound
    if lags != (1, 1):  # longer lags let bright structure in, so the model caps what they add
        finest = _cells(before, after, (1, 1))[4] / _share((1, 1), noise)
        bound = np.minimum(bound, np.maximum(finest, _MODEL_ERROR * assumed))
    little = _LITTLE**2 * np.minimum(bound, finest) + faintest
    untouched = pixels * (little / np.hypot(little, removed)) ** 2
    variance = (_SCATTER * bound * (np.sqrt(squares) / (fine + _TINY))) ** 2
    variance += np.float64(noise.gain) ** 4 * (pixels > 0)  # there could have been a photon more
    bound, resembling = bound + faintest, shared**2 / (detail + _TINY)
    parts = np.array([removed, bound, variance])
    for axis in (axis for axis in (1, 2) if parts.shape[axis] > 1):  # squares of 2x2 cells
        parts = np.delete(parts, 0, axis) + np.delete(parts, -1, axis)
    ratios = np.sort(parts[0] / beyond_chance(*parts[1:]), axis=None)
    added = pixels, light, lost, removed, resembling, bound, variance, assumed, untouched
    worst, darkest = ratios[-1 - int(_PART * len(ratios))], level[pixels >= pixels.max() / 2].min()
    return Sums._make([*np.sum(added, axis=(1, 2)).tolist(), float(worst), float(darkest)])
