"""Write a picture as it is on screen, or its gradient, from the tiles that are already solved."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import takewhile
from math import prod
from pathlib import Path

import numpy as np
from napari.layers import Image

from ...base.arrays import Array, convert
from ...base.layout import CHANNEL_LETTERS, Layout
from ...base.lazy_array import LazyArray, Read, stacked
from ...base.source import ArraySource, read
from ...base.units import Scale
from ...base.windows import Window
from ...base.workers import Stop
from ...formats.paths import absolute, split_name
from ...formats.series import NO_PIXELS, Series
from ...formats.writers import format_of_output
from ...formats.writers.target import Storage
from ...jobs.lock import locked
from ...jobs.output import RunContext, write_locked
from ...jobs.record import RunIdentity
from ...jobs.resume import watch_input
from ...jobs.safety import refuse_overlap
from ...options.as_json import to_json
from ...pipeline.pipeline import Denoised, Request
from ...stack.cache import CachedStack
from ...stack.plan import Plan
from ...stack.planning import StackFit
from ...verdict.judge import Verdict
from ...verdict.sums import PlaneIndex, Sums
from ..inputs.channels import channel_number
from ..inputs.image import Source, notes_of
from ..inputs.picture import channel_axis
from ..inputs.placement import Placement
from ..layers.background import ReportProgress
from ..layers.solving import Run
from .words import in_panel_words


def _slope(series: Series, place: dict[str, int], letter: str, window: Window) -> Array:
    """Take centred differences of one channel. `window` leaves out the channel axes."""
    parts = iter(window)
    full = [slice(place[c], place[c] + 1) if c in place else next(parts) for c in series.axes]
    axis, length = series.axes.index(letter), series.array.shape[series.axes.index(letter)]
    part = full[axis]
    full[axis] = slice(max(part.start - 1, 0), min(part.stop + 1, length))
    pixels = read(series.array, tuple(full)).astype(np.float64)
    step = series.scales.get(letter, Scale()).step or 1
    with np.errstate(invalid="ignore"):
        slope = np.gradient(pixels, step, axis=axis) if length > 1 else np.zeros_like(pixels)
    inner = np.take(slope, np.arange(part.start, part.stop) - full[axis].start, axis)
    return inner.squeeze(tuple(map(series.axes.index, place))).astype(np.float32)


def gradient_series(series: Series, couple: str) -> Series:
    """Describe the slopes along each coupled axis, as channels whose names give their units."""
    lengths = dict(zip(series.axes, series.array.shape, strict=True))
    counts = {c: lengths.pop(c) for c in CHANNEL_LETTERS if c in lengths}
    names = series.channel_names
    if len(names) != prod(counts.values()):
        names = tuple(f"channel {k}" for k in range(prod(counts.values())))
    reads, labels = [], []
    for name, indices in zip(names, np.ndindex(*counts.values()), strict=True):
        for letter in couple:
            scale = series.scales.get(letter, Scale())
            plain = "unit" if scale.step != 1 else "frame" if letter == "T" else "pixel"
            labels.append(f"{name} d/d{letter.lower()} per {scale.symbol or plain}")
            place = dict(zip(counts, indices, strict=True))
            reads.append(partial(_slope, series, place, letter))
    axes = "".join(lengths)
    axis = min(axes.index("Y"), axes.index("X"))
    array = stacked(reads, list(lengths.values()), np.float32, axis)
    described = Series(array, f"{axes[:axis]}C{axes[axis:]}", series.name, series.scales)
    kind = "imagej" if series.kind == "imagej" else ""
    return replace(described, channel_names=tuple(labels), kind=kind, paths=series.paths)


@dataclass(frozen=True)
class _CopiedFit(StackFit):
    """Judges a copy by the tiles that it was made from."""

    stacks: tuple[CachedStack | None, ...] = ()  # None for a layer that was not denoised

    def verdicts(self, sums: Iterable[tuple[PlaneIndex, Sums]] | None = None) -> list[Verdict]:
        found = list[Verdict]()
        for stack in self.stacks:
            first, count = len(found), stack.plan.layout.channel_count if stack else 1
            own = [((k - first, *at), s) for (k, *at), s in sums or () if 0 <= k - first < count]
            found += stack.fit.verdicts([*stack.sums(), *own]) if stack else [Verdict()]
        return found


@dataclass(frozen=True)
class _CopyingPlan(Plan):
    """A plan whose source is the result already."""

    stacks: tuple[CachedStack | None, ...] = ()

    def solve(self, source: ArraySource, core: Window, request: Request) -> Denoised:
        """Copy a tile. Its sums hold only the light that rounding takes; the rest are known."""
        pixels, sums = read(source, core), list[tuple[PlaneIndex, Sums]]()
        if pixels.dtype != self.dtype:
            exact = pixels.astype(np.promote_types(pixels.dtype, "f4"))
            pixels = convert(exact, self.dtype)
            error = np.subtract(exact, pixels, np.zeros(exact.shape), where=np.isfinite(exact))
            lost = self.layout.to_solver(error).sum(axis=(-2, -1)).flat
            sums += zip(self.layout.planes_in(core), (Sums(lost=x) for x in lost), strict=True)
        worst = max((s.worst for s in self.stacks if s), key=lambda tile: tile.relative_gap)
        return worst._replace(image=pixels, sums=tuple(sums))


def picture_name(sources: Sequence[Source]) -> str:
    """Name what some channels have in common."""
    first = sources[0]
    if name := notes_of(first.layer).get("picture"):
        return str(name)
    if first.path:
        return split_name(first.path)[0]
    names = [source.layer.name for source in sources]
    words = takewhile(
        lambda column: len(set(column)) == 1, zip(*map(str.split, names), strict=False)
    )
    shared = " ".join(column[0] for column in words)
    return shared.removesuffix(" layer").strip(" :-_") or names[0]


def _colour(layer: Image) -> str:
    """Return the colour of a colormap that runs straight from black to it."""
    ramp = layer.colormap.map(np.linspace(0, 1, 5))[:, :3]
    is_straight = np.allclose(ramp, np.linspace(0, ramp[-1], 5), atol=0.02)
    return bytes(np.round(255 * ramp[-1]).astype(np.uint8)).hex().upper() if is_straight else ""


def _channel_names(sources: Sequence[Source], in_file: tuple[str, ...]) -> tuple[str, ...]:
    """Take the file's names where it is certain which is which, and otherwise the layers'."""
    numbers = [channel_number(source.layer) for source in sources]
    if len(in_file) == len(set(numbers)) == len(sources) and None not in numbers:
        return in_file
    noted = [notes_of(source.layer).get("channel_name") for source in sources]
    return tuple(name or source.layer.name for name, source in zip(noted, sources, strict=True))


def _described(
    sources: Sequence[Source], axes: str, layer_axes: str, shape: Sequence[int]
) -> Series:
    """Gather the metadata: the file's as far as they still hold, and what the layers say."""
    first, header = sources[0], sources[0].header
    series = Series(NO_PIXELS, axes, picture_name(sources), kind="imagej")
    if header and dict(zip(header.series.axes, header.shape, strict=True)) == dict(
        zip(axes, shape, strict=True)
    ):
        series = replace(header.series, axes=axes)
    elif header and "C" in layer_axes and header.letters[layer_axes.index("C")] == "C":
        kept = header.series
        series = replace(
            series, channel_names=kept.channel_names, channel_colours=kept.channel_colours
        )
    series = replace(
        series,
        scales=first.scales(layer_axes),
        paths=tuple(path for source in sources for path in source.paths),
        value_calibration=header.series.value_calibration if header else "",
    )
    if header and series.kind in ("shaped", "generic", "uniform") and series.scales:
        series = replace(series, kind="imagej")  # a plain TIFF cannot hold all of them
    to_world = Placement.of(first.layer).to_world
    if not np.allclose(
        to_world, np.diag(np.abs(np.diag(to_world))), atol=1e-9 * np.abs(to_world).max()
    ):
        series = series.noted(
            "The file cannot hold how the layer is turned, sheared or mirrored: it has the pixels "
            "in their own order."
        )
    if len(sources) == 1:
        return series
    names = _channel_names(sources, header.series.channel_names if header else ())
    colours = tuple(_colour(source.layer) for source in sources)
    display = series.display
    if series.kind == "imagej":
        limits = [float(limit) for source in sources for limit in source.layer.contrast_limits]
        display = {key: value for key, value in display.items() if key != "LUTs" or "" in colours}
        display |= {"mode": "composite", "Ranges": tuple(limits)}
    return replace(series, channel_names=names, channel_colours=colours, display=display)


class Export:
    """A picture's layers as one hyperstack. Made on the GUI thread, and written on any."""

    def __init__(
        self, sources: Sequence[Source], layer_axes: str, *, as_float: bool, gradient: bool = False
    ) -> None:
        self._sources, self._as_float, self._gradient = sources, as_float, gradient
        axes, shape = layer_axes, list(sources[0].shape)
        self._axis = channel_axis(sources[0], axes) if len(sources) > 1 else None
        if self._axis is not None:
            axes = f"{axes[: self._axis]}C{axes[self._axis :]}"
            shape.insert(self._axis, len(sources))
        self._shape, self._series = tuple(shape), _described(sources, axes, layer_axes, shape)
        self.dtype = np.result_type(*(source.levels[0].dtype for source in sources))

    def _pixels(self, runs: Sequence[Run | None], stop: Stop) -> LazyArray:
        reads: list[Read] = []
        for source, run in zip(self._sources, runs, strict=True):
            solved = run and partial(run.stacks[0].read, checkpoint=stop.checkpoint)
            reads.append(solved or partial(read, source.levels[0]))
        dtype = np.result_type(self.dtype, *(run.stacks[0].plan.dtype for run in runs if run))
        if self._axis is None:
            return LazyArray.of(reads[0], self._shape, dtype)
        return stacked(reads, self._sources[0].shape, dtype, self._axis)

    def write(
        self, runs: Sequence[Run | None], path: Path, stop: Stop, progress: ReportProgress
    ) -> str:
        """Write a run for each layer, or its own pixels where there is none; say what was done."""
        path, made = absolute(path), [run for run in runs if run]
        refuse_overlap(path, self._series.paths)
        joint = max((run.joint for run in made), key=lambda fit: len(fit.plan.mode.couple))
        couple = joint.with_original_axes().plan.layout.couple
        series = replace(self._series, array=self._pixels(runs, stop))
        dtype = np.dtype(np.float32 if self._as_float else joint.plan.fitted.dtype or self.dtype)
        is_free = not (self._gradient or joint.plan.fitted.dtype or format_of_output(path) == "png")
        losses = (run.stacks[0].fit.rounding_loss(dtype) for run in made if is_free)
        if loss := next(filter(None, losses), ""):
            series, dtype = series.noted(loss), np.dtype(np.float32)
        if self._gradient:
            series, dtype = gradient_series(series, couple), np.dtype(np.float32)
        layout = Layout(series.array.shape, series.axes, couple)
        stacks = tuple(run.stacks[0] if run else None for run in runs)
        plan = _CopyingPlan(joint.plan.written_as(dtype).fitted, layout, self.dtype, stacks=stacks)
        fit = _CopiedFit(plan, joint.channels, stacks)
        # One set of settings describes the file only if its channels were denoised together.
        is_joint = joint.plan.layout.shape == self._shape and all(
            r and r.joint is joint for r in runs
        )
        each = [run and to_json(run.stacks[0].fit.chosen) for run in runs]
        run, notes = RunIdentity() if is_joint else RunIdentity(channels=each), list[Warning]()
        context = RunContext(progress, notes.append, stop)
        with locked([path]):
            write_locked([(series, fit)], [path], run, context, Storage(), watch_input([series]))
        noisy = [s.layer.name for s, run in zip(self._sources, runs, strict=True) if run is None]
        return (
            f"Saved {path.name} in {path.parent.name or path.anchor}"
            + (f", rounded to {8 * dtype.itemsize} bits." if dtype.kind in "iu" else ".")
            + (f" Not denoised in it: {', '.join(noisy)}." if noisy else "")
            + "".join(f" {in_panel_words(note)}" for note in notes)
        )
