"""Work off the GUI thread, of which only the latest request counts."""

from collections.abc import Callable
from functools import partial
from threading import Thread, current_thread, main_thread
from typing import Any, TypeVar

from ...base.workers import Stop

_Outcome = TypeVar("_Outcome")
Post = Callable[[Callable[[], None]], None]
"""Has the GUI thread run a function."""
ReportProgress = Callable[[int, int], None]
"""Is told the steps done and the steps in all."""
waiters: list[Callable[[str, Callable[[Stop, ReportProgress], Any]], Any]] = []
"""How the window waits, once Qt is there."""


class LatestOnlyWorker:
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
            except (
                Exception
            ) as error:  # also a cancellation, or the worker could stay busy for good
                outcome = partial(deliver, partial(on_error, error))
            if self._stop is stop:
                self._post(outcome) if self._post else outcome()

        if self._post is None:
            run()
        else:
            Thread(target=run, name="tvstokes-worker").start()

    def report(self, stop: Stop, show: Callable[[], None]) -> None:
        """From within a job, run `show` on the GUI thread unless the job is stale by then."""

        def if_current() -> None:
            if self._stop is stop:
                show()

        self._post(if_current) if self._post else if_current()


def wait_visibly(text: str, work: Callable[[Stop, ReportProgress], _Outcome]) -> _Outcome:
    """Do work that napari itself waits for; in a window, with progress and Cancel."""
    is_seen = waiters and current_thread() is main_thread()
    return waiters[0](text, work) if is_seen else work(Stop(), lambda *_: None)


def share_of(report: ReportProgress, k: int, count: int) -> ReportProgress:
    """Report the steps of the k-th of several equal parts as a share of them all."""
    return lambda done, total: report(100 * k + 100 * done // max(total, 1), 100 * count)
