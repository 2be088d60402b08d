"""What each measurement of the panel finds in a run: a sentence, a plot, and its numbers."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.units import Scale
from ..base.windows import Window
from ..base.workers import Stop
from ..stack.cache import CachedStack
from .areas import AreasIn, bounding_box
from .figures import orientation_figure
from .plots import Plot, line_plot, region_plot
from .recovery import measure_channel
from .regions import grey_plane, profile
from .table import mean_traces, over_baseline, pixel_sides, unit_of
from .tensors import USUAL_WINDOW, Tensors, as_shares, describe_orientation

Progress = Callable[[int, int], object]
_COLOURS = "Red", "Green", "Blue"


class Drawn(NamedTuple):
    """The regions of one layer."""

    areas_in: AreasIn
    plane: Window  # that its first shape is drawn in, or else the one in view
    lines: dict[int, tuple[Window, Array]]  # if all its shapes are lines: their planes and vertices


class Finding(NamedTuple):
    """What is shown, and can be saved."""

    text: str
    plot: Plot | None
    parts: Iterable[Mapping[str, Array]]  # of a table, one below the other

    def rows(self) -> Iterator[dict[str, float]]:
        """Yield the plot's numbers."""
        for part in self.parts:
            for row in zip(*part.values(), strict=True):
                yield dict(zip(part, map(float, row), strict=True))


def surviving_spots(window: Window | None, stack: CachedStack, stop: Stop, _: Progress) -> Finding:
    """Find how faint a spot survives in the channel that a window is in."""
    layout, name = stack.plan.layout, ""
    channel = layout.channel_of(window) if window else 0
    if layout.axes.endswith("S"):  # the first colour that has noise
        models = stack.fit.noise_models()[channel : channel + 3]
        colour = next((k for k, model in enumerate(models) if not model.is_noiseless), 0)
        channel, name = channel + colour, f"{_COLOURS[colour]}: "
    found = measure_channel(stack.fit, stack.source, channel, stop.checkpoint)
    columns = {"height over the noise": np.array(found.heights)}
    columns |= {"peak": 100 * np.array(found.peak), "light": 100 * np.array(found.light)}
    plot = line_plot(columns, "kept, %") if found.heights else None
    return Finding(name + str(found), plot, [columns])


def _of_curves(text: str, curves: dict[int, Array], x_name: str, y_name: str) -> Finding:
    parts = [
        {"label": np.full(len(x), label), x_name: x, "raw": raw, "denoised": denoised}
        for label, (x, raw, denoised) in curves.items()
    ]
    return Finding(text, region_plot(curves, x_name, y_name), parts)


def profiles(
    drawn: Drawn, scales: dict[str, Scale], stack: CachedStack, stop: Stop, _: Progress
) -> Finding:
    """Read raw and denoised along each line."""
    layout, curves = stack.plan.layout, {}
    for label, (plane, vertices) in drawn.lines.items():
        own = [area for area in drawn.areas_in(plane) if area.label == label]
        box = bounding_box(own, 1, layout.coupled_shape[-2:])
        pair = grey_plane(stack, layout.with_plane(plane, box), stop)
        curves[label] = profile(pair, vertices - [part.start for part in box], pixel_sides(scales))
    x_name = f"distance, {unit_of(scales.get('X', Scale()), 'pixels')}"
    return _of_curves("The profile along each line.", curves, x_name, "intensity")


def traces(
    drawn: Drawn, step: Scale, as_change: bool, stack: CachedStack, stop: Stop, progress: Progress
) -> Finding:
    """Follow each area's mean through time, as it is or as ΔF/F."""
    parts = zip(stack.plan.layout.axes, stack.plan.whole, drawn.plane, strict=True)
    within = tuple(whole if letter == "T" else own for letter, whole, own in parts)
    curves = {}
    for label, pair in mean_traces(stack, drawn.areas_in, within, stop, progress).items():
        times = step.step * np.arange(pair.shape[1])
        curves[label] = np.vstack([times, over_baseline(pair) if as_change else pair])
    names = f"time, {unit_of(step, 'frames')}", "ΔF/F" if as_change else "intensity"
    return _of_curves("The mean of each area in each frame.", curves, *names)


def orientations(
    window: Window, to_screen: Array, stack: CachedStack, stop: Stop, _: Progress
) -> Finding:
    """Colour a part of a plane by its orientation, and count the orientations."""
    plane = grey_plane(stack, window, stop)[1]
    tensors = Tensors.of(plane, USUAL_WINDOW, to_screen)
    degrees, shares = as_shares(tensors.histogram())
    text = describe_orientation(tensors.summary(np.ones(plane.shape)))
    plot = orientation_figure(plane, tensors, to_screen)
    return Finding(text, plot, [{"orientation": degrees, "share": shares}])
