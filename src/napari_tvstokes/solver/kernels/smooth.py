"""Gaussian smoothing in float32, many times as fast as SciPy's. Borders are mirrored."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from ..operators import Array
from .lanes import Sum, load, smaller, store
from .target import WIDTH
from .tracing import span, traced, when

_TRUNCATE = 3.0  # widths
_RUNS = (4 * WIDTH, WIDTH, 1)  # four sums at once keep the processor busy, if the row has room


def reach(width: float) -> int:
    """Give the farthest pixel that smoothing by `width` reads."""
    return math.ceil(_TRUNCATE * width - 0.5)


@lru_cache(maxsize=64)
def taps(width: float) -> Array:
    """Give the weights from the middle outward."""
    half = np.exp(-0.5 * (np.arange(reach(width) + 1) / max(width, 1e-3)) ** 2)
    return (half / (2 * half.sum() - half[0])).astype(np.float32)


def noise_gain(width: float) -> float:
    """Give the share of white noise's variance that smoothing along one axis leaves."""
    half = taps(width)
    return float(2 * half @ half - half[0] ** 2)


@lru_cache(maxsize=64)
def _mirrored(length: int, margin: int) -> Array:
    """Give the indices that are seen before the start and then after the end, each outward."""
    seen = np.r_[-1 : -1 - margin : -1, length : length + margin] % (2 * length)
    return np.minimum(seen, 2 * length - 1 - seen)


def _convolve(source: Callable[[int], Array], half: Array, target: Array, length: int) -> None:
    """Write `length` values; `source` gives the row that lies some taps away."""
    for lanes, wider in zip(_RUNS, (2**62, *_RUNS), strict=False):
        with when((length >= lanes) & (length < wider)):
            for block in span(0, length, lanes):
                x = smaller(block, length - lanes)  # the last run overlaps the one before
                sums = Sum(half, lanes)
                sums.add(load(source(0), x, lanes) * half[0])
                for k in span(1, half.size):
                    sums.add((load(source(-k), x, lanes) + load(source(k), x, lanes)) * half[k])
                store(target, x, sums.vector(), lanes)


@traced
def _smooth_planes(
    image: Array,
    shape: tuple[int, int],
    halves: tuple[Array, Array],
    starts: Array,
    columns: Array,
    row: Array,
    result: Array,
) -> None:
    """Smooth down and then across. `starts` has the offset of each row, mirrored ones included."""
    (height, width), (down, across) = shape, halves
    margin = across.size - 1
    inner = row[margin:]
    for plane in span(0, image.size, height * width):
        for y in span(0, height):
            around = starts[y + down.size - 1 :]
            _convolve(lambda k: image[plane + around[k] :], down, inner, width)  # noqa: B023
            for k in span(0, margin):
                inner[-1 - k], inner[width + k] = inner[columns[k]], inner[columns[margin + k]]
            _convolve(lambda k: inner[k:], across, result[plane + y * width :], width)


def _pass(image: Array, height: int, width: int, down: float, across: float) -> Array:
    result, row = np.empty_like(image), np.empty(width + 2 * reach(across), np.float32)
    above, below = _mirrored(height, reach(down)).reshape(2, -1)
    starts = np.concatenate([above[::-1], np.arange(height), below]) * width
    columns, halves = _mirrored(width, reach(across)), (taps(down), taps(across))
    _smooth_planes(image, (height, width), halves, starts, columns, row, result)
    return result


def smooth(image: Array, widths: Sequence[float]) -> Array:
    """Smooth the last two or three axes, each by its own standard deviation in pixels."""
    values = np.require(image, np.float32, ["C", "W"]).ravel()
    height, width = image.shape[-2:]
    if len(widths) == 3 and reach(widths[0]):
        values = _pass(values, image.shape[-3], height * width, widths[0], 0.0)
    return _pass(values, height, width, *widths[-2:]).reshape(image.shape)
