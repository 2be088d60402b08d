"""One table for all regions: a row for each of them, in each channel and plane."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.units import Scale, converted
from ..base.windows import Window, relative
from ..base.workers import Stop
from ..stack.cache import CachedStack
from .areas import AreasIn
from .planes import Plane, planes_with_areas
from .tensors import Tensors

TableRow = dict[str, str | float]
_STATISTICS: dict[str, Callable[[Array], float]] = {"mean": np.mean, "sum": np.sum, "peak": np.max}


def pixel_sides(scales: dict[str, Scale]) -> tuple[float, float]:
    """Return a pixel's height and width, both in the unit of X."""
    down, across = scales.get("Y", Scale()), scales.get("X", Scale())
    is_comparable = down.unit_for("Y") and across.unit_for("X")
    height = converted(down.step, down.unit, across.unit) if is_comparable else down.step
    return abs(height), abs(across.step)


def unit_of(scale: Scale, plain: str) -> str:
    """Name the unit that a column is in; `plain` if the axis has no calibration."""
    return scale.symbol or (plain if scale.step == 1 else "units")


class Measurement(NamedTuple):
    """What the table of an image is made from."""

    stacks: Sequence[CachedStack]  # the image, or each of its channels
    areas_in: AreasIn
    scales: dict[str, Scale]
    to_screen: Array  # takes rows and columns to down and right
    file: str
    channel_names: Sequence[str]

    def _place(self, plane: Plane) -> TableRow:
        layout, names = self.stacks[0].plan.layout, self.channel_names
        is_named = len(names) == len(self.stacks) * layout.channel_count
        place: TableRow = {"channel": (names[plane.channel] if is_named else "") or plane.channel}
        for axis, index in zip(layout.plane_axes, plane.indices, strict=True):
            place[letter := layout.axes[axis]] = index
            if (scale := self.scales.get(letter, Scale())).unit:
                name = {"T": "time", "Z": "depth"}.get(letter, letter)
                place[f"{name}, {scale.symbol}"] = float(f"{index * scale.step:.12g}")
        return place

    def _rows_of(self, plane: Plane) -> Iterator[TableRow]:
        versions, place = {"raw": plane.raw, "denoised": plane.denoised}, self._place(plane)
        tensors = {name: Tensors.of(each, 0, self.to_screen) for name, each in versions.items()}
        unit = unit_of(self.scales.get("X", Scale()), "px")
        pixel = np.prod(pixel_sides(self.scales))
        for area in plane.areas:
            box = relative(area.box, plane.box)
            count = np.count_nonzero(has_data := area.mask & np.isfinite(plane.raw[box]))
            row: TableRow = {"file": self.file, "label": area.label, **place, "pixels": int(count)}
            row[f"area, {unit}²"] = float(f"{count * pixel:.12g}")
            for what, of in _STATISTICS.items():
                for name, each in versions.items():
                    row[f"{what}, {name}"] = float(of(each[box][has_data])) if count else np.nan
            found = {name: each.at(box).summary(area.inwardness) for name, each in tensors.items()}
            for what in ("orientation", "coherence"):
                row |= {f"{what}, {name}": each[what] for name, each in found.items()}
            yield row

    def rows(
        self, stop: Stop, progress: Callable[[int, int], object] = lambda *_: None
    ) -> Iterator[TableRow]:
        """Denoise the planes a few at a time, as far as they have areas, and measure them."""
        whole = self.stacks[0].plan.whole
        for plane in planes_with_areas(self.stacks, self.areas_in, whole, stop, progress):
            yield from self._rows_of(plane)


def mean_traces(
    stack: CachedStack,
    areas_in: AreasIn,
    within: Window,
    stop: Stop,
    progress: Callable[[int, int], object],
) -> dict[int, Array]:
    """Return each area's mean in each frame, raw and denoised. Several colours are averaged."""
    layout, sums = stack.plan.layout, dict[int, Array]()
    time = layout.axes.index("T")
    for plane in planes_with_areas([stack], areas_in, within, stop, progress):
        frame = dict(zip(layout.plane_axes, plane.indices, strict=True)).get(time, 0)
        for area in plane.areas:
            box = relative(area.box, plane.box)
            values = np.array([plane.raw[box][area.mask], plane.denoised[box][area.mask]])
            own = sums.setdefault(area.label, np.zeros((3, layout.shape[time])))
            own[:, frame] += *np.nansum(values, axis=1), np.isfinite(values[0]).sum()
    return {
        label: own[:2] / np.where(own[2], own[2], np.nan) for label, own in sorted(sums.items())
    }


def over_baseline(traces: Array) -> Array:
    """Return ΔF/F of a raw and a denoised trace, with the latter's lower fifth as the baseline."""
    known = traces[1][np.isfinite(traces[1])]
    baseline = np.quantile(known, 0.2) if known.size else 0.0
    if baseline <= 0:
        raise ValueError("ΔF/F needs a baseline above 0. Plot the intensities instead.")
    return traces / baseline - 1
