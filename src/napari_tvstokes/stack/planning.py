"""Fit a stack: from the options and a sample to a plan, and to what can be said about it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..base.layout import Layout
from ..base.source import ArraySource
from ..fit.build import build_pipeline
from ..fit.channel import ChannelFit, Diagnostics
from ..fit.fitting import fit_channels
from ..fit.sampling import ChannelSample
from ..noise.model import NoiseModel
from ..options.fitted import Parts
from ..options.settings import Settings
from ..options.spec import PER_CHANNEL
from ..verdict.judge import Verdict
from ..verdict.sums import PlaneIndex, Sums, add_to
from .plan import Plan
from .tiles import Tiling, overlap_for


def _one_or_each(values: Iterable[Any]) -> Any:
    each = tuple(values)
    return each[0] if len(each) == 1 else each


@dataclass(frozen=True)
class StackFit:
    """A plan, with the fits of its channels. These hold crops, and stay where they were made."""

    asked: Settings
    plan: Plan
    channels: tuple[ChannelFit, ...]

    @cached_property
    def chosen(self) -> Settings:
        """The options that repeat this run, and leave nothing to the data."""
        asked, plan, spec = self.asked, self.plan, self.plan.spec
        each, averages = plan.parameters, spec.across_time == "average"
        parts = {name: _one_or_each(getattr(p.parts, name) for p in each) for name in Parts._fields}
        return replace(
            asked,
            axes=asked.axes or plan.layout.axes,
            weights=_one_or_each(p.weights for p in each),
            noise=None if asked.noise is None else _one_or_each(p.noise for p in each),
            spacing=each[0].spacing,
            tile=plan.tile,
            overlap=plan.overlap,
            model="microscope" if any(p.parts.is_microscope for p in each) else "plain",
            across_time="average" if averages else asked.across_time,
            motion=spec.motion if averages else asked.motion,
            keep_light=spec.keep_light if averages or "Z" in spec.couple else None,
            time_window=spec.time_window if averages else None,
            fit_spacing=None,
            **parts,
        )

    def as_named(self) -> "StackFit":
        """Give a relabelled line scan its own letters back, for writing it."""
        layout = self.plan.layout
        axes = self.asked.axes or layout.axes
        named = Layout(layout.shape, axes, "".join(axes[axis] for axis in layout.coupled))
        return replace(self, plan=replace(self.plan, layout=named))

    def written_as(self, dtype: DTypeLike) -> "StackFit":
        """Give the same run with another type of result."""
        plan = replace(self.plan, dtype=np.dtype(dtype))
        return replace(self, asked=replace(self.asked, dtype=dtype), plan=plan)

    def diagnostics(self, channel: int) -> Diagnostics:
        """Describe one channel's fit. This measures its noise, if the fit had no need to."""
        return self.channels[channel].diagnostics(self.asked.strength)

    def noise_models(self) -> list[NoiseModel]:
        """Give each channel's noise, as measured if the run does without."""
        each = enumerate(self.plan.parameters)
        return [chosen.noise or self.diagnostics(k).measured_noise for k, chosen in each]

    def grain_as_noise(self) -> tuple[NoiseModel | None, ...] | None:
        """Give the `noise` that takes the grain for noise, if little else could be told."""
        if not any(channel.for_upper_bound for channel in self.channels):
            return None
        return tuple(channel.at(2.0).noise for channel in self.channels)

    def verdicts(self, sums: Iterable[tuple[PlaneIndex, Sums]] | None = None) -> list[Verdict]:
        """Judge each channel by the sums of the tiles that were solved, or else by a trial."""
        planes = [dict[PlaneIndex, Sums]() for _ in self.channels]
        for (channel, *place), each in sums or ():
            add_to(planes[channel], [(tuple(place), each)])
        dtype = None if self.asked.dtype is None else self.plan.dtype
        return [
            channel.verdict(None if sums is None else own, self.plan.spec, dtype)
            for channel, own in zip(self.channels, planes, strict=True)
        ]

    def rounding_loss(self, dtype: np.dtype) -> str:
        """Say why float32 is written, if rounding to a type would lose light; else nothing."""
        pairs = zip(self.channels, self.plan.parameters, strict=True)
        losses = (each.trial.loses_by_rounding(own, self.plan.spec, dtype) for each, own in pairs)
        note = f"The result is float32, as rounding to {dtype.name} would not keep its faint light."
        return note if dtype.kind != "f" and any(losses) else ""


def fit_stack(
    source: ArraySource,
    asked: Settings,
    *,
    channels: tuple[ChannelFit, ...] | None = None,
    checkpoint: Callable[[], None] = lambda: None,
) -> StackFit:
    """Check the options against `source`, fit to a sample of it, and lay out its tiles.

    The `channels` of an earlier fit hold for any strength, tile, overlap and dtype.
    """
    spec = asked.resolved()
    by_line = 1 in (asked.tile or ())  # a tile of one row asks to denoise a line scan line by line
    layout = Layout.of(tuple(source.shape), asked.axes, asked.couple, by_line=by_line)
    tiling = Tiling.of(layout, np.dtype(source.dtype), spec)
    tile = tuple(map(min, asked.tile or tiling.default_tile(), layout.coupled_shape))
    tiling.check_memory(tile, asked.overlap or (0,) * len(tile))  # before the wait for the fit
    if channels is None:
        for name in PER_CHANNEL:
            layout.check_one_per_channel(name, getattr(asked, name))
        samples = [ChannelSample(source, layout, k) for k in range(layout.channel_count)]
        needs_sigma = asked.overlap is None and tile != layout.coupled_shape
        channels = fit_channels(samples, spec, needs_sigma, checkpoint)
    parameters = tuple(channel.at(asked.strength) for channel in channels)
    pipelines = tuple(build_pipeline(each, spec) for each in parameters)
    overlap = asked.overlap or overlap_for(pipelines)
    tile = tile if asked.tile else tiling.with_room_for(tile, overlap)
    tiling.check_memory(tile, overlap)
    dtype = np.dtype(asked.dtype or np.float32)
    plan = Plan(layout, tiling.dtype, dtype, tile, overlap, spec, parameters, pipelines)
    return StackFit(asked, plan, channels)
