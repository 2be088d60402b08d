"""The pointwise step of ADMM for the microscope model, fused into one pass over memory.

The Hessian is turned into the frame of the structure: along it, across it, and the rest. Its
multiplier then lies in an ellipsoid with those axes. The splits are stored in that frame.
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
    smaller,
    sqrt,
    store,
    total,
    zeros,
)
from .stencil import ROOT2, add, add_for_g, neighbours

GUIDE_PARTS = 7  # for each block: the fields of `Guide`, and the projection's last shift
_GUIDE_SIZE, _LINE_SIZE = GUIDE_PARTS * WIDTH, 6 * WIDTH
_TINY = 1e-30
_SMALLEST_RADIUS = 1e-9  # keeps squared ratios within float32

Entries = tuple[int, ...]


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
def _rest(value: Vector) -> Vector:
    others = join(parts(value)[2:])
    return dot(others, others)


@inlined
def _reciprocals(along: Vector, across: Vector, shift: Vector) -> tuple[Vector, Vector, Vector]:
    """Invert the three shifted axes, with one division."""
    a, b, c = along + shift, across + shift, shift + 1.0
    common = 1.0 / (a * b * c)
    return b * c * common, a * c * common, a * b * common


@inlined
def _onto_ellipsoid(
    point: Vector, radius: Vector, axes: Vector, knee: float, guess: Vector
) -> tuple[Vector, Vector, Vector]:
    """Project on the ellipsoid whose squared axes are radius² times (along, across, 1, ...).

    One step of Newton's method improves the last sweep's Lagrange multiplier, the shift; a final
    scaling ends inside. A knee is a least value for the shift. Gives the projection, its squared
    size as a share of the largest, and the shift.
    """
    (first, second), (along, across) = parts(point)[:2], parts(axes)
    inverse = 1.0 / larger(radius, _SMALLEST_RADIUS)
    unit = inverse * inverse
    a, b, c = first * first * along * unit, second * second * across * unit, _rest(point) * unit
    size = a + b + c + _TINY
    least = larger(sqrt(size) - (a * along + b * across + c) / size, inverse * knee)
    shift = larger(guess, least)
    ra, rb, rc = _reciprocals(along, across, shift)
    sa, sb, sc = a * ra * ra, b * rb * rb, c * rc * rc
    size = sa + sb + sc
    shift = larger(shift + (sqrt(size) - 1.0) * size / (sa * ra + sb * rb + sc * rc + _TINY), least)
    ra, rb, rc = _reciprocals(along, across, shift)
    size = a * ra * ra + b * rb * rb + c * rc * rc
    others = parts(join(parts(point)[2:]) * rc)
    scaled = join((first * along * ra, second * across * rb, *others))
    return scaled * (radius * inverse / sqrt(larger(size, 1.0))), smaller(size, 1.0), shift


@inlined
def _finish(point: Vector, multiplier: Vector, splits: Array, at: int, term: Split) -> Vector:
    """Store the next point but for its derivative's part; give what the adjoint is applied to."""
    split = point - multiplier
    if term.next_rho:
        kept = split * (1.0 - term.next_relaxation) + multiplier * (term.rho / term.next_rho)
        store(splits, at, kept)
    return multiplier * term.rho - split * term.next_rho


@inlined
def _jump(
    slope: Vector, factor: Vector, splits: Array, at: int, term: Split
) -> tuple[tuple[Vector, ...], Vector]:
    """Shrink a gradient; also give its two sums."""
    point, radius = load_like(splits, at, slope) + slope * term.relaxation, factor * term.radius
    multiplier = point * (radius / larger(sqrt(dot(point, point)), radius + _TINY))
    sums = join((factor * sqrt(dot(slope, slope)), dot(multiplier, slope)))
    return parts(_finish(point, multiplier, splits, at, term)), sums


@inlined
def _turn_row(grid: Grid, buffers: Buffers, z: int, y: int, deep: bool | None) -> None:
    """Put a row's Hessians, in the frame of the structure, in the line."""
    g, (nz, ny, nx) = buffers.g, grid.shape
    # At a border the missing neighbour is the pixel itself, which is what a mirror shows.
    up, down, cy, _ = neighbours(y, ny, grid.pitch, grid.inverse_y)
    front, back, cz, _ = neighbours(z, nz, grid.pitch * ny, grid.inverse_z)
    cyy, czz = grid.inverse_y * grid.inverse_y, grid.inverse_z * grid.inverse_z
    blocks, last_slope = (nx + WIDTH - 1) // WIDTH, zeros(g)
    for block in range(blocks):
        i = (z * ny + y) * grid.pitch + (block + 1) * WIDTH
        inside, cx = parts(load_pair(grid.x_factors, 3 * WIDTH * block))
        g0, g_down = load(g, i), load(g, i + down)
        gx, gy = load(g, i + 1) - g0, g_down - g0
        xx = (gx * cx - left_of(last_slope, gx * cx)) * (inside * grid.inverse_x)
        yy, last_slope = (gy - (g0 - load(g, i - up))) * cyy, gx * cx
        shear = (load(g, i + down + 1) - g_down - gx) * cx * cy
        mean, stretch = (xx + yy) * 0.5, (xx - yy) * 0.5
        cos, sin = parts(load_pair(buffers.local, ((z * ny + y) * blocks + block) * _GUIDE_SIZE))
        stretch, shear = cos * stretch + sin * shear, cos * shear - sin * stretch
        within = mean - stretch, mean + stretch, shear * ROOT2
        if deep is None:
            store(buffers.line, block * _LINE_SIZE, join(within))
        else:
            g_back = load(g, i + back)
            zz = ((g_back - g0) - (g0 - load(g, i - front))) * czz
            xz = (load(g, i + back + 1) - g_back - gx) * cx * (cz * ROOT2)
            yz = (load(g, i + back + down) - g_back - gy) * (cy * cz * ROOT2)
            store(buffers.line, block * _LINE_SIZE, join((*within, zz, xz, yz)))


@inlined
def _shrink_row(
    buffers: Buffers, first: int, blocks: int, size: int, term: Split, example: Entries
) -> Vector:
    """Replace the line's Hessians with what the adjoint is applied to; give their three sums."""
    guide, splits, line = buffers.local, buffers.splits, buffers.line
    sums = join((zeros(line), zeros(line), zeros(line)))
    for block in range(blocks):
        at, place = (first + block) * size, (first + block) * _GUIDE_SIZE
        for offset in range(0, size, WIDTH):
            prefetch(splits, at + blocks * size + offset)
        axes = load_pair(guide, place + 2 * WIDTH)
        factor, shift = load(guide, place + 4 * WIDTH), load(guide, place + 6 * WIDTH)
        turned = load_like(line, block * _LINE_SIZE, example)
        point = load_like(splits, at, turned) + turned * term.relaxation
        radius = factor * term.radius
        multiplier, used, shift = _onto_ellipsoid(point, radius, axes, term.knee, shift)
        if term.next_rho:
            store(guide, place + 6 * WIDTH, shift * (term.next_rho / term.rho))
        store(line, block * _LINE_SIZE, _finish(point, multiplier, splits, at, term))
        steered = join(parts(turned)[:2])
        squared = dot(steered * steered, axes) + _rest(turned) + _TINY
        bent = larger(sqrt(squared), term.knee)
        huber = (squared / bent + bent - term.knee) * 0.5
        sums += join((huber * factor, dot(multiplier, turned), used * factor))
    return sums


@inlined
def _gather_row(
    grid: Grid, buffers: Buffers, z: int, y: int, term: Split, example: Entries, deep: bool | None
) -> Vector:
    """Shrink a row's gradients, and add both adjoints to the residual; give the two sums."""
    v, guide, splits, residual = buffers.v, buffers.local, buffers.splits, buffers.residual
    nz, ny, nx = grid.shape
    up, down, cy, _ = neighbours(y, ny, grid.pitch, grid.inverse_y)
    front, back, cz, _ = neighbours(z, nz, grid.pitch * ny, grid.inverse_z)
    cyy, czz = grid.inverse_y * grid.inverse_y, grid.inverse_z * grid.inverse_z
    blocks, row, zero = (nx + WIDTH - 1) // WIDTH, (z * ny + y) * grid.pitch, zeros(v)
    sums = join((zero, zero))
    # The adjoints along x need the block before; its residual waits for the block after.
    last_xy = last_xz = last_xx = last_cx = last_qx = waiting_g = waiting_v = zero
    for block in range(blocks):
        at, number = row + block * WIDTH, (z * ny + y) * blocks + block
        i, place = at + WIDTH, number * _GUIDE_SIZE
        for offset in range(0, _GUIDE_SIZE, WIDTH):
            prefetch(guide, place + blocks * _GUIDE_SIZE + offset)
        inside, cx = parts(load_pair(grid.x_factors, 3 * WIDTH * block))
        (cos, sin), factor = parts(load_pair(guide, place)), load(guide, place + 5 * WIDTH)
        pull = parts(load_like(buffers.line, block * _LINE_SIZE, example))
        mean, stretch = (pull[1] + pull[0]) * 0.5, (pull[1] - pull[0]) * 0.5
        shear = pull[2] * (0.5 * ROOT2)
        stretch, shear = cos * stretch - sin * shear, cos * shear + sin * stretch
        xx, yy = (mean + stretch) * (inside * grid.inverse_x), (mean - stretch) * cyy
        xy, v0 = shear * cx * (2 * cy), load(v, i)
        vx, vy = (load(v, i + 1) - v0) * cx, (load(v, i + down) - v0) * cy
        for_g = for_v = yz = zero
        if deep is None:
            (qx, qy), jump = _jump(join((vx, vy)), factor, splits, (5 * number + 3) * WIDTH, term)
        else:
            slope = join((vx, vy, (load(v, i + back) - v0) * cz))
            (qx, qy, qz), jump = _jump(slope, factor, splits, (9 * number + 6) * WIDTH, term)
            zz, xz, yz = pull[3] * czz, pull[4] * cx * (cz * ROOT2), pull[5] * (cy * cz * ROOT2)
            flux_z, last_xz = left_of(last_xz, xz) - xz - yz, xz
            add_for_g(residual, at - front, zz)
            add(residual, at + back, zz + flux_z, qz * cz)
            add_for_g(residual, at + back + down, yz)
            for_g, for_v = zero - zz * 2.0 - flux_z, zero - qz * cz
        qx, flux_y = qx * cx, left_of(last_xy, xy) - xy
        add_for_g(residual, at - up, yy)
        add(residual, at + down, yy + flux_y - yz, qy * cy)
        if block:
            to_right = (right_of(last_xx, xx) - last_xx) * last_cx
            add(residual, at - WIDTH, waiting_g + to_right, waiting_v)
        waiting_g = for_g + (left_of(last_xx, xx) - xx) * left_of(last_cx, cx) - yy * 2.0 - flux_y
        waiting_v = for_v + left_of(last_qx, qx) - qx - qy * cy
        last_xx, last_xy, last_cx, last_qx = xx, xy, cx, qx
        sums += jump
    to_right = (right_of(last_xx, zero) - last_xx) * last_cx
    add(residual, row + (blocks - 1) * WIDTH, waiting_g + to_right, waiting_v)
    return sums


@kernel
def sweep(
    grid: Grid,
    buffers: Buffers,
    first: Split,
    second: Split,
    example: Entries,
    deep: bool | None,
    sums: Array,
) -> None:
    """Update the splits and fill the cleared residual; `sums` gets the fields of `Sums`.

    `example` has an item for each entry of the Hessian, and `deep` is None for a plane: their types
    tell the compiler what it can leave out. Each row takes three
    short loops, whose chains of roots and divisions the processor can overlap.
    """
    nz, ny, nx = grid.shape
    blocks, size = (nx + WIDTH - 1) // WIDTH, (len(example) + 2 + (nz > 1)) * WIDTH
    for k in range(len(sums)):
        sums[k] = 0.0
    for z in range(nz):
        for y in range(ny):
            _turn_row(grid, buffers, z, y, deep)
            bends = _shrink_row(buffers, (z * ny + y) * blocks, blocks, size, first, example)
            jumps = _gather_row(grid, buffers, z, y, second, example, deep)
            for k, lanes in enumerate(parts(bends) + parts(jumps)):
                sums[k] += total(lanes)
