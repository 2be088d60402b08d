"""The microscope model's Hessian term, in the frame of the structure: along, across, and the rest.

There its multiplier lies in an ellipsoid, with the squared axes ``radius² · (along, across, 1…)``.
The projection on that divides each entry by its axis plus a *shift*, the Lagrange multiplier.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

from ..base.arrays import Array
from .lanes import TINY, Vector, dot, larger, smaller, sqrt

ROOT2 = 2.0**0.5  # one stored mixed derivative stands for two equal ones


def turned(hessian: Sequence[Vector], cos: Vector, sin: Vector) -> list[Vector]:
    """Turn the entries within the plane, XX, YY and XY, by half the angle."""
    xx, yy, xy, *others = hessian
    mean, stretch = (xx + yy) * 0.5, (xx - yy) * (0.5 * ROOT2)
    stretch, xy = cos * stretch + sin * xy, cos * xy - sin * stretch
    return [mean - stretch * (0.5 * ROOT2), mean + stretch * (0.5 * ROOT2), xy, *others]


def turned_back(entries: Sequence[Vector], cos: Vector, sin: Vector) -> list[Vector]:
    """Undo `turned`."""
    yy, xx, *others = turned([entries[1], entries[0], *entries[2:]], cos, -sin)
    return [xx, yy, *others]


def squares(entries: Sequence[Vector], axes: Sequence[Vector]) -> list[Vector]:
    """Return the three parts of the steered, squared norm."""
    first, second, *rest = entries
    return [first * first * axes[0], second * second * axes[1], dot(rest, rest)]


def reciprocals(radii: Sequence[Vector], shift: Vector) -> list[Vector]:
    """Invert the three shifted axes, with one division."""
    a, b, c = (radius + shift for radius in radii)
    common = 1.0 / (a * b * c)
    return [b * (c * common), a * (c * common), a * b * common]


def improved_shift(parts: Sequence[Vector], radii: Sequence[Vector], shift: Vector) -> Vector:
    """Take one step of Newton's method toward the shift that ends on the ellipsoid."""
    inverses = reciprocals(radii, shift)
    shrunk = [part * inverse * inverse for part, inverse in zip(parts, inverses, strict=True)]
    size = sum(shrunk)
    newton = shift + (sqrt(size) - 1.0) * (size / (dot(shrunk, inverses) + TINY))
    # From above, the step can fall far short of the shift for a ball around the ellipsoid.
    return larger(newton, sqrt(sum(parts)) - reduce(larger, radii))


def shares(parts: Sequence[Vector], radii: Sequence[Vector], shift: Vector) -> list[Vector]:
    """Return what the projection keeps along each axis, and its squared size over the largest."""
    inverses = reciprocals(radii, shift)
    size = dot(parts, [inverse * inverse for inverse in inverses])
    # At most one over the size's root, so that it ends inside wherever Newton's step led.
    scale = 2.0 / (larger(size, 1.0) + 1.0)
    kept = [radius * inverse * scale for radius, inverse in zip(radii, inverses, strict=True)]
    return [*kept, smaller(size, 1.0)]


def huber(squared: Vector, knee: float) -> Vector:
    """Return a size, rounded off to a parabola below the knee."""
    size = sqrt(squared)
    below = smaller(size, knee)
    return size - below + below * below * (0.5 / knee)


class Guide(NamedTuple):
    """How the two variation terms act at each pixel. θ is the direction across the structure."""

    cos: Array  # of 2θ, with θ measured from X toward Y
    sin: Array
    along: Array  # the squared weight on the second difference along the structure
    across: Array
    factor: Array  # on alpha
    jump_factor: Array  # on beta
