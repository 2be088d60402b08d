"""Settle, once for each channel, all that the settings leave to the data."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from math import prod
from typing import Any

import numpy as np

from ..noise.estimate import Measured, measure_noise
from ..noise.model import NOISELESS, NoiseModel, mean_variance
from ..solver.operators import Array, in_pixels
from ..solver.weights import Weights, in_units_of, rounded
from ..tuning.guide import usual_blur
from ..tuning.microscope import choose_strength, is_clearly_better, may_have_steps
from ..tuning.plain import NO_SMOOTHING, choose_time_step, choose_weights
from ..tuning.risk import Risk
from ..tuning.scale import best_width
from ..tuning.survey import USUAL_SCALE, Look
from .axes import Layout, Window
from .channel import PLAIN, Channel, Parts, noise_in
from .sample import sample_channel, with_neighbours
from .settings import Settings
from .source import ArraySource
from .trial import Check, Trial
from .workers import default_workers

_ALL_PARTS = Parts(usual_blur(USUAL_SCALE), 1.0, 1.0, None, True)
_FRAME = 512**2  # pixels that a user takes in at once
_MICROSCOPE_SHARE = 0.8  # of the crops: its error changes less with alpha than the plain model's
_ENLARGED = (
    "The image looks enlarged or smoothed, so its noise is coarser than its pixels and much of it "
    "may stay. Denoise the original, and enlarge the result."
)


@dataclass(frozen=True)
class Fit:
    """What was measured. It holds for any strength, tile, overlap and dtype."""

    channels: tuple[Channel, ...]
    spacing: tuple[float, ...]
    checks: tuple[Check, ...] = field(default=(), compare=False, repr=False)

    def __reduce__(self) -> tuple[type["Fit"], tuple[object, ...]]:
        return Fit, (self.channels, self.spacing)  # a worker needs no crops

    def of_channel(self, number: int) -> "Fit":
        """Give the fit of one channel alone."""
        return Fit((self.channels[number],), self.spacing, (self.checks[number],))


def per_channel(name: str, value: Any, layout: Layout) -> tuple[Any, ...]:
    """Spread one value over the channels, or check that there is one for each."""
    if not isinstance(value, tuple):
        return (value,) * layout.channel_count
    if len(value) != layout.channel_count:
        raise ValueError(
            f"{name} has {len(value)} entries, but axes {layout.axes!r} on the shape "
            f"{layout.shape} give {layout.channel_count} channel(s)."
        )
    return value


def _measure(source: ArraySource, layout: Layout, sample: list[tuple[Window, Array]]) -> Measured:
    """Fit one channel's noise to its sample of planes."""
    if not sample or layout.is_alpha(layout.channel_of(sample[0][0])):
        return Measured(NOISELESS)
    layout = replace(layout, couple="YX")
    return measure_noise(with_neighbours(source, layout, sample))


def measured_noise(source: ArraySource, layout: Layout, channel: int) -> NoiseModel:
    """Read one channel's sample, and give its noise."""
    layout = replace(layout, couple="YX")
    return _measure(source, layout, sample_channel(source, layout, channel)).model


class _ChannelFit:
    """Reads and measures one channel, each thing only if it is asked for."""

    def __init__(
        self,
        source: ArraySource,
        layout: Layout,
        number: int,
        settings: Settings,
        checkpoint: Callable[[], None],
    ) -> None:
        def own(name: str) -> Any:
            return per_channel(name, getattr(settings, name), layout)[number]

        self._source, self._layout, self._number, self._settings = source, layout, number, settings
        self._checkpoint, self._noise, self._weights = checkpoint, own("noise"), own("weights")
        self._named = {name: own(name) for name in Parts._fields if own(name) is not None}
        self._parts = (_ALL_PARTS if settings.is_microscope else PLAIN)._replace(**self._named)
        self._windows = cache(
            lambda couple: sample_channel(source, replace(layout, couple=couple), number)
        )
        self._measured = cache(lambda: _measure(source, layout, self._windows("YX")))
        self.noise, self.risk = cache(self._measure_noise), cache(self._make_risk)

    def _measure_noise(self) -> NoiseModel:
        self._checkpoint()
        if isinstance(self._noise, NoiseModel):
            return self._noise
        model = self._measured().model
        if self._noise is not None or model.is_noiseless:
            return model
        # Without a noise model the noise is taken to be even, so it gets the mean variance.
        levels = np.concatenate([plane[np.isfinite(plane)] for _, plane in self._windows("YX")])
        return replace(model, gain=0.0, offset=mean_variance(model, levels), drift=())

    def _make_risk(self, share: float = 1.0) -> Risk:
        windows = [] if self.noise().is_noiseless else self._windows(self._layout.couple)
        local = [(pixels, noise_in(self.noise(), self._layout, at)) for at, pixels in windows]
        outliers = self._parts.outliers
        return Risk(local, self.noise(), self._checkpoint, outliers=outliers, share=share)

    def _completed_parts(self, steps: tuple[float, ...]) -> Parts:
        """Measure the scale, and take the blur that goes with it, unless they are named."""
        parts, scale = self._parts, self._parts.scale
        if not parts.is_microscope:
            return parts
        if scale is None:
            risk = self.risk(_MICROSCOPE_SHARE)
            scale = USUAL_SCALE if risk.is_empty else best_width(risk, steps)
        is_automatic = parts.blur and "blur" not in self._named
        return parts._replace(scale=scale, blur=usual_blur(scale) if is_automatic else parts.blur)

    def _choose(self, spacing: tuple[float, ...]) -> tuple[Parts, Weights | None]:
        """Fill in the parts and, unless they are given, choose the weights for unit noise."""
        steps, pixel, workers = in_pixels(spacing), min(spacing[-2:]), default_workers()
        parts = self._completed_parts(steps)
        if self._weights is not None:
            return parts, None
        if not parts.is_microscope or parts.scale is None:
            return parts, choose_weights(self.risk(), spacing, self._settings.method, workers)
        if (risk := self.risk(_MICROSCOPE_SHARE)).is_empty:
            return parts, NO_SMOOTHING
        look = Look(parts.scale, steps, self.noise(), parts.blur, parts.steering, parts.protection)
        # An average of frames is solved with far smaller weights, and relies on the blur.
        may_sharpen = self._measured().is_sharp or not self._settings.averages_frames
        may_sharpen &= bool(parts.blur) and "blur" not in self._named
        # Where the pixels are too coarse for the optics, lone peaks are mostly the sample's.
        area = min(prod(self._layout.coupled_shape[-2:]), _FRAME) * (not self._measured().is_sharp)
        weights, blur, error = choose_strength(risk, look, may_sharpen, area, workers)
        may_be_plain = self._settings.model is None and set(self._named) <= {"outliers"}
        if may_be_plain and may_have_steps(risk, look, error):
            plain = choose_weights(self.risk(), spacing, "joint", workers)
            if is_clearly_better(risk, look, in_units_of(plain, 1 / pixel), error):
                return Parts(outliers=parts.outliers), plain
        return parts._replace(blur=blur), rounded(in_units_of(weights, pixel))

    def checked(self, spacing: tuple[float, ...], needs_sigma: bool) -> Check:
        """Settle the channel, for the spacing of all coupled axes, and make sure of it."""
        layout, settings = self._layout, replace(self._settings, spacing=spacing, strength=1.0)
        channel = self._channel(spacing[-len(layout.couple) :], needs_sigma)
        sample = [] if layout.is_alpha(self._number) else self._windows(layout.couple)
        if isinstance(self._noise, NoiseModel) or (self._noise is None and self._weights):
            measure = cache(partial(measured_noise, self._source, layout, self._number))
            return Check(Trial.of(layout, sample, measure), channel, settings, {})
        model, _, is_enlarged = self._measured()
        trial = Trial.of(layout, sample, lambda: model)
        doubts = (_ENLARGED,) if is_enlarged else ()
        channel = replace(
            channel, is_measured=not self._weights or model.is_noiseless, doubts=doubts
        )
        if self._weights or set(self._named) - {"outliers"}:
            return Check(trial, channel, settings, {})
        channel, verdict = trial.backed_off(channel, settings, self._checkpoint)
        return Check(trial, channel, settings, {1.0: verdict})

    def _channel(self, spacing: tuple[float, ...], needs_sigma: bool) -> Channel:
        settings, raw = self._settings, self._noise is None
        if self._weights is None and self._parts.outliers and "outliers" not in self._named:
            self._parts = self._parts._replace(outliers=not self._measured().is_sharp)
        parts, chosen = self._choose(spacing)
        needs_sigma |= chosen is not None or settings.adaptive or parts != PLAIN
        sigma = float(self.noise().sigma(0)) if raw and needs_sigma else 1.0
        weights = self._weights if chosen is None else Channel(None, chosen).scaled(sigma)
        channel = Channel(None if raw else self.noise(), weights, sigma, None, parts)
        if self._layout.is_alpha(self._number):
            return replace(channel, weights=NO_SMOOTHING)
        if settings.adaptive and not parts.is_microscope and not self.risk().is_empty:
            unit_weights = channel.scaled(1 / sigma)
            typical = self.risk().typical_activity(unit_weights, spacing, settings.method)
            return replace(channel, typical_activity=typical * sigma)
        return channel


def fit(
    source: ArraySource,
    layout: Layout,
    settings: Settings,
    *,
    needs_sigma: bool = True,
    checkpoint: Callable[[], None] = lambda: None,
) -> Fit:
    """Measure the noise and choose the model, its weights and the spacing, from a bounded sample.

    `needs_sigma` asks for the noise level even with ``noise=None``, to size the overlap.
    """
    spacing = settings.spacing or (1.0,) * len(layout.couple)
    by_frame = settings.averages_frames
    solved = replace(layout, couple=layout.couple[by_frame:])
    fits = [
        _ChannelFit(source, solved, number, settings, checkpoint)
        for number in range(layout.channel_count)
    ]
    if solved.couple == "TYX" and settings.spacing is None and settings.noise is not None:
        # The channel that changes fastest decides, so that none of them trails.
        spacing = (max(choose_time_step(each.risk()) for each in fits) or 1.0, 1.0, 1.0)
    checks = []
    while fits:  # lets each channel's sample go once it is used
        checks.append(fits.pop(0).checked(spacing, needs_sigma or by_frame))
    return Fit(tuple(check.channel for check in checks), spacing, tuple(checks))
