"""What follows the settings and the view by itself: noise, preview and verdict."""

import time
from collections import ChainMap
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from napari.layers import Image

from ...analysis.removed import Removed, verdict_on
from ...noise.variance import Points
from ...stack.axes import Layout
from ...stack.channel import Parts
from ...stack.plan import Plan
from ...stack.settings import Settings
from ...stack.workers import Stop
from ..inputs.view import View, current_view
from ..layers.background import Lane, Post
from ..layers.preview import Preview, PreviewLayers, PreviewRequest, solve_preview, why_no_preview
from ..layers.solving import Run
from ..layers.versions import Versions
from .display import Display, Remedy
from .selection import Selection
from .words import plain

_REST = 0.25  # seconds that a view must stay, so that Play and panning leave the cores to solving
_Subject = tuple[tuple[Run, View], ...]


def _remedy(settings: Settings) -> Remedy:
    """Undo what the user has set that can do harm; if that is nothing, denoise less."""
    model = dict.fromkeys(("weights", "model", *Parts._fields))
    found = [
        Remedy("Use the measured noise", {"noise": "auto"}),
        Remedy("Choose the weights from the image", model),
        Remedy("Set Strength to 1", {"strength": min(settings.strength, 1)}),
    ]
    found = [each for each in found if replace(settings, **each.changes) != settings]
    if len(found) > 1:
        return Remedy("Use the automatic settings", dict(ChainMap(*(r.changes for r in found))))
    less = round(0.7 * settings.strength, 2)
    return found[0] if found else Remedy(f"Lower Strength to {less:g}", {"strength": less})


def _show_verdict(display: Display, found: list[tuple[str, Removed]], settings: Settings) -> None:
    harms = any(removed.harms for _, removed in found)
    display.show_verdict(verdict_on(found), _remedy(settings) if harms else None)


class Live:
    """Does again only what a change has made stale."""

    def __init__(
        self,
        versions: Versions,
        selection: Selection,
        display: Display,
        post: Post | None,
        fail: Callable[[Exception], None],
    ) -> None:
        self._versions, self._selection, self._display, self._fail = (
            versions,
            selection,
            display,
            fail,
        )
        self._measuring, self._previewing = Lane(post), Lane(post)
        self._layers = PreviewLayers(versions)
        self._measured: tuple[object, ...] | None = None
        self._wanted: PreviewRequest | None = None
        self._shown: Preview | None = None
        self._shows_removed = self._has_failed = self._has_notes = False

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
        picture, focus = self._selection.picture, self._selection.focus
        view = current_view(self._versions.viewer, focus)
        axes = zip(settings.axes or "", view.window if view else (), strict=False)
        channel = [part for letter, part in axes if letter == "C"]
        wanted = picture, focus, replace(settings, strength=1.0), channel
        if wanted == self._measured:
            return
        if wanted[:2] != (self._measured or ())[:2]:
            self._display.show_plan(None, 0, "", None)
        self._measured = wanted

        def work(stop: Stop) -> tuple[Plan, int, Points | None, tuple[str, ...]]:
            plans = picture.plans(settings, 0, stop)
            plan = plans.each[picture.layers.index(focus)]
            number = plan.layout.channel_of(view.window) if view else 0
            return plan, number, plan.fit.checks[number].trial.measured().points, plans.notes

        def show(found: tuple[Plan, int, Points | None, tuple[str, ...]]) -> None:
            plan, number, points, notes = found
            name = f"Channel {number}" if channel else focus.name if picture.is_split else ""
            self._display.show_plan(plan, number, name, points)
            if notes or self._has_notes:
                self._display.show_notes(list(map(plain, notes)))
            self._has_notes = bool(notes)

        self._measuring.start(work, show, self._on_error)

    def preview(self, settings: Settings, *, removed: bool, with_every_gap: bool) -> None:
        """Bring the preview up to date with the settings and the view."""
        versions, picture, focus = self._versions, self._selection.picture, self._selection.focus
        view = current_view(versions.viewer, focus, visible_only=True)
        reason = why_no_preview(
            view, Layout.of(picture.sources[0].shape, settings.axes, settings.couple)
        )
        if view is None or reason:
            self.end_preview()
            self._display.show_status(reason)
            return
        channels = []
        for layer in sorted(self._selection.channels, key=versions.originals.index):
            result = None if layer in picture.layers else versions.result_of(layer)
            if versions.is_on_screen(layer):
                channels.append((layer, result.run if result else None))
        request = PreviewRequest(picture, focus, settings, tuple(channels), view, with_every_gap)
        self._shows_removed = removed
        if self._wanted is None or not self._wanted.covers(request):
            self._wanted, self._shown = request, None
            self._display.show_status("Updating the preview…")
            self._previewing.start(partial(self._solve, request), self._show, self._on_error)
        elif self._shown is not None:
            self._layers.show(self._shown, removed)

    def end_preview(self) -> None:
        """Stop the preview, and remove its layers."""
        self._previewing.cancel()
        self._wanted = self._shown = None
        self._remove_layers()

    def _remove_layers(self) -> None:
        if self._versions.previews:
            self._layers.remove()
            self._display.show_verdict("")  # it was on them

    def stop(self) -> None:
        """Stop all work, and forget what was measured."""
        self._measuring.cancel()
        self._measured = None
        self.end_preview()

    def _solve(self, request: PreviewRequest, stop: Stop) -> Preview:
        def show_early(preview: Preview) -> None:  # the picture need not wait for its verdict
            if not self._shows_removed:
                self._layers.show(preview, False)

        return solve_preview(
            request, lambda early: self._previewing.report(stop, partial(show_early, early)), stop
        )

    def _show(self, preview: Preview) -> None:
        assert preview.removed is not None
        self._shown = preview
        self._layers.show(preview, self._shows_removed)
        self._display.show_history(preview.history)
        name = preview.request.focus.name if len(preview.request.channels) > 1 else ""
        _show_verdict(self._display, [(name, preview.removed)], preview.request.settings)
        self._display.show_status("Previewing the part in view.")

    def _on_error(self, error: Exception) -> None:
        self._has_failed = True
        self._remove_layers()
        self._fail(error)


class Judge:
    """Follows the results and the view. It solves nothing, but waits until the canvas has."""

    def __init__(self, versions: Versions, display: Display, post: Post | None) -> None:
        self._versions, self._display, self._lane = versions, display, Lane(post)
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
        versions = self._versions
        results = list(
            filter(None, map(versions.result_of, filter(versions.is_on_screen, channels)))
        )
        views = [(result.run, current_view(versions.viewer, result.image)) for result in results]
        subject = tuple((run, view) for run, view in views if view is not None)
        if subject == self._subject:
            return
        self._lane.cancel()
        self._subject, runs = None, [run for run, _ in subject]
        is_solved = not any(run.stacks[v.level].unsolved_pixels(v.window) for run, v in subject)
        # While a plane is on its way the last verdict stays, or the panel would jump at each step.
        is_coming = is_solved or any(result.run.fetcher.is_waiting() for result in results)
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
        names = [run.name if is_split else "" for run in self._runs]
        _show_verdict(self._display, list(zip(names, removed, strict=True)), self._runs[0].asked)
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
