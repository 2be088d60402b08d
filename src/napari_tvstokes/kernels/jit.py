"""The one way this package compiles a function."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

try:
    from numba.core.caching import FunctionCache
    from numba.core.cpu import CPUTargetOptions
except ImportError:  # they are private, and only save time
    FunctionCache = CPUTargetOptions = object

Function = TypeVar("Function", bound=Callable[..., object])

# Serial and GIL-free: dask supplies the threads, and Numba's own parallel layer can abort
# the process when two threads enter it.
_OPTIONS = {"nogil": True, "error_model": "numpy"}
# Numba watches only a kernel's own file, but one built for another layout would corrupt memory.
_SOURCES = [zlib.crc32(path.read_bytes()) for path in sorted(Path(__file__).parent.glob("*.py"))]


def _known(**private: bool) -> dict[str, bool]:
    """Keep the private options that this release of Numba has."""
    return {name: value for name, value in private.items() if hasattr(CPUTargetOptions, name)}


_OPTIONS |= _known(_nrt=False, no_cfunc_wrapper=True)


class _ForgivingCache(FunctionCache):
    """A disk cache that is done without when it is full or damaged."""

    def _index_key(self, sig: object, codegen: Any) -> object:
        return sig, codegen.magic_tuple(), numba.config.BOUNDSCHECK, *_SOURCES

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


def kernel(function: Function) -> Function:
    """Compile on first use, with a disk cache wherever one can be written."""
    dispatcher: Any = numba.njit(**_OPTIONS)(function)
    with suppress(Exception):  # a read-only install with no writable home, or another Numba
        dispatcher._cache = _ForgivingCache(function)
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """Compile a helper into each kernel that calls it."""
    options = _known(forceinline=True, no_cpython_wrapper=True)
    return cast(Function, numba.njit(**_OPTIONS, **options)(function))
