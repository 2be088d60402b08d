"""Work off the GUI thread, of which only the latest request counts."""

import sys
from collections.abc import Callable
from functools import partial
from threading import Thread
from typing import TypeVar

from ..stack.workers import CancelledError, Stop

_Outcome = TypeVar("_Outcome")

Post = Callable[[Callable[[], None]], None]
"""Has the GUI thread run a function."""


def gui_post() -> Post | None:
    """Give the way onto the GUI thread, or None if there is no Qt application."""
    widgets = sys.modules.get("qtpy.QtWidgets")
    if widgets is None or widgets.QApplication.instance() is None:
        return None
    from .qt.bridge import post

    return post


class Lane:
    """Runs one job at a time. A new job stops the last, whose result is then dropped.

    Without `post`, a job runs at once in the caller's thread.
    """

    def __init__(self, post: Post | None) -> None:
        self._post = post
        self._stop: Stop | None = None

    @property
    def is_busy(self) -> bool:
        """Whether a job's result is still to come."""
        return self._stop is not None

    def cancel(self) -> None:
        """Stop the job, if there is one."""
        if self._stop is not None:
            self._stop.set()
        self._stop = None

    def start(
        self,
        work: Callable[[Stop], _Outcome],
        on_done: Callable[[_Outcome], None],
        on_error: Callable[[Exception], None],
    ) -> None:
        """Run `work`, then hand its result or error to the GUI thread."""
        self.cancel()
        self._stop = stop = Stop()

        def deliver(handler: Callable[[], None]) -> None:
            if self._stop is stop:
                self._stop = None
                handler()

        def run() -> None:
            try:
                outcome = partial(deliver, partial(on_done, work(stop)))
            except CancelledError:
                return
            except Exception as error:
                outcome = partial(deliver, partial(on_error, error))
            if self._stop is stop:
                self._post(outcome) if self._post else outcome()

        if self._post is None:
            run()
        else:
            Thread(target=run, name="tvstokes-lane").start()

    def report(self, stop: Stop, show: Callable[[], None]) -> None:
        """From within a job, run `show` on the GUI thread unless the job is stale by then."""

        def if_current() -> None:
            if self._stop is stop:
                show()

        self._post(if_current) if self._post else if_current()


def share_of(report: Callable[[int, int], None], k: int, count: int) -> Callable[[int, int], None]:
    """Report the steps of the k-th of several equal parts as a share of them all."""
    return lambda done, total: report(100 * k + 100 * done // max(total, 1), 100 * count)
