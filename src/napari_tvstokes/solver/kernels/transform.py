"""The DCT of a pair of planes or volumes, one axis after another."""

from typing import Any

from ..operators import Array
from .dct import PAIR, Plan, forward, inverse
from .grid import Buffers, Grid
from .jit import inlined, kernel
from .lanes import WIDTH, join, load, load_pair, parts, store, transpose, zeros


@inlined
def gather(plan: Plan, line: Any, source: Any, start: int, stride: int) -> None:
    """Fill a line, ready for `forward`."""
    for k in range(plan.length):
        store(line, plan.sample_in[k], load_pair(source, start + k * stride))


@inlined
def scatter(plan: Plan, line: Any, target: Any, start: int, stride: int) -> None:
    """Copy out a line that `inverse` left."""
    for k in range(plan.length):
        store(target, start + k * stride, load_pair(line, plan.sample_out[k]))


@kernel
def _forward_rows(grid: Grid, buffers: Buffers, first: int) -> None:
    residual, line, spectrum = buffers.residual, buffers.line, buffers.spectrum
    rows, plan, base = grid.row_offsets, grid.x, first * 2 * grid.pitch
    for x in range(0, plan.length, WIDTH):
        for half in range(0, PAIR, WIDTH):
            transpose((residual, base + 2 * x + half, rows, 0), (line, half, plan.sample_in, x))
    forward(plan, line, spectrum, 0, PAIR)
    for k in range(plan.length, len(plan.in_order)):
        store(spectrum, k * PAIR, join((zeros(line), zeros(line))))
    for x in range(0, plan.length, WIDTH):
        for half in range(0, PAIR, WIDTH):
            transpose((spectrum, half, plan.in_order, x), (residual, base + 2 * x + half, rows, 0))


@kernel
def _step_rows(grid: Grid, buffers: Buffers, first: int) -> None:
    """Transform rows back, subtract them from g and v, and clear them for the next sweep."""
    residual, line, spectrum = buffers.residual, buffers.line, buffers.spectrum
    rows, plan, base = grid.row_offsets, grid.x, first * 2 * grid.pitch
    g, v, zero = buffers.g, buffers.v, zeros(line)
    for x in range(0, plan.length, WIDTH):
        for half in range(0, PAIR, WIDTH):
            transpose((residual, base + 2 * x + half, rows, 0), (spectrum, half, plan.in_order, x))
    inverse(plan, line, spectrum, 0, PAIR)
    for x in range(0, plan.length, WIDTH):
        for half in range(0, PAIR, WIDTH):
            transpose((line, half, plan.sample_out, x), (residual, base + 2 * x + half, rows, 0))
    for row in range(first, first + WIDTH):
        for x in range(0, plan.length, WIDTH):
            at = row * grid.pitch + x
            inside = load(grid.x_factors, 3 * x)
            g_step, v_step = parts(load_pair(residual, 2 * at) * inside)
            store(g, WIDTH + at, load(g, WIDTH + at) - g_step)
            store(v, WIDTH + at, load(v, WIDTH + at) - v_step)
            store(residual, 2 * at, join((zero, zero)))


@kernel
def _transform_columns(grid: Grid, buffers: Buffers, z: int, backwards: bool) -> None:
    residual, line, stride = buffers.residual, buffers.line, 2 * grid.pitch
    for x in range(0, grid.x.length, WIDTH):
        start = z * grid.y.length * stride + 2 * x
        if backwards:
            inverse(grid.y, line, residual, start, stride)
            scatter(grid.y, line, residual, start, stride)
        else:
            gather(grid.y, line, residual, start, stride)
            forward(grid.y, line, residual, start, stride)


@kernel
def forward_inner(grid: Grid, buffers: Buffers) -> None:
    """Transform the residual along all axes but the slowest."""
    done = 0
    for z in range(grid.shape[0]):  # plane by plane, while it is in cache
        while done < (z + 1) * grid.y.length:
            _forward_rows(grid, buffers, done)
            done += WIDTH
        if grid.shape[0] > 1:
            _transform_columns(grid, buffers, z, False)


@kernel
def inverse_inner(grid: Grid, buffers: Buffers) -> None:
    """Undo `forward_inner`, subtract the result from g and v, and clear the residual."""
    ready = 0
    for row in range(0, grid.rows, WIDTH):
        while 1 < grid.shape[0] > ready and ready * grid.y.length < row + WIDTH:
            _transform_columns(grid, buffers, ready, True)
            ready += 1
        _step_rows(grid, buffers, row)


@kernel
def _transform_outer(grid: Grid, buffers: Buffers, spectra: Array, backwards: bool) -> None:
    volume = grid.shape[0] > 1
    plan, columns = (grid.z, grid.y.length) if volume else (grid.y, 1)
    residual, line, stride, at = buffers.residual, buffers.line, columns * 2 * grid.pitch, 0
    for y in range(columns):
        for x in range(0, grid.x.length, WIDTH):
            start = 2 * (y * grid.pitch + x)
            if backwards:
                inverse(plan, line, spectra, at, PAIR)
                scatter(plan, line, residual, start, stride)
            else:
                gather(plan, line, residual, start, stride)
                forward(plan, line, spectra, at, PAIR)
            at += plan.length * PAIR


def to_spectra(grid: Grid, buffers: Buffers, spectra: Array) -> None:
    """Transform the residual's pair, laid out as by `in_spectral_order`. Spoils the residual."""
    forward_inner(grid, buffers)
    _transform_outer(grid, buffers, spectra, False)


def from_spectra(grid: Grid, buffers: Buffers, spectra: Array) -> None:
    """Set g and v to minus the images of `spectra`, and clear the residual."""
    _transform_outer(grid, buffers, spectra, True)
    buffers.g.fill(0)
    buffers.v.fill(0)
    inverse_inner(grid, buffers)
