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
from ...measure.recovery import measure_channel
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


class Row(NamedTuple):
    """One channel of one image."""

    image: str  # empty if the file has only one
    channel: str  # likewise
    settings: Values
    findings: Values
    noise: NoiseModel  # as it was measured
    level: float  # the crop's mean intensity
    warnings: tuple[str, ...]
    pictures: dict[str, bytes]  # PNG, by their captions
    caption: str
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

    place = np.unravel_index(channel, [layout.shape[axis] for axis in layout.channel_axes])
    first = dict.fromkeys(planes.coupled, slice(0, _SIDE))
    first |= {a: slice(int(k), int(k) + 1) for a, k in zip(layout.channel_axes, place, strict=True)}
    samples = sample_channel(series.array, planes, channel)
    window = max(samples, key=contrast)[0] if samples else None  # a blank channel has none
    parts = window or (first.get(axis, slice(0, 1)) for axis in range(len(layout.shape)))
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


def _pictures(before: Array, after: Array) -> tuple[dict[str, bytes], float, float]:
    """Return all in one contrast, and its ends; then what was removed again, amplified."""
    with np.errstate(invalid="ignore", over="ignore"):
        removed = np.nan_to_num(before - after, posinf=0, neginf=0)
        finite = before[np.isfinite(before)]
        low, high = np.quantile(finite, (0.002, 0.998)) if finite.size else (0.0, 1.0)
        span = high - low or 1.0
        gain = max(round(span / (8 * removed.std() or span)), 1)
        shares = {"Before": before - low, "After": after - low, "Removed": removed + span / 2}
        shares |= {f"Removed × {gain}": gain * removed + span / 2} if gain > 1 else {}
        grey = {
            name: np.nan_to_num(255 * each / span).clip(0, 255) for name, each in shares.items()
        }
    encoded = {k: bytes(imagecodecs.png_encode(np.rint(v).astype("u1"))) for k, v in grey.items()}
    return encoded, low, high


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
        for k, verdict in enumerate(verdicts):
            crop, found = _crop(series, plan, k), fit.diagnostics(k)
            result = stored[number] if len(stored) == len(planned) else None
            before, after = _before_and_after(target, plan, result, crop)
            pictures, low, high = _pictures(before, after)
            recovery = measure_channel(fit, series.array, k, stop.checkpoint)
            settings = settings_of(plan, found.parameters)
            places = (
                f"{c} {s.start}" + (f" to {s.stop - 1}" if s.stop - s.start > 1 else "")
                for c, s, n in zip(plan.layout.axes, crop, plan.layout.shape, strict=True)
                if n > 1 and c not in "CS"
            )
            is_named = len(verdicts) > 1 or bool(series.channel_names)
            yield Row(
                image,
                (names[k] or f"channel {k}") * is_named,
                settings,
                {
                    "removed over noise": verdict.removed,
                    "light kept": verdict.light_kept,
                    "faintest spot kept (σ)": recovery.faintest or "",
                },
                found.measured_noise,
                float(finite.mean()) if (finite := before[np.isfinite(before)]).size else 0.0,
                (*verdict.warnings, *series.notes),
                pictures,
                f"{', '.join(places)}. Black is {low:.4g} and white {high:.4g}. In what "
                "was removed, grey is no change.",
                noise_plot(found.noise_points, found.parameters.noise),
                {
                    "Verdict": describe_verdict(verdict)
                    + (" No sign of harm." if not verdict.alarms and not series.notes else ""),
                    "Test spots": str(recovery),
                    "Noise": describe_noise(found.parameters.noise),
                    "Read as": describe_axes(plan),
                    "Calibration": describe_calibration(series, plan),
                },
            )
