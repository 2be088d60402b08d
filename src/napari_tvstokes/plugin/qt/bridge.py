"""Carry calls to the GUI thread, and keep it alive while it waits. Import this on that thread."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from qtpy.QtCore import QEventLoop, QObject, Qt, Signal
from qtpy.QtWidgets import QApplication, QProgressBar, QProgressDialog

from ...base.workers import CancelledError, Stop
from ..layers.background import LatestOnlyWorker, ReportProgress, waiters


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
    with suppress(RuntimeError):  # at exit, Qt may delete the bridge before the panel
        _BRIDGE.posted.emit(function)


def _wait_in_dialog(text: str, work: Callable[[Stop, ReportProgress], Any]) -> Any:
    dialog = QProgressDialog(text, "Cancel", 0, 1000, QApplication.activeWindow())
    dialog.setWindowModality(Qt.WindowModality.ApplicationModal)
    dialog.setAutoReset(False)
    worker, loop, ending = LatestOnlyWorker(post), QEventLoop(), [CancelledError("Cancelled.")]
    # A modal dialog's own setter would run the event loop again, from within this one.
    show = dialog.findChildren(QProgressBar)[0].setValue

    def run(stop: Stop) -> Any:
        return work(stop, lambda k, n: worker.report(stop, partial(show, 1000 * k // max(n, 1))))

    def end(outcome: Any) -> None:
        ending[0] = outcome
        loop.quit()

    dialog.canceled.connect(loop.quit)
    dialog.show()
    worker.start(run, end, end)
    loop.exec()
    worker.cancel()
    dialog.hide()
    dialog.deleteLater()
    if isinstance(ending[0], Exception):
        raise ending[0]
    return ending[0]


waiters.append(_wait_in_dialog)
