"""Fit a stack: from the options and a sample to a plan, and to what can be said about it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from uuid import uuid4

import numpy as np
from numpy.typing import DTypeLike

from ..base.layout import Layout
from ..base.messages import must
from ..base.source import ArraySource
from ..fit.build import build_pipeline
from ..fit.channel import LITTLE, ChannelFit, Diagnostics
from ..fit.fitting import adopt_channels, fit_channels
from ..fit.sampling import channel_samples
from ..noise.model import NoiseModel
from ..options.fitted import PER_IMAGE, Fitted
from ..options.mode import Mode
from ..options.settings import PER_CHANNEL, Settings
from ..options.suggest import with_mode
from ..verdict.judge import Verdict
from ..verdict.sums import PlaneIndex, Sums, add_to
from .plan import Plan
from .tiles import Tiling, overlap_for


@dataclass(frozen=True)
class StackFit:
    """A plan, with the fits of its channels. These hold crops, and stay where they were made."""

    plan: Plan
    channels: tuple[ChannelFit, ...]

    @cached_property
    def chosen(self) -> Settings:
        """The options that repeat this run, and leave nothing to the data."""
        return self.plan.fitted.as_settings()

    def for_any_image(self) -> Fitted:
        """Return the fit as it holds for any image with these channels."""
        fitted, channels = self.plan.fitted, []
        for own, verdict in zip(fitted.channels, self.verdicts(), strict=True):
            # Only a channel that was measured can tell that little is removed.
            is_little = own.is_automatic and any(LITTLE in text for text in verdict.doubts)
            notes = (*own.notes, LITTLE) if is_little else own.notes
            noise = own.noise and replace(own.noise, drift=())
            channels.append(replace(own, noise=noise, is_automatic=False, notes=notes))
        return Fitted(fitted.mode, tuple(channels))

    def with_original_axes(self) -> "StackFit":
        """Give a relabelled line scan its own letters back, for writing it."""
        layout = self.plan.layout
        axes = self.plan.fitted.axes or layout.axes
        named = Layout(layout.shape, axes, "".join(axes[axis] for axis in layout.coupled))
        return replace(self, plan=replace(self.plan, layout=named))

    def diagnostics(self, channel: int) -> Diagnostics:
        """Describe one channel's fit. This measures its noise, if the fit had no need to."""
        return self.channels[channel].diagnostics(self.plan.mode.strength)

    def noise_models(self) -> list[NoiseModel]:
        """Return each channel's noise, as measured if the run does without."""
        each = enumerate(self.plan.fitted.channels)
        return [chosen.noise or self.diagnostics(k).measured_noise for k, chosen in each]

    def grain_as_noise(self) -> tuple[NoiseModel | None, ...] | None:
        """Return the `noise` that takes the grain for noise, if little else could be told."""
        if not any(channel.for_upper_bound for channel in self.channels):
            return None
        return tuple(channel.at(2.0).noise for channel in self.channels)

    def verdicts(self, sums: Iterable[tuple[PlaneIndex, Sums]] | None = None) -> list[Verdict]:
        """Judge each channel by the sums of the tiles that were solved, or else by a trial."""
        planes = [dict[PlaneIndex, Sums]() for _ in self.channels]
        for (channel, *place), each in sums or ():
            add_to(planes[channel], [(tuple(place), each)])
        dtype = None if self.plan.fitted.dtype is None else self.plan.dtype
        return [
            channel.verdict(None if sums is None else own, self.plan.mode, dtype)
            for channel, own in zip(self.channels, planes, strict=True)
        ]

    def rounding_loss(self, dtype: np.dtype) -> str:
        """Say why float32 is written, if rounding to a type would lose light; else nothing."""
        pairs = zip(self.channels, self.plan.fitted.channels, strict=True)
        losses = (each.trial.loses_by_rounding(own, self.plan.mode, dtype) for each, own in pairs)
        note = f"The result is float32, as rounding to {dtype.name} would not keep its faint light."
        return note if dtype.kind != "f" and any(losses) else ""


def _check_result_type(dtype: DTypeLike | None, source: ArraySource) -> None:
    if dtype == "bool" and np.dtype(source.dtype).kind != "b":
        raise ValueError(must("dtype", "a type such as uint16 or float32", "bool"))


def fit_stack(
    source: ArraySource,
    asked: Settings,
    *,
    fitted: Fitted | None = None,
    channels: tuple[ChannelFit, ...] | None = None,
    checkpoint: Callable[[], None] = lambda: None,
) -> StackFit:
    """Check the options against `source`, fit to a sample of it, and lay out its tiles.

    A stored `fitted` with as many channels is taken as it is. `asked` then gives only the strength,
    and the axes, tiles and type that it leaves open. The `channels` of an earlier call hold for any
    strength and tiles.
    """
    asked = with_mode(asked, "", tuple(source.shape), {})
    mode, token = Mode.of(asked), uuid4().hex
    if fitted is not None:
        mode = replace(fitted.mode, strength=asked.strength)
        stated = {name: getattr(fitted, name) for name in PER_IMAGE}
        asked = replace(asked, **{name: value for name, value in stated.items() if value})
    by_line = 1 in (asked.tile or ())  # a tile of one row asks to denoise a line scan line by line
    layout = Layout.of(
        tuple(source.shape), asked.axes, "C" * bool(mode.together) + mode.couple, by_line=by_line
    )
    _check_result_type(asked.dtype, source)
    tiling = Tiling.of(layout, np.dtype(source.dtype), mode, asked.may_be_microscope)
    tile = tuple(map(min, asked.tile or tiling.default_tile(), layout.coupled_shape))
    tiling.check_memory(tile, asked.overlap or (0,) * len(tile))  # before the wait for the fit
    if channels is None:
        for name in PER_CHANNEL:
            layout.check_one_per_channel(name, getattr(asked, name))
        samples = channel_samples(source, layout, mode, token)
        if fitted and len(fitted.channels) == len(samples):
            channels = adopt_channels(samples, fitted, checkpoint)
        else:  # as one that was frozen on one channel, whose options then hold for each
            needs_sigma = asked.overlap is None and tile != layout.coupled_shape
            channels = fit_channels(samples, asked, needs_sigma, checkpoint)
    parameters = tuple(channel.at(mode.strength) for channel in channels)
    overlap = asked.overlap or overlap_for(build_pipeline(each, mode) for each in parameters)
    tile = tile if asked.tile else tiling.with_room_for(tile, overlap)
    tiling.check_memory(tile, overlap)
    dtype = None if asked.dtype is None else str(asked.dtype)
    fitted = Fitted(mode, parameters, asked.axes or layout.axes, tile, overlap, dtype)
    return StackFit(Plan(fitted, layout, tiling.dtype, token), channels)
