"""The differences around one row of an image, and their adjoints."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from ..base.arrays import Array
from .lanes import Vector, load, store
from .processor import CACHE_LINE, WIDTH
from .steered import ROOT2
from .storage import Grid
from .tracing import span

X, Y, Z = -1, -2, -3
ENTRIES = (X, X), (Y, Y), (X, Y), (Z, Z), (X, Z), (Y, Z)  # of the Hessian; a plane has three
AHEAD, BACK = 1, -1

# What is added to each row, which is named by its steps from this one: (axis, AHEAD or BACK).
Spread = defaultdict[tuple[tuple[int, int], ...], Vector]


class StencilRow:
    """A row of pixels. At a border the missing neighbour is the pixel itself, as in a mirror."""

    def __init__(self, grid: Grid, z: int, y: int, deep: bool) -> None:
        self.axes, self.entries = (X, Y, Z)[: 2 + deep], ENTRIES[: 3 + 3 * deep]
        self.number = z * grid.shape[Y] + y  # among the real rows
        self.start = CACHE_LINE + (z * grid.padded[Y] + y) * grid.pitch
        self._grid, self._steps = grid, {(X, AHEAD): 1, (X, BACK): -1}
        self._first, self._second = {}, {}
        for axis, at, stride in ((Y, y, grid.pitch), (Z, z, grid.pitch * grid.padded[Y])):
            has_back, has_ahead, inverse = at > 0, at < grid.shape[axis] - 1, grid.inverse[axis]
            self._steps |= {(axis, AHEAD): stride * has_ahead, (axis, BACK): -stride * has_back}
            self._first[axis] = inverse * has_ahead
            self._second[axis] = inverse * inverse * (has_back * has_ahead + grid.is_mirrored > 0)

    def vectors(self) -> Iterator[int]:
        """Loop along the row."""
        return span(0, self._grid.width, WIDTH)

    def _x_factor(self, which: int, x: int) -> Vector:
        return load(self._grid.x_factors, which * self._grid.pitch + x)

    def first_factors(self, x: int) -> list[Vector]:
        """Return the factor on a difference along each axis."""
        return [self._x_factor(1, x), *(self._first[axis] for axis in self.axes[1:])]

    def second_factors(self, x: int) -> list[Vector]:
        """Return the factor on each entry of the Hessian."""
        first = dict(zip(self.axes, self.first_factors(x), strict=True))
        second = self._second | {X: self._x_factor(2, x)}
        return [second[a] if a == b else first[a] * (first[b] * ROOT2) for a, b in self.entries]

    def pixels(self, image: Array, x: int, *steps: tuple[int, int]) -> Vector:
        """Read a vector of pixels, or their neighbours."""
        return load(image, self.start + sum(self._steps[step] for step in steps) + x)

    def gradient(self, image: Array, x: int) -> list[Vector]:
        """Take the forward differences."""
        here = self.pixels(image, x)
        return [
            (self.pixels(image, x, (axis, AHEAD)) - here) * factor
            for axis, factor in zip(self.axes, self.first_factors(x), strict=True)
        ]

    def hessian(self, image: Array, x: int) -> list[Vector]:
        """Take the second differences, as differences of differences, which keeps their digits."""
        here, result = self.pixels(image, x), []
        for (a, b), factor in zip(self.entries, self.second_factors(x), strict=True):
            later = self.pixels(image, x, (a, AHEAD)) - here
            if a == b:
                earlier = here - self.pixels(image, x, (a, BACK))
            else:
                corner = self.pixels(image, x, (a, AHEAD), (b, AHEAD))
                later, earlier = corner - self.pixels(image, x, (b, AHEAD)), later
            if a == b == X:
                later, earlier = later * self._x_factor(1, x), earlier * self._x_factor(1, x - 1)
            result.append((later - earlier) * factor)
        return result

    def gradient_adjoint(self, lines: Sequence[Array], x: int) -> Spread:
        """Spread a vector of each line, which has its factor already."""
        spread: Spread = defaultdict(int, {(): load(lines[0], x - 1) - load(lines[0], x)})
        for axis, line in zip(self.axes[1:], lines[1:], strict=True):
            spread[()] -= load(line, x)
            spread[((axis, AHEAD),)] += load(line, x)
        return spread

    def hessian_adjoint(self, lines: Sequence[Array], x: int) -> Spread:
        """Spread a vector of each line, which has its factor already."""
        spread: Spread = defaultdict(int)
        for (a, b), line in zip(self.entries, lines, strict=True):
            here = load(line, x)
            if a == b == X:
                spread[()] += (load(line, x + 1) - here) * self._x_factor(1, x)
                spread[()] += (load(line, x - 1) - here) * self._x_factor(1, x - 1)
            elif a == b:
                spread[()] -= here * 2.0
                for way in (BACK, AHEAD):
                    spread[((a, way),)] += here
            else:
                along = (
                    {(): load(line, x - 1) - here} if a == X else {(): -here, ((a, AHEAD),): here}
                )
                for steps, value in along.items():
                    spread[steps] -= value
                    spread[(*steps, (b, AHEAD))] += value
        return spread

    def add(self, image: Array, x: int, spread: Spread) -> None:
        """Add to this row and its neighbours."""
        for steps, value in spread.items():
            at = self.start + sum(self._steps[step] for step in steps) + x
            store(image, at, load(image, at) + value)
