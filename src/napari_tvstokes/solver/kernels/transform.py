"""The DCT of a pair of planes or volumes, one axis after another."""

from ..operators import Array
from .dct import PAIR, Plan, forward, inverse, whole_blocks
from .grid import Buffers, Grid
from .jit import inlined, kernel
from .lanes import WIDTH, join, load, load_pair, parts, store, transpose, zeros

_SLAB_PIXELS = 2**16


@inlined
def gather(plan: Plan, line: Array, source: Array, start: int, stride: int) -> None:
    """Fill a line, ready for `forward`."""
    for k in range(plan.length):
        store(line, plan.sample_in[k], load_pair(source, start + k * stride))


@inlined
def scatter(plan: Plan, line: Array, target: Array, start: int, stride: int) -> None:
    """Copy out a line that `inverse` left."""
    for k in range(plan.length):
        store(target, start + k * stride, load_pair(line, plan.sample_out[k]))


@kernel
def _forward_rows(grid: Grid, buffers: Buffers, first: int, stop: int) -> None:
    residual, line, spectrum = buffers.residual, buffers.line, buffers.spectrum
    rows, plan = grid.row_offsets, grid.x
    for base in range(first * 2 * grid.pitch, stop * 2 * grid.pitch, PAIR * grid.pitch):
        for x in range(0, plan.length, WIDTH):
            for half in range(0, PAIR, WIDTH):
                at = base + 2 * x + half
                transpose((residual, at, rows, 0), (line, half, plan.sample_in, x))
        forward(plan, line, spectrum, 0, PAIR)
        for k in range(plan.length, len(plan.in_order)):
            store(spectrum, k * PAIR, join((zeros(line), zeros(line))))
        for x in range(0, plan.length, WIDTH):
            for half in range(0, PAIR, WIDTH):
                at = base + 2 * x + half
                transpose((spectrum, half, plan.in_order, x), (residual, at, rows, 0))


@kernel
def _step_rows(grid: Grid, buffers: Buffers, first: int, stop: int, replace: bool) -> None:
    """Transform rows back, subtract them from g and v or from 0, and clear them."""
    residual, line, spectrum = buffers.residual, buffers.line, buffers.spectrum
    rows, plan = grid.row_offsets, grid.x
    g, v, zero = buffers.g, buffers.v, zeros(line)
    for top in range(first, stop, WIDTH):
        base = top * 2 * grid.pitch
        for x in range(0, plan.length, WIDTH):
            for half in range(0, PAIR, WIDTH):
                at = base + 2 * x + half
                transpose((residual, at, rows, 0), (spectrum, half, plan.in_order, x))
        inverse(plan, line, spectrum, 0, PAIR)
        for x in range(0, plan.length, WIDTH):
            for half in range(0, PAIR, WIDTH):
                at = base + 2 * x + half
                transpose((line, half, plan.sample_out, x), (residual, at, rows, 0))
        for row in range(top, top + WIDTH):
            for x in range(0, plan.length, WIDTH):
                at = row * grid.pitch + x
                g_step, v_step = parts(load_pair(residual, 2 * at) * load(grid.x_factors, 3 * x))
                store(g, WIDTH + at, (zero if replace else load(g, WIDTH + at)) - g_step)
                store(v, WIDTH + at, (zero if replace else load(v, WIDTH + at)) - v_step)
                store(residual, 2 * at, join((zero, zero)))


@kernel
def _transform_columns(grid: Grid, buffers: Buffers, first: int, stop: int, back: bool) -> None:
    residual, line, stride = buffers.residual, buffers.line, 2 * grid.pitch
    for z in range(first, stop):
        for x in range(0, grid.x.length, WIDTH):
            start = z * grid.y.length * stride + 2 * x
            if back:
                inverse(grid.y, line, residual, start, stride)
                scatter(grid.y, line, residual, start, stride)
            else:
                gather(grid.y, line, residual, start, stride)
                forward(grid.y, line, residual, start, stride)


def _slabs(grid: Grid) -> list[tuple[int, int]]:
    """Cut a volume into runs of planes that stay in the cache between two transforms."""
    depth, count = grid.shape[0], max(_SLAB_PIXELS // (grid.y.length * grid.pitch), 1)
    return [(z, min(z + count, depth)) for z in range(0, depth, count)]


# These two loop in Python: compiled, each would optimise all that it calls once more.
def forward_inner(grid: Grid, buffers: Buffers) -> None:
    """Transform the residual along all axes but the slowest."""
    height = grid.y.length
    for first, stop in _slabs(grid):
        _forward_rows(grid, buffers, whole_blocks(first * height), whole_blocks(stop * height))
        if grid.shape[0] > 1:
            _transform_columns(grid, buffers, first, stop, False)


def inverse_inner(grid: Grid, buffers: Buffers, *, replace: bool = False) -> None:
    """Undo `forward_inner`, subtract the result from g and v or from 0, and clear the residual."""
    done = 0
    for first, stop in _slabs(grid):
        if grid.shape[0] > 1:
            _transform_columns(grid, buffers, first, stop, True)
        ready = grid.rows if stop == grid.shape[0] else stop * grid.y.length // WIDTH * WIDTH
        _step_rows(grid, buffers, done, ready, replace)
        done = ready
