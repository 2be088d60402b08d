"""The pointwise step of ADMM for the microscope model, fused into one pass over memory.

The Hessian is turned into the frame of the structure: along it, across it, and the rest. Its
multiplier then lies in an ellipsoid with those axes. The splits are stored in that frame.
"""

from typing import Any, NamedTuple

from ..operators import Array
from .grid import Buffers, Grid
from .jit import inlined, kernel
from .lanes import (
    WIDTH,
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

GUIDE_PARTS = 5  # for each block, the fields of `Guide`
_TINY = 1e-30
_SMALLEST_RADIUS = 1e-9  # keeps squared ratios within float32
_BLOCKS_AHEAD = 4


class Split(NamedTuple):
    """How a sweep treats one of the two variation terms."""

    radius: float  # the weight over rho
    rho: float
    relaxation: float
    next_rho: float  # 0 is a trial, which stores nothing and gives the multiplier's adjoint
    next_relaxation: float
    knee: float = 0.0  # below this size the term is quadratic


class Sums(NamedTuple):
    """What a sweep measured at the current g and v, each with its local factor."""

    bend: float  # the sum that alpha multiplies
    bend_work: float  # the multiplier times the Hessian, over rho
    bend_pull: float  # the multiplier's squared size, as a share of the largest allowed
    jump: float  # the first two again, for beta
    jump_work: float


@inlined
def _rest(value: Any) -> Any:
    others = join(parts(value)[2:])
    return dot(others, others)


@inlined
def _onto_ellipsoid(point: Any, radius: Any, axes: Any, knee: float, steps: int) -> Any:
    """Project on the ellipsoid whose squared axes are radius² times (along, across, 1, ...).

    Newton's method finds the Lagrange multiplier from below; the last scaling ends inside. A
    knee is a least value for that multiplier.
    """
    (first, second), (along, across) = parts(point)[:2], parts(axes)
    inverse = 1.0 / larger(radius, _SMALLEST_RADIUS)
    unit = inverse * inverse
    a, b, c = first * first * along * unit, second * second * across * unit, _rest(point) * unit
    size = a + b + c + _TINY
    shift = larger(sqrt(size) - (a * along + b * across + c) / size, inverse * knee)
    ra = rb = rc = used = shift
    for step in range(steps + 1):
        ra, rb, rc = 1.0 / (along + shift), 1.0 / (across + shift), 1.0 / (1.0 + shift)
        sa, sb, sc = a * ra * ra, b * rb * rb, c * rc * rc
        used = sa + sb + sc
        size = larger(used, 1.0)
        if step < steps:
            shift += (sqrt(size) - 1.0) * size / (sa * ra + sb * rb + sc * rc + _TINY)
    inside = 1.0 / sqrt(size)
    others = parts(join(parts(point)[2:]) * rc)
    scaled = join((first * along * ra, second * across * rb, *others)) * inside
    return scaled * (radius * inverse), used * inside * inside


@inlined
def _finish(point: Any, multiplier: Any, splits: Array, at: int, term: Split) -> Any:
    """Store the next point but for its derivative's part; give what the adjoint is applied to."""
    split = point - multiplier
    if term.next_rho:
        kept = split * (1.0 - term.next_relaxation) + multiplier * (term.rho / term.next_rho)
        store(splits, at, kept)
    return multiplier * term.rho - split * term.next_rho


@inlined
def _bend(hessian: Any, guide: Array, place: int, splits: Array, at: int, term: Any, n: int) -> Any:
    """Shrink a Hessian whose first parts are xx, yy and xy; also give its three sums."""
    cos, sin = parts(load_pair(guide, place))
    axes, factor = load_pair(guide, place + 2 * WIDTH), load(guide, place + 4 * WIDTH)
    xx, yy, xy = parts(hessian)[:3]
    mean, stretch, shear = (xx + yy) * 0.5, (xx - yy) * 0.5, xy * (0.5 * ROOT2)
    stretch, shear = cos * stretch + sin * shear, cos * shear - sin * stretch
    turned = join((mean - stretch, mean + stretch, shear * ROOT2, *parts(hessian)[3:]))
    point = load_like(splits, at, turned) + turned * term.relaxation
    multiplier, used = _onto_ellipsoid(point, factor * term.radius, axes, term.knee, n)
    pull = parts(_finish(point, multiplier, splits, at, term))
    mean, stretch = (pull[1] + pull[0]) * 0.5, (pull[1] - pull[0]) * 0.5
    shear = pull[2] * (0.5 * ROOT2)
    stretch, shear = cos * stretch - sin * shear, cos * shear + sin * stretch
    steered = join(parts(turned)[:2])
    squared = dot(steered * steered, axes) + _rest(turned) + _TINY
    bent = larger(sqrt(squared), term.knee)
    size = (squared / bent + bent - term.knee) * 0.5  # Huber's function
    sums = join((size * factor, dot(multiplier, turned), used * factor))
    return (mean + stretch, mean - stretch, shear * ROOT2, *pull[3:]), sums


@inlined
def _jump(slope: Any, factor: Any, splits: Array, at: int, term: Split) -> Any:
    """Shrink a gradient; also give its two sums."""
    point, radius = load_like(splits, at, slope) + slope * term.relaxation, factor * term.radius
    multiplier = point * (radius / larger(sqrt(dot(point, point)), radius + _TINY))
    sums = join((factor * sqrt(dot(slope, slope)), dot(multiplier, slope)))
    return parts(_finish(point, multiplier, splits, at, term)), sums


@inlined
def _sweep_row(
    grid: Grid, buffers: Buffers, z: int, y: int, first: Split, second: Split, steps: int, deep: Any
) -> Any:
    g, v, guide, splits = buffers.g, buffers.v, buffers.local, buffers.splits
    residual = buffers.residual
    nz, ny, nx = grid.shape
    # At a border the missing neighbour is the pixel itself, which is what a mirror shows.
    up, down, cy, _ = neighbours(y, ny, grid.pitch, grid.inverse_y)
    front, back, cz, _ = neighbours(z, nz, grid.pitch * ny, grid.inverse_z)
    cyy, czz = grid.inverse_y * grid.inverse_y, grid.inverse_z * grid.inverse_z
    blocks = (nx + WIDTH - 1) // WIDTH
    split_size = (5 if deep is None else 9) * WIDTH
    row = (z * ny + y) * grid.pitch
    zero = zeros(g)
    bends, jumps = join((zero, zero, zero)), join((zero, zero))
    # The adjoints along x need the block before; its residual waits for the block after.
    last_gx = last_xy = last_xz = last_xx = last_cx = last_qx = waiting_g = waiting_v = zero
    for block in range(blocks):
        at, number = row + block * WIDTH, (z * ny + y) * blocks + block
        i, split, place = at + WIDTH, number * split_size, number * GUIDE_PARTS * WIDTH
        for offset in range(0, split_size, WIDTH):
            prefetch(splits, split + _BLOCKS_AHEAD * split_size + offset)
        for offset in range(0, GUIDE_PARTS * WIDTH, WIDTH):
            prefetch(guide, place + _BLOCKS_AHEAD * GUIDE_PARTS * WIDTH + offset)
        inside, cx = parts(load_pair(grid.x_factors, 3 * WIDTH * block))
        cxx, factor = inside * grid.inverse_x, load(guide, place + 4 * WIDTH)
        g0, v0, g_down = load(g, i), load(v, i), load(g, i + down)
        gx, gy = load(g, i + 1) - g0, g_down - g0
        slope_x = gx * cx
        xx, yy = (slope_x - left_of(last_gx, slope_x)) * cxx, (gy - (g0 - load(g, i - up))) * cyy
        xy = (load(g, i + down + 1) - g_down - gx) * cx * (cy * ROOT2)
        vx, vy = (load(v, i + 1) - v0) * cx, (load(v, i + down) - v0) * cy
        for_g = for_v = yz = zero
        if deep is None:
            p3, bend = _bend(join((xx, yy, xy)), guide, place, splits, split, first, steps)
            q2, jump = _jump(join((vx, vy)), factor, splits, split + 3 * WIDTH, second)
            xx, yy, xy = p3
            qx, qy = q2
        else:
            g_back = load(g, i + back)
            zz = ((g_back - g0) - (g0 - load(g, i - front))) * czz
            xz = (load(g, i + back + 1) - g_back - gx) * cx * (cz * ROOT2)
            yz = (load(g, i + back + down) - g_back - gy) * (cy * cz * ROOT2)
            hessian = join((xx, yy, xy, zz, xz, yz))
            slope = join((vx, vy, (load(v, i + back) - v0) * cz))
            p6, bend = _bend(hessian, guide, place, splits, split, first, steps)
            q3, jump = _jump(slope, factor, splits, split + 6 * WIDTH, second)
            xx, yy, xy, zz, xz, yz = p6
            qx, qy, qz = q3
            zz, xz, yz = zz * czz, xz * cx * (cz * ROOT2), yz * (cy * cz * ROOT2)
            flux_z = left_of(last_xz, xz) - xz - yz
            last_xz = xz
            add_for_g(residual, at - front, zz)
            add(residual, at + back, zz + flux_z, qz * cz)
            add_for_g(residual, at + back + down, yz)
            for_g, for_v = zero - zz * 2.0 - flux_z, zero - qz * cz
        xx, yy, xy, qx = xx * cxx, yy * cyy, xy * cx * (cy * ROOT2), qx * cx
        flux_y = left_of(last_xy, xy) - xy
        add_for_g(residual, at - up, yy)
        add(residual, at + down, yy + flux_y - yz, qy * cy)
        if block:
            to_right = (right_of(last_xx, xx) - last_xx) * last_cx
            add(residual, at - WIDTH, waiting_g + to_right, waiting_v)
        waiting_g = for_g + (left_of(last_xx, xx) - xx) * left_of(last_cx, cx) - yy * 2.0 - flux_y
        waiting_v = for_v + left_of(last_qx, qx) - qx - qy * cy
        last_gx, last_xx, last_xy, last_cx, last_qx = slope_x, xx, xy, cx, qx
        bends += bend
        jumps += jump
    to_right = (right_of(last_xx, zero) - last_xx) * last_cx
    add(residual, row + (blocks - 1) * WIDTH, waiting_g + to_right, waiting_v)
    return parts(bends) + parts(jumps)


@kernel
def sweep(
    grid: Grid, buffers: Buffers, first: Split, second: Split, steps: int, deep: Any, sums: Array
) -> None:
    """Update the splits and fill the cleared residual; `sums` gets the fields of `Sums`.

    `steps` counts Newton's. `deep` is None for a plane, so that no code for volumes is compiled.
    """
    for k in range(len(sums)):
        sums[k] = 0.0
    for z in range(grid.shape[0]):
        for y in range(grid.shape[1]):
            for k, lanes in enumerate(_sweep_row(grid, buffers, z, y, first, second, steps, deep)):
                sums[k] += total(lanes)
