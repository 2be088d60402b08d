"""What the report shows of each image and channel. The result is read back from the output."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import imagecodecs
import numpy as np
from scipy.ndimage import uniform_filter

from ...base.arrays import Array
from ...base.layout import Layout
from ...base.source import read
from ...base.windows import Window
from ...base.workers import Stop
from ...fit.describe import describe_noise
from ...fit.windows import sample_channel
from ...formats.reading import open_series
from ...formats.series import Series
from ...formats.writers import make_writer
from ...formats.writers.target import Storage, Target
from ...measure.plots import noise_plot
from ...measure.recovery import Recovery, measure_channel
from ...noise.gaps import has_value
from ...noise.model import NoiseModel
from ...pipeline.pipeline import Request
from ...stack.plan import Plan
from ...stack.planning import StackFit
from ...verdict.judge import Verdict, describe_verdict
from ..output import target_of
from ..record import Record
from .experiment import UNCHANGED, Values, settings_of
from .inspection import describe_axes, describe_calibration

_SIDE = 200


class Crops(NamedTuple):
    """A part of an image before and after, with the contrast that would suit it alone."""

    shares: Array  # of that contrast; as float16, since a batch keeps thousands
    low: float
    high: float
    dtype: str  # of the input

    @classmethod
    def of(cls, before: Array, after: Array, dtype: str) -> "Crops":
        """Find the contrast."""
        finite = before[np.isfinite(before)]
        low, high = np.quantile(finite, (0.002, 0.998)) if finite.size else (0.0, 1.0)
        high = high if high > low else low + max(abs(low), 1)
        with np.errstate(invalid="ignore", over="ignore"):
            shares = np.array([before - low, after - low, before - after]) / (high - low)
        return cls(np.nan_to_num(shares).clip(-999, 999).astype("f2"), low, high, dtype)

    def pictures(self, low: float, high: float, gain: int) -> dict[str, bytes]:
        """Return PNGs by their captions, in one contrast; last what was removed, amplified."""
        before, after, removed = self.shares.astype(float) * ((self.high - self.low) / (high - low))
        start = (self.low - low) / (high - low)
        shares = {"Before": before + start, "After": after + start, "Removed": removed + 0.5}
        shares |= {f"Removed × {gain}": gain * removed + 0.5} if gain > 1 else {}
        if 3 * (self.high - self.low) < high - low:  # so dim beside the others that nothing shows
            shares |= {"Before, stretched": self.shares[0], "After, stretched": self.shares[1]}
        grey = {name: np.rint(255 * each.clip(0, 1)).astype("u1") for name, each in shares.items()}
        return {name: bytes(imagecodecs.png_encode(each)) for name, each in grey.items()}


class Row(NamedTuple):
    """One channel of one image."""

    image: str  # empty if the file has only one
    channel: str  # likewise
    settings: Values
    findings: Values
    noise: NoiseModel  # as it was measured
    level: float  # the crop's mean intensity
    warnings: tuple[str, ...]
    crops: Crops
    caption: str
    recovery: Recovery
    plot: str  # SVG
    facts: dict[str, str]

    @property
    def is_denoised(self) -> bool:
        """Whether anything was done to it."""
        return self.settings != UNCHANGED


def _crop(series: Series, plan: Plan, channel: int) -> Window:
    """Choose the part of a sample that shows the most."""
    layout = plan.layout
    planes = Layout.of(layout.shape, layout.axes, "YX", by_line=1 in plan.tile[-2:])

    def contrast(sample: tuple[Window, Array]) -> float:
        coarse = np.nan_to_num(sample[1][:_SIDE:2, :_SIDE:2].astype(float), posinf=0, neginf=0)
        return float(uniform_filter(coarse, 3).std())

    samples = sample_channel(series.array, planes, channel)
    first = layout.in_channel(
        planes.with_plane((slice(0, 1),) * len(plan.whole), (slice(0, _SIDE),) * 2), channel
    )
    parts = max(samples, key=contrast)[0] if samples else first  # a blank channel has none
    pairs = zip(parts, layout.shape, strict=True)
    return tuple(slice(s.start, min(s.stop, s.start + _SIDE, n)) for s, n in pairs)


def _before_and_after(
    target: Target, plan: Plan, stored: Series | None, crop: Window
) -> list[Array]:
    window, before = target.place(crop, read(target.series.array, crop))
    shape = stored.array.shape if stored else ()
    if stored and [n for n in shape if n > 1] == [n for n in target.shape if n > 1]:
        parts = iter(part for part, n in zip(window, target.shape, strict=True) if n > 1)
        after = read(stored.array, tuple(next(parts) if n > 1 else slice(0, 1) for n in shape))
    else:  # equal frames of a plain TIFF read back as one stack
        after = target.place(crop, plan.solve(target.series.array, crop, Request()).image)[1]
    return [np.atleast_2d(each.squeeze()).astype(float) for each in (before, after)]


def _means(target: Target, plan: Plan, stored: Series | None, stop: Stop) -> Array:
    """Return each channel's mean before and after, over all pixels that have a value."""
    sums = np.zeros((plan.layout.channel_count, 3))
    for core in map(plan.core, plan.indices()):
        stop.checkpoint()
        before, after = _before_and_after(target, plan, stored, core)
        valid = has_value(before)
        sums[plan.layout.channel_of(core)] += (
            before.sum(where=valid),
            after.sum(where=valid),
            valid.sum(),
        )
    return sums[:, :2] / np.maximum(sums[:, 2:], 1)


def rows_of(
    planned: list[tuple[Series, StackFit]], output: Path, record: Record, stop: Stop
) -> Iterator[Row]:
    """Describe each image and channel of a finished output."""
    plain = [target_of(series, fit.plan) for series, fit in planned]
    targets, stored = make_writer(output, output, plain, Storage()).targets, open_series(output)
    for number, (target, recorded) in enumerate(zip(targets, record["series"], strict=True)):
        series, fit = planned[number]
        plan = fit.plan
        verdicts = [Verdict(**each) for each in recorded["verdicts"]]
        names = replace(target, folded=True).channel_names
        image = (series.name or f"image {number + 1}") * (len(planned) > 1)
        result = stored[number] if len(stored) == len(planned) else None
        means = _means(target, plan, result, stop)
        for k, verdict in enumerate(verdicts):
            crop, found = _crop(series, plan, k), fit.diagnostics(k)
            before, after = _before_and_after(target, plan, result, crop)
            recovery = measure_channel(fit, series.array, k, stop.checkpoint)
            settings = settings_of(plan, found.parameters)
            places = (
                f"{c} {s.start}" + (f" to {s.stop - 1}" if s.stop - s.start > 1 else "")
                for c, s, n in zip(plan.layout.axes, crop, plan.layout.shape, strict=True)
                if n > 1 and c not in "CS"
            )
            plot = noise_plot(found.noise_points, found.parameters.noise)
            is_named = len(verdicts) > 1 or bool(series.channel_names)
            yield Row(
                image,
                (names[k] or f"channel {k}") * is_named,
                settings,
                {
                    **dict(zip(("mean, raw", "mean, denoised"), means[k].tolist(), strict=True)),
                    "removed over noise": verdict.removed,
                    "light kept": verdict.light_kept,
                    "faintest spot kept (σ)": recovery.faintest or "",
                },
                found.measured_noise,
                float(finite.mean()) if (finite := before[np.isfinite(before)]).size else 0.0,
                (*verdict.warnings, *series.notes),
                Crops.of(before, after, plan.source_dtype.name),
                ", ".join(places),
                recovery,
                plot.inline_svg() if plot else "",
                {
                    "Verdict": describe_verdict(verdict)
                    + (" No sign of harm." if not verdict.alarms and not series.notes else ""),
                    "Test spots": str(recovery),
                    "Noise": describe_noise(found.parameters.noise),
                    "Read as": describe_axes(plan),
                    "Calibration": describe_calibration(series, plan),
                },
            )
