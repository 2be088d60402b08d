"""Gaussian smoothing in float32, many times as fast as SciPy's. Borders are mirrored."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from ..base.arrays import Array
from .fallback import with_fallback
from .lanes import Sum, load, smaller, store
from .processor import WIDTH
from .tracing import span, traced, when

_TRUNCATE = 3.0  # widths
_BAND = 4  # rows that are smoothed down together, so that each row is read less often


def reach(width: float) -> int:
    """Return the farthest pixel that smoothing by `width` reads."""
    return math.ceil(_TRUNCATE * width - 0.5)


@lru_cache(maxsize=64)
def taps(width: float) -> Array:
    """Return the weights from the middle outward."""
    half = np.exp(-0.5 * (np.arange(reach(width) + 1) / max(width, 1e-3)) ** 2)
    return (half / (2 * half.sum() - half[0])).astype(np.float32)


def response(width: float, frequencies: Array) -> Array:
    """Return the factor by which smoothing along one axis scales each frequency, in radians."""
    half = taps(width)
    return 2 * np.cos(np.outer(frequencies, np.arange(len(half)))) @ half - half[0]


def noise_gain(width: float) -> float:
    """Return the share of white noise's variance that smoothing along one axis leaves."""
    half = taps(width)
    return float(2 * half @ half - half[0] ** 2)


def _mirrored(length: int, margin: int) -> Array:
    """Return the indices that are seen before the start and then after the end, each outward."""
    seen = np.r_[-1 : -1 - margin : -1, length : length + margin] % (2 * length)
    return np.minimum(seen, 2 * length - 1 - seen)


def _runs(length: int, vectors: int) -> Iterator[tuple[int, int]]:
    """Loop along a row; return the place and the lanes. Several vectors keep the processor busy."""
    sizes = (vectors * WIDTH, WIDTH, 1)
    for lanes, wider in zip(sizes, (2**62, *sizes), strict=False):
        with when((length >= lanes) & (length < wider)):
            for block in span(0, length, lanes):
                yield smaller(block, length - lanes), lanes  # the last run overlaps the one before


@traced
def _smooth_planes(
    image: Array,
    shape: tuple[int, int],
    down: Array,
    across: Array,
    mirrors: tuple[Array, Array],
    band: Array,
    result: Array,
) -> None:
    """Smooth down, by all taps between zeros, and then across, by the taps from the middle on.

    `mirrors` has the offset of each row, mirrored ones included, and the mirrored columns.
    """
    (height, width), (starts, columns), margin = shape, mirrors, across.size - 1
    pitch = band.size // _BAND
    for plane in span(0, image.size, height * width):
        for top in span(0, height, _BAND):
            for x, lanes in _runs(width, 2):
                sums = [Sum(down, lanes) for _ in range(_BAND)]
                for k in span(0, down.size - _BAND + 1):
                    seen = load(image, plane + starts[top + k] + x, lanes)
                    for j, each in enumerate(sums):
                        each.add(seen * down[k + _BAND - 1 - j])
                for j, each in enumerate(sums):
                    store(band, j * pitch + margin + x, each.vector(), lanes)
            for y in span(top, smaller(top + _BAND, height)):
                row = band[(y - top) * pitch + margin :]
                for k in span(0, margin):
                    row[-1 - k], row[width + k] = row[columns[k]], row[columns[margin + k]]
                for x, lanes in _runs(width, 4):
                    total = Sum(across, lanes)
                    total.add(load(row, x, lanes) * across[0])
                    for k in span(1, across.size):
                        total.add((load(row, x - k, lanes) + load(row, x + k, lanes)) * across[k])
                    store(result, plane + y * width + x, total.vector(), lanes)


@lru_cache(maxsize=256)
def _tables(
    height: int, width: int, down: float, across: float
) -> tuple[tuple[int, int], Array, Array, tuple[Array, Array]]:
    above, below = _mirrored(height, reach(down) + _BAND).reshape(2, -1)
    starts = np.concatenate([above[: reach(down)][::-1], np.arange(height), below]) * width
    whole = np.pad(np.concatenate([taps(down)[:0:-1], taps(down)]), _BAND - 1)
    return (height, width), whole, taps(across), (starts, _mirrored(width, reach(across)))


def _plain_pass(image: Array, height: int, width: int, down: float, across: float) -> Array:
    from scipy.ndimage import correlate1d  # slow to import

    planes = image.reshape(-1, height, width)
    for axis, half in ((1, taps(down)), (2, taps(across))):
        planes = correlate1d(planes, np.concatenate([half[:0:-1], half]), axis, mode="reflect")
    return planes.ravel()


@with_fallback(_plain_pass)
def _pass(image: Array, height: int, width: int, down: float, across: float) -> Array:
    result, band = np.empty_like(image), np.empty(_BAND * (width + 2 * reach(across)), np.float32)
    _smooth_planes(image, *_tables(height, width, down, across), band, result)
    return result


def smooth(image: Array, widths: Sequence[float]) -> Array:
    """Smooth the last two or three axes, each by its own standard deviation in pixels."""
    values = np.require(image, np.float32, ["C", "W"]).ravel()
    height, width = image.shape[-2:]
    if len(widths) == 3 and reach(widths[0]):
        values = _pass(values, image.shape[-3], height * width, widths[0], 0.0)
    return _pass(values, height, width, *widths[-2:]).reshape(image.shape)


def smooth_planes(image: Array, width: float) -> Array:
    """Smooth the last two axes alike."""
    return smooth(image, (width, width))
