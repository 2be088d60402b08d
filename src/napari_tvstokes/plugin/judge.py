"""Say whether the result on screen has lost structure, in the plane that is in view."""

import time
from collections.abc import Sequence
from functools import partial

from napari.layers import Image

from ..analysis.removed import Removed, verdict_on
from ..stack.workers import Stop
from .background import Lane, Post
from .display import Display
from .run import Run
from .stage import Stage
from .view import View, current_view

_REST = 0.25  # seconds that a view must stay, so that Play and panning leave the cores to solving

_Subject = tuple[tuple[Run, View], ...]


class Judge:
    """Follows the results and the view. It solves nothing, but waits until the canvas has."""

    def __init__(self, stage: Stage, display: Display, post: Post | None) -> None:
        self._stage, self._display, self._lane = stage, display, Lane(post)
        self._subject: _Subject | None = ()
        self._runs: list[Run] = []  # that the verdict in the panel is about

    @property
    def is_busy(self) -> bool:
        """Whether a verdict is still to come."""
        return self._lane.is_busy

    def stop(self) -> None:
        """Leave the verdict to the preview, or to nobody."""
        self._lane.cancel()
        self._subject, self._runs = None, []

    def follow(self, channels: Sequence[Image]) -> None:
        """Judge the results of these channels, unless that has been done."""
        stage = self._stage
        results = list(filter(None, map(stage.result_of, filter(stage.is_on_screen, channels))))
        views = [(result.run, current_view(stage.viewer, result.image)) for result in results]
        subject = tuple((run, view) for run, view in views if view is not None)
        if subject == self._subject:
            return
        self._lane.cancel()
        self._subject, runs = None, [run for run, _ in subject]
        is_solved = not any(run.stacks[v.level].unsolved_pixels(v.window) for run, v in subject)
        # While a plane is on its way the last verdict stays, or the panel would jump at each step.
        is_coming = is_solved or any(result.fetcher.is_waiting() for result in results)
        if runs != self._runs or not runs or not is_coming:
            self._runs = []
            self._display.show_verdict("")
        if is_solved:
            self._subject = subject
        if is_solved and subject:
            work = partial(_measured, subject, _REST if self._runs else 0)
            self._lane.start(work, partial(self._show, subject, len(channels) > 1), self._fail)

    def _show(self, subject: _Subject, is_split: bool, removed: list[Removed]) -> None:
        self._runs = [run for run, _ in subject]
        names = [run.source.layer.name if is_split else "" for run in self._runs]
        self._display.show_verdict(verdict_on(list(zip(names, removed, strict=True))))
        tiles = (run.stacks[view.level].worst for run, view in subject)
        self._display.show_history(max(tiles, key=lambda tile: tile.relative_gap).history)

    def _fail(self, error: Exception) -> None:
        self._display.show_verdict(f"What was removed could not be judged: {error}")


def _measured(subject: _Subject, delay: float, stop: Stop) -> list[Removed]:
    end = time.monotonic() + delay
    while time.monotonic() < end:
        stop.checkpoint()
        time.sleep(0.02)
    return [run.removed(view, stop) for run, view in subject]
