"""The linear step of ADMM, and the dual's quadratic terms: a 2x2 system at each DCT frequency.

The residual is the gradient of the augmented Lagrangian: by g at a fixed image, and by the image.
It is padded with zeros to lengths that transform fast. The padded system dominates the true one,
so padding only adds a proximal term at the border: the minimiser is unchanged.

A blur K makes the quadratic terms ``K²/2 · (|away + v|² + eta1 |∇away|²)``, where `away` is g less
the image that K would blur into the noisy one. They are then worked out here, from the spectra of
`away` and v, and not in the sweep.
"""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from . import dct
from .dct import PAIR, DctTables, Pair
from .frequencies import BLUR_FLOOR, gaussian_spectrum, laplacian_eigenvalues
from .lanes import TINY, Sum, Vector, larger, load, prefetch, store, transposed
from .processor import CACHE_LINE, WIDTH, round_up
from .storage import Grid, allocate
from .tracing import span, traced, when

# What is done with the residual at each frequency.
START = 0  # take it for g and v, and replace it with their step from splits of 0
STEP = 1  # replace it with the step
MEASURE = 2  # sum its parts of the gap
BLUR = 3  # replace it with `away` and v, blurred
_SLAB_PIXELS = 2**16

Residual = tuple[Array, Array]


class System(NamedTuple):
    """The coefficients of the linear step, with eta2 scaled to 1."""

    eta1: float
    rho1: float
    rho2: float


class _Axis(NamedTuple):
    """At each frequency along X, or for each row: its shares of ∇ᵀ∇ and of the blur."""

    eigen: Array
    passed: Array


class _Frequency(NamedTuple):
    eigen: Vector
    share: Vector  # that the blur passes
    latent: Array | None  # `away` and v, with a blur


def _solved(residual: Pair, weight: Vector, eigen: Vector, system: System, fixed: bool) -> Pair:
    """Return the steps of g and v."""
    image_term = weight + eigen * system.rho2
    if fixed:
        return Pair(0.0, residual.imaginary / image_term)
    field_term = weight * system.eta1 + eigen * system.rho1
    potential = residual.real * _reciprocal(eigen)
    g_step = image_term * potential + residual.imaginary * system.rho2
    v_step = field_term * residual.imaginary - weight * potential
    return Pair(g_step, v_step) * (1.0 / (field_term * image_term + weight * system.rho2))


def _reciprocal(eigen: Vector) -> Vector:
    return eigen / larger(eigen * eigen, TINY)  # 0 at frequency 0


def _at_frequency(
    task: int, pair: Pair, at: _Frequency, system: System, sums: list[Sum], fixed: bool
) -> Pair:
    """Do a task on one frequency's pair of values."""
    eigen, share, weight = at.eigen, at.share, at.share * at.share
    state = None if at.latent is None else Pair.read(at.latent, 0)
    if task == BLUR and state:
        return state * share
    if task == START:
        state = state and Pair(pair.real - pair.real / share, 0.0)
        shift = pair.imaginary * eigen * system.rho2
        pair = Pair(pair.real * eigen * eigen * system.rho1 - shift, shift)
    if state:
        pair += Pair(state.real * eigen * system.eta1, state.real + state.imaginary) * weight
    if task == MEASURE:
        sums[0].add(pair.imaginary * pair.imaginary / weight)
        divergences = pair.real, pair.real + pair.imaginary, pair.imaginary
        for each, divergence in zip(sums[1:], divergences, strict=True):
            each.add(divergence * divergence * (_reciprocal(eigen) / weight))
        return pair
    step = _solved(pair, weight, eigen, system, fixed)
    if state and at.latent is not None:
        state -= step
        state.write(at.latent, 0)
        misfit = state.real + state.imaginary
        sums[0].add(weight * (misfit * misfit + eigen * state.real * state.real * system.eta1))
    return step


@traced
def _solve_rows(
    tables: DctTables,
    residual: Residual,
    lines: Array,
    latent: Array,
    pitch: int,
    rows: tuple[int, int],
    axes: tuple[_Axis, _Axis],
    system: System,
    task: int,
    totals: Array,
    *,
    blurred: bool,
    fixed: bool,
) -> None:
    """Transform along X, do the task and go back, for a vector of rows at a time."""
    length, second = tables.length, lines[lines.size // 2 :]

    def work_on(task: int, top: int) -> None:
        eigen, passed = (load(table, top) for table in axes[0])
        own, sums = latent[2 * top * length :], [Sum(lines) for _ in range(4)]
        for group in dct.frequencies(tables):
            # The next rows, a little at a time.
            for half in residual:
                prefetch(half, (top + WIDTH) * pitch + group[0] * PAIR, PAIR)
            prefetch(own, (length + 2 * group[0]) * PAIR, 2 * PAIR * blurred)
            pairs = dct.coefficients(tables, lines, group)
            for number, k in enumerate(group):
                share = passed * axes[1].passed[k] + BLUR_FLOOR if blurred else 1.0
                at = _Frequency(
                    eigen + axes[1].eigen[k], share, own[k * PAIR :] if blurred else None
                )
                pairs[number] = _at_frequency(task, pairs[number], at, system, sums, fixed)
            if task != MEASURE:
                dct.put_coefficients(tables, second, group, pairs)
        for k, each in enumerate(sums):
            totals[k] += each.total()

    for top in span(*rows, WIDTH):
        band = [half[CACHE_LINE + top * pitch :] for half in residual]
        for x in span(0, length, WIDTH):
            for part, half in enumerate(band):
                square = transposed([load(half, k * pitch + x) for k in range(WIDTH)])
                for k, vector in enumerate(square):
                    store(lines, dct.place(tables, dct.SAMPLE_IN, x + k) + part * WIDTH, vector)
        for is_back in span(0, 1 + (task != MEASURE)):  # a loop, to compile the FFT only once
            dct.fft(tables, lines[is_back * (lines.size // 2) :])
            for each in (START, STEP, MEASURE, BLUR)[: 3 + blurred]:
                with when((task == each) & (is_back == 0)):
                    work_on(each, top)
        for x in span(0, length * (task != MEASURE), WIDTH):
            places = [dct.place(tables, dct.SAMPLE_OUT, x + k) for k in range(WIDTH)]
            for part, half in enumerate(band):
                square = transposed([load(second, at + part * WIDTH) for at in places])
                for k, vector in enumerate(square):
                    store(half, k * pitch + x, vector)


@traced
def _transform_columns(
    tables: DctTables,
    residual: Residual,
    line: Array,
    starts: tuple[int, int, int],
    width: int,
    stride: int,
    is_back: bool,
) -> None:
    """Transform along Y or Z, in place. `starts` is the range of the rows that begin a column."""

    def read(at: int) -> Pair:
        return Pair(load(residual[0], at), load(residual[1], at))

    def write(at: int, pair: Pair) -> None:
        store(residual[0], at, pair.real)
        store(residual[1], at, pair.imaginary)

    for start in span(*starts):
        for x in span(CACHE_LINE + start, CACHE_LINE + start + width, WIDTH):
            with when(is_back):
                for group in dct.frequencies(tables):
                    dct.put_coefficients(tables, line, group, [read(x + k * stride) for k in group])
            for k in span(0, tables.length * (1 - is_back)):
                read(x + k * stride).write(line, dct.place(tables, dct.SAMPLE_IN, k))
            dct.fft(tables, line)
            with when(1 - is_back):
                for group in dct.frequencies(tables):
                    for k, pair in zip(group, dct.coefficients(tables, line, group), strict=True):
                        write(x + k * stride, pair)
            for k in span(0, tables.length * is_back):
                write(x + k * stride, Pair.read(line, dct.place(tables, dct.SAMPLE_OUT, k)))


@lru_cache(maxsize=64)
def _tables(
    padded: tuple[int, ...], inverse: tuple[float, ...], blur: float, dtype: np.dtype
) -> tuple[list[DctTables], tuple[_Axis, _Axis]]:
    steps = list(zip(padded, inverse, strict=True))
    eigen = [laplacian_eigenvalues(length, 1 / h) for length, h in steps]
    passed = [gaussian_spectrum(length, blur * h) for length, h in steps]
    beyond = (0, -padded[0] * padded[1] % WIDTH)
    of_rows = np.add.outer(*eigen[:2]), (1 - BLUR_FLOOR) * np.outer(*passed[:2])
    rows = _Axis(*(np.pad(table.ravel(), beyond).astype(dtype) for table in of_rows))
    along = _Axis(eigen[2].astype(dtype), passed[2].astype(dtype))
    return [dct.make_tables(length, dtype) for length in padded], (rows, along)


class Spectra:
    """Works on one solve's residual, whose halves are flat images."""

    def __init__(
        self, grid: Grid, residual: Residual, latent: Array, blur: float, field_is_fixed: bool
    ) -> None:
        """Take two values a pixel in `latent`, or none for a model without a blur."""
        self._grid, self._residual, self._latent = grid, residual, latent
        self._solve_rows = partial(_solve_rows, blurred=bool(latent.size), fixed=field_is_fixed)
        self._plans, self._axes = _tables(grid.padded, grid.inverse, blur, latent.dtype)
        (self._lines,) = allocate(latent.dtype, 2 * round_up(max(grid.padded)) * PAIR)

    def __call__(self, task: int, system: System) -> list[float]:
        """Do a task. A step gives twice the quadratic terms, if there is a blur, and three zeros.

        Measuring gives four squared norms: of the image's residual, of the least flux that balances
        the other one, and of that flux's parts from the first split and from the second.
        """
        (nz, ny, _), pitch, totals = self._grid.padded, self._grid.pitch, np.zeros(4)
        plane, solved, returned = ny * pitch, 0, 0
        if nz > 1 and task != BLUR:
            self._columns(0, (0, plane, pitch), plane, False)
        count = max(_SLAB_PIXELS // plane, 1)  # planes that stay in the cache meanwhile
        for first in range(0, nz, count):
            stop = min(first + count, nz)
            if task != BLUR:
                self._columns(1, (first * plane, stop * plane, plane), pitch, False)
            rows = solved, (solved := self._grid.rows if stop == nz else stop * ny // WIDTH * WIDTH)
            memory = self._residual, self._lines, self._latent, pitch, rows, self._axes
            self._solve_rows(self._plans[2], *memory, system, task, totals)
            planes = returned * plane, (returned := min(solved // ny, nz)) * plane, plane
            if task != MEASURE:
                self._columns(1, planes, pitch, True)
        if nz > 1 and task != MEASURE:
            self._columns(0, (0, plane, pitch), plane, True)
        return list(totals.tolist())

    def _columns(self, axis: int, starts: tuple[int, int, int], stride: int, is_back: bool) -> None:
        memory = self._residual, self._lines
        _transform_columns(
            self._plans[axis], *memory, starts, self._grid.padded[2], stride, is_back
        )
