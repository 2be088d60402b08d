"""The linear step of ADMM: one 2x2 system per DCT frequency.

The residual is padded with zeros to lengths that transform fast. The padded system dominates the
true one, so padding only adds a proximal term at the border: the minimiser is unchanged.
"""

from typing import NamedTuple

from .dct import PAIR, forward, inverse
from .grid import Buffers, Grid
from .jit import inlined, kernel
from .lanes import WIDTH, Vector, join, larger, load, load_pair, parts, store, total, zeros
from .transform import forward_inner, gather, inverse_inner, scatter

_TINY = 1e-30


class System(NamedTuple):
    """The coefficients of the linear step, with eta2 scaled to 1."""

    eta1: float
    rho1: float
    rho2: float
    field_is_fixed: bool


@inlined
def _solved(residuals: Vector, eigen: Vector, reciprocal: Vector, system: System) -> Vector:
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
            gather(plan, line, residual, start, stride)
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
                scatter(plan, line, residual, start, stride)
    return norm


def linear_step(grid: Grid, buffers: Buffers, system: System) -> None:
    """Move g and v to the minimiser of the augmented Lagrangian, and clear the residual."""
    forward_inner(grid, buffers)
    _outer_pass(grid, buffers, system, False)
    inverse_inner(grid, buffers)


def flux_bound(grid: Grid, buffers: Buffers) -> float:
    """Bound the least squared norm of a field whose divergence is the first residual.

    Exact without padding. With it, mirroring the padding's flux back inside keeps the divergence
    and at most doubles the squared norm for each padded axis. Spoils the residual.
    """
    forward_inner(grid, buffers)
    norm = _outer_pass(grid, buffers, System(0.0, 0.0, 0.0, False), True)
    plans = (grid.z, grid.y, grid.x)
    return norm * 2 ** sum(p.length > side for p, side in zip(plans, grid.shape, strict=True))
