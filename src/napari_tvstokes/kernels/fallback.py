"""Go on in plain NumPy if a traced kernel cannot be compiled.

Tracing leans on private parts of Numba, which any release may change.
"""

import warnings
from collections.abc import Callable
from functools import wraps
from threading import Lock
from typing import Any, cast

import numba

from .jit import Function

failed: set[Callable[..., object]] = set()  # and are not tried again
_lock = Lock()


class CompileError(Exception):
    """A traced kernel could not be compiled. Its cause says why."""


def _give_up(function: Callable[..., object], cause: BaseException | None) -> None:
    with _lock:
        is_first = not failed
        failed.add(function)
    if is_first:
        reason = str(cause).strip().partition("\n")[0]
        warnings.warn(
            f"The fast kernels do not compile with Numba {numba.__version__} ({reason}). The "
            "result is the same, but takes many times as long. Install an earlier Numba, or a "
            "later napari-tvstokes.",
            RuntimeWarning,
            stacklevel=3,
        )


def with_fallback(plain: Callable[..., object]) -> Callable[[Function], Function]:
    """Have `plain` take the calls of a function whose kernels do not compile."""

    def decorate(fast: Function) -> Function:
        @wraps(fast)
        def run(*args: Any, **options: Any) -> object:
            if fast not in failed:
                try:
                    return fast(*args, **options)
                except CompileError as error:
                    _give_up(fast, error.__cause__)
            return plain(*args, **options)

        return cast(Function, run)

    return decorate
