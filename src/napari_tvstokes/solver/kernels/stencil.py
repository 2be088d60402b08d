"""What the sweeps share: a pixel's neighbours, and adding to the residual."""

from ..operators import Array
from .jit import inlined
from .lanes import Vector, join, load, load_pair, store

ROOT2 = 2.0**0.5  # one stored mixed derivative stands for two equal ones


@inlined
def add(residual: Array, at: int, for_g: Vector, for_u: Vector) -> None:
    """Add to both halves of the residual."""
    store(residual, 2 * at, load_pair(residual, 2 * at) + join((for_g, for_u)))


@inlined
def add_for_g(residual: Array, at: int, for_g: Vector) -> None:
    """Add to the first half."""
    store(residual, 2 * at, load(residual, 2 * at) + for_g)


@inlined
def neighbours(
    index: int, length: int, stride: int, inverse: float
) -> tuple[int, int, float, float]:
    """Give the offsets back and ahead, and the factors of a first and a second difference."""
    has_back, has_ahead = index > 0, index < length - 1
    second = inverse * inverse * (has_back and has_ahead)
    return stride * has_back, stride * has_ahead, inverse * has_ahead, second
