"""Carry a call from any thread to the GUI thread. Import this on the GUI thread."""

from collections.abc import Callable

from qtpy.QtCore import QObject, Qt, Signal


class _Bridge(QObject):
    posted = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self.posted.connect(self._run, Qt.ConnectionType.QueuedConnection)

    def _run(self, function: Callable[[], None]) -> None:
        function()


_BRIDGE = _Bridge()


def post(function: Callable[[], None]) -> None:
    """Have the GUI thread run `function`."""
    _BRIDGE.posted.emit(function)
