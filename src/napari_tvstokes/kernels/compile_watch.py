"""Notice when the solver is being compiled, which makes the first use a long wait."""

from collections.abc import Callable
from contextlib import suppress

from numba.core import event

_KIND = "numba:compile"  # not sent for what is loaded from Numba's cache


class CompileWatch(event.Listener):
    """Calls back, from the compiling thread, as each of the solver's functions is started on."""

    def __init__(self, callback: Callable[[], None]) -> None:
        self._callback = callback
        event.register(_KIND, self)

    def on_start(self, started: event.Event) -> None:
        """Pass on what concerns this package."""
        if started.data["dispatcher"].py_func.__module__.startswith("napari_tvstokes"):
            self._callback()

    def on_end(self, _ended: event.Event) -> None:
        """Do nothing: the next function follows at once."""

    def close(self) -> None:
        """Stop watching."""
        with suppress(ValueError):
            event.unregister(_KIND, self)
