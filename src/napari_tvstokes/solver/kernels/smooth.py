"""Gaussian smoothing in float32, many times as fast as SciPy's. Borders are mirrored."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ..operators import Array
from .jit import inlined, kernel
from .lanes import WIDTH, load_pair, store

_TRUNCATE = 3.0  # widths
_RUN = 2 * WIDTH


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


@inlined
def _mirrored(index: int, length: int) -> int:
    while not 0 <= index < length:
        index = -1 - index if index < 0 else 2 * length - 1 - index
    return index


@kernel
def _convolve(source: Array, offsets: Array, half: Array, target: Array, at: int, n: int) -> None:
    """Write `n` values from `at`; `offsets` holds where each tap's two inputs start."""
    for block in range(0, n * (n >= _RUN), _RUN):
        x = min(block, n - _RUN)  # the last run overlaps the one before
        sums = load_pair(source, offsets[0] + x) * half[0]
        for k in range(1, len(half)):
            pair = load_pair(source, offsets[2 * k] + x) + load_pair(source, offsets[2 * k + 1] + x)
            sums += pair * half[k]
        store(target, at + x, sums)
    for x in range(n * (n < _RUN)):
        value = source[offsets[0] + x] * half[0]
        for k in range(1, len(half)):
            value += (source[offsets[2 * k] + x] + source[offsets[2 * k + 1] + x]) * half[k]
        target[at + x] = value


@kernel
def _smooth_planes(
    image: Array, height: int, down: Array, across: Array, row: Array, offsets: Array, result: Array
) -> None:
    margin = len(across) - 1
    width = len(row) - 2 * margin
    for number in range(len(image) // width):
        y = number % height
        for k in range(2 * len(down)):
            offsets[k] = (number - y + _mirrored(y + k // 2 * (k % 2 * 2 - 1), height)) * width
        _convolve(image, offsets, down, row, margin, width)
        for k in range(margin):
            row[margin - 1 - k] = row[margin + _mirrored(k, width)]
            row[margin + width + k] = row[margin + _mirrored(width + k, width)]
        for k in range(2 * len(across)):
            offsets[k] = margin + k // 2 * (k % 2 * 2 - 1)
        _convolve(row, offsets, across, result, number * width, width)


def _pass(image: Array, height: int, width: int, down: float, across: float) -> Array:
    result, row = np.empty_like(image), np.empty(width + 2 * reach(across), np.float32)
    offsets = np.empty(2 * reach(max(down, across)) + 2, np.intp)
    _smooth_planes(image, height, taps(down), taps(across), row, offsets, result)
    return result


def smooth(image: Array, widths: Sequence[float]) -> Array:
    """Smooth the last two or three axes, each by its own standard deviation in pixels."""
    values = np.require(image, np.float32, ["C", "W"]).ravel()
    height, width = image.shape[-2:]
    if len(widths) == 3 and reach(widths[0]):
        values = _pass(values, image.shape[-3], height * width, widths[0], 0.0)
    return _pass(values, height, width, *widths[-2:]).reshape(image.shape)
