"""What the buttons that measure do: test spots, regions, orientation, and their figures."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np
from napari.layers import Image

from ...base.arrays import Array
from ...base.layout import Layout
from ...base.units import Scale
from ...base.windows import Window, intersection, whole_window
from ...base.workers import Stop
from ...fit.describe import describe_noise
from ...fit.pool import FAR
from ...formats.tables import write_csv
from ...jobs.safety import refuse_overlap
from ...measure.areas import Area, bounding_box, labelled_areas
from ...measure.figures import Shown, comparison
from ...measure.findings import Drawn, Finding, orientations, profiles, surviving_spots, traces
from ...measure.plots import PICTURE_SUFFIXES
from ...measure.regions import noise_in_areas, pictures_of
from ...measure.table import Measurement
from ...noise.model import NoiseModel
from ...options.as_json import to_json
from ...pipeline.pipeline import Request
from ...stack.cache import CachedStack
from ...stack.region import solve_window
from ..inputs.drawn import drawn_regions, plane_in_view
from ..inputs.image import METADATA_KEY, notes_of, path_of
from ..inputs.placement import LOOK, Placement, options_of
from ..inputs.view import current_view
from ..layers.background import ReportProgress, share_of
from ..layers.preview import COVERING
from .controller import Controller
from .operations import Operation

_Outcome = TypeVar("_Outcome")
_NOT_EMPTY = "Is the area really empty? It varies {:.1f} times as much as the measured noise. "
_MOST_SHOWN = 4096  # pixels along each side of a figure's picture


class Measuring:
    """Each goes by the result on screen; during a preview or without one, by the panel."""

    def __init__(self, controller: Controller) -> None:
        self._controller, self._selection = controller, controller.selection
        self._viewer, self._display = controller.viewer, controller.display
        self._last: Finding | None = None

    @property
    def _layout(self) -> Layout:
        picture = self._selection.picture
        axes = picture.completed(self._controller.asked(), self._viewer).axes
        return Layout.of(picture.sources[0].shape, axes, "YX")

    @property
    def _scales(self) -> dict[str, Scale]:
        return self._selection.picture.sources[0].scales(self._layout.axes)

    def _drawn(self) -> tuple[Drawn, list[Area]]:
        """Return the regions, and the areas that they have in their plane."""
        drawn = drawn_regions(self._viewer, self._selection.focus, self._layout)
        if drawn is None or not (areas := drawn.areas_in(drawn.plane)):
            raise ValueError("Add a Shapes or Labels layer, and draw a shape or label here.")
        return drawn, areas

    def _in_view(self) -> Window:
        """Return the part of the plane that the canvas shows."""
        focus, layout = self._selection.focus, self._layout
        plane = plane_in_view(self._viewer, focus, layout)
        if (view := current_view(self._viewer, focus, visible_only=True)) is None:
            raise ValueError(f"{focus.name} is not in view.")
        factors = np.rint(focus.downsample_factors[view.level]).astype(int).tolist()
        full = (slice(s.start * k, s.stop * k) for s, k in zip(view.window, factors, strict=False))
        seen = intersection(tuple(full), plane[: len(factors)])
        box = tuple(seen[axis] for axis in layout.coupled)
        if max(part.stop - part.start for part in box) > _MOST_SHOWN:
            raise ValueError(f"Zoom in until at most {_MOST_SHOWN} pixels a side are in view.")
        return layout.with_plane(plane, box)

    def _to_screen(self) -> Array:
        view, focus = current_view(self._viewer, self._selection.focus), self._selection.focus
        assert view is not None
        return view.to_screen(Placement.of(focus).to_space, self._layout.coupled)

    def _start(
        self,
        text: str,
        work: Callable[[list[CachedStack], Stop, ReportProgress], _Outcome],
        on_done: Callable[[_Outcome], None],
    ) -> None:
        """Run a job on the stacks of the picture's layers."""
        controller, picture = self._controller, self._selection.picture
        settings = picture.completed(controller.asked(), self._viewer)
        runs = (
            [] if controller.is_previewing else map(controller.result_layers.run_of, picture.layers)
        )
        shown = [run.stacks[0] for run in runs if run and run.settings.axes == settings.axes]

        def on_stacks(stop: Stop, progress: ReportProgress) -> _Outcome:
            if len(shown) == len(picture.layers):
                return work(shown, stop, progress)
            pairs = zip(picture.fits(settings, 0, stop).each, picture.sources, strict=True)
            stacks = [CachedStack(fit, source.levels[0]) for fit, source in pairs]
            try:
                return work(stacks, stop, progress)
            finally:
                for stack in stacks:
                    stack.release()

        def done(outcome: _Outcome) -> None:
            self._display.show_status("")
            on_done(outcome)

        controller.jobs.start(Operation("save", text, on_stacks, done, picture.layers))

    def _measure(
        self, text: str, work: Callable[[CachedStack, Stop, ReportProgress], Finding]
    ) -> None:
        """Measure the chosen layer, and show what was found."""
        focus = self._selection.focus
        number = self._selection.picture.layers.index(focus)
        name = f"{focus.name}: " if len(self._selection.channels) > 1 else ""

        def show(found: Finding) -> None:
            self._last = found
            self._display.show_measurement(name + found.text, found.plot)

        self._start(text, lambda stacks, *more: work(stacks[number], *more), show)

    def test_spots(self) -> None:
        """Say how faint a spot survives in the channel in view."""
        view = current_view(self._viewer, self._selection.focus)
        self._measure(
            "Denoising test spots…", partial(surviving_spots, view.window if view else None)
        )

    def take_noise_from_shape(self) -> None:
        """Set each channel's noise from empty areas."""
        drawn, areas = self._drawn()
        if drawn.lines:
            raise ValueError("That needs a shape with an area, not a line.")

        def work(stacks: list[CachedStack], *_: object) -> list[tuple[NoiseModel, float]]:
            return [f for s in stacks for f in noise_in_areas(s.fit, s.source, drawn.plane, areas)]

        def use(found: list[tuple[NoiseModel, float]]) -> None:
            models, excesses = zip(*found, strict=True)
            shown = min(models, key=lambda model: model.is_noiseless)
            noise = models[0] if len(models) == 1 else models
            self._display.show_settings(replace(self._controller.asked(), noise=noise))
            self._controller.settings_edited()
            text = f"The noise is now set from that area. {describe_noise(shown)}"
            doubt = _NOT_EMPTY.format(max(excesses)) if max(excesses) > FAR else ""
            self._display.show_measurement(doubt + text)

        self._start("Measuring the noise…", work, use)

    def denoise_box(self) -> None:
        """Add layers that hold only the regions' box, in all planes."""
        layout, picture = self._layout, self._selection.picture
        box = bounding_box(self._drawn()[1], 0, layout.coupled_shape)
        window = layout.with_plane(whole_window(layout.shape), box)

        def work(
            stacks: list[CachedStack], stop: Stop, progress: ReportProgress
        ) -> list[tuple[Array, object]]:
            boxes, request = list[tuple[Array, object]](), Request(checkpoint=stop.checkpoint)
            for k, stack in enumerate(stacks):
                share = share_of(progress, k, len(stacks))
                pixels, *_ = solve_window(stack.plan, stack.source, window, request, stop, share)
                boxes.append((pixels, to_json(stack.fit.chosen)))
            return boxes

        def add(boxes: list[tuple[Array, object]]) -> None:
            layers, selected = self._viewer.layers, list(self._viewer.layers.selection)
            for layer, (pixels, settings) in zip(picture.layers, boxes, strict=True):
                corner = np.array([part.start for part in window[: layer.ndim]])
                look = options_of(layer, LOOK) | (COVERING if layer is picture.layers[0] else {})
                look |= Placement.of(layer).for_crop(corner, np.ones(layer.ndim))
                look |= {"name": f"{layer.name} denoised box", "rgb": layer.rgb}
                top = max(n for n, each in enumerate(layers) if isinstance(each, Image))
                notes = {METADATA_KEY: {"settings": settings}}
                layers.insert(top + 1, Image(pixels, multiscale=False, metadata=notes, **look))
            layers.selection = selected
            self._display.show_status("Added the box, denoised with the whole image's noise.")

        self._start("Denoising the box…", work, add)

    def plot_regions(self, *, as_change: bool = False) -> None:
        """Plot raw and denoised: along each line, or each area's mean through time, or its ΔF/F."""
        drawn, _ = self._drawn()
        if drawn.lines:
            self._measure("Denoising along the lines…", partial(profiles, drawn, self._scales))
        elif "T" in self._layout.axes:
            step = self._scales.get("T", Scale())
            self._measure("Denoising the areas…", partial(traces, drawn, step, as_change))
        else:
            raise ValueError("An area's trace needs a time axis. For a profile, draw a line.")

    def show_orientation(self) -> None:
        """Colour the part in view by its orientation, and count the orientations."""
        work = partial(orientations, self._in_view(), self._to_screen())
        self._measure("Measuring the orientation…", work)

    def _save(
        self, path: Path, work: Callable[[list[CachedStack], Stop, ReportProgress], object]
    ) -> None:
        refuse_overlap(path, filter(None, map(path_of, self._viewer.layers)))
        self._start(
            f"Saving {path.name}…", work, lambda _: self._display.show_status(f"Saved {path}.")
        )

    def save_table(self, path: Path) -> None:
        """Write a row for each region, channel and plane. Without regions, a plane is one."""
        layout, focus, picture = self._layout, self._selection.focus, self._selection.picture
        plane_in_view(self._viewer, focus, layout)
        drawn, file = drawn_regions(self._viewer, focus, layout), path_of(focus)
        names = [notes_of(each).get("channel_name") or each.name for each in picture.layers]
        measurement = partial(
            Measurement,
            areas_in=drawn.areas_in if drawn else labelled_areas(None, layout),
            scales=self._scales,
            to_screen=self._to_screen(),
            file=file.name if file else focus.name,
            channel_names=names if layout.channel_count == 1 else picture.channel_names,
        )
        self._save(path, lambda stacks, *more: write_csv(path, measurement(stacks).rows(*more)))

    def save_figure(self, path: Path) -> None:
        """Write the part in view: raw, denoised and removed, each channel as it looks."""
        window, layers, scales = self._in_view(), self._selection.picture.layers, self._scales
        ramp = np.linspace(0, 1, 256)
        looks = [(tuple(a.contrast_limits), a.colormap.map(ramp**a.gamma)) for a in layers]
        names = [each.name * (len(layers) > 1) for each in layers]

        def work(stacks: list[CachedStack], stop: Stop, _: ReportProgress) -> None:
            pairs = (pictures_of(stack, window, stop) for stack in stacks)
            channels = [
                Shown(n, pair[0], pair[1], *look)
                for n, pair, look in zip(names, pairs, looks, strict=True)
            ]
            comparison(channels, scales).save(path)

        self._save(path, work)

    def save_plot(self, path: Path) -> None:
        """Write the last plot as SVG or PNG, or its numbers as CSV."""
        if self._last is None or self._last.plot is None:
            raise ValueError("Nothing has been plotted yet. Use a button under Measure.")
        refuse_overlap(path, filter(None, map(path_of, self._viewer.layers)))
        if path.suffix.lower() in PICTURE_SUFFIXES:
            self._last.plot.save(path)
        else:
            write_csv(path, self._last.rows())
        self._display.show_status(f"Saved {path}.")
