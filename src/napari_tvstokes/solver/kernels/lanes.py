"""Explicit SIMD values for Numba kernels.

LLVM's loop vectoriser gives up on loops that touch as many arrays as ours do, and cannot
transpose. So the kernels compute on *lanes*: one or more vectors (the *parts*) of ``WIDTH``
neighbouring pixels. LLVM maps those to whatever registers the processor has.

Arithmetic acts part by part, and broadcasts a scalar or a single part. Offsets count elements of
a flat array, and nothing is bounds-checked: `Grid` gives every array its margins.
"""

import operator
from collections.abc import Callable
from typing import Any, Protocol

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 16
_FLAGS = ("contract", "nsz")
_INT = ir.IntType(32)


class Vector(Protocol):
    """A value of `Lanes` as the type checker sees it. It exists only in compiled code."""

    def __add__(self, other: "Vector | float") -> "Vector": ...
    def __radd__(self, other: "Vector | float") -> "Vector": ...
    def __sub__(self, other: "Vector | float") -> "Vector": ...
    def __rsub__(self, other: "Vector | float") -> "Vector": ...
    def __mul__(self, other: "Vector | float") -> "Vector": ...
    def __truediv__(self, other: "Vector | float") -> "Vector": ...
    def __rtruediv__(self, other: "Vector | float") -> "Vector": ...


class Lanes(types.Type):
    """The Numba type of `count` vectors of `dtype`."""

    def __init__(self, dtype: Any, count: int = 1) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(name=f"Lanes({dtype}, {count})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        vector = ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), WIDTH)
        super().__init__(manager, lanes, ir.ArrayType(vector, lanes.count))


def _shuffle(builder: Any, first: Any, second: Any, picks: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INT, WIDTH)(list(picks)))


def _broadcast(context: Any, builder: Any, value: Any, source: Any, target: Lanes) -> list[Any]:
    if isinstance(source, Lanes):
        return cgutils.unpack_tuple(builder, value) * (target.count // source.count)
    scalar = context.cast(builder, value, source, target.dtype)
    vector = builder.insert_element(ir.VectorType(scalar.type, WIDTH)(None), scalar, _INT(0))
    return [_shuffle(builder, vector, vector, [0] * WIDTH)] * target.count


def _pointer(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    vector = ir.VectorType(context.get_value_type(kind.dtype), WIDTH)
    return builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())


def _define_operator(function: Any, emit: Callable[[Any, Any, Any], Any]) -> None:
    def result_type(left: Any, right: Any) -> Lanes | None:
        lanes = [side for side in (left, right) if isinstance(side, Lanes)]
        return max(lanes, key=lambda side: side.count, default=None)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left, right = (
            _broadcast(context, builder, value, kind, signature.return_type)
            for value, kind in zip(args, signature.args, strict=True)
        )
        results = [emit(builder, a, b) for a, b in zip(left, right, strict=True)]
        return cgutils.pack_array(builder, results)

    type_callable(function)(lambda _context: result_type)
    for operands in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
        lower_builtin(function, *operands)(lower)


def larger(left: Vector, right: Vector | float) -> Vector:
    """Take the lane-wise maximum, inside a kernel."""
    raise TypeError("larger() exists only in compiled code")


def smaller(left: Vector, right: Vector | float) -> Vector:
    """Take the lane-wise minimum, inside a kernel."""
    raise TypeError("smaller() exists only in compiled code")


for _functions, _emit in (
    ((operator.add, operator.iadd), lambda b, x, y: b.fadd(x, y, flags=_FLAGS)),
    ((operator.sub, operator.isub), lambda b, x, y: b.fsub(x, y, flags=_FLAGS)),
    ((operator.mul,), lambda b, x, y: b.fmul(x, y, flags=_FLAGS)),
    ((operator.truediv,), lambda b, x, y: b.fdiv(x, y)),
    ((larger,), lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y)),
    ((smaller,), lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y)),
):
    for _function in _functions:
        _define_operator(_function, _emit)


def _loader(array: Any, count: int) -> Any:
    def lower(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        start = _pointer(context, builder, array, args[0], args[1])
        vectors = [builder.load(builder.gep(start, [_INT(k)]), align=4) for k in range(count)]
        return cgutils.pack_array(builder, vectors)

    return lower


@intrinsic
def load(_typing: Any, array: Any, offset: Any) -> Any:
    """Read one part."""
    return Lanes(array.dtype)(array, types.intp), _loader(array, 1)


@intrinsic
def load_pair(_typing: Any, array: Any, offset: Any) -> Any:
    """Read two consecutive parts."""
    return Lanes(array.dtype, 2)(array, types.intp), _loader(array, 2)


@intrinsic
def load_like(_typing: Any, array: Any, offset: Any, example: Any) -> Any:
    """Read as many consecutive parts as `example`, a value or a tuple, has."""
    result = Lanes(array.dtype, example.count)
    return result(array, types.intp, example), _loader(array, example.count)


@intrinsic
def store(_typing: Any, array: Any, offset: Any, value: Any) -> Any:
    """Write the parts of `value` one after another."""

    def lower(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        start = _pointer(context, builder, array, args[0], args[1])
        for k, vector in enumerate(cgutils.unpack_tuple(builder, args[2])):
            builder.store(vector, builder.gep(start, [_INT(k)]), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, value), lower


@intrinsic
def prefetch(_typing: Any, array: Any, offset: Any) -> Any:
    """Hint that an element will be read soon. An offset beyond the array does no harm."""

    def lower(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        pointer = builder.bitcast(_pointer(context, builder, array, *args), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [pointer, _INT(0), _INT(3), _INT(1)])  # read, keep, data
        return context.get_dummy_value()

    return types.none(array, types.intp), lower


@intrinsic
def zeros(_typing: Any, array: Any) -> Any:
    """Make one part of zeros, of the array's precision."""
    result = Lanes(array.dtype)
    return result(array), lambda context, *_: context.get_value_type(result)(None)


@intrinsic
def join(_typing: Any, singles: Any) -> Any:
    """Make one value of a tuple of single parts."""

    def lower(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        items = cgutils.unpack_tuple(builder, args[0])
        return cgutils.pack_array(builder, [builder.extract_value(item, 0) for item in items])

    return Lanes(singles.dtype.dtype, singles.count)(singles), lower


@intrinsic
def parts(_typing: Any, value: Any) -> Any:
    """Undo `join`."""

    def lower(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        vectors = cgutils.unpack_tuple(builder, args[0])
        return cgutils.pack_array(builder, [cgutils.pack_array(builder, [v]) for v in vectors])

    return types.UniTuple(Lanes(value.dtype), value.count)(value), lower


@intrinsic
def dot(_typing: Any, left: Any, right: Any) -> Any:
    """Take the scalar product over the parts, at each pixel."""

    def lower(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        pairs = zip(*(cgutils.unpack_tuple(builder, arg) for arg in args), strict=True)
        result, *others = (builder.fmul(a, b, flags=_FLAGS) for a, b in pairs)
        for product in others:
            result = builder.fadd(result, product, flags=_FLAGS)
        return cgutils.pack_array(builder, [result])

    return Lanes(left.dtype)(left, right), lower


@intrinsic
def sqrt(_typing: Any, value: Any) -> Any:
    """Take the square root of a single part."""

    def lower(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        vector = builder.extract_value(args[0], 0)
        name = f"llvm.sqrt.v{WIDTH}f{value.dtype.bitwidth}"
        kind = ir.FunctionType(vector.type, [vector.type])
        function = cgutils.get_or_insert_function(builder.module, kind, name)
        return cgutils.pack_array(builder, [builder.call(function, [vector])])

    return value(value), lower


@intrinsic
def total(_typing: Any, value: Any) -> Any:
    """Sum the lanes of a single part."""

    def lower(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        vector = builder.extract_value(args[0], 0)
        for step in (8, 4, 2, 1):
            swapped = _shuffle(builder, vector, vector, (k ^ step for k in range(WIDTH)))
            vector = builder.fadd(vector, swapped)
        first = builder.extract_element(vector, _INT(0))
        return context.cast(builder, first, value.dtype, types.float64)

    return types.float64(value), lower


def _window(start: int) -> Any:
    def lower(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        earlier, later = (builder.extract_value(arg, 0) for arg in args)
        window = _shuffle(builder, earlier, later, range(start, start + WIDTH))
        return cgutils.pack_array(builder, [window])

    return lower


@intrinsic
def left_of(_typing: Any, earlier: Any, later: Any) -> Any:
    """Give each pixel of `later` its left neighbour, given two adjacent blocks."""
    return later(earlier, later), _window(WIDTH - 1)


@intrinsic
def right_of(_typing: Any, earlier: Any, later: Any) -> Any:
    """Give each pixel of `earlier` its right neighbour, given two adjacent blocks."""
    return later(earlier, later), _window(1)


@intrinsic
def transpose(_typing: Any, source: Any, target: Any) -> Any:
    """Copy a square of ``WIDTH`` vectors, transposed.

    Each side is ``(array, base, table, first)``: vector k lies at ``base + table[first + k]``.
    """

    def pointers(context: Any, builder: Any, kind: Any, side: Any) -> list[Any]:
        array, base, table, first = cgutils.unpack_tuple(builder, side)
        entries = builder.gep(context.make_array(kind[2])(context, builder, table).data, [first])
        offsets = [builder.load(builder.gep(entries, [_INT(k)])) for k in range(WIDTH)]
        return [_pointer(context, builder, kind[0], array, builder.add(base, o)) for o in offsets]

    def lower(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        rows = [builder.load(p, align=4) for p in pointers(context, builder, source, args[0])]
        half = WIDTH // 2
        zipped = [k // 2 + WIDTH * (k % 2) for k in range(2 * WIDTH)]
        for _ in range(half.bit_length()):  # log2(WIDTH) perfect shuffles make a transpose
            rows = [
                _shuffle(builder, rows[k], rows[k + half], picks)
                for k in range(half)
                for picks in (zipped[:WIDTH], zipped[WIDTH:])
            ]
        for row, pointer in zip(rows, pointers(context, builder, target, args[1]), strict=True):
            builder.store(row, pointer, align=4)
        return context.get_dummy_value()

    return types.none(source, target), lower
