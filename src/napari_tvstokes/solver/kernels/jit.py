"""The one way this package compiles a function."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., object])

# Serial and GIL-free: dask supplies the threads, and Numba's own parallel layer can abort
# the process when two threads enter it.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


class _ForgivingCache(FunctionCache):
    """A disk cache that is done without when it is full or damaged."""

    def load_overload(self, sig: object, target_context: object) -> object:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: object, data: object) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def _compiled(function: Callable[..., object], **options: bool) -> Any:
    dispatcher = numba.njit(**_OPTIONS, **options)(function)
    if hasattr(dispatcher, "get_call_template"):  # not with NUMBA_DISABLE_JIT
        # Numba would compile a function again for each constant that another passes to it.
        template = dispatcher.get_call_template
        dispatcher.get_call_template = lambda args, kws: template(
            tuple(map(numba.types.unliteral, args)), kws
        )
    return dispatcher


def kernel(function: Function) -> Function:
    """Compile on first use, with a disk cache wherever one can be written."""
    dispatcher = _compiled(function)
    with suppress(RuntimeError):  # a read-only install with no writable home
        dispatcher._cache = _ForgivingCache(function)
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """Compile a helper into each kernel that calls it."""
    return cast(Function, _compiled(function, forceinline=True, no_cpython_wrapper=True))
