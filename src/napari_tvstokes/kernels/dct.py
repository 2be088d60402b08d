"""Orthonormal DCT-II of many lines at once, one line to a lane.

The solver always transforms two real arrays together, so they travel as the real and imaginary
part of one complex FFT (Makhoul's reordering). A line is a run of such pairs.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..base.arrays import Array
from .lanes import Vector, load, store
from .processor import WIDTH, round_up
from .tracing import span, when

PAIR = 2 * WIDTH
_RADICES = (4, 2, 3, 5)  # 8 only comes last: with twiddles, it spills registers


class DctTables(NamedTuple):
    """Tables for one length."""

    length: int
    passes: Array  # for each of the FFT's: its radix, its gap, and where its twiddles start
    roots: Array  # (cos, sin) between FFT and DCT, normalisation included; then the twiddles
    # Offsets into a line, for each k up to whole vectors: where sample k goes before the forward
    # FFT, where an FFT leaves its output k, and where the inverse leaves sample k.
    places: Array


SAMPLE_IN, FREQUENCY_OUT, SAMPLE_OUT = range(3)


def _factorise(length: int) -> tuple[list[int], int]:
    radices = [8] * (length % 8 == 0)
    length //= math.prod(radices)
    for radix in _RADICES:
        while length % radix == 0:
            radices.insert(0, radix)
            length //= radix
    return radices, length


def make_tables(length: int, dtype: DTypeLike) -> DctTables:
    """Build the tables for a length that `fast_length` gave."""
    index = np.arange(length)
    position, digits, gap, passes = np.zeros_like(index), index, length, []
    roots = [(2 * length) ** -0.5 * np.exp(-0.5j * np.pi * index / length)]
    roots[0][0] *= 2**0.5
    for radix in _factorise(length)[0]:
        gap //= radix
        position += digits % radix * gap
        digits = digits // radix
        passes.append((radix, gap * PAIR, 2 * sum(map(len, roots))))
        turns = np.outer(range(gap), range(1, radix)).ravel() / (gap * radix)
        roots.append(np.exp(-2j * np.pi * turns))
    folded = np.where(index % 2, length - 1 - index // 2, index // 2)
    beyond = np.arange(length, round_up(length))
    places = [np.r_[order, beyond] for order in (folded, position, position[folded])]
    table = np.concatenate(roots).view(np.float64).astype(dtype)
    return DctTables(
        length, np.array(passes, np.intp).ravel(), table, np.stack(places, 1).ravel() * PAIR
    )


def place(tables: DctTables, which: int, k: int) -> int:
    """Look up an offset into a line."""
    return tables.places[3 * k + which]


@dataclass(frozen=True)
class Pair:
    """The same lanes of the two arrays, as a complex vector."""

    real: Vector
    imaginary: Vector

    @classmethod
    def read(cls, array: Array, at: int) -> "Pair":
        """Read the two parts."""
        return cls(load(array, at), load(array, at + WIDTH))

    def write(self, array: Array, at: int) -> None:
        """Write the two parts."""
        store(array, at, self.real)
        store(array, at + WIDTH, self.imaginary)

    def __add__(self, other: "Pair") -> "Pair":
        return Pair(self.real + other.real, self.imaginary + other.imaginary)

    def __sub__(self, other: "Pair") -> "Pair":
        return Pair(self.real - other.real, self.imaginary - other.imaginary)

    def __mul__(self, factor: Vector) -> "Pair":
        return Pair(self.real * factor, self.imaginary * factor)

    def times_i(self) -> "Pair":
        """Turn by a right angle."""
        return Pair(-self.imaginary, self.real)

    def rotated(self, cos: float, sin: float) -> "Pair":
        """Multiply by a complex number."""
        return Pair(self.real * cos - self.imaginary * sin, self.imaginary * cos + self.real * sin)


def _butterfly(values: Sequence[Pair]) -> list[Pair]:
    """Take the DFT of 1, 2, 4 or 8 values, or of an odd number."""
    count, half = len(values), len(values) // 2
    result = list(values)
    if count % 2:
        pairs = [(values[j] + values[-j], values[j] - values[-j]) for j in range(1, half + 1)]
        result[0] = sum((both for both, _ in pairs), values[0])
        for k in range(1, half + 1):
            even, odd = values[0], Pair(0, 0)
            for j, (both, between) in enumerate(pairs, 1):
                angle = 2 * math.pi * j * k / count
                even, odd = even + both * math.cos(angle), odd + between * math.sin(angle)
            result[k], result[-k] = even - odd.times_i(), even + odd.times_i()
        return result
    evens, odds = _butterfly(values[::2]), _butterfly(values[1::2])
    for k, (even, odd) in enumerate(zip(evens, odds, strict=True)):
        eighths = 8 * k // count
        if eighths % 2:
            odd = (odd - odd.times_i()) * 0.5**0.5
        if eighths < 2:
            result[k], result[k + half] = even + odd, even - odd
        else:
            result[k], result[k + half] = even - odd.times_i(), even + odd.times_i()
    return result


def _combine(line: Array, radix: int, gap: int, twiddles: Array | None) -> None:
    results = _butterfly([Pair.read(line, j * gap) for j in range(radix)])
    for j, result in enumerate(results):
        if j and twiddles is not None:
            result = result.rotated(twiddles[2 * j - 2], twiddles[2 * j - 1])
        result.write(line, j * gap)


def fft(tables: DctTables, line: Array) -> None:
    """Transform in place, by decimation in frequency; the output is left scrambled."""
    end = tables.length * PAIR
    for number in span(0, tables.passes.size, 3):
        own, gap, first = (tables.passes[number + k] for k in range(3))
        with when(own == 8):
            for block in span(0, end, 8 * PAIR):
                _combine(line[block:], 8, PAIR, None)
        for radix in _RADICES:
            with when(own == radix):
                for block in span(0, end, radix * gap):
                    for k in span(0, gap // PAIR):
                        twiddles = tables.roots[first + 2 * (radix - 1) * k :]
                        _combine(line[block + k * PAIR :], radix, gap, twiddles)


def frequencies(tables: DctTables) -> Iterator[tuple[int, ...]]:
    """Loop over the frequencies, in the groups that the FFT's mirror symmetry ties together."""
    for k in span(0, tables.length // 2 + 1, tables.length // 2 + tables.length % 2):
        yield (k,)
    for k in span(1, (tables.length + 1) // 2):
        yield k, tables.length - k


def coefficients(tables: DctTables, line: Array, group: tuple[int, ...]) -> list[Pair]:
    """Return the DCT at a group of frequencies, from the FFT of a line laid out by `SAMPLE_IN`."""
    found = [Pair.read(line, place(tables, FREQUENCY_OUT, k)) for k in group]
    if len(group) == 1:
        return [found[0] * tables.roots[0]]
    cos, sin = tables.roots[2 * group[0]], tables.roots[2 * group[0] + 1]
    both, between = found[0] + found[1], found[0] - found[1]
    return [both * cos + between.times_i() * sin, between.times_i() * cos - both * sin]


def put_coefficients(
    tables: DctTables, line: Array, group: tuple[int, ...], dct: Sequence[Pair]
) -> None:
    """Undo `coefficients`. The line's FFT then holds the samples, laid out by `SAMPLE_OUT`."""
    if len(group) == 1:
        (dct[0] * tables.roots[0]).write(line, group[0] * PAIR)
        return
    cos, sin = tables.roots[2 * group[0]], tables.roots[2 * group[0] + 1]
    even, odd = dct[0] * cos - dct[1] * sin, (dct[1] * cos + dct[0] * sin).times_i()
    # Reversing the frequencies turns the forward FFT into the inverse one.
    (even + odd).write(line, group[0] * PAIR)
    (even - odd).write(line, group[1] * PAIR)
