"""What the panel does, apart from how it looks."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from napari.components import ViewerModel
from napari.layers import Image
from napari.utils.events import Event

from ..files.settings_file import load_settings
from ..stack.settings import Settings
from .background import Post
from .choice import Choice, Chosen
from .compiling import CompileWatch
from .display import Display
from .events import Connections
from .jobs import Jobs
from .judge import Judge
from .live import Live
from .placement import LOOK, PLACE
from .result import Result
from .stage import Stage
from .words import plain
from .workarounds import camera_of

_LAYER_EVENTS = {*LOOK, *PLACE, "inserted", "removed", "reordered", "name", "visible", "set_data"}


class Controller:
    """Follows the viewer and the controls. Call its actions within `reporting`."""

    def __init__(self, viewer: ViewerModel, display: Display, post: Post) -> None:
        self.viewer, self._display, self._post = viewer, display, post
        self.stage = stage = Stage.of(viewer, post)
        self.choice = Choice(stage)
        self.live = Live(stage, self.choice, display, post, self.fail)
        self.jobs = Jobs(stage, display, post, self.fail)
        self.judge = Judge(stage, display, post)
        self.is_previewing = self.shows_removed = self.with_every_gap = False
        self._shows_arrows = True
        self._chosen = Chosen(())
        self._connections = Connections()
        self._is_scheduled = self._has_error = self._was_previewing = False
        self._note = ""

    @property
    def is_busy(self) -> bool:
        """Whether anything is still to happen by itself."""
        parts = self.live, self.jobs, self.judge, self.stage
        return self._is_scheduled or any(part.is_busy for part in parts)

    def attach(self) -> None:
        """Start following the viewer, with the settings that it was last denoised with."""
        if self._connections:
            return
        viewer, stage = self.viewer, self.stage
        dims, camera = viewer.dims.events, camera_of(viewer).events
        for name in ("point", "order", "ndisplay", "margin_left", "margin_right", "axis_labels"):
            self._connections.add(dims[name], self.schedule)
        resized = [viewer.canvas.events.size] if hasattr(viewer, "canvas") else []
        for emitter in (camera.center, camera.zoom, *resized):
            self._connections.add(emitter, self._on_camera_moved)
        self._connections.add(viewer.layers.events, self._on_layer_event)
        self._connections.add(viewer.layers.selection.events.changed, self._on_selection)
        stage.listeners.append(self._on_stage_changed)
        self._watch = CompileWatch(partial(self._post, self._on_compiling))
        self._display.show_progress(None)
        self.choice.follow_selection()
        result = self.choice.layer and stage.result_of(self.choice.layer)
        if settings := stage.last_settings or (result and result.run.asked):
            self._display.show_settings(settings)
        self._update()

    def remember_settings(self) -> None:
        """Leave the settings with the viewer, for the next panel that is opened."""
        with suppress(ValueError, TypeError):
            self.stage.last_settings = self._display.settings(None, self._chosen.couple)

    def close(self) -> None:
        """Stop all work, and leave the display alone from now on."""
        if self._connections:
            self._connections.clear()
            self.stage.listeners.remove(self._on_stage_changed)
            self._watch.close()
            self.is_previewing = False
            self.jobs.abandon()
            self.judge.stop()
            self.live.stop()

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
        self._display.show_status(plain(error), is_error=True)

    def schedule(self, _event: Event | None = None) -> None:
        """Update soon: one update serves a burst of events."""
        if not self._is_scheduled:
            self._is_scheduled = True
            self._post(self._update)

    def settings_edited(self) -> None:
        """Withdraw an error, whose cause may just have been mended, and follow the change."""
        if self._has_error and not self.jobs.is_busy:
            self._has_error = False
            self._display.show_status("")
        if self.is_previewing and self.stage.shows_original:
            self.stage.show_original(False)
        self.live.retry()
        self.schedule()

    def choose(self, layer: Image) -> None:
        """Work on this image, and select it in the layer list too."""
        self.choice.layer, result = layer, self.stage.result_of(layer)
        self.viewer.layers.selection.active = result.image if result else layer
        self.show_choice()

    def show_choice(self) -> Chosen:
        """Bring the image, its axes and its mode up to date in the panel."""
        try:
            chosen = self.choice.describe()
        except (ValueError, TypeError):  # it stays in the list, beside the reason
            self._show(Chosen(self.choice.images, self.choice.layer))
            raise
        return self._show(chosen)

    def asked(self) -> Settings:
        """Give the settings as the panel shows them."""
        chosen = self.show_choice()
        return self._display.settings(chosen.axes or None, chosen.couple)

    def set_preview(self, is_on: bool, *, removed: bool = False) -> None:
        """Turn the preview on or off."""
        self.is_previewing, self.shows_removed = is_on, removed
        if not is_on:
            self.live.end_preview()
        if not is_on and not self.jobs.is_busy:
            self._display.show_status("")
        self._on_stage_changed()
        self.settings_edited()

    def set_removed(self, is_on: bool) -> None:
        """Show what is removed, as a preview. Afterwards the screen is as it was before."""
        if is_on:
            self._was_previewing = self.is_previewing
        self.set_preview(is_on or self._was_previewing, removed=is_on)

    def set_arrows(self, is_on: bool) -> None:
        """Show or hide the arrows, and bring them back if their layer was deleted."""
        self._shows_arrows = is_on
        for arrows in self.stage.arrows:
            arrows.layer.visible = is_on
        if is_on and self.choice.layer is not None:
            self.stage.restore_arrows(self.choice.layer, self._display.style())

    def restyle_arrows(self) -> None:
        """Draw the arrows as their controls say."""
        for arrows in self.stage.arrows:
            arrows.restyle(self._display.style())

    def denoise(self, *, every_plane: bool = False) -> None:
        """Denoise the chosen picture with the panel's settings."""
        self.jobs.check_no_folder()
        asked, experiment = self.asked(), self.choice.experiment
        self.set_preview(False)

        def then(results: list[Result]) -> None:
            if every_plane:
                self.jobs.compute_all(results)

        self.jobs.denoise(
            experiment,
            self.choice.focus,
            asked,
            lambda: (self._display.style(), self._shows_arrows),
            then,
        )

    def compute_all(self) -> None:
        """Solve every plane of the result on screen; without one, make it first."""
        results = list(filter(None, map(self.stage.result_of, self.choice.channels)))
        if results and not self.is_previewing:
            self.jobs.compute_all(results)
        else:
            self.denoise(every_plane=True)

    def load_settings(self, path: Path) -> None:
        """Fill the panel from a settings file."""
        settings, note = load_settings(path), ""
        self._display.show_settings(settings)
        if not self.choice.take(settings.axes, settings.couple):
            note = f" Its axes {settings.axes} do not fit this image, and were not taken."
        self.settings_edited()
        self.show_choice()
        self._display.show_status(f"Loaded {path.name}.{note}")

    def _show(self, chosen: Chosen) -> Chosen:
        previous, self._chosen = self._chosen, chosen
        if chosen != previous:
            self._display.show_choice(chosen)
        if chosen.layer is not previous.layer:
            self._drop_report_on_other_picture(chosen.layer)
            self.settings_edited()
        return chosen

    def _drop_report_on_other_picture(self, layer: Image | None) -> None:
        about = {self.stage.original_of(each) for each in self.jobs.reported_on}
        if about and not self.jobs.is_busy and about.isdisjoint(self._channels_of(layer)):
            self.jobs.reported_on = ()
            self._display.show_status("")

    def _channels_of(self, layer: Image | None) -> list[Image]:
        return [] if layer is None else self.stage.channels(layer)

    def _judge(self) -> None:
        if self.is_previewing:
            self.judge.stop()
        else:
            self.judge.follow(self.choice.channels if self.choice.layer is not None else [])

    def _update(self) -> None:
        self._is_scheduled = False
        if not self._connections:
            return
        self._judge()
        try:
            if self.show_choice().layer is None:
                self._go_idle()
                return
            settings = self.choice.experiment.completed(self.asked(), self.viewer)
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
        self._display.show_plan(None, 0, "")

    def _on_camera_moved(self, _event: Event) -> None:
        if self.is_previewing:
            self.schedule()

    def _on_selection(self, _event: Event) -> None:
        if not self.stage.is_arranging:
            self.choice.follow_selection()
            self.schedule()

    def _on_layer_event(self, event: Event) -> None:
        if event.type == "removed":
            self.jobs.on_layer_removed(event.value)
            if event.value in self.stage.previews or event.value is self.choice.layer:
                self.is_previewing = self.shows_removed = False
                self._post(self.live.end_preview)
            self.choice.follow_selection()
        elif event.type == "data" and event.sources[0] in self.stage.originals:
            self.choice.forget_pixels()
        elif event.type not in _LAYER_EVENTS or event.sources[0] in self.stage.previews:
            return
        self.schedule()

    def _on_stage_changed(self) -> None:
        stage = self.stage
        if stage.arrows:
            self._shows_arrows = any(arrows.layer.visible for arrows in stage.arrows)
        self._display.show_switches(
            preview=self.is_previewing,
            original=stage.shows_original if stage.results or stage.previews else None,
            arrows=self._shows_arrows and (bool(stage.arrows) or not stage.results),
        )
        self._judge()
        errors = [result.fetcher.error for result in stage.results if result.is_noisy]
        notes = [f"This plane could not be denoised: {plain(e)}" for e in errors if e]
        note = next(iter(notes + [a.note for a in stage.arrows if a.layer.visible]), "")
        if note != self._note and not self.jobs.is_busy and not self.is_previewing:
            self._note = note
            self._display.show_status(note, is_error=bool(notes))

    def _on_compiling(self) -> None:
        if self._connections:
            self._display.show_compiling()
