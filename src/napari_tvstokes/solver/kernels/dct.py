"""Orthonormal DCT-II of many lines at once, one line to a lane.

The solver always transforms two real arrays together, so they travel as the real and imaginary
part of one complex FFT (Makhoul's reordering). A line is a run of such *pairs*.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..operators import Array
from .jit import inlined, kernel
from .lanes import WIDTH, Vector, join, load_pair, parts, store

PAIR = 2 * WIDTH
_RADICES = (8, 4, 2, 3, 5)
_SQRT_HALF = 0.5**0.5
_SIN_THIRD = float(np.sin(2 * np.pi / 3))
_COS_FIFTH, _COS_TWO_FIFTHS = (float(np.cos(k * 2 * np.pi / 5)) for k in (1, 2))
_SIN_FIFTH, _SIN_TWO_FIFTHS = (float(np.sin(k * 2 * np.pi / 5)) for k in (1, 2))


class Plan(NamedTuple):
    """Tables for one length. Offsets are into a line buffer, and padded to whole blocks."""

    length: int
    radices: NDArray[np.intp]
    roots: Array  # (cos, sin) of the FFT's twiddles
    quarter_roots: Array  # the same between FFT and DCT, normalisation included
    sample_in: NDArray[np.intp]  # where sample k goes before the forward FFT
    frequency_out: NDArray[np.intp]  # where an FFT leaves its output k
    sample_out: NDArray[np.intp]  # where the inverse leaves sample k
    in_order: NDArray[np.intp]


def whole_blocks(length: int) -> int:
    """Round up to a multiple of the lane width."""
    return -(-length // WIDTH) * WIDTH


def _factorise(length: int) -> tuple[list[int], int]:
    radices = []
    for radix in _RADICES:
        while length % radix == 0:
            radices.append(radix)
            length //= radix
    return radices, length


def fast_length(length: int) -> int:
    """Find the shortest length, from `length` on, that can be transformed."""
    while _factorise(length)[1] != 1:
        length += 1
    return length


def make_plan(length: int, dtype: DTypeLike) -> Plan:
    """Build the tables for a length that `fast_length` gave."""
    radices = _factorise(length)[0]
    index = np.arange(length)
    position, digits, span = np.zeros_like(index), index, length
    for radix in radices:
        span //= radix
        position += digits % radix * span
        digits = digits // radix
    folded = np.where(index % 2, length - 1 - index // 2, index // 2)

    def offsets(order: Array) -> NDArray[np.intp]:
        return (np.r_[order, length : whole_blocks(length)] * PAIR).astype(np.intp)

    def table(turns: Array, size: float) -> Array:
        return (size * np.exp(-2j * np.pi * turns)).view(np.float64).astype(dtype)

    return Plan(
        length,
        np.array(radices, np.intp),
        table(index / length, 1.0),
        table(index / (4 * length), (2 * length) ** -0.5),
        offsets(folded),
        offsets(position),
        offsets(position[folded]),
        offsets(index),
    )


@inlined
def _times_i(value: Vector) -> Vector:
    real, imaginary = parts(value)
    return join((0.0 - imaginary, real))


@inlined
def _rotated(value: Vector, cos: float, sin: float) -> Vector:
    return value * cos + _times_i(value) * sin


@inlined
def _put(line: Array, at: int, value: Vector, roots: Array, turn: int) -> None:
    if turn:
        value = _rotated(value, roots[np.uintp(turn)], roots[np.uintp(turn + 1)])
    store(line, at, value)


@inlined
def _dft4(a: Vector, b: Vector, c: Vector, d: Vector) -> tuple[Vector, ...]:
    even, odd = a - c, _times_i(b - d)
    return (a + c) + (b + d), even - odd, (a + c) - (b + d), even + odd


@inlined
def _radix2(line: Array, at: int, gap: int, roots: Array, turn: int) -> None:
    a, b = load_pair(line, at), load_pair(line, at + gap)
    store(line, at, a + b)
    _put(line, at + gap, a - b, roots, turn)


@inlined
def _radix3(line: Array, at: int, gap: int, roots: Array, turn: int) -> None:
    a, b, c = load_pair(line, at), load_pair(line, at + gap), load_pair(line, at + 2 * gap)
    even, odd = a - (b + c) * 0.5, _times_i(b - c) * _SIN_THIRD
    store(line, at, a + (b + c))
    _put(line, at + gap, even - odd, roots, turn)
    _put(line, at + 2 * gap, even + odd, roots, 2 * turn)


@inlined
def _load4(line: Array, at: int, gap: int) -> tuple[Vector, ...]:
    a, b = load_pair(line, at), load_pair(line, at + gap)
    return a, b, load_pair(line, at + 2 * gap), load_pair(line, at + 3 * gap)


@inlined
def _put4(
    line: Array, at: int, gap: int, values: Sequence[Vector], roots: Array, first: int, step: int
) -> None:
    _put(line, at, values[0], roots, first)
    _put(line, at + gap, values[1], roots, first + step)
    _put(line, at + 2 * gap, values[2], roots, first + 2 * step)
    _put(line, at + 3 * gap, values[3], roots, first + 3 * step)


@inlined
def _radix4(line: Array, at: int, gap: int, roots: Array, turn: int) -> None:
    a, b, c, d = _load4(line, at, gap)
    _put4(line, at, gap, _dft4(a, b, c, d), roots, 0, turn)


@inlined
def _radix5(line: Array, at: int, gap: int, roots: Array, turn: int) -> None:
    a = load_pair(line, at)
    b, c, d, e = _load4(line, at + gap, gap)
    outer, inner = _times_i(b - e), _times_i(c - d)
    even1 = a + (b + e) * _COS_FIFTH + (c + d) * _COS_TWO_FIFTHS
    even2 = a + (b + e) * _COS_TWO_FIFTHS + (c + d) * _COS_FIFTH
    odd1 = outer * _SIN_FIFTH + inner * _SIN_TWO_FIFTHS
    odd2 = outer * _SIN_TWO_FIFTHS - inner * _SIN_FIFTH
    store(line, at, a + (b + e) + (c + d))
    results = even1 - odd1, even2 - odd2, even2 + odd2, even1 + odd1
    _put4(line, at + gap, gap, results, roots, turn, turn)


@inlined
def _radix8(line: Array, at: int, gap: int, roots: Array, turn: int) -> None:
    a, b, c, d = _load4(line, at, gap)
    e, f, g, h = _load4(line, at + 4 * gap, gap)
    even = _dft4(a + e, b + f, c + g, d + h)
    _put4(line, at, 2 * gap, even, roots, 0, 2 * turn)
    eighth = ((b - f) + _times_i(f - b)) * _SQRT_HALF
    three_eighths = ((h - d) + _times_i(h - d)) * _SQRT_HALF
    odd = _dft4(a - e, eighth, _times_i(g - c), three_eighths)
    _put4(line, at + gap, 2 * gap, odd, roots, turn, 2 * turn)


@kernel
def fft(line: Array, length: int, radices: Array, roots: Array) -> None:
    """Transform in place, by decimation in frequency; the output is left scrambled."""
    end = span = length * PAIR
    for radix in radices:
        gap = span // radix
        step = 2 * (end // span)
        for block in range(0, end, span):
            for k in range(gap // PAIR):
                at, turn = block + k * PAIR, k * step
                if radix == 8:
                    _radix8(line, at, gap, roots, turn)
                elif radix == 4:
                    _radix4(line, at, gap, roots, turn)
                elif radix == 2:
                    _radix2(line, at, gap, roots, turn)
                elif radix == 3:
                    _radix3(line, at, gap, roots, turn)
                else:
                    _radix5(line, at, gap, roots, turn)
        span = gap


@kernel
def forward(plan: Plan, line: Array, target: Array, start: int, stride: int) -> None:
    """Transform a line laid out by ``sample_in``; frequency k goes to ``start + k * stride``."""
    length, found, roots = plan.length, plan.frequency_out, plan.quarter_roots
    fft(line, length, plan.radices, plan.roots)
    store(target, start, load_pair(line, 0) * (roots[0] / _SQRT_HALF))
    for k in range(1, length // 2 + 1):
        cos, sin = roots[2 * k], roots[2 * k + 1]
        low = _rotated(load_pair(line, found[k]), cos, sin)
        high = _rotated(load_pair(line, found[length - k]), cos, -sin)
        store(target, start + k * stride, low + high)
        store(target, start + (length - k) * stride, _times_i(low - high))


@kernel
def inverse(plan: Plan, line: Array, source: Array, start: int, stride: int) -> None:
    """Undo `forward`, leaving the samples in `line` as laid out by ``sample_out``."""
    length, roots = plan.length, plan.quarter_roots
    store(line, 0, load_pair(source, start) * (roots[0] / _SQRT_HALF))
    for k in range(1, length // 2 + 1):
        cos, sin = roots[2 * k], roots[2 * k + 1]
        low = load_pair(source, start + k * stride)
        high = _times_i(load_pair(source, start + (length - k) * stride))
        # Reversing the frequencies turns the forward FFT into the inverse one.
        store(line, (length - k) * PAIR, _rotated(low - high, cos, -sin))
        store(line, k * PAIR, _rotated(low + high, cos, sin))
    fft(line, length, plan.radices, plan.roots)
