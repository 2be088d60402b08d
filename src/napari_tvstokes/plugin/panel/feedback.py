"""What follows the settings and the view by itself: noise, preview and verdict."""

import time
from collections import ChainMap
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from napari.layers import Image

from ...base.layout import Layout
from ...base.windows import Window
from ...base.workers import Stop
from ...fit.channel import LITTLE, UNSURE
from ...options.fitted import Parts
from ...options.settings import Settings
from ...stack.planning import StackFit
from ...verdict.judge import Verdict, warnings_in
from ...verdict.sums import PlaneSums
from ..inputs.view import View, current_view
from ..layers.background import LatestOnlyWorker, Post
from ..layers.preview import Preview, PreviewLayers, PreviewRequest, solve_preview, why_no_preview
from ..layers.result_layers import ResultLayers
from ..layers.solving import Run
from ..layers.split import SplitLine
from .display import Choices, Display, RemedyButton, Tone
from .selection import Selection
from .words import in_panel_words

_REST = 0.25  # seconds that a view must stay, so that Play and panning leave the cores to solving
_Subject = tuple[tuple[Run, View, int], ...]  # with the number of tiles that are solved
_Judged = tuple[str, list[Verdict], list[Verdict]]  # a layer; all that is solved; the plane in view
_PURE = "What is removed from this plane looks like pure noise: no sign of lost structure."
_UNCHANGED = "Nothing is removed from this plane."


def _remedy(settings: Settings) -> RemedyButton:
    """Undo what the user has set that can do harm; if that is nothing, denoise less."""
    model = dict.fromkeys(("weights", "model", *vars(Parts())))
    found = [
        RemedyButton("Use the measured noise", {"noise": "auto"}),
        RemedyButton("Choose the weights from the image", model),
        RemedyButton("Set Strength to 1", {"strength": min(settings.strength, 1)}),
    ]
    found = [each for each in found if replace(settings, **each.changes) != settings]
    if len(found) > 1:
        return RemedyButton(
            "Use the automatic settings", dict(ChainMap(*(r.changes for r in found)))
        )
    less = round(0.7 * settings.strength, 2)
    return found[0] if found else RemedyButton(f"Lower Strength to {less:g}", {"strength": less})


def _judged(name: str, fit: StackFit, sums: PlaneSums, window: Window) -> _Judged:
    places = {index[1:] for index in fit.plan.layout.planes_in(window)}
    in_view = [(index, each) for index, each in sums if index[1:] in places]
    return name, fit.verdicts(sums), fit.verdicts(in_view)


def _show_verdict(display: Display, found: list[_Judged], joint: StackFit, asked: Settings) -> None:
    """Give the warnings as Python does, after a word on the plane in view if that has none."""
    first, verdicts, names = dict[str, str](), [], []
    for name, own, _ in found:
        for k, verdict in enumerate(own):  # a doubt is told once, with its first channel's remedy
            doubts = (
                first.setdefault(getattr(text, "problem", text), text) for text in verdict.doubts
            )
            verdicts.append(verdict._replace(doubts=tuple(doubts)))
            names.append(f"{name} {k}".strip() if len(own) > 1 else name)
    told = list(map(in_panel_words, warnings_in(verdicts, names)))
    told = [f"{names[0]}: {text}" for text in told] if len(names) == 1 and names[0] else told
    offers = (way for text in first.values() for way in getattr(text, "remedies", ()))
    stripes = {way.options["stripes"] for way in offers if "stripes" in getattr(way, "options", ())}
    in_view, remedy = [verdict for *_, shown in found for verdict in shown], None
    if not told or not any(verdict.warnings for verdict in in_view):
        told.insert(0, _PURE if any(verdict.removed for verdict in in_view) else _UNCHANGED)
    tone: Tone = "doubt" if any(v.doubts for _, own, _ in found for v in own) else "clear"
    if any(verdict.alarms for _, own, _ in found for verdict in own):
        remedy, tone = _remedy(asked), "alarm"
    elif stripes:
        kind = "both" if len(stripes) > 1 else stripes.pop()
        remedy = RemedyButton("Remove the stripes", {"stripes": kind})
    elif any(LITTLE in text or UNSURE in text for text in told) and (
        noise := joint.grain_as_noise()
    ):
        remedy = RemedyButton("Take the grain for noise", {"noise": noise, "strength": 1.0})
    display.show_verdict(" ".join(told), remedy, tone)


class Live:
    """Does again only what a change has made stale."""

    def __init__(
        self,
        result_layers: ResultLayers,
        selection: Selection,
        display: Display,
        post: Post | None,
        fail: Callable[[Exception], None],
    ) -> None:
        self._result_layers, self._selection = result_layers, selection
        self._display, self._fail = display, fail
        self._measuring, self._previewing = LatestOnlyWorker(post), LatestOnlyWorker(post)
        self._layers = PreviewLayers(result_layers)
        self._measured: tuple[object, ...] | None = None
        self._wanted: PreviewRequest | None = None
        self._shown: Preview | None = None
        self.split: SplitLine | None = None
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
        view = current_view(self._result_layers.viewer, focus)
        axes = zip(settings.axes or "", view.window if view else (), strict=False)
        channel = [part for letter, part in axes if letter == "C"]
        wanted = picture, focus, replace(settings, strength=1.0), channel
        if wanted == self._measured:
            return
        if wanted[:2] != (self._measured or ())[:2]:
            self._display.show_choices(None)
        self._measured = wanted

        def work(stop: Stop) -> tuple[Choices, tuple[str, ...]]:
            fits = picture.fits(settings, 0, stop)
            fit = fits.each[picture.layers.index(focus)]
            number = fit.plan.layout.channel_of(view.window) if view else 0
            name = f"Channel {number}" if channel else focus.name if picture.is_split else ""
            return Choices(name, fit.chosen, fit.diagnostics(number)), fits.notes

        def show(found: tuple[Choices, tuple[str, ...]]) -> None:
            choices, notes = found
            self._display.show_choices(choices)
            if notes or self._has_notes:
                self._display.show_notes(list(map(in_panel_words, notes)))
            self._has_notes = bool(notes)

        self._measuring.start(work, show, self._on_error)

    def preview(self, settings: Settings, *, removed: bool, with_every_gap: bool) -> None:
        """Bring the preview up to date with the settings and the view."""
        result_layers = self._result_layers
        picture = self._selection.picture
        focus = self._selection.focus
        view = current_view(result_layers.viewer, focus, visible_only=True)
        reason = why_no_preview(
            view, Layout.of(picture.sources[0].shape, settings.axes, settings.couple)
        )
        if view is None or reason:
            self.end_preview()
            self._display.show_status(reason)
            return
        channels = []
        for layer in sorted(self._selection.channels, key=result_layers.originals.index):
            result = None if layer in picture.layers else result_layers.result_of(layer)
            if result_layers.is_on_screen(layer):
                channels.append((layer, result.run if result else None))
        request = PreviewRequest(picture, focus, settings, tuple(channels), view, with_every_gap)
        self._shows_removed = removed
        if self._wanted is None or not self._wanted.covers(request):
            self._wanted, self._shown = request, None
            self._display.show_status("Updating the preview…")
            self._previewing.start(partial(self._solve, request), self._show, self._on_error)
        else:
            self._redraw()

    def set_split(self, is_on: bool) -> None:
        """Show the raw image in one part of the preview, or no longer."""
        if self.split is not None:
            self.split.close()
        layers = self._result_layers
        self.split = SplitLine(layers.viewer, layers.previews, self._redraw) if is_on else None

    def _redraw(self) -> None:
        if self._shown is not None:
            self._layers.show(self._shown, self._shows_removed, self.split)

    def end_preview(self) -> None:
        """Stop the preview, and remove its layers."""
        self._previewing.cancel()
        self._wanted = self._shown = None
        self._remove_layers()

    def _remove_layers(self) -> None:
        if self._result_layers.previews:
            self._layers.remove()
            self._display.show_verdict("")  # it was on them

    def stop(self) -> None:
        """Stop all work, and forget what was measured."""
        self._measuring.cancel()
        self._measured = None
        self.end_preview()

    def _solve(self, request: PreviewRequest, stop: Stop) -> tuple[Preview, _Judged]:
        preview, focus = solve_preview(request, stop), request.focus
        fit = preview.fits.each[request.picture.layers.index(focus)]
        name = focus.name if len(request.channels) > 1 else ""
        return preview, _judged(name, fit, preview.sums, request.view.window)

    def _show(self, solved: tuple[Preview, _Judged]) -> None:
        preview, judged = solved
        self._shown = preview
        self._redraw()
        self._display.show_history(preview.history)
        _show_verdict(self._display, [judged], preview.fits.joint, preview.request.settings)
        self._display.show_status("Previewing the part in view.")

    def _on_error(self, error: Exception) -> None:
        self._has_failed = True
        self._remove_layers()
        self._fail(error)


class VerdictFollower:
    """Follows the results and the view. It solves nothing, but waits until the canvas has."""

    def __init__(self, result_layers: ResultLayers, display: Display, post: Post | None) -> None:
        self._result_layers = result_layers
        self._display = display
        self._worker = LatestOnlyWorker(post)
        self._subject: _Subject | None = ()
        self._runs: list[Run] = []  # that the verdict in the panel is about

    @property
    def is_busy(self) -> bool:
        """Whether a verdict is still to come."""
        return self._worker.is_busy

    def stop(self) -> None:
        """Leave the verdict to the preview, or to nobody."""
        self._worker.cancel()
        self._subject, self._runs = None, []

    def follow(self, channels: Sequence[Image]) -> None:
        """Judge the results of these channels, unless that has been done."""
        result_layers = self._result_layers
        results = list(
            filter(None, map(result_layers.result_of, filter(result_layers.is_on_screen, channels)))
        )
        views = [
            (result.run, current_view(result_layers.viewer, result.image)) for result in results
        ]
        subject = tuple((run, v, len(run.stacks[v.level].sums_by_tile)) for run, v in views if v)
        if subject == self._subject:
            return
        self._worker.cancel()
        self._subject, runs = None, [run for run, *_ in subject]
        is_solved = not any(run.stacks[v.level].unsolved_pixels(v.window) for run, v, _ in subject)
        # While a plane is on its way the last verdict stays, or the panel would jump at each step.
        is_coming = is_solved or any(result.run.fetcher.is_waiting() for result in results)
        if runs != self._runs or not runs or not is_coming:
            self._runs = []
            self._display.show_verdict("")
        if is_solved:
            self._subject = subject
        if is_solved and subject:
            work = partial(_all_judged, subject, len(channels) > 1, _REST if self._runs else 0)
            self._worker.start(work, partial(self._show, subject), self._fail)

    def _show(self, subject: _Subject, found: list[_Judged]) -> None:
        self._runs = [run for run, *_ in subject]
        _show_verdict(self._display, found, self._runs[0].joint, self._runs[0].asked)
        tiles = (run.stacks[view.level].worst for run, view, _ in subject)
        self._display.show_history(max(tiles, key=lambda tile: tile.relative_gap).history)

    def _fail(self, error: Exception) -> None:
        self._display.show_verdict(f"What was removed could not be judged: {error}", None, "doubt")


def _all_judged(subject: _Subject, is_split: bool, delay: float, stop: Stop) -> list[_Judged]:
    end = time.monotonic() + delay
    while time.monotonic() < end:
        stop.checkpoint()
        time.sleep(0.02)
    stacks = ((run.name * is_split, run.stacks[view.level], view) for run, view, _ in subject)
    return [_judged(name, stack.fit, stack.sums(), view.window) for name, stack, view in stacks]
