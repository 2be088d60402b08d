"""What the panel does, apart from how it looks."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from math import prod

from napari.components import ViewerModel
from napari.layers import Image
from napari.utils.events import Event

from ...base.arrays import Array
from ...base.memory import free_memory
from ...base.workers import Stop
from ...kernels.compile_watch import CompileWatch
from ...options.settings import Settings
from ..inputs.channels import covers_what_is_below
from ..inputs.placement import LOOK, PLACE
from ..inputs.quirks import Connections, camera_of
from ..inputs.view import bring_into_view, view_of_new_result
from ..layers.background import Post, ReportProgress, share_of
from ..layers.denoised import Result
from ..layers.result_layers import ResultLayers
from ..layers.solving import Run, plan_runs, prepare_runs
from .display import Chosen, Display, RemedyButton
from .feedback import Live, VerdictFollower
from .operations import Jobs, Operation
from .selection import Selection
from .words import in_panel_words, python_snippet

FLIP_KEY = "N"  # for noisy; napari binds it neither to the viewer nor to any layer
_LAYER_EVENTS = {*LOOK, *PLACE, "inserted", "removed", "reordered", "name", "visible", "set_data"}


class Controller:
    """Follows the viewer and the controls. Call its actions within `reporting`."""

    def __init__(self, viewer: ViewerModel, display: Display, post: Post) -> None:
        self.viewer, self.display, self._post = viewer, display, post
        self.result_layers = result_layers = ResultLayers.of(viewer, post)
        self.selection = Selection(result_layers)
        self.live = Live(result_layers, self.selection, display, post, self.fail)
        self.jobs = Jobs(result_layers, display, post, self.fail)
        self.verdicts = VerdictFollower(result_layers, display, post)
        self.is_previewing = self.shows_removed = self.with_every_gap = False
        self._shows_arrows = True
        self._chosen = Chosen(())
        self._connections = Connections()
        self._is_scheduled = self._has_error = self._was_previewing = False
        self._note = ""

    @property
    def is_busy(self) -> bool:
        """Whether anything is still to happen by itself."""
        parts = self.live, self.jobs, self.verdicts, self.result_layers
        return self._is_scheduled or any(part.is_busy for part in parts)

    def attach(self) -> None:
        """Start following the viewer, with the settings that it was last denoised with."""
        if self._connections:
            return
        viewer, result_layers = self.viewer, self.result_layers
        dims, camera = viewer.dims.events, camera_of(viewer).events
        for name in ("point", "order", "margin_left", "margin_right", "axis_labels"):
            self._connections.add(dims[name], self.schedule)
        self._connections.add(dims.ndisplay, lambda _: self.settings_edited())
        resized = [viewer.canvas.events.size] if hasattr(viewer, "canvas") else []
        for emitter in (camera.center, camera.zoom, camera.orientation, *resized):
            self._connections.add(emitter, self._on_camera_moved)
        self._connections.add(viewer.layers.events, self._on_layer_event)
        self._connections.add(viewer.layers.selection.events.changed, self._on_selection)
        result_layers.add_listener(self._on_result_layers_changed)
        with suppress(ValueError):  # the user or a plugin has bound it to something else
            viewer.bind_key(FLIP_KEY, self._flip)
        self._watch = CompileWatch(partial(self._post, self._on_compiling))
        self.display.show_progress(None)
        self.selection.follow_selection()
        result = self.selection.layer and result_layers.result_of(self.selection.layer)
        if settings := result_layers.last_settings or (result and result.run.asked):
            self.display.show_settings(settings)
        self._update()

    def remember_settings(self) -> None:
        """Leave the settings with the viewer, for the next panel that is opened."""
        with suppress(ValueError, TypeError):
            self.result_layers.last_settings = self.display.settings(None, self._chosen.couple)

    def close(self) -> None:
        """Stop all work, and leave the display alone from now on."""
        if self._connections:
            self._connections.clear()
            self.result_layers.remove_listener(self._on_result_layers_changed)
            self._watch.close()
            for key in [key for key, action in self.viewer.keymap.items() if action == self._flip]:
                del self.viewer.keymap[key]
            self.is_previewing = False
            self.jobs.abandon()
            self.verdicts.stop()
            self.live.stop()
            self.live.set_split(False)

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Turn a refusal into a message in the panel."""
        try:
            yield
        except (ValueError, TypeError, OSError, MemoryError) as error:
            self.fail(error)

    def fail(self, error: Exception) -> None:
        """Show an error in the panel."""
        self._has_error = True
        self.display.show_status(in_panel_words(error), is_error=True)

    def schedule(self, _event: Event | None = None) -> None:
        """Update soon: one update serves a burst of events."""
        if not self._is_scheduled:
            self._is_scheduled = True
            self._post(self._update)

    def settings_edited(self) -> None:
        """Withdraw an error, whose cause may just have been mended, and follow the change."""
        if self._has_error and not self.jobs.is_busy:
            self._has_error = False
            self.display.show_status("")
        if self.is_previewing and self.result_layers.shows_original:
            self.result_layers.show_original(False)
        self.live.retry()
        self.schedule()

    def choose(self, layer: Image) -> None:
        """Work on this image, and select it in the layer list too."""
        self.selection.layer, result = layer, self.result_layers.result_of(layer)
        self.viewer.layers.selection.active = result.image if result else layer
        self.show_choice()

    def show_choice(self) -> Chosen:
        """Bring the image, its axes and its mode up to date in the panel."""
        try:
            chosen = self.selection.describe()
        except (ValueError, TypeError):  # it stays in the list, beside the reason
            self._show(Chosen(self.selection.images, self.selection.layer))
            raise
        return self._show(chosen)

    def asked(self) -> Settings:
        """Return the settings as the panel shows them."""
        chosen = self.show_choice()
        return self.display.settings(chosen.axes or None, chosen.couple)

    def set_preview(self, is_on: bool, *, removed: bool = False, split: bool = False) -> None:
        """Turn the preview on or off."""
        self.live.set_split(split)
        self.is_previewing, self.shows_removed = is_on, removed
        if not is_on:
            self.live.end_preview()
        if not is_on and not self.jobs.is_busy:
            self.display.show_status("")
        self._on_result_layers_changed()
        self.settings_edited()

    def set_removed(self, is_on: bool) -> None:
        """Show what is removed, as a preview. Afterwards the screen is as it was before."""
        self.set_preview(self._needs_preview(is_on), removed=is_on)

    def set_split(self, is_on: bool) -> None:
        """Show before and after side by side, likewise."""
        self.set_preview(self._needs_preview(is_on), split=is_on)

    def _needs_preview(self, for_comparing: bool) -> bool:
        if for_comparing and not (self.shows_removed or self.live.split):
            self._was_previewing = self.is_previewing
        return for_comparing or self._was_previewing

    def set_arrows(self, is_on: bool) -> None:
        """Show or hide the arrows, and bring them back if their layer was deleted."""
        self._shows_arrows = is_on
        for arrows in self.result_layers.arrows:
            arrows.layer.visible = is_on
        if is_on and self.selection.layer is not None:
            self.result_layers.restore_arrows(self.selection.layer, self.display.style())

    def restyle_arrows(self) -> None:
        """Draw the arrows as their controls say."""
        for arrows in self.result_layers.arrows:
            arrows.restyle(self.display.style())

    def denoise(self, *, every_plane: bool = False) -> None:
        """Solve the plane in view with the panel's settings, then add the layers."""
        self.jobs.check_no_folder()
        if self.jobs.put_off(partial(self.denoise, every_plane=every_plane), "open"):
            return
        asked, picture, focus = self.asked(), self.selection.picture, self.selection.focus
        self.set_preview(False)
        bring_into_view(self.viewer, focus)
        settings = picture.completed(asked, self.viewer)
        view = view_of_new_result(self.viewer, focus)

        def work(stop: Stop, progress: ReportProgress) -> list[Run]:
            runs = plan_runs(picture, asked, settings, stop, self._post)
            prepare_runs(runs, view, stop, progress)
            return runs

        def add(runs: list[Run]) -> None:
            results, _ = self.result_layers.add(
                runs,
                focus,
                self.display.style(),
                with_arrows=self._shows_arrows and self.viewer.dims.ndisplay == 2,
            )
            self.display.show_status(self._added(results))
            if every_plane:
                self._compute_all(results)

        self.jobs.start(Operation("layers", "Denoising…", work, add, picture.layers))

    def _added(self, results: list[Result]) -> str:
        result_layers, layers = self.result_layers, self.viewer.layers
        what = results[0].image.name if len(results) == 1 else f"{len(results)} denoised channels"
        own, lowest = result_layers.channels(results[0].source), layers.index(results[0].image)
        for layer in layers[lowest:]:
            if covers_what_is_below(layer) and result_layers.original_of(layer) not in (None, *own):
                return f"Added {what}, beneath {layer.name}. Hide that to see it."
        return f"Added {what}."

    def apply_remedy(self, remedy: RemedyButton) -> None:
        """Change the settings that raised an alarm, and preview what the new ones give."""
        self.display.show_settings(replace(self.asked(), **remedy.changes))
        self.settings_edited()
        if not self.is_previewing:
            self.set_preview(True)

    def reset(self) -> None:
        """Make every setting automatic again."""
        self.display.show_settings(Settings())
        self.display.show_measurement("")
        self.selection.drop_stored()
        self.settings_edited()

    def cancel(self) -> None:
        """Stop the running job; or else the long wait of a view."""
        for run in () if self.jobs.is_busy else self.result_layers.runs:
            run.fetcher.cancel()
        self.jobs.cancel()

    def compute_all(self) -> None:
        """Solve every plane of the result on screen; without one, make it first."""
        results = list(filter(None, map(self.result_layers.result_of, self.selection.channels)))
        if results and not self.is_previewing:
            self._compute_all(results)
        else:
            self.denoise(every_plane=True)

    def _compute_all(self, results: list[Result]) -> None:
        stacks = [stack for result in results for stack in result.run.stacks]
        size = sum(prod(stack.plan.layout.shape) * stack.plan.dtype.itemsize for stack in stacks)
        if size > 0.7 * free_memory():
            raise MemoryError(f"The result takes {size / 1e9:.0f} GB, more than is free. Use Save.")

        def work(stop: Stop, progress: ReportProgress) -> list[Array]:
            shares = (share_of(progress, k, len(stacks)) for k in range(len(stacks)))
            return [stack.keep_whole(stop, next(shares)) for stack in stacks]

        def swap(arrays: list[Array]) -> None:
            for result in results:
                levels = [arrays.pop(0) for _ in result.run.stacks]
                result.image.data = levels if result.image.multiscale else levels[0]
            self.display.show_status("Every plane is denoised, and in memory.")

        images = [result.image for result in results]
        self.jobs.start(Operation("layers", "Denoising every plane…", work, swap, images))

    def python_snippet(self) -> str:
        """Write the console code that does what Denoise would."""
        names = [layer.name for layer in self.selection.picture.layers]
        subject = names if len(self.selection.channels) > 1 else names[0]
        return python_snippet(subject, self.asked(), self.display.style())

    def _flip(self, _viewer: ViewerModel) -> None:
        self.result_layers.show_original(not self.result_layers.shows_original)

    def _show(self, chosen: Chosen) -> Chosen:
        previous, self._chosen = self._chosen, chosen
        if chosen != previous:
            self.display.show_choice(chosen)
        if chosen.layer is not previous.layer:
            self._drop_report_on_other_picture(chosen.layer)
            self.display.show_measurement("")
            self.settings_edited()
        return chosen

    def _drop_report_on_other_picture(self, layer: Image | None) -> None:
        if (job := self.jobs.last) is None or self.jobs.is_busy or job.kind == "open":
            return
        channels = [] if layer is None else self.result_layers.channels(layer)
        if set(map(self.result_layers.original_of, job.needs)).isdisjoint(channels):
            self.jobs.last = None
            self.display.show_status("")
            self.display.show_report(None)
            self.display.show_notes([])

    def _judge(self) -> None:
        if self.is_previewing:
            self.verdicts.stop()
        else:
            self.verdicts.follow(
                self.selection.channels if self.selection.layer is not None else []
            )

    def _update(self) -> None:
        self._is_scheduled = False
        if not self._connections:
            return
        self._judge()
        try:
            if self.show_choice().layer is None:
                self._go_idle()
                return
            settings = self.selection.picture.completed(self.asked(), self.viewer)
        except (ValueError, TypeError) as error:
            self._go_idle()
            self.fail(error)
            return
        self.live.measure(settings)
        if self.is_previewing:
            removed, gaps = self.shows_removed, self.with_every_gap
            self.live.preview(settings, removed=removed, with_every_gap=gaps)

    def _go_idle(self) -> None:
        self.live.stop()
        self.display.show_choices(None)

    def _on_camera_moved(self, _event: Event) -> None:
        if self.is_previewing:
            self.schedule()

    def _on_selection(self, _event: Event) -> None:
        if not self.result_layers.is_arranging:
            self.selection.follow_selection()
            self.schedule()

    def _on_layer_event(self, event: Event) -> None:
        if event.type == "removed":
            self.jobs.on_layer_removed(event.value)
            if event.value in self.result_layers.previews or event.value is self.selection.layer:
                if self.is_previewing and not self.jobs.is_busy:
                    self.display.show_status("")
                self.is_previewing = self.shows_removed = False
                self.live.set_split(False)
                self._post(self.live.end_preview)
            self.selection.follow_selection()
        elif event.type == "data" and event.sources[0] in self.result_layers.originals:
            self.selection.forget_pixels()
        elif event.type not in _LAYER_EVENTS or event.sources[0] in self.result_layers.previews:
            return
        self.schedule()

    def _on_result_layers_changed(self) -> None:
        result_layers = self.result_layers
        if result_layers.arrows:
            self._shows_arrows = any(arrows.layer.visible for arrows in result_layers.arrows)
        self.display.show_switches(
            preview=self.is_previewing,
            split=self.live.split is not None,
            original=result_layers.shows_original
            if result_layers.results or result_layers.previews
            else None,
            arrows=self._shows_arrows and (bool(result_layers.arrows) or not result_layers.results),
        )
        self._judge()
        errors = [drawing.error for drawing in result_layers.drawings if drawing.is_noisy]
        notes = [f"This view is not denoised: {in_panel_words(e)}" for e in errors if e]
        steps = (run.fetcher.steps() for run in result_layers.runs)
        done, total = map(sum, zip((0, 0), *steps, strict=True))
        if not self.jobs.is_busy:
            self.display.show_progress((100 * done // total, 100) if total else None)
        waits = ["Denoising all that is in view…"] if total else []
        note = next(
            iter(notes + waits + [a.note for a in result_layers.arrows if a.layer.visible]), ""
        )
        if note != self._note and not self.jobs.is_busy and not self.is_previewing:
            self._note = note
            self.display.show_status(note, is_error=bool(notes))

    def _on_compiling(self) -> None:
        if self._connections:
            self.display.show_compiling()
