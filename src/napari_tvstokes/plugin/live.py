"""What follows the settings and the view by itself: the measured noise, and the preview."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ..analysis.removed import verdict_on
from ..stack.settings import Settings
from .background import Lane, Post
from .choice import Choice
from .display import Display
from .experiment import Plans
from .preview import Preview, PreviewLayers, PreviewRequest, solve_preview, why_no_preview
from .stage import Stage
from .view import current_view


class Live:
    """Does again only what a change has made stale."""

    def __init__(
        self,
        stage: Stage,
        choice: Choice,
        display: Display,
        post: Post | None,
        fail: Callable[[Exception], None],
    ) -> None:
        self._stage, self._choice, self._display, self._fail = stage, choice, display, fail
        self._measuring, self._previewing = Lane(post), Lane(post)
        self._layers = PreviewLayers(stage)
        self._measured: tuple[object, ...] | None = None
        self._wanted: PreviewRequest | None = None
        self._shown: Preview | None = None
        self._shows_removed = self._has_failed = False

    @property
    def is_busy(self) -> bool:
        """Whether a measurement or a preview is still to come."""
        return self._measuring.is_busy or self._previewing.is_busy

    def retry(self) -> None:
        """Have the next update try again what failed, and so say again what is still wrong."""
        if self._has_failed:
            self._has_failed, self._measured, self._wanted = False, None, None

    def measure(self, settings: Settings) -> None:
        """Find the automatic choices, and show those of the channel in view."""
        experiment, focus = self._choice.experiment, self._choice.focus
        view = current_view(self._stage.viewer, focus)
        axes = zip(settings.axes or "", view.window if view else (), strict=False)
        channel = [part for letter, part in axes if letter == "C"]
        wanted = experiment, focus, replace(settings, strength=1.0), channel
        if wanted == self._measured:
            return
        if wanted[:2] != (self._measured or ())[:2]:
            self._display.show_plan(None, 0, "")
        self._measured = wanted

        def show(plans: Plans) -> None:
            plan = plans.each[experiment.layers.index(focus)]
            number = plan.layout.channel_of(view.window) if view else 0
            name = f"Channel {number}" if channel else focus.name if experiment.is_split else ""
            self._display.show_plan(plan, number, name)

        self._measuring.start(partial(experiment.plans, settings, 0), show, self._on_error)

    def preview(self, settings: Settings, *, removed: bool, with_every_gap: bool) -> None:
        """Bring the preview up to date with the settings and the view."""
        stage, experiment, focus = self._stage, self._choice.experiment, self._choice.focus
        view = current_view(stage.viewer, focus, visible_only=True)
        reason = why_no_preview(view, settings.axes or "")
        if view is None or reason:
            self.end_preview()
            self._display.show_status(reason)
            return
        channels = []
        for layer in sorted(self._choice.channels, key=stage.originals.index):
            result = None if layer in experiment.layers else stage.result_of(layer)
            if stage.is_on_screen(layer):
                channels.append((layer, result.run if result else None))
        request = PreviewRequest(experiment, focus, settings, tuple(channels), view, with_every_gap)
        self._shows_removed = removed
        if self._wanted is None or not self._wanted.covers(request):
            self._wanted, self._shown = request, None
            self._display.show_status("Updating the preview…")
            self._previewing.start(partial(solve_preview, request), self._show, self._on_error)
        elif self._shown is not None:
            self._layers.show(self._shown, removed)

    def end_preview(self) -> None:
        """Stop the preview, and remove its layers."""
        self._previewing.cancel()
        self._wanted = self._shown = None
        self._remove_layers()

    def _remove_layers(self) -> None:
        if self._stage.previews:
            self._layers.remove()
            self._display.show_verdict("")  # it was on them

    def stop(self) -> None:
        """Stop all work, and forget what was measured."""
        self._measuring.cancel()
        self._measured = None
        self.end_preview()

    def _show(self, preview: Preview) -> None:
        self._shown = preview
        self._layers.show(preview, self._shows_removed)
        self._display.show_history(preview.history)
        name = preview.request.focus.name if len(preview.request.channels) > 1 else ""
        self._display.show_verdict(verdict_on([(name, preview.removed)]))
        self._display.show_status("Previewing the part in view.")

    def _on_error(self, error: Exception) -> None:
        self._has_failed = True
        self._remove_layers()
        self._fail(error)
