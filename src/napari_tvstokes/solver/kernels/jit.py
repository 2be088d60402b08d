"""The one way this package compiles a function."""

from collections.abc import Callable
from typing import Any

import numba

# Serial and GIL-free: dask supplies the threads, and Numba's own parallel layer can abort
# the process when two threads enter it.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, with a disk cache wherever one can be written."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # a read-only install with no writable home
        return numba.njit(**_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a helper into each kernel that calls it."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)
