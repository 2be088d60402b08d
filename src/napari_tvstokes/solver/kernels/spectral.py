"""The linear step of ADMM: one 2x2 system per DCT frequency.

The residual is padded with zeros to lengths that transform fast. The padded system dominates the
true one, so padding only adds a proximal term at the border: the minimiser is unchanged.
"""

from typing import Any, NamedTuple

from .dct import PAIR, Plan, forward, inverse
from .grid import Buffers, Grid
from .jit import inlined, kernel
from .lanes import WIDTH, join, larger, load, load_pair, parts, store, total, transpose, zeros

_TINY = 1e-30


class System(NamedTuple):
    """The coefficients of the linear step, with eta2 scaled to 1."""

    eta1: float
    rho1: float
    rho2: float
    field_is_fixed: bool


@inlined
def _gather(plan: Plan, line: Any, source: Any, start: int, stride: int) -> None:
    for k in range(plan.length):
        store(line, plan.sample_in[k], load_pair(source, start + k * stride))


@inlined
def _scatter(plan: Plan, line: Any, target: Any, start: int, stride: int) -> None:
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
            _scatter(grid.y, line, residual, start, stride)
        else:
            _gather(grid.y, line, residual, start, stride)
            forward(grid.y, line, residual, start, stride)


@inlined
def _solved(residuals: Any, eigen: Any, reciprocal: Any, system: System) -> Any:
    for_g, for_u = parts(residuals)
    image_term = 1.0 + eigen * system.rho2
    if system.field_is_fixed:
        return join((for_g * 0.0, for_u / image_term))
    field_term = system.eta1 + eigen * system.rho1
    potential = for_g * reciprocal
    g_step = image_term * potential + for_u * system.rho2
    v_step = field_term * for_u - potential
    return join((g_step, v_step)) * (1.0 / (field_term * image_term + system.rho2))


@kernel
def _outer_pass(grid: Grid, buffers: Buffers, system: System, measure_only: bool) -> float:
    """Transform along the slowest axis, then either solve and go back or just measure."""
    residual, line, spectrum = buffers.residual, buffers.line, buffers.spectrum
    volume = grid.shape[0] > 1
    plan, along = (grid.z, grid.eigen_z) if volume else (grid.y, grid.eigen_y)
    columns = grid.y.length if volume else 1
    stride = columns * 2 * grid.pitch
    norm = 0.0
    for y in range(columns):
        for x in range(0, grid.x.length, WIDTH):
            start = 2 * (y * grid.pitch + x)
            across = load(grid.eigen_x, x) + grid.eigen_y[y]
            _gather(plan, line, residual, start, stride)
            forward(plan, line, spectrum, 0, PAIR)
            squares = zeros(line)
            for k in range(plan.length):
                eigen = across + along[k]
                reciprocal = eigen / larger(eigen * eigen, _TINY)  # 0 at frequency 0
                pair = load_pair(spectrum, k * PAIR)
                if measure_only:
                    squares += parts(pair * pair)[0] * reciprocal
                else:
                    store(spectrum, k * PAIR, _solved(pair, eigen, reciprocal, system))
            if measure_only:
                norm += total(squares)
            else:
                inverse(plan, line, spectrum, 0, PAIR)
                _scatter(plan, line, residual, start, stride)
    return norm


@kernel
def _inner_forward(grid: Grid, buffers: Buffers) -> None:
    done = 0
    for z in range(grid.shape[0]):  # plane by plane, while it is in cache
        while done < (z + 1) * grid.y.length:
            _forward_rows(grid, buffers, done)
            done += WIDTH
        if grid.shape[0] > 1:
            _transform_columns(grid, buffers, z, False)


@kernel
def _inner_inverse(grid: Grid, buffers: Buffers) -> None:
    ready = 0
    for row in range(0, grid.rows, WIDTH):
        while 1 < grid.shape[0] > ready and ready * grid.y.length < row + WIDTH:
            _transform_columns(grid, buffers, ready, True)
            ready += 1
        _step_rows(grid, buffers, row)


def linear_step(grid: Grid, buffers: Buffers, system: System) -> None:
    """Move g and v to the minimiser of the augmented Lagrangian, and clear the residual."""
    _inner_forward(grid, buffers)
    _outer_pass(grid, buffers, system, False)
    _inner_inverse(grid, buffers)


def flux_bound(grid: Grid, buffers: Buffers) -> float:
    """Bound the least squared norm of a field whose divergence is the first residual.

    Exact without padding. With it, mirroring the padding's flux back inside keeps the divergence
    and at most doubles the squared norm for each padded axis. Spoils the residual.
    """
    _inner_forward(grid, buffers)
    norm = _outer_pass(grid, buffers, System(0.0, 0.0, 0.0, False), True)
    plans = (grid.z, grid.y, grid.x)
    return norm * 2 ** sum(p.length > side for p, side in zip(plans, grid.shape, strict=True))
