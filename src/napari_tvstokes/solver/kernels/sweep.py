"""The pointwise step of ADMM, fused into one pass over memory.

A sweep differentiates g and v, shrinks, updates the multipliers, applies the adjoints to form the
residual of the next linear step, and sums the energy on the way.
"""

from typing import NamedTuple

from ..operators import Array
from .grid import Buffers, Grid
from .jit import inlined, kernel
from .lanes import (
    WIDTH,
    Vector,
    dot,
    join,
    larger,
    left_of,
    load,
    load_like,
    load_pair,
    parts,
    prefetch,
    right_of,
    sqrt,
    store,
    total,
    zeros,
)
from .stencil import ROOT2, add, add_for_g, neighbours

_TINY = 1e-30
_BLOCKS_AHEAD = 8


class Term(NamedTuple):
    """How a sweep treats one of the two total-variation terms."""

    weight: float
    rho: float
    radius: float  # weight / rho: the shrinkage threshold
    relaxation: float
    rescale: float  # rho over the next iteration's rho
    penalty: float  # the next rho; 0 is a trial, which stores nothing and measures the multiplier


class Sums(NamedTuple):
    """What a sweep measured at the current g and v."""

    curvature: float  # the sum that alpha multiplies
    curvature_slack: float  # that term's complementary slackness: its share of the gap
    curvature_change: float  # the squared norm of the step that its split took
    mismatch: float  # the same three for beta
    mismatch_slack: float
    mismatch_change: float
    misfit: float  # twice the two quadratic terms of the energy


@inlined
def _shrink(
    value: Vector, splits: Array, at: int, term: Term, local: Vector
) -> tuple[Vector, Vector]:
    """Update one split; return the term's gradient, its size, its slack and its step."""
    radius = local * term.radius
    old = load_like(splits, at, value)
    old_split = old * (1.0 - radius / larger(sqrt(dot(old, old)), radius + _TINY))
    new = old + (value - old_split) * term.relaxation
    share = radius / larger(sqrt(dot(new, new)), radius + _TINY)
    if term.penalty:
        store(splits, at, new * (1.0 - share + share * term.rescale))
    size = local * sqrt(dot(value, value))
    slack = size * term.weight - dot(new, value) * (share * term.rho)
    gradient = new * (share * term.rho - (1.0 - share) * term.penalty) + value * term.penalty
    step = new * (1.0 - share) - old_split
    return gradient, join((size, slack, dot(step, step)))


@inlined
def _fetch_ahead(buffers: Buffers, at: int, split: int, split_size: int) -> None:
    """Ask early for the memory of a later block; the loop is too long for the processor to."""
    at += _BLOCKS_AHEAD * WIDTH
    prefetch(buffers.f, at)
    prefetch(buffers.g, at)
    prefetch(buffers.v, at)
    prefetch(buffers.residual, 2 * at)
    prefetch(buffers.residual, 2 * at + WIDTH)
    for offset in range(0, split_size, WIDTH):
        prefetch(buffers.splits, split + _BLOCKS_AHEAD * split_size + offset)


@inlined
def _sweep_row(
    grid: Grid, buffers: Buffers, z: int, y: int, first: Term, second: Term, eta1: float
) -> tuple[Vector, ...]:
    f, g, v, splits, residual = buffers.f, buffers.g, buffers.v, buffers.splits, buffers.residual
    nz, ny, nx = grid.shape
    volume = nz > 1
    up, down, cy, cyy = neighbours(y, ny, grid.pitch, grid.inverse_y)
    front, back, cz, czz = neighbours(z, nz, grid.pitch * grid.y.length, grid.inverse_z)
    blocks = (nx + WIDTH - 1) // WIDTH
    split_size = (9 if volume else 5) * WIDTH
    row = (z * grid.y.length + y) * grid.pitch
    zero = zeros(f)
    bends = slopes = join((zero, zero, zero))
    misfits = zero
    # The adjoints along x need the block before; its residual waits for the block after.
    last_xx = last_xy = last_xz = last_flux = last_qx = waiting_g = waiting_u = zero
    for block in range(blocks):
        at = row + block * WIDTH
        i, split = at + WIDTH, ((z * ny + y) * blocks + block) * split_size
        inside, cx = parts(load_pair(grid.x_factors, 3 * WIDTH * block))
        cxx = load(grid.x_factors, (3 * block + 2) * WIDTH)
        local = load(buffers.local, i) if len(buffers.local) else inside
        _fetch_ahead(buffers, at + max(down, back), split, split_size)
        f0, g0, v0 = load(f, i), load(g, i), load(v, i)
        g_down = load(g, i + down)
        gx, gy = load(g, i + 1) - g0, g_down - g0
        xx = (gx - (g0 - load(g, i - 1))) * cxx
        yy = (gy - (g0 - load(g, i - up))) * cyy
        xy = (load(g, i + down + 1) - g_down - gx) * cx * (cy * ROOT2)
        vx, vy = (load(v, i + 1) - v0) * cx, (load(v, i + down) - v0) * cy
        misfit_x = (gx - (load(f, i + 1) - f0)) * cx
        misfit_y = (gy - (load(f, i + down) - f0)) * cy
        misfit = (g0 - f0) + v0
        for_g, for_u = zero, misfit
        if volume:
            g_back = load(g, i + back)
            gz = g_back - g0
            zz = (gz - (g0 - load(g, i - front))) * czz
            xz = (load(g, i + back + 1) - g_back - gx) * cx * (cz * ROOT2)
            yz = (load(g, i + back + down) - g_back - gy) * (cy * cz * ROOT2)
            vz = (load(v, i + back) - v0) * cz
            misfit_z = (gz - (load(f, i + back) - f0)) * cz
            misfits += misfit_z * misfit_z * eta1
            p6, bend = _shrink(join((xx, yy, xy, zz, xz, yz)), splits, split, first, local)
            q3, slope = _shrink(join((vx, vy, vz)), splits, split + 6 * WIDTH, second, local)
            xx, yy, xy, zz, xz, yz = parts(p6)
            qx, qy, qz = parts(q3)
            zz, xz, yz = zz * czz, xz * cx * (cz * ROOT2), yz * (cy * cz * ROOT2)
            flux_z = (misfit_z * eta1 - qz) * cz + left_of(last_xz, xz) - xz - yz
            last_xz = xz
            add_for_g(residual, at - front, zz)
            add(residual, at + back, zz + flux_z, qz * cz)
            add_for_g(residual, at + back + down, yz)
            for_g, for_u = for_g - zz * 2.0 - flux_z, for_u - qz * cz
        else:
            p3, bend = _shrink(join((xx, yy, xy)), splits, split, first, local)
            q2, slope = _shrink(join((vx, vy)), splits, split + 3 * WIDTH, second, local)
            xx, yy, xy = parts(p3)
            qx, qy = parts(q2)
            yz = zero
        xx, yy, xy = xx * cxx, yy * cyy, xy * cx * (cy * ROOT2)
        flux_x = (misfit_x * eta1 - qx) * cx + xx
        flux_y = (misfit_y * eta1 - qy) * cy + left_of(last_xy, xy) - xy
        qx = qx * cx
        add_for_g(residual, at - up, yy)
        add(residual, at + down, yy + flux_y - yz, qy * cy)
        if block:
            add(residual, at - WIDTH, waiting_g + right_of(last_xx, xx), waiting_u)
        waiting_g = for_g + left_of(last_flux, flux_x) - flux_x - xx - yy * 2.0 - flux_y
        waiting_u = for_u + left_of(last_qx, qx) - qx - qy * cy
        last_xx, last_xy, last_flux, last_qx = xx, xy, flux_x, qx
        bends += bend
        slopes += slope
        misfits += (misfit_x * misfit_x + misfit_y * misfit_y) * eta1 + misfit * misfit
    add(residual, row + (blocks - 1) * WIDTH, waiting_g + right_of(last_xx, zero), waiting_u)
    return parts(bends) + parts(slopes) + (misfits,)


@kernel
def sweep(
    grid: Grid, buffers: Buffers, first: Term, second: Term, eta1: float, sums: Array
) -> None:
    """Update the splits and fill the cleared residual; `sums` gets the fields of `Sums`."""
    for k in range(len(sums)):
        sums[k] = 0.0
    for z in range(grid.shape[0]):
        for y in range(grid.shape[1]):
            for k, lanes in enumerate(_sweep_row(grid, buffers, z, y, first, second, eta1)):
                sums[k] += total(lanes)


@kernel
def image_residual_norm(buffers: Buffers) -> float:
    """Sum the squares of the residual's second half."""
    residual, norm = buffers.residual, 0.0
    for at in range(WIDTH, len(residual), 2 * WIDTH):
        value = load(residual, at)
        norm += total(value * value)
    return norm
