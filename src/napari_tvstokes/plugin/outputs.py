"""What the panel writes: the picture on screen, its gradient, a folder, settings and code."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from napari.layers import Image

from ..analysis.arrows import ArrowStyle
from ..files.safety import check_output
from ..files.settings_file import save_settings
from ..stack.calibration import spacing_of
from ..stack.settings import Settings
from ..stack.workers import Stop
from .console import python_snippet
from .controller import Controller
from .experiment import Experiment
from .header import axes_in, path_of
from .run import Run, plan_runs
from .saving import picture_name
from .source import Source
from .words import file_name, settings_label


class Outputs:
    """The panel's settings count only where there is no result on screen to go by."""

    def __init__(self, controller: Controller) -> None:
        self._controller, self._choice, self._jobs = controller, controller.choice, controller.jobs

    def _on_screen(self) -> tuple[dict[Image, Run | None], Run | None]:
        """Give each channel's run, and the one that leads; None if the panel's settings do."""
        runs = {layer: self._controller.stage.run_of(layer) for layer in self._choice.channels}
        leading = runs[self._choice.focus] or next(filter(None, runs.values()), None)
        return runs, None if self._controller.is_previewing else leading

    def suggested_path(self, *, gradient: bool = False) -> Path:
        """Name the output after the picture and its settings, beside its file if it has one."""
        runs, leading = self._on_screen()
        label = settings_label(leading.asked if leading else self._controller.asked())
        sources = [Source(layer) for layer in runs]
        name = file_name(f"{picture_name(sources)} {label}{' gradient' * gradient}") + ".tif"
        return sources[0].path.with_name(name) if sources[0].path else Path(name)

    def save(self, path: Path, *, as_float: bool = False, gradient: bool = False) -> None:
        """Write what is on screen: the result, or else what the preview shows or would show."""
        if self._jobs.put_off(partial(self.save, path, as_float=as_float, gradient=gradient)):
            return
        (shown, leading), experiment = self._on_screen(), self._choice.experiment
        viewer = self._controller.viewer
        asked = leading.asked if leading else self._controller.asked()
        settings = leading.settings if leading else experiment.completed(asked, viewer)
        is_solved = leading or all(
            (run := shown[layer]) and run.settings == settings for layer in experiment.layers
        )
        lazy = (a for a in viewer.layers if not isinstance(a.data, np.ndarray))
        in_use = list(filter(None, map(path_of, lazy)))

        def runs(stop: Stop) -> list[Run | None]:
            check_output(path, in_use, overwrite=True)
            fresh = [] if is_solved else plan_runs(experiment, asked, settings, stop)
            return list((shown | {run.source.layer: run for run in fresh}).values())

        sources = [run.source if run and is_solved else Source(a) for a, run in shown.items()]
        axes = settings.axes or ""
        self._jobs.save(sources, axes, runs, path, as_float=as_float, gradient=gradient)

    def run_folder(self, folder: Path, output: Path, *, as_float: bool = False) -> None:
        """Denoise a folder with the panel's settings. Each file has its own axes and voxels.

        What the user has corrected for the open image holds for the files with its axes.
        """
        settings, corrected = replace(self._controller.asked(), axes=None), self._for_its_file()
        header = self._choice.experiment.sources[0].header if self._choice.layer else None
        if output.resolve() == folder.resolve():
            output = folder / file_name(settings_label(settings))

        def settings_for(path: Path) -> Settings:
            is_alike = header and corrected != settings and axes_in(path) == {header.series.axes}
            chosen = corrected if is_alike else settings
            return replace(chosen, dtype="float32") if as_float else chosen

        self._jobs.run_folder(folder, output, settings_for)

    def _for_its_file(self) -> Settings:
        """Give the panel's settings, with axes and voxels only if the image's file says others."""
        asked = self._controller.asked()
        try:
            experiment = Experiment(self._choice.channels)
            settings = experiment.completed(asked, self._controller.viewer)
        except ValueError:  # no image is open that these settings are meant for
            return replace(asked, axes=None)
        header, axes = experiment.sources[0].header, experiment.file_axes(settings.axes or "")
        stated = header.series.axes if header else "YX"
        spacing = spacing_of(header.series.scales, asked.couple) if header else None
        asked = asked if settings.spacing == spacing else asked.calibrated(settings.spacing)
        return replace(asked, axes=None if axes == stated else axes)

    def python_snippet(self, style: ArrowStyle) -> str:
        """Write the console code that does what Denoise would."""
        asked, choice = self._controller.asked(), self._choice
        names = [layer.name for layer in choice.experiment.layers]
        return python_snippet(names if len(choice.channels) > 1 else names[0], asked, style)

    def save_settings(self, path: Path) -> None:
        """Write the panel's settings, for other images and the command line."""
        save_settings(self._for_its_file(), path)
