"""Kernels that are compiled by running them once, on stand-ins that record what is done.

LLVM's loop vectoriser gives up on loops that touch as many arrays as ours do, and Numba takes
seconds to infer the types of explicit vector code. In a `traced` function, numbers are `Value`s and
arrays are flat `Memory`. Python's own ``for`` and ``if`` run while it is compiled, so they unroll
and specialise; `span` and `when` make a loop and a branch of the compiled code.
"""

import threading
from collections.abc import Callable, Iterator
from functools import cache, wraps
from importlib import import_module
from types import SimpleNamespace
from typing import Any, cast

from llvmlite import ir
from numba import config, types
from numba.extending import intrinsic

from .fallback import CompileError
from .jit import Function, kernel
from .processor import WIDTH

INTEGER = ir.IntType(64)
now = SimpleNamespace()  # the builder and its context; Numba compiles one function at a time
_FLAGS = ("contract", "nsz")


def _rank(operand: Any) -> tuple[bool, bool, bool]:
    kind = operand.code.type if isinstance(operand, Value) else None
    is_float = isinstance(operand, float) if kind is None else not isinstance(kind, ir.IntType)
    return isinstance(kind, ir.VectorType), is_float, kind is not None


def converted(operand: Any, kind: Any) -> Any:
    """Return a number or a `Value` as code of a type, which may be a vector's."""
    builder = now.builder
    if isinstance(operand, Value) and operand.code.type == kind:
        return operand.code
    if isinstance(kind, ir.VectorType):
        first = builder.insert_element(kind(None), converted(operand, kind.element), INTEGER(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), kind.count)(None))
    if not isinstance(operand, Value):
        return kind(int(operand) if kind == INTEGER else float(operand))
    code = operand.code
    if isinstance(code.type, ir.IntType):
        return builder.sitofp(code, kind)
    return (builder.fpext if kind == ir.DoubleType() else builder.fptrunc)(code, kind)


def alike(left: Any, right: Any) -> tuple[Any, Any]:
    """Return two operands as code of one type: a vector's before a float's before an integer's."""
    leading = max(left, right, key=_rank)
    kind = leading.code.type if isinstance(leading, Value) else ir.DoubleType()
    return converted(left, kind), converted(right, kind)


def _operator(on_integers: str, on_floats: str = "", *, swapped: bool = False) -> Any:
    def apply(self: "Value", other: "Value | float") -> "Value":
        left, right = alike(other, self) if swapped else alike(self, other)
        if left.type == INTEGER:
            return Value(getattr(now.builder, on_integers)(left, right))
        return Value(getattr(now.builder, on_floats)(left, right, flags=_FLAGS))

    return apply


def _comparison(sign: str) -> Any:
    return lambda *pair: Value(
        now.builder.zext(now.builder.icmp_signed(sign, *alike(*pair)), INTEGER)
    )


class Value:
    """An integer, a float or a vector of floats. Integers compare to 0 or 1, and `//` truncates."""

    def __init__(self, code: Any) -> None:
        self.code = code

    __add__ = __radd__ = _operator("add", "fadd")
    __mul__ = __rmul__ = _operator("mul", "fmul")
    __sub__, __rsub__ = _operator("sub", "fsub"), _operator("sub", "fsub", swapped=True)
    __truediv__, __rtruediv__ = _operator("", "fdiv"), _operator("", "fdiv", swapped=True)
    __floordiv__, __mod__, __and__ = _operator("sdiv"), _operator("srem"), _operator("and_")
    __lt__, __gt__, __ge__, __eq__, __ne__ = map(_comparison, ("<", ">", ">=", "==", "!="))

    def __neg__(self) -> Any:
        return 0 - self

    def __bool__(self) -> bool:
        raise TypeError("This is not known until the kernel runs. Branch on it with when().")


class Memory:
    """A contiguous array, seen flat. ``[k]`` is an element, and ``[k:]`` the rest from there."""

    def __init__(self, array: Any, start: Any = 0) -> None:
        self._array, self._start, self.size = array, start, Value(array.nitems) - start

    def address(self, offset: Any, count: int) -> Any:
        """Point at `count` elements. With ``NUMBA_BOUNDSCHECK=1`` they must lie in the array."""
        index = converted(self._start + offset, INTEGER)
        for end in (0, count - 1) if config.BOUNDSCHECK and count else ():
            outside = now.builder.add(index, INTEGER(end))
            now.cgutils.do_boundscheck(now.context, now.builder, outside, self._array.nitems)
        return now.builder.gep(self._array.data, [index])

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return Memory(self._array, self._start + index.start)
        return Value(now.builder.load(self.address(index, 1)))

    def __setitem__(self, index: Any, value: Any) -> None:
        address = self.address(index, 1)
        now.builder.store(converted(value, address.type.pointee), address)


def span(start: int, stop: int, step: int = 1) -> Iterator[int]:
    """Loop as `range` does, upward. Only memory carries a value from one turn to the next."""
    limits = [converted(limit, INTEGER) for limit in (start, stop, step)]
    with now.cgutils.for_range_slice(now.builder, *limits) as (index, _):
        yield cast(int, Value(index))


def when(condition: int) -> Any:
    """Return a context whose code runs only if an integer is not 0."""
    return now.builder.if_then(now.cgutils.is_not_null(now.builder, converted(condition, INTEGER)))


def _stand_in(kind: Any, code: Any) -> Any:
    if isinstance(kind, types.Array) and kind.layout == "C":
        return Memory(now.context.make_array(kind)(now.context, now.builder, code))
    if isinstance(kind, types.BaseTuple):
        items = map(_stand_in, kind, now.cgutils.unpack_tuple(now.builder, code))
        return getattr(kind, "instance_class", lambda *items: items)(*items)
    wide = types.float64 if isinstance(kind, types.Float) else types.int64
    return Value(now.context.cast(now.builder, code, kind, wide))


def traced(function: Function) -> Function:
    """Compile a function that returns nothing, once for each choice of its keyword arguments."""
    lock = threading.Lock()

    @cache
    def variant(**options: object) -> Callable[..., None]:
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            now.context, now.builder = context, builder
            now.cgutils = import_module("numba.core.cgutils")  # private, so it may be gone
            function(*_stand_in(signature.args[0], args[0]), **options)
            return context.get_dummy_value()

        body = intrinsic(lambda _typing, args: (types.none(args), lower))

        def call(*args: object) -> None:
            body(args)

        # Numba names its symbols and its cache files by these, so each variant needs its own.
        call.__code__ = call.__code__.replace(co_filename=function.__code__.co_filename)
        call.__module__ = function.__module__
        call.__qualname__ = "_".join(map(str, (function.__name__, WIDTH, *options.values())))
        return kernel(call)

    @wraps(function)
    def run(*args: object, **options: object) -> None:
        try:
            with lock:
                compiled = variant(**options)
            compiled(*args)
        except (IndexError, MemoryError):  # all that a kernel can raise once it is compiled
            raise
        except Exception as error:
            raise CompileError(function.__name__) from error

    vars(run)["variant"] = variant  # for reading the machine code
    return cast(Function, run)
