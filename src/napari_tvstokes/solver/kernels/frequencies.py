"""The microscope model's work at each frequency: its linear step, and its dual.

With `aim` the image's spectrum over the blur's, both quadratic terms together are
``blur²/2 · (|x − aim|² + eta1 |∇(g − aim)|²)``.
"""

from typing import NamedTuple

from ..operators import Array
from .dct import PAIR, forward, inverse
from .grid import Buffers, Grid
from .jit import inlined, kernel
from .lanes import WIDTH, Vector, join, larger, load, load_pair, parts, store, total, zeros
from .transform import gather, scatter

# What a pass does with the residual, which has been transformed along the other axes.
START = 0  # take it for the image, then step from splits of 0
STEP = 1
MEASURE = 2  # sum the dual's terms
FINISH = 3  # replace it with the last step that was kept, blurred
_TINY = 1e-30


class Blur(NamedTuple):
    """K at each frequency is `floor` plus the product of one factor for each axis."""

    floor: float
    z: Array
    y: Array
    x: Array


class System(NamedTuple):
    """The coefficients of the linear step, with eta2 scaled to 1."""

    eta1: float
    rho1: float
    rho2: float


@inlined
def _solved(
    residuals: Vector, aim: Vector, weight: Vector, eigen: Vector, system: System
) -> tuple[Vector, Vector]:
    """Give −g and −v, and twice the quadratic terms there."""
    for_g, for_v = parts(residuals)
    field = weight * system.eta1 + eigen * system.rho1
    for_g += eigen * eigen * aim * system.rho1
    shared = weight * (for_g - for_v) * (eigen / larger(eigen * eigen, _TINY))
    scale = 1.0 / (field * eigen * system.rho2 + weight * (field + system.rho2))
    away, minus_v = (for_g * system.rho2 + shared) * scale, (for_v * field - shared) * scale
    misfit = (away + minus_v) * (away + minus_v) + eigen * away * away * system.eta1
    return join((away - aim, minus_v)), weight * misfit


@inlined
def _dual_terms(
    adjoints: Vector, aim: Vector, weight: Vector, eigen: Vector, eta1: float
) -> Vector:
    bending, shift = parts(adjoints)
    flux = (bending - shift) * (bending - shift) * (eigen / larger(eigen * eigen, _TINY))
    return bending * aim - (shift * shift + flux * (1 / eta1)) * (0.5 / weight)


@kernel
def outer_pass(
    grid: Grid, buffers: Buffers, blur: Blur, system: System, task: int, kept: Array
) -> float:
    """Do a task along the slowest axis; give the quadratic terms, or those of the dual.

    A step is copied to `kept` unless that is empty. ``buffers.f`` holds the aim.
    """
    residual, line, spectrum, aims = buffers.residual, buffers.line, buffers.spectrum, buffers.f
    volume = grid.shape[0] > 1
    plan, along, passed = (
        (grid.z, grid.eigen_z, blur.z) if volume else (grid.y, grid.eigen_y, blur.y)
    )
    columns = grid.y.length if volume else 1
    stride, zero = columns * 2 * grid.pitch, zeros(line)
    at, result = 0, 0.0
    for y in range(columns):
        for x in range(0, grid.x.length, WIDTH):
            start, sums = 2 * (y * grid.pitch + x), zero
            across, gaussian = load(grid.eigen_x, x) + grid.eigen_y[y], load(blur.x, x) * blur.y[y]
            if task != FINISH:
                gather(plan, line, residual, start, stride)
                forward(plan, line, spectrum, 0, PAIR)
            for k in range(plan.length):
                eigen, share = across + along[k], gaussian * passed[k] + blur.floor
                pair = load_pair(spectrum, k * PAIR)
                if task == START:
                    store(aims, at, parts(pair)[0] / share)
                    pair = join((zero, zero))
                if task == FINISH:
                    pair = load_pair(kept, 2 * at) * share
                elif task == MEASURE:
                    sums += _dual_terms(pair, load(aims, at), share * share, eigen, system.eta1)
                else:
                    pair, misfit = _solved(pair, load(aims, at), share * share, eigen, system)
                    sums += misfit * 0.5
                    if len(kept):
                        store(kept, 2 * at, pair)
                store(spectrum, k * PAIR, pair)
                at += WIDTH
            result += total(sums)
            if task != MEASURE:
                inverse(plan, line, spectrum, 0, PAIR)
                scatter(plan, line, residual, start, stride)
    return result
