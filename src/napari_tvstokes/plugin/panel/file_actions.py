"""What the buttons for files do: open, save, run a folder, and load or save settings."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np
from napari.layers import Image

from ...base.disk import write_text
from ...base.messages import message_of
from ...base.units import spacing_of
from ...base.workers import Stop, active_client
from ...jobs.alike import Treatment
from ...jobs.batch import BatchResult, Listener, run_batch
from ...jobs.outcome import Outcome
from ...jobs.request import Batch, Job
from ...jobs.safety import refuse_overlap
from ...options.as_json import to_json
from ...options.fitted import Fitted
from ...options.settings import AUTO, Settings
from ...options.settings_file import frozen_json, read_settings_file, settings_text
from ..inputs.image import Source, notes_of, path_of
from ..inputs.picture import Picture
from ..inputs.view import bring_into_view
from ..layers.background import Post, ReportProgress, share_of
from ..layers.from_file import LayerData, read_layers
from ..layers.names import file_name, settings_label
from ..layers.solving import Run, plan_runs
from .controller import Controller
from .display import Display
from .export import Export, picture_name
from .operations import Operation
from .words import in_panel_words


class _FolderListener(Listener):
    """Shows in the panel which file of a folder is at work, and what was amiss with the others."""

    def __init__(self, display: Display, post: Post, progress: ReportProgress) -> None:
        self._display, self._post, self._lines = display, post, list[str]()
        self._of_all = self._of_file = progress

    def began(self, job: Job, number: int, count: int) -> None:
        text = f"Denoising file {number + 1} of {count}: {job.input.name}…"
        self._post(partial(self._display.show_status, text))
        self._of_file = share_of(self._of_all, number, count)
        self._of_file(0, 1)  # measuring the noise reports nothing, and can take a while

    def progressed(self, done: int, total: int) -> None:
        self._of_file(done, total)

    def ended(self, outcome: Outcome) -> None:
        path = outcome.job.input
        for found in filter(None, (outcome.failure, *map(message_of, outcome.warnings))):
            line = in_panel_words(found).replace(str(path), path.name)
            self._lines.append(line if line.startswith(path.name) else f"{path.name}: {line}")
            self._post(partial(self._display.show_notes, list(self._lines)))


class FileActions:
    """The panel's settings count only where there is no result on screen to go by."""

    def __init__(self, controller: Controller) -> None:
        self._controller, self._selection = controller, controller.selection
        self._jobs, self._display = controller.jobs, controller.display
        self._viewer = controller.viewer
        self._last_folder: tuple[Settings, Treatment] | None = None

    def open(self, path: Path, number: int = 0, *, in_place: bool = False) -> None:
        """Add an image of a file as lazy, calibrated layers; `in_place` of the file's others."""
        result_layers = self._controller.result_layers

        def add(layers: list[LayerData]) -> None:
            for layer in result_layers.originals if in_place else ():
                if path_of(layer) == path:
                    result_layers.put_away(layer)
            added = [self._viewer.add_image(data, **options) for data, options in layers]
            bring_into_view(self._viewer, added[0])
            self._viewer.reset_view()
            self._display.show_status(
                " ".join([f"Opened {path.name}.", *notes_of(added[0])["warnings"]])
            )

        self._jobs.start(
            Operation("open", f"Opening {path.name}…", lambda *_: read_layers(path, number), add)
        )

    def pick(self, number: int) -> None:
        """Show another image of the chosen layer's file."""
        if path := path_of(self._selection.focus):
            self.open(path, number, in_place=True)

    def reopen(self) -> None:
        """Show the chosen layer's file with its calibration and colours."""
        self.pick(self._controller.show_choice().number)

    def _on_screen(self) -> tuple[dict[Image, Run | None], Run | None]:
        """Return each channel's run, and the one that leads; None if the panel's settings do."""
        runs = {a: self._controller.result_layers.run_of(a) for a in self._selection.channels}
        leading = runs[self._selection.focus] or next(filter(None, runs.values()), None)
        return runs, None if self._controller.is_previewing else leading

    def suggested_path(self, *, gradient: bool = False) -> Path:
        """Name the output after the picture and its settings, beside its file if it has one."""
        runs, leading = self._on_screen()
        asked = leading.asked if leading else self._controller.asked()
        label = settings_label(asked, leading.joint.plan.fitted if leading else None)
        sources = [Source(layer) for layer in runs]
        name = file_name(f"{picture_name(sources)} {label}{' gradient' * gradient}") + ".tif"
        return sources[0].path.with_name(name) if sources[0].path else Path(name)

    def save(self, path: Path, *, as_float: bool = False, gradient: bool = False) -> None:
        """Write what is on screen: the result, or else what the preview shows or would show."""
        if self._jobs.put_off(
            partial(self.save, path, as_float=as_float, gradient=gradient), "open", "layers"
        ):
            return
        (shown, leading), picture = self._on_screen(), self._selection.picture
        asked = leading.asked if leading else self._controller.asked()
        settings = leading.settings if leading else picture.completed(asked, self._viewer)
        is_solved = leading or all(
            (run := shown[layer]) and run.settings == settings for layer in picture.layers
        )
        lazy = (a for a in self._viewer.layers if not isinstance(a.data, np.ndarray))
        in_use = list(filter(None, map(path_of, lazy)))
        sources = [run.source if run and is_solved else Source(a) for a, run in shown.items()]
        export = Export(sources, settings.axes or "", as_float=as_float, gradient=gradient)

        def work(stop: Stop, progress: ReportProgress) -> str:
            refuse_overlap(path, in_use)
            fresh = [] if is_solved else plan_runs(picture, asked, settings, stop)
            runs = shown | {run.source.layer: run for run in fresh}
            return export.write(list(runs.values()), path, stop, progress)

        self._jobs.start(
            Operation("save", f"Saving {path.name}…", work, self._display.show_status, list(shown))
        )

    def run_folder(
        self, folder: Path, output: Path, *, as_float: bool = False, alike: bool = False
    ) -> None:
        """Denoise a folder with the panel's settings. A file that fails does not stop the rest.

        Each has its own axes, voxels and, unless the user has set one, mode. What the user has
        corrected for the open image holds for the files with its axes.
        """
        asked, corrected = self._controller.asked(), self._for_its_file()
        shown, stored = replace(asked, axes=None), self._selection.stored
        is_set = self._controller.show_choice().is_mode_set
        settings = shown if is_set else self._display.settings(None, AUTO)
        corrected = corrected if corrected.axes or corrected.spacing else settings
        header = self._selection.picture.sources[0].header if self._selection.layer else None
        if output.resolve() == folder.resolve():
            output = folder / file_name(settings_label(settings))
        pages = (output / f"report{f'-{k}' * (k > 1)}.html" for k in count(1))
        page = next(path for path in pages if not path.exists())
        dtype = "float32" if as_float else asked.dtype
        corrected = replace(corrected, dtype=dtype)
        batch = Batch(
            [folder],
            f"{output}/",
            replace(settings, dtype=dtype),
            stored=stored and stored.edited_to(corrected),
            by_axes={header.series.axes: corrected} if header else None,
            alike=alike,
            report=page,
        )

        def work(stop: Stop, progress: ReportProgress) -> BatchResult:
            listener = _FolderListener(self._display, partial(self._jobs.report, stop), progress)
            return run_batch(batch, listener, stop, active_client())

        def tell(result: BatchResult) -> None:
            self._last_folder = (shown, result.treatment) if result.treatment else None
            done, count = sum(not each.error for each in result.outcomes), len(result.outcomes)
            text = f"Denoised {done} of {count} files into {output}."
            self._display.show_status(text, is_error=done < count)
            self._display.show_report(page if done else None)

        self._display.show_notes([])
        self._jobs.start(Operation("folder", f"Denoising the folder {folder.name}…", work, tell))

    def _for_its_file(self) -> Settings:
        """Return the panel's settings, with axes and voxels only if the file says others."""
        asked = self._controller.asked()
        try:
            picture = Picture(self._selection.channels)
            settings = picture.completed(asked, self._viewer)
        except ValueError:  # no image is open that these settings are meant for
            return replace(asked, axes=None)
        header, axes = picture.sources[0].header, picture.file_axes(settings.axes or "")
        stated = header.series.axes if header else "YX"
        spacing = spacing_of(header.series.scales, asked.couple) if header else None
        asked = asked if settings.spacing == spacing else asked.calibrated(settings.spacing)
        return replace(asked, axes=None if axes == stated else axes)

    def save_settings(self, path: Path) -> None:
        """Write the panel's settings, for other images and the command line."""
        refuse_overlap(path, filter(None, map(path_of, self._viewer.layers)))
        write_text(path, settings_text(to_json(self._for_its_file())))
        self._display.show_status(f"Saved {path}.")

    def freeze_settings(self, path: Path, on_saved: Callable[[], None]) -> None:
        """Write the last folder's treatment, if the settings are still its; else this image's."""
        refuse_overlap(path, filter(None, map(path_of, self._viewer.layers)))
        asked, own = self._controller.asked(), self._for_its_file()

        def save(whose: str, channel_names: tuple[str, ...], fitted: Fitted) -> None:
            with self._controller.reporting():
                write_text(path, settings_text(frozen_json(fitted, own, channel_names)))
                self._display.show_status(f"Saved {path}, with the noise and weights of {whose}.")
                on_saved()

        if self._last_folder and self._last_folder[0] == replace(asked, axes=None):
            treatment = self._last_folder[1]
            save("the last folder", treatment.channel_names, treatment.fitted)
            return
        picture = self._selection.picture
        settings = picture.completed(asked, self._viewer)

        def work(stop: Stop, _: ReportProgress) -> Fitted:
            return picture.fits(settings, 0, stop).joint.for_any_image()

        on_done = partial(save, "this image", picture.channel_names)
        self._jobs.start(Operation("save", f"Saving {path.name}…", work, on_done))

    def load_settings(self, path: Path) -> None:
        """Fill the panel from a settings file, which is then checked against each image."""
        stored = read_settings_file(path)
        self._display.show_settings(stored.asked)
        notes = *stored.notices, *self._selection.take(stored)
        self._controller.settings_edited()
        self._controller.show_choice()
        self._display.show_status(" ".join([f"Loaded {path.name}.", *map(in_panel_words, notes)]))
