"""Vectors of neighbouring pixels, inside a `traced` kernel.

A vector may be wider than a register. Its pieces are then worked on in turn, which lets the
processor overlap their long roots and divisions. Offsets count elements, and are not checked.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir

from .processor import CACHE_LINE, WIDTH
from .tracing import INTEGER, Value, alike, converted, now

Vector = Any  # a `Value`, or a plain number that stands for one
TINY = 1e-30  # guards a division
_INT = ir.IntType(32)


def _address(array: Any, offset: int, lanes: int) -> Any:
    first = array.address(offset, lanes)
    return now.builder.bitcast(first, ir.VectorType(first.type.pointee, lanes).as_pointer())


def load(array: Any, offset: int, lanes: int = WIDTH) -> Vector:
    """Read a vector."""
    return Value(now.builder.load(_address(array, offset, lanes), align=4))


def store(array: Any, offset: int, value: Vector, lanes: int = WIDTH) -> None:
    """Write a vector, or a number to each lane."""
    address = _address(array, offset, lanes)
    now.builder.store(converted(value, address.type.pointee), address, align=4)


def prefetch(array: Any, offset: int, count: int = 1) -> None:
    """Hint that elements will be read soon. They may lie beyond the array."""
    kind = ir.FunctionType(ir.VoidType(), [now.cgutils.voidptr_t, _INT, _INT, _INT])
    function = now.cgutils.get_or_insert_function(now.builder.module, kind, "llvm.prefetch.p0")
    for line in range(0, count, CACHE_LINE):
        address = now.builder.bitcast(array.address(offset + line, 0), now.cgutils.voidptr_t)
        now.builder.call(function, [address, _INT(0), _INT(3), _INT(1)])  # read, keep, data


def _extreme(sign: str, left: Vector, right: Vector) -> Vector:
    a, b = alike(left, right)
    compare = now.builder.icmp_signed if a.type == INTEGER else now.builder.fcmp_ordered
    return Value(now.builder.select(compare(sign, a, b), a, b))


def _is_traced(*operands: Vector) -> bool:
    """Tell a `Value` from the arrays that a formula gets where its kernel does not compile."""
    return not any(isinstance(operand, np.ndarray) for operand in operands)


def larger(left: Vector, right: Vector) -> Vector:
    """Take the maximum in each lane."""
    return _extreme(">", left, right) if _is_traced(left, right) else np.maximum(left, right)


def smaller(left: Vector, right: Vector) -> Vector:
    """Take the minimum in each lane."""
    return _extreme("<", left, right) if _is_traced(left, right) else np.minimum(left, right)


def sqrt(value: Vector) -> Vector:
    """Take the square root in each lane."""
    if not _is_traced(value):
        return np.sqrt(value)
    kind = value.code.type
    name = f"llvm.sqrt.v{kind.count}{kind.element.intrinsic_name}"
    root = now.cgutils.get_or_insert_function(
        now.builder.module, ir.FunctionType(kind, [kind]), name
    )
    return Value(now.builder.call(root, [value.code]))


def dot(left: Iterable[Vector], right: Iterable[Vector]) -> Vector:
    """Take a scalar product in each lane."""
    return sum(a * b for a, b in zip(left, right, strict=True))


def _picked(first: Vector, second: Vector, picks: Iterable[int]) -> Vector:
    mask = [_INT(pick) for pick in picks]
    return Value(
        now.builder.shuffle_vector(first.code, second.code, ir.VectorType(_INT, len(mask))(mask))
    )


def pair_sums(first: Vector, second: Vector) -> Vector:
    """Add each two neighbouring lanes, of one vector and then of the next."""
    return sum(_picked(first, second, range(k, 2 * WIDTH, 2)) for k in (0, 1))


def transposed(square: Sequence[Vector]) -> list[Vector]:
    """Transpose ``WIDTH`` vectors: blocks of four lanes first, as crossing those is slow."""
    rows, lanes, step = list(square), range(WIDTH), WIDTH // 2
    while step:
        if step >= 4:
            low, high = [k + (WIDTH - step) * bool(k & step) for k in lanes], step
        else:
            low, high = [k // 4 * 4 + k % 4 // 2 + WIDTH * (k % 2) for k in lanes], 2
        for k in (k for k in lanes if not k & step):
            pair = rows[k], rows[k + step]
            rows[k], rows[k + step] = _picked(*pair, low), _picked(*pair, (j + high for j in low))
        step //= 2
    return rows


class Sum:
    """A vector that a loop adds to. It must be made before the loop, and starts there at 0."""

    def __init__(self, like: Any, lanes: int = WIDTH) -> None:
        kind = ir.VectorType(like.address(0, 0).type.pointee, lanes)
        self._cell = now.cgutils.alloca_once_value(now.builder, kind(None))

    def add(self, value: Vector) -> None:
        """Add to each lane."""
        now.builder.store((self.vector() + value).code, self._cell)

    def vector(self) -> Vector:
        """Return each lane's sum."""
        return Value(now.builder.load(self._cell))

    def total(self) -> Vector:
        """Return the sum of all lanes."""
        value = self.vector()
        while half := value.code.type.count // 2:
            low, high = (_picked(value, value, range(k, k + half)) for k in (0, half))
            value = low + high
        return Value(now.builder.extract_element(value.code, _INT(0)))
