"""Run what the buttons start, one job at a time."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Generic, Literal, NamedTuple, TypeVar

from napari.layers import Image
from napari.utils.notifications import show_warning

from ...base.workers import Stop
from ..layers.background import LatestOnlyWorker, Post, ReportProgress
from ..layers.result_layers import ResultLayers
from .display import Display

_Outcome = TypeVar("_Outcome")


class Operation(NamedTuple, Generic[_Outcome]):
    """Work that shows its progress in the panel, and that Cancel stops."""

    kind: Literal["open", "layers", "save", "folder"]
    text: str
    work: Callable[[Stop, ReportProgress], _Outcome]  # in the background
    on_done: Callable[[_Outcome], None]
    needs: Sequence[Image] = ()


class Jobs:
    """A job runs in the background, and reports on the GUI thread."""

    def __init__(
        self,
        result_layers: ResultLayers,
        display: Display,
        post: Post | None,
        fail: Callable[[Exception], None],
    ) -> None:
        self._result_layers = result_layers
        self._display = display
        self._fail = fail
        self._worker = LatestOnlyWorker(post)
        self.last: Operation | None = None  # whose message is on show
        self._running: Operation | None = None
        self._queue: list[Callable[[], None]] = []

    @property
    def is_busy(self) -> bool:
        """Whether a job is running."""
        return self._running is not None

    def check_no_folder(self) -> None:
        """Refuse to start anything during a folder run, which may take hours."""
        if self._running and self._running.kind == "folder":
            raise ValueError("A folder is being denoised. Wait for that, or press Cancel.")

    def put_off(self, action: Callable[[], None], *kinds: str) -> bool:
        """If such a job is about to add layers, do something only once it has; tell whether so."""
        is_early = self._running is not None and self._running.kind in kinds
        if is_early:
            self._queue.append(action)
        return is_early

    def cancel(self) -> None:
        """Stop the running job, and drop those that wait."""
        if self.is_busy:
            self._end()
            self._display.show_progress(None)
            self._display.show_status("Cancelled.")

    def abandon(self) -> None:
        """Stop, as the panel is gone."""
        if self._running and self._running.kind in ("save", "folder"):
            show_warning(f"Stopped, as the panel was closed: {self._running.text}")
        self._end()

    def on_layer_removed(self, layer: Image) -> None:
        """Stop a job whose source is gone. A save goes on until the viewer is empty."""
        job = self._running
        if (
            job
            and layer in job.needs
            and not (job.kind == "save" and self._result_layers.viewer.layers)
        ):
            self.cancel()

    def _end(self) -> None:
        self._worker.cancel()
        self._running, self._queue = None, []

    def start(self, job: Operation) -> None:
        """Replace a job that makes layers, but wait for one that writes."""
        self.check_no_folder()
        if self._running and self._running.kind == "save":
            self._queue.append(partial(self.start, job))
            return
        self._running = self.last = job
        self._display.show_report(None)
        if job.kind == "open":
            self._display.show_notes([])
        self._display.show_status(job.text)
        self._display.show_progress((0, 0))

        def work(stop: Stop) -> object:
            show = self._display.show_progress
            return job.work(stop, lambda *steps: self.report(stop, partial(show, steps)))

        self._worker.start(work, partial(self._finish, job), self._on_error)

    def _finish(self, job: Operation[_Outcome], outcome: _Outcome) -> None:
        waiting = self._queue
        self._end()
        self._display.show_progress(None)
        try:
            job.on_done(outcome)
            for action in waiting:
                action()
        except Exception as error:
            self._on_error(error)

    def _on_error(self, error: Exception) -> None:
        self._end()
        self._display.show_progress(None)
        self._fail(error)

    def report(self, stop: Stop, show: Callable[[], None]) -> None:
        """From within a job, show something unless the job has been cancelled by then."""
        self._worker.report(stop, show)
