"""Measure one channel, and choose its model and weights."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import cache, partial
from math import prod
from typing import Any

import numpy as np

from ..analysis.shifts import comb_warnings, slant_warnings
from ..noise.estimate import Measured, measure_noise
from ..noise.model import NOISELESS, NoiseModel, mean_variance
from ..solver.operators import Array, in_pixels
from ..solver.weights import Weights, in_units_of, rounded
from ..tuning.depth import choose_depth_step
from ..tuning.guide import BLUR_OF_AN_AVERAGE, lean_for_average, usual_blur
from ..tuning.microscope import choose_strength, is_clearly_better, may_have_steps
from ..tuning.plain import NO_SMOOTHING, choose_weights, least_cost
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
_PLANES_FOR_COMB = 6
_FRAME = 512**2  # pixels that a user takes in at once
_MICROSCOPE_SHARE = 0.8  # of the crops: its error changes less with alpha than the plain model's
_ENLARGED = (
    "The image looks enlarged or smoothed, so its noise is coarser than its pixels and much of it "
    "may stay. Denoise the original, and enlarge the result."
)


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


def measured_noise(source: ArraySource, layout: Layout, channel: int) -> Measured:
    """Read one channel's sample, and give its noise."""
    layout = replace(layout, couple="YX")
    return _measure(source, layout, sample_channel(source, layout, channel))


class ChannelFit:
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
        self._blur: float | None = None  # once it is settled
        self._is_volume = layout.couple == "ZYX"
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
        blur = self._blur or usual_blur(scale) if is_automatic else parts.blur
        if is_automatic and self._settings.averages_frames and self._weights is None:
            blur = min(blur, BLUR_OF_AN_AVERAGE)
        return parts._replace(scale=scale, blur=blur)

    def _look(self, parts: Parts, scale: float, steps: tuple[float, ...]) -> Look:
        return Look(scale, steps, self.noise(), parts.blur, parts.steering, parts.protection)

    def depth_step(self, in_plane: tuple[float, ...], calibrated: float | None) -> float:
        """Choose the distance between slices, in pixels; 0 if it makes no difference."""

        def error(step: float) -> float:
            parts = self._completed_parts(steps := (step, *in_plane))
            if not parts.is_microscope or parts.scale is None:
                return least_cost(self.risk(), steps)
            look = self._look(parts, parts.scale, steps)
            return choose_strength(risk, look, False, 0, default_workers()).error

        if self.noise().is_noiseless or (risk := self.risk(_MICROSCOPE_SHARE)).is_empty:
            return 0.0
        if self._weights is None and "blur" not in self._named:
            # The blur is a matter of the planes, and their sample is far better spread.
            self._blur = self.of_planes().choose(in_plane)[0].blur or None
        return choose_depth_step(error, calibrated)

    def scan_faults(self) -> tuple[str, ...]:
        """Name what makes neighbours less alike than they should be, if the choice is ours."""
        if self._weights is not None or self._layout.is_alpha(self._number):
            return ()
        planes = [pixels for _, pixels in self._windows("YX")]
        volumes = [pixels for _, pixels in self._windows("ZYX")] if self._is_volume else []
        return *comb_warnings(planes[:_PLANES_FOR_COMB]), *slant_warnings(volumes)

    def choose(self, spacing: tuple[float, ...]) -> tuple[Parts, Weights | None]:
        """Fill in the parts and, unless they are given, choose the weights for unit noise."""
        steps, pixel, workers = in_pixels(spacing), min(spacing[-2:]), default_workers()
        parts = self._completed_parts(steps)
        if self._weights is not None:
            return parts, None
        if not parts.is_microscope or parts.scale is None:
            return parts, choose_weights(self.risk(), spacing, self._settings.method, workers)
        if (risk := self.risk(_MICROSCOPE_SHARE)).is_empty:
            return parts, NO_SMOOTHING
        look = self._look(parts, parts.scale, steps)
        # An average of frames is solved with far smaller weights, and relies on the blur.
        may_sharpen = self._measured().is_sharp or not self._settings.averages_frames
        may_sharpen &= bool(parts.blur) and "blur" not in self._named and self._blur is None
        # Where the pixels are too coarse for the optics, lone peaks are mostly the sample's.
        area = min(prod(self._layout.coupled_shape[-2:]), _FRAME) * (not self._measured().is_sharp)
        weights, blur, error = choose_strength(risk, look, may_sharpen, area, workers)
        may_be_plain = self._settings.model is None and set(self._named) <= {"outliers"}
        if may_be_plain and may_have_steps(risk, look, error, workers):
            plain = choose_weights(self.risk(), spacing, "joint", workers)
            if is_clearly_better(risk, look, in_units_of(plain, 1 / pixel), error):
                return Parts(outliers=parts.outliers), plain
        if self._settings.averages_frames:
            weights = replace(weights, alpha=weights.alpha * lean_for_average(parts.scale))
        return parts._replace(blur=blur), rounded(in_units_of(weights, pixel))

    def of_planes(self) -> "ChannelFit":
        """Give the fit of the same channel, plane by plane. It shares what was read."""
        planes = copy(self)
        planes._layout, planes._blur = replace(self._layout, couple="YX"), None
        planes.risk = cache(planes._make_risk)
        return planes

    def checked(self, spacing: tuple[float, ...], needs_sigma: bool, *doubts: str) -> Check:
        """Settle the channel, for the spacing of all coupled axes, and make sure of it."""
        layout, settings = self._layout, replace(self._settings, spacing=spacing, strength=1.0)
        channel = self._channel(spacing[-len(layout.couple) :], needs_sigma)
        channel = replace(channel, doubts=(*doubts, *self.scan_faults()))
        sample = [] if layout.is_alpha(self._number) else self._windows(layout.couple)
        if isinstance(self._noise, NoiseModel) or (self._noise is None and self._weights):
            measure = cache(partial(measured_noise, self._source, layout, self._number))
            return Check(Trial.of(layout, sample, measure), channel, settings, {})
        model, _, is_enlarged, _ = measured = self._measured()
        trial = Trial.of(layout, sample, lambda: measured)
        doubts = (_ENLARGED,) * is_enlarged + channel.doubts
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
        parts, chosen = self.choose(spacing)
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
