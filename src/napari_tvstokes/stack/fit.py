"""Settle, once for each channel, all that the settings leave to the data."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from ..noise.estimate import fit_noise
from ..noise.model import NOISELESS, NoiseModel
from ..noise.outliers import without_gross_faults
from ..solver.operators import Array, in_pixels
from ..solver.weights import Weights, in_units_of, rounded
from ..tuning.guide import usual_blur
from ..tuning.microscope import choose_strength, is_clearly_better, may_have_steps
from ..tuning.plain import NO_SMOOTHING, choose_time_step, choose_weights
from ..tuning.risk import Risk
from ..tuning.scale import best_width
from ..tuning.survey import USUAL_SCALE, Look
from .axes import Layout
from .channel import PLAIN, Channel, Fit, Parts
from .sample import sample_channel
from .settings import Settings
from .source import ArraySource
from .workers import default_workers

_ALL_PARTS = Parts(usual_blur(USUAL_SCALE), 1.0, 1.0, None, True)
_MICROSCOPE_SHARE = 0.8  # of the crops: its error changes less with alpha than the plain model's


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


def measure_noise(
    planes: list[Array],
    layout: Layout,
    channel: int,
    *,
    outliers: bool = True,
    as_first_released: bool = False,
) -> NoiseModel:
    """Fit one channel's noise to its sample of planes; with `outliers`, as if they had none."""
    if layout.is_alpha(channel):
        return NOISELESS
    planes = [plane.astype(np.float64) for plane in planes]
    if outliers:
        planes = [without_gross_faults(plane) for plane in planes]
    return fit_noise(planes, as_first_released)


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

        self._layout, self._number, self._settings = layout, number, settings
        self._checkpoint, self._noise, self._weights = checkpoint, own("noise"), own("weights")
        self._named = {name: own(name) for name in Parts._fields if own(name) is not None}
        self._parts = (_ALL_PARTS if settings.is_microscope else PLAIN)._replace(**self._named)
        self._windows = cache(
            lambda couple: sample_channel(source, replace(layout, couple=couple), number)
        )
        self.noise, self.risk = cache(self._measure_noise), cache(self._make_risk)

    def _measure_noise(self) -> NoiseModel:
        self._checkpoint()
        if isinstance(self._noise, NoiseModel):
            return self._noise
        planes = self._windows("YX")
        model = measure_noise(
            planes,
            self._layout,
            self._number,
            outliers=self._parts.outliers,
            # Without a model in the result, a repeat measures again, and must find the same.
            as_first_released=self._noise is None or self._settings.is_as_first_released,
        )
        if self._noise is not None or model.is_noiseless:
            return model
        # Without a noise model the noise is taken to be even, so it gets the mean variance.
        levels = np.concatenate([plane[np.isfinite(plane)] for plane in planes])
        return replace(model, gain=0.0, offset=float(np.mean(model.sigma(levels) ** 2)))

    def _make_risk(self, share: float = 1.0) -> Risk:
        windows = [] if self.noise().is_noiseless else self._windows(self._layout.couple)
        outliers = self._parts.outliers
        return Risk(windows, self.noise(), self._checkpoint, outliers=outliers, share=share)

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
        may_sharpen = bool(parts.blur) and "blur" not in self._named
        weights, blur, error = choose_strength(risk, look, may_sharpen, workers)
        may_be_plain = self._settings.model is None and set(self._named) <= {"outliers"}
        if may_be_plain and may_have_steps(risk, look, error):
            plain = choose_weights(self.risk(), spacing, "joint", workers)
            if is_clearly_better(risk, look, in_units_of(plain, 1 / pixel), error):
                return Parts(outliers=parts.outliers), plain
        return parts._replace(blur=blur), rounded(in_units_of(weights, pixel))

    def channel(self, spacing: tuple[float, ...], needs_sigma: bool) -> Channel:
        """Settle the channel, for the spacing of the axes that are solved at once."""
        settings, raw = self._settings, self._noise is None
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
    channels = []
    while fits:  # lets each channel's sample go once it is used
        channels.append(fits.pop(0).channel(spacing[by_frame:], needs_sigma or by_frame))
    return Fit(tuple(channels), spacing)
