"""What the buttons that measure do: test spots, regions and orientation."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import count
from math import prod
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
from napari.layers import Image

from ...base.arrays import Array
from ...base.layout import Layout
from ...base.lazy_array import LazyArray
from ...base.source import read
from ...base.units import Scale
from ...base.windows import Window
from ...base.workers import Stop
from ...fit.describe import describe_noise
from ...fit.pool import FAR
from ...formats.tables import write_csv
from ...jobs.safety import refuse_overlap
from ...measure.orientation import Orientation
from ...measure.plots import line_plot, orientation_histogram
from ...measure.recovery import measure_channel
from ...measure.regions import noise_in_empty_area, profile
from ...measure.removed import as_grey
from ...measure.tensors import USUAL_WINDOW, Tensors, as_shares
from ...noise.model import NoiseModel, scaled
from ...noise.planes import drift_in
from ...options.as_json import to_json
from ...pipeline.pipeline import Request
from ...stack.cache import CachedStack
from ...stack.region import solve_window
from ..inputs.drawn import Region, plane_in_view, selected_labels, selected_region
from ..inputs.image import METADATA_KEY, path_of
from ..inputs.placement import LOOK, Placement, options_of
from ..inputs.view import current_view
from ..layers.background import ReportProgress, share_of
from ..layers.preview import COVERING
from .controller import Controller
from .operations import Operation

_Outcome = TypeVar("_Outcome")
_COLOURS = "Red", "Green", "Blue"
_NOT_EMPTY = "Is the area really empty? It varies {:.1f} times as much as the measured noise. "
Rows = Sequence[Mapping[str, object]]


class Measured(NamedTuple):
    """A sentence, a plot, and the numbers to save."""

    text: str
    plot: str
    columns: Mapping[str, Array]


class Measuring:
    """Each goes by the result on screen; during a preview or without one, by the panel."""

    def __init__(self, controller: Controller) -> None:
        self._controller, self._selection = controller, controller.selection
        self._viewer, self._display = controller.viewer, controller.display
        self._last: Measured | None = None

    @property
    def _layout(self) -> Layout:
        picture = self._selection.picture
        settings = picture.completed(self._controller.asked(), self._viewer)
        return Layout.of(picture.sources[0].shape, settings.axes, settings.couple)

    @property
    def _region(self) -> Region:
        return selected_region(self._viewer, self._selection.focus, self._layout)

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
        self, text: str, work: Callable[[CachedStack, Stop, ReportProgress], Measured]
    ) -> None:
        """Measure the chosen layer, and show what was found."""
        focus = self._selection.focus
        number = self._selection.picture.layers.index(focus)
        name = f"{focus.name}: " if len(self._selection.channels) > 1 else ""

        def show(found: Measured) -> None:
            self._last = found
            self._display.show_measurement(name + found.text, found.plot)

        self._start(text, lambda stacks, *more: work(stacks[number], *more), show)

    def test_spots(self) -> None:
        """Say how faint a spot survives in the channel in view."""
        view = current_view(self._viewer, self._selection.focus)

        def work(stack: CachedStack, stop: Stop, _: ReportProgress) -> Measured:
            layout, name = stack.plan.layout, ""
            channel = layout.channel_of(view.window) if view else 0
            if layout.axes.endswith("S"):  # the first colour that has noise
                models = stack.fit.noise_models()[channel : channel + 3]
                colour = next((k for k, model in enumerate(models) if not model.is_noiseless), 0)
                channel, name = channel + colour, f"{_COLOURS[colour]}: "
            found = measure_channel(stack.fit, stack.source, channel, stop.checkpoint)
            columns = {"height over the noise": np.array(found.heights)}
            columns |= {"peak": 100 * np.array(found.peak), "light": 100 * np.array(found.light)}
            return Measured(
                name + str(found), line_plot(columns, "kept, %") if found.heights else "", columns
            )

        self._measure("Denoising test spots…", work)

    def take_noise_from_shape(self) -> None:
        """Set each channel's noise from an empty area."""
        (region, mask), excesses = self._area(), [0.0]

        def work(stacks: list[CachedStack], _stop: Stop, _: ReportProgress) -> list[NoiseModel]:
            found = []
            for stack in stacks:
                layout, window = stack.plan.layout, list(region.window)
                counts = [layout.shape[axis] for axis in layout.channel_axes]
                for channel, place in enumerate(np.ndindex(*counts)):
                    for axis, k in zip(layout.channel_axes, place, strict=True):
                        window[axis] = slice(k, k + 1)
                    model = stack.fit.diagnostics(channel).measured_noise
                    drift = prod(f[0] for f in drift_in(model, layout, tuple(window)).values())
                    plane = read(stack.source, tuple(window)).reshape(mask.shape)
                    is_turned = region.axes != layout.coupled[-2:]
                    area = (plane.T, mask.T) if is_turned else (plane, mask)
                    if not layout.is_alpha(channel) and not _is_blank(stack, channel):
                        model, excess = noise_in_empty_area(*area, scaled(model, drift))
                        model = scaled(model, 1 / drift)
                        excesses.append(excess)
                    found.append(model)
            return found

        def use(models: list[NoiseModel]) -> None:
            shown = min(models, key=lambda model: model.is_noiseless)
            noise = models[0] if len(models) == 1 else tuple(models)
            self._display.show_settings(replace(self._controller.asked(), noise=noise))
            self._controller.settings_edited()
            text = f"The noise is now set from that area. {describe_noise(shown)}"
            doubt = _NOT_EMPTY.format(max(excesses)) if max(excesses) > FAR else ""
            self._display.show_measurement(doubt + text)

        self._start("Measuring the noise…", work, use)

    def _area(self) -> tuple[Region, Array]:
        if (region := self._region).is_line:
            raise ValueError("That needs a shape with an area, not a line.")
        return region, region.mask()

    def denoise_box(self) -> None:
        """Add layers that hold only the shape's box, in all planes."""
        region, layout, picture = self._region, self._layout, self._selection.picture
        window = region.along_all(
            [a for a in range(len(layout.shape)) if a not in region.axes], layout
        )

        def work(
            stacks: list[CachedStack], stop: Stop, progress: ReportProgress
        ) -> list[tuple[Array, object]]:
            return [
                (
                    _solved(stack, window, stop, share_of(progress, k, len(stacks))),
                    to_json(stack.fit.chosen),
                )
                for k, stack in enumerate(stacks)
            ]

        def add(boxes: list[tuple[Array, object]]) -> None:
            layers, selected = self._viewer.layers, list(self._viewer.layers.selection)
            for k, (layer, (pixels, settings)) in enumerate(
                zip(picture.layers, boxes, strict=True)
            ):
                corner = np.array([part.start for part in window[: layer.ndim]])
                look = options_of(layer, LOOK) | Placement.of(layer).for_crop(
                    corner, np.ones(layer.ndim)
                )
                look |= {"name": f"{layer.name} denoised box", "rgb": layer.rgb} | (
                    {} if k else COVERING
                )
                top = max(n for n, each in enumerate(layers) if isinstance(each, Image))
                notes = {METADATA_KEY: {"settings": settings}}
                layers.insert(top + 1, Image(pixels, multiscale=False, metadata=notes, **look))
            layers.selection = selected
            self._display.show_status("Added the box, denoised with the whole image's noise.")

        self._start("Denoising the box…", work, add)

    def plot_shape(self) -> None:
        """Plot raw against denoised: along a line, or the mean of an area through time."""
        region, layout = self._region, self._layout
        scales = self._selection.picture.sources[0].scales(layout.axes)
        if not region.is_line and "T" not in layout.axes:
            raise ValueError("An area's trace needs a time axis. For a profile, draw a line.")
        time, mask = layout.axes.find("T"), None if region.is_line else region.mask()
        window = region.window if mask is None else region.along_all([time], layout)
        scale = scales.get("X" if mask is None else "T", Scale())
        steps = np.array([scales.get(layout.axes[axis], Scale()).step for axis in region.axes])

        def curve(pixels: Array) -> tuple[Array, Array]:
            grey = as_grey(pixels, layout)
            if mask is None:
                return profile(
                    grey.reshape([grey.shape[a] for a in region.axes]), region.vertices, steps
                )
            frames = np.moveaxis(grey, time, 0).reshape(-1, *mask.shape)
            return scale.step * np.arange(len(frames)), frames[:, mask].mean(axis=1, dtype=float)

        def work(stack: CachedStack, stop: Stop, progress: ReportProgress) -> Measured:
            along, after = curve(_solved(stack, window, stop, progress))
            name = (
                f"distance, {scale.symbol or 'pixels'}"
                if mask is None
                else f"time, {scale.symbol or 'frames'}"
            )
            columns = {name: along, "raw": curve(read(stack.source, window))[1], "denoised": after}
            text = (
                "The profile along the line."
                if mask is None
                else "The mean of the area in each frame."
            )
            return Measured(text, line_plot(columns, "intensity"), columns)

        self._measure("Denoising along the shape…", work)

    def _to_screen(self, layout: Layout) -> Array:
        view, focus = current_view(self._viewer, self._selection.focus), self._selection.focus
        assert view is not None
        return view.to_screen(Placement.of(focus).to_world, layout.coupled[-2:])

    def orientation_histogram(self) -> None:
        """Count the orientations in the plane in view."""
        layout = replace(self._layout, couple="YX")
        window = plane_in_view(self._viewer, self._selection.focus, layout)
        to_screen = self._to_screen(layout)

        def work(stack: CachedStack, stop: Stop, progress: ReportProgress) -> Measured:
            grey = as_grey(stack.gather(window, stop, progress), layout)
            plane = layout.to_solver(grey.reshape(grey.shape + (1,) * (len(window) - grey.ndim)))
            tensors = Tensors.of(plane, USUAL_WINDOW, to_screen)
            (degrees, shares), mean = as_shares(tensors.histogram()), tensors.summary()
            text = (
                f"In this plane the mean orientation is {mean['orientation']:.0f}°, with a "
                f"coherence of {mean['coherence']:.2f} (1 is all parallel)."
            )
            text = text if mean["coherence"] else "This plane is flat, and has no orientation."
            columns = {"orientation": degrees, "share": shares}
            return Measured(text, orientation_histogram(degrees, shares), columns)

        self._measure("Measuring the orientation…", work)

    def save_orientation(self, path: Path) -> None:
        """Write a row for each plane and each label or shape of the selected layer."""
        layout, focus = self._layout, self._selection.focus
        plane_in_view(self._viewer, focus, layout)
        labels, to_screen = selected_labels(self._viewer, focus, layout), self._to_screen(layout)
        number = self._selection.picture.layers.index(focus)

        def work(stacks: list[CachedStack], stop: Stop, progress: ReportProgress) -> Rows:
            stack, done = stacks[number], count(1)

            def plane(window: Window) -> Array:
                progress(next(done), prod(grey.shape) // prod(layout.coupled_shape[-2:]))
                colours = stack.plan.whole[focus.ndim :]
                return as_grey(stack.gather((*window, *colours), stop), layout)

            grey = Layout(layout.shape[: focus.ndim], layout.axes[: focus.ndim], "YX")
            image = LazyArray.of(plane, grey.shape, np.float64)
            return Orientation(image, grey, to_screen, USUAL_WINDOW).table(labels)

        self._start("Measuring the orientation…", work, partial(self._save, path))

    def save_numbers(self, path: Path) -> None:
        """Write the numbers of the last plot."""
        if self._last is None:
            raise ValueError("Nothing has been plotted yet.")
        names, rows = self._last.columns, zip(*self._last.columns.values(), strict=True)
        self._save(path, [dict(zip(names, map(float, row), strict=True)) for row in rows])

    def _save(self, path: Path, rows: Rows) -> None:
        if not rows:
            raise ValueError("There is nothing to save: no label or shape lies on the image.")
        refuse_overlap(path, filter(None, map(path_of, self._viewer.layers)))
        write_csv(path, rows)
        self._display.show_status(f"Saved {len(rows)} rows in {path}.")


def _is_blank(stack: CachedStack, channel: int) -> bool:
    return not stack.fit.channels[channel].sample.crops("YX")


def _solved(stack: CachedStack, window: Window, stop: Stop, progress: ReportProgress) -> Array:
    request = Request(checkpoint=stop.checkpoint)
    return solve_window(stack.plan, stack.source, window, request, stop, progress)[0]
