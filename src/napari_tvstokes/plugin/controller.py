"""What the panel does, apart from how it looks. Needs no Qt."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import prod
from pathlib import Path
from typing import Any, Protocol

import psutil

from ..solver.progress import Progress
from ..stack.plan import Plan
from ..stack.settings import Settings
from ..stack.workers import Stop
from . import disk
from .arrows import Arrows, ArrowStyle
from .background import Lane, Post
from .preview import Preview, PreviewLayer, PreviewRequest, solve_preview, why_no_preview
from .result import Result, Run
from .source import Placement, Source
from .view import current_view


class Display(Protocol):
    """Where the controller reports. Every call comes on the GUI thread."""

    def show_status(self, text: str, *, is_error: bool = False) -> None:
        """Say what is going on."""

    def show_progress(self, steps: tuple[int, int] | None) -> None:
        """Show steps done and in all; (0, 0) if unknown, None when no job runs."""

    def show_plan(self, plan: Plan, channel: int) -> None:
        """Show the automatic choices for the channel in view."""

    def show_history(self, history: tuple[Progress, ...]) -> None:
        """Show how the latest solve converged."""


class Controller:
    """Holds the chosen layer, and runs measuring, preview and jobs in the background."""

    def __init__(self, viewer: Any, display: Display, post: Post | None) -> None:
        self.viewer = viewer
        self.source: Source | None = None
        self.result: Result | None = None
        self.preview = PreviewLayer(viewer)
        self._display, self._post = display, post
        self._measuring, self._previewing, self._job = Lane(post), Lane(post), Lane(post)
        self._job_layer: Any = None
        self._wanted: PreviewRequest | None = None
        self._shown: Preview | None = None
        self._shows_removed = self._has_failed = False
        self._measured: tuple[Any, ...] | None = None

    @property
    def is_busy(self) -> bool:
        """Whether any work of the panel is under way."""
        return any(lane.is_busy for lane in (self._measuring, self._previewing, self._job))

    def select(self, layer: Any) -> None:
        """Work on this layer from now on, forgetting what was measured."""
        self._measuring.cancel()
        self.end_preview()
        self.source = self._measured = None
        self.source = None if layer is None else Source(layer)

    def on_layer_removed(self, layer: Any) -> None:
        """Stop a job whose source is gone."""
        if layer is self._job_layer and self._job.is_busy:
            self.cancel()

    def completed(self, settings: Settings) -> tuple[Source, Settings]:
        """Give the source, and the settings with what it decides filled in."""
        if self.source is None:
            raise ValueError("Open an image first, or try File > Open Sample > TV-Stokes.")
        return self.source, self.source.completed(settings, self.viewer.dims.axis_labels)

    def fail(self, error: Exception) -> None:
        """Show an error in the panel."""
        self._has_failed = True
        self._display.show_status(str(error) or type(error).__name__, is_error=True)

    def forget_failures(self) -> None:
        """Have the next update try again, and so say again what is still wrong."""
        if self._has_failed:
            self._has_failed, self._measured, self._wanted = False, None, None

    def measure(self, settings: Settings) -> None:
        """Find the automatic choices, and show them."""
        source, settings = self.completed(settings)
        view = current_view(self.viewer, source.layer)
        axes = zip(settings.axes or "", view.window if view else (), strict=False)
        wanted = source, replace(settings, strength=1.0), [part for c, part in axes if c == "C"]
        if wanted == self._measured:
            return
        self._measured = wanted

        def show(plan: Plan) -> None:
            self._display.show_plan(plan, plan.layout.channel_of(view.window) if view else 0)

        self._measuring.start(lambda stop: source.plan(settings, 0, stop), show, self.fail)

    def update_preview(self, settings: Settings, *, removed: bool, with_every_gap: bool) -> None:
        """Bring the preview up to date with the settings and the view."""
        source, settings = self.completed(settings)
        view = current_view(self.viewer, source.layer, visible_only=True)
        reason = why_no_preview(view, settings.axes or "")
        if view is None or reason:
            self.end_preview()
            self._display.show_status(reason)
            return
        self._shows_removed, request = (
            removed,
            PreviewRequest(source, settings, view, with_every_gap),
        )
        if self._wanted is None or not self._wanted.covers(request):
            self._wanted, self._shown = request, None
            self._display.show_status("Updating the preview…")
            self._previewing.start(
                partial(solve_preview, request), self._show_preview, self._preview_failed
            )
        elif self._shown is not None:
            self.preview.show(self._shown, removed)

    def _show_preview(self, preview: Preview) -> None:
        self._shown = preview
        self.preview.show(preview, self._shows_removed)
        self._display.show_history(preview.history)
        self._display.show_status("Previewing the part in view.")

    def _preview_failed(self, error: Exception) -> None:
        self.preview.remove()
        self.fail(error)

    def end_preview(self) -> None:
        """Stop the preview, and remove its layer."""
        self._previewing.cancel()
        self._wanted = self._shown = None
        self.preview.remove()

    def _start_job(
        self, text: str, work: Callable[[Stop], Any], on_done: Callable[[Any], None]
    ) -> None:
        def finishing(handler: Callable[[Any], None], value: Any) -> None:
            self._display.show_progress(None)
            try:
                handler(value)
            except Exception as error:
                self.fail(error)

        self._job_layer = self.source and self.source.layer
        self._display.show_status(text)
        self._display.show_progress((0, 0))
        self._job.start(work, partial(finishing, on_done), partial(finishing, self.fail))

    def _progress(self, stop: Stop) -> Callable[[int, int], None]:
        return lambda *steps: self._job.report(stop, partial(self._display.show_progress, steps))

    def denoise(
        self, settings: Settings, style: ArrowStyle, then: Callable[[], None] = lambda: None
    ) -> None:
        """Solve the plane in view, then add the two layers."""
        source, settings = self.completed(settings)
        run, view = (
            Run(source, settings, Placement.of(source.layer)),
            current_view(self.viewer, source.layer),
        )

        def add(arrows: Arrows) -> None:
            self.result = Result(self.viewer, run, style, (view, arrows), self._post)
            self.result.on_note = partial(self._note, self.result)
            self._display.show_status(f"Added {self.result.image.name}.")
            if view is not None:
                stack = run.stacks[view.level]
                self._display.show_history(
                    stack.tile(next(stack.plan.indices(view.window))).history
                )
                self.result.explain_view()
            then()

        self._start_job("Denoising…", partial(run.prepare, view, style), add)

    def _note(self, result: Result, text: str) -> None:
        if result is self.result and not self._job.is_busy:
            self._display.show_status(text)

    def compute_all(self, settings: Settings, style: ArrowStyle) -> None:
        """Solve every plane of the result into memory; without such a result, make one first."""
        result = self.result
        is_current = result and result.image in self.viewer.layers
        if (
            result is None
            or not is_current
            or (result.run.source, result.run.settings) != self.completed(settings)
        ):
            self.denoise(settings, style, then=partial(self.compute_all, settings, style))
            return
        stacks = result.run.stacks
        size = sum(prod(stack.plan.layout.shape) * stack.plan.dtype.itemsize for stack in stacks)
        if size > 0.7 * psutil.virtual_memory().available:
            raise MemoryError(f"The result takes {size / 1e9:.0f} GB, more than is free. Use Save.")

        def work(stop: Stop) -> list[Any]:
            return [s.gather(s.plan.whole, "image", stop, self._progress(stop)) for s in stacks]

        def swap(levels: list[Any]) -> None:
            result.image.data = levels if result.image.multiscale else levels[0]
            self._display.show_status(f"All of {result.image.name} is in memory.")

        self._start_job("Computing every plane…", work, swap)

    def save(self, settings: Settings, path: Path, *, overwrite: bool) -> None:
        """Denoise the whole layer into a file."""
        source, settings = self.completed(settings)
        job = partial(
            disk.save, source, disk.as_series(source, settings), settings, path, overwrite
        )
        self._start_job(
            f"Saving {path.name}…",
            lambda stop: job(stop, self._progress(stop)),
            lambda saved: self._display.show_status(f"Saved {saved}."),
        )

    def open(self, path: Path, on_opened: Callable[[Any], None]) -> None:
        """Add a file's images as lazy, calibrated layers."""

        def add(layers: list[tuple[Any, dict[str, Any]]]) -> None:
            added = [self.viewer.add_image(data, **options) for data, options in layers]
            on_opened(added[0])
            self._display.show_status(f"Opened {path.name}.")

        self._start_job(f"Opening {path.name}…", lambda _: disk.read_layers(path), add)

    def cancel(self) -> None:
        """Stop the running job."""
        self._job.cancel()
        self._display.show_progress(None)
        self._display.show_status("Cancelled.")

    def close(self) -> None:
        """Stop all work, and leave the display alone from now on."""
        self._job.cancel()
        self.result = None
        self.select(None)
