"""The pointwise step of ADMM, in one pass over memory.

A sweep takes the linear step that the residual holds, differentiates g and v, shrinks, updates the
splits, applies the adjoints to form the next residual, and sums the energy on the way. Each row
takes several short loops: one long one would spill registers, and wait on its roots and divisions.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from ..base.arrays import Array
from . import steered
from .lanes import TINY, Sum, Vector, dot, larger, load, prefetch, sqrt, store
from .processor import CACHE_LINE, WIDTH
from .spectral import Residual
from .steered import Guide
from .stencil import StencilRow, X, Y, Z
from .storage import Grid
from .tracing import span, traced, when

LINES = 24  # rows of scratch: 12 that the adjoints read, and 12 for between two loops


class Images(NamedTuple):
    """The flat images of a solve, and its scratch."""

    f: Array  # empty with a blur
    g: Array  # the field's potential
    v: Array  # the image less g
    residual: Residual
    lines: Array


class Term(NamedTuple):
    """How a sweep treats one of the two variation terms.

    The *point* that is shrunk is the stored state plus `relaxation` times the derivative. It falls
    into the split and the multiplier over rho, of which the next state is a mix.
    """

    state: Array  # for each vector of pixels, its entries in turn
    next_state: Array
    is_kept: bool  # or else all rows of the next state go to one
    factor: Array  # on the weight
    is_local: bool  # or else one row of factors stands for all
    radius: float  # the weight over rho
    rho: float
    relaxation: float
    next_rho: float  # with 0, the residual gets the multiplier's adjoint alone
    of_split: float
    of_multiplier: float


class SweepSums(NamedTuple):
    """What a sweep measured at the current g and v."""

    hessian: float  # the sum that alpha multiplies
    hessian_slack: float  # that term's share of the gap, over its rho
    jump: float  # the same two for beta
    jump_slack: float
    misfit: float  # twice the two quadratic terms, if there is no blur


def _read(array: Array, x: int, count: int) -> list[Vector]:
    return [load(array, x * count + k * WIDTH) for k in range(count)]


def _write(array: Array, x: int, values: Sequence[Vector]) -> None:
    for k, value in enumerate(values):
        store(array, x * len(values) + k * WIDTH, value)


def _put(lines: Sequence[Array], x: int, values: Sequence[Vector], factors: list[Vector]) -> None:
    for line, value, factor in zip(lines, values, factors, strict=True):
        store(line, x, value * factor)


class _Shrinking:
    """One term's work on one row. It projects the point, and then `finish`es."""

    def __init__(self, grid: Grid, row: StencilRow, term: Term, count: int, scratch: Array) -> None:
        self._row, self._term, self._count, self._length = row, term, count, grid.shape[X]
        self._stride = count * grid.width
        self._state = term.state[row.number * self._stride :]
        self._next = term.next_state[row.number * self._stride * term.is_kept :]
        self._factor = term.factor[row.number * self._length * term.is_local :]
        self._shifts, self._held, self._derivative = (scratch[k * grid.width :] for k in (0, 1, 5))
        self.size, self.slack = Sum(scratch), Sum(scratch)

    def _point(self, x: int, derivative: Sequence[Vector]) -> list[Vector]:
        pairs = zip(_read(self._state, x, self._count), derivative, strict=False)
        return [old + value * self._term.relaxation for old, value in pairs]

    def _fetch_next_row(self, x: int) -> None:
        prefetch(self._state, self._stride + x * self._count, self._count * WIDTH)
        prefetch(self._factor, self._length + x)

    def _finish(
        self, x: int, derivative: Sequence[Vector], shares: Sequence[Vector], *extra: Vector
    ) -> list[Vector]:
        """Store the next state, given the multiplier's shares of the point; return the pull."""
        term, states, pulls = self._term, [], []
        for value, point, share in zip(derivative, self._point(x, derivative), shares, strict=True):
            states.append(point * (share * (term.of_multiplier - term.of_split) + term.of_split))
            pull = share * (term.rho + term.next_rho) - term.next_rho
            pulls.append(point * pull + value * term.next_rho)
        _write(self._next, x, [*states, *extra])
        return pulls

    def onto_ball(
        self,
        differentiate: Callable[[int], list[Vector]],
        factors: Callable[[int], list[Vector]],
        lines: list[Array],
    ) -> None:
        """Shrink a derivative alike in all directions."""
        for x in self._row.vectors():
            self._fetch_next_row(x)
            derivative, factor = differentiate(x), load(self._factor, x)
            point, radius = self._point(x, derivative), factor * self._term.radius + TINY
            share = radius / larger(sqrt(dot(point, point)), radius)
            size = sqrt(dot(derivative, derivative))
            self.size.add(size * factor)
            self.slack.add(size * radius - dot(point, derivative) * share)
            _write(self._derivative, x, derivative)
            store(self._held, x, share)
        for x in self._row.vectors():
            derivative = _read(self._derivative, x, len(lines))
            pulls = self._finish(x, derivative, [load(self._held, x)] * len(lines))
            _put(lines, x, pulls, factors(x))

    def onto_ellipsoid(self, g: Array, guide: Guide, knee: float, lines: list[Array]) -> None:
        """Shrink the steered Hessian. The state's last entry is the projection's shift."""
        row, held, shifts, count = self._row, self._held, self._shifts, len(lines)
        fields = [field[row.number * self._length :] for field in guide[:4]]

        def angle(x: int) -> list[Vector]:
            return [load(field, x) for field in fields[:2]]

        def axes(x: int) -> list[Vector]:
            return [load(field, x) for field in fields[2:]]

        def radii(x: int) -> list[Vector]:
            return [axis * (load(self._factor, x) * self._term.radius) for axis in (*axes(x), 1.0)]

        for x in row.vectors():
            hessian = steered.turned(row.hessian(g, x), *angle(x))
            parts = steered.squares(self._point(x, hessian), axes(x))
            size = steered.huber(sum(steered.squares(hessian, axes(x))), knee)
            _write(self._derivative, x, hessian)
            _write(held, x, [*parts, size])
        for x in row.vectors():
            self._fetch_next_row(x)
            shift = larger(_read(self._state, x, self._count)[-1], knee)  # a knee is its floor
            shift = steered.improved_shift(_read(held, x, 4)[:3], radii(x), shift)
            store(shifts, x, larger(shift, knee))
        for x in row.vectors():
            *parts, size = _read(held, x, 4)
            *shares, used = steered.shares(parts, radii(x), load(shifts, x))
            self.size.add(size * load(self._factor, x))
            _write(held, x, [*shares, (size + used * (0.5 * knee)) * radii(x)[2]])
        for x in row.vectors():
            for field in fields:
                prefetch(field, self._length + x)
            *shares, slack = _read(held, x, 4)
            hessian, shares = _read(self._derivative, x, count), shares + shares[2:] * (count - 3)
            multiplier = [a * b for a, b in zip(self._point(x, hessian), shares, strict=True)]
            self.slack.add(slack - dot(multiplier, hessian))
            pulls = self._finish(x, hessian, shares, load(shifts, x))
            _put(lines, x, steered.turned_back(pulls, *angle(x)), row.second_factors(x))


def _fit(row: StencilRow, images: Images, eta1: float, lines: list[Array]) -> Sum:
    """Begin the residual with the quadratic terms' gradient, and sum them."""
    misfits, (f, g, v, (_, for_image)) = Sum(images.f), images[:4]
    for x in row.vectors():
        misfit = (row.pixels(g, x) - row.pixels(f, x)) + row.pixels(v, x)
        slopes = [a - b for a, b in zip(row.gradient(g, x), row.gradient(f, x), strict=True)]
        misfits.add(misfit * misfit + dot(slopes, slopes) * eta1)
        store(for_image, row.start + x, row.pixels(for_image, x) + misfit)
        _put(lines, x, slopes, [factor * eta1 for factor in row.first_factors(x)])
    return misfits


def _take_step(grid: Grid, images: Images, start: int, share: float) -> None:
    """Subtract a share of one row of the residual from g and v, and clear it."""
    for x in span(start, start + grid.width, WIDTH):
        inside = load(grid.x_factors, x - start) * share
        for image, step in zip((images.g, images.v), images.residual, strict=True):
            store(image, x, load(image, x) - load(step, x) * inside)
            store(step, x, 0.0)


@traced
def sweep(
    grid: Grid,
    images: Images,
    terms: Sequence[Term],
    guide: Guide,
    knee: float,
    eta1: float,
    share_of_step: float,
    totals: Array,
    *,
    deep: bool,
    plain: bool,
) -> None:
    """Update g, v and the splits, and refill the residual; add `SweepSums` to `totals`."""
    lines = [images.lines[CACHE_LINE + k * grid.pitch :] for k in range(13)]
    for_hessians = lines[: 3 + 3 * deep]
    for_jumps = lines[6 : 8 + deep]
    for_fit = lines[9 : 11 + deep]
    lead = 1 + grid.padded[Y] * deep  # the farthest row that a stencil reaches
    for stepped in span(0, grid.rows + lead):
        ahead = CACHE_LINE + stepped * grid.pitch
        with when(stepped < grid.rows):
            _take_step(grid, images, ahead, share_of_step)
        y, z = (stepped - lead) % grid.padded[Y], (stepped - lead) // grid.padded[Y]
        with when((stepped >= lead) & (y < grid.shape[Y]) & (z < grid.shape[Z])):
            row = StencilRow(grid, z, y, deep)
            hessians = _Shrinking(grid, row, terms[0], len(for_hessians) + (not plain), lines[12])
            jumps = _Shrinking(grid, row, terms[1], len(for_jumps), lines[12])
            if plain:
                totals[4] += _fit(row, images, eta1, for_fit).total()
                hessians.onto_ball(partial(row.hessian, images.g), row.second_factors, for_hessians)
            else:
                hessians.onto_ellipsoid(images.g, guide, knee, for_hessians)
            jumps.onto_ball(partial(row.gradient, images.v), row.first_factors, for_jumps)
            for x in row.vectors():
                for image in (images.g, images.v, *images.residual, *[images.f] * plain):
                    prefetch(image, ahead + grid.pitch + x)
                for_g = row.hessian_adjoint(for_hessians, x)
                for_image = row.gradient_adjoint(for_jumps, x)
                for steps, value in for_image.items():
                    for_g[steps] -= value
                for steps, value in row.gradient_adjoint(for_fit, x).items() if plain else ():
                    for_g[steps] += value
                row.add(images.residual[0], x, for_g)
                row.add(images.residual[1], x, for_image)
            for k, each in enumerate((hessians.size, hessians.slack, jumps.size, jumps.slack)):
                totals[k] += each.total()
