"""Settle, once for each channel, all that the settings leave to the data."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from ..noise.choose import NO_SMOOTHING, choose_time_step, choose_weights
from ..noise.estimate import fit_noise
from ..noise.model import NoiseModel
from ..noise.risk import Risk
from ..solver.operators import Array
from ..solver.weights import Weights
from .axes import Layout
from .sample import sample_channel
from .settings import Settings
from .workers import default_workers

NOISELESS = NoiseModel(0.0, 0.0)


@dataclass(frozen=True)
class Channel:
    """How one channel is denoised at strength 1."""

    noise: NoiseModel | None  # None: the weights apply to the raw intensities
    weights: Weights
    sigma: float = 1.0  # the noise level in the units of the weights
    typical_activity: float | None = None  # set when the weights vary over the image

    def scaled(self, factor: float) -> Weights:
        """Give the weights with both variation terms multiplied."""
        w = self.weights
        return replace(w, alpha=w.alpha * factor, beta=w.beta * factor)


@dataclass(frozen=True)
class Fit:
    """What was measured. It holds for any strength, tile, overlap and dtype."""

    channels: tuple[Channel, ...]
    spacing: tuple[float, ...]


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


def measure_noise(planes: list[Array], layout: Layout, channel: int) -> NoiseModel:
    """Fit one channel's noise to its sample of planes."""
    if layout.is_alpha(channel):
        return NOISELESS
    return fit_noise([plane.astype(np.float64) for plane in planes])


class _ChannelSample:
    """Reads and measures one channel, each thing only if it is asked for."""

    def __init__(
        self, source: Any, layout: Layout, number: int, noise: Any, checkpoint: Callable[[], None]
    ) -> None:
        self._layout, self._number, self._given, self._checkpoint = (
            layout,
            number,
            noise,
            checkpoint,
        )
        self._windows = cache(
            lambda couple: sample_channel(source, replace(layout, couple=couple), number)
        )
        self.noise, self.risk = cache(self._noise), cache(self._risk)

    def _noise(self) -> NoiseModel:
        self._checkpoint()
        if isinstance(self._given, NoiseModel):
            return self._given
        model = measure_noise(self._windows("YX"), self._layout, self._number)
        if self._given is not None or model.is_noiseless:
            return model
        # The plain model takes the noise to be even, so it gets the mean variance.
        levels = np.concatenate([plane[np.isfinite(plane)] for plane in self._windows("YX")])
        return replace(model, gain=0.0, offset=float(np.mean(model.sigma(levels) ** 2)))

    def _risk(self) -> Risk:
        windows = [] if self.noise().is_noiseless else self._windows(self._layout.couple)
        return Risk(windows, self.noise(), self._checkpoint)


def _fit_channel(
    sample: _ChannelSample,
    weights: Weights | None,
    settings: Settings,
    spacing: tuple[float, ...],
    needs_sigma: bool,
) -> Channel:
    raw = settings.noise is None
    sigma = 1.0
    if raw and (weights is None or needs_sigma or settings.adaptive):
        sigma = float(sample.noise().sigma(0))
    if weights is None:
        chosen = choose_weights(sample.risk(), spacing, settings.method, default_workers())
        weights = Channel(None, chosen).scaled(sigma)
    channel = Channel(None if raw else sample.noise(), weights, sigma)
    if settings.adaptive and not sample.risk().is_empty:
        typical = sample.risk().typical_activity(
            channel.scaled(1 / sigma), spacing, settings.method
        )
        return replace(channel, typical_activity=typical * sigma)
    return channel


def fit(
    source: Any,
    layout: Layout,
    settings: Settings,
    *,
    needs_sigma: bool = True,
    checkpoint: Callable[[], None] = lambda: None,
) -> Fit:
    """Measure the noise and choose weights and spacing, from a bounded sample.

    `needs_sigma` asks for the noise level even with ``noise=None``, to size the overlap.
    """
    noises = per_channel("noise", settings.noise, layout)
    weights = per_channel("weights", settings.weights, layout)
    samples = [_ChannelSample(source, layout, k, n, checkpoint) for k, n in enumerate(noises)]
    spacing = settings.spacing or (1.0,) * len(layout.couple)
    is_plain = settings.noise is None and settings.weights is not None
    if layout.couple == "TYX" and settings.spacing is None and not is_plain:
        # The channel that changes fastest decides, so that none of them trails.
        spacing = (max(choose_time_step(sample.risk()) for sample in samples) or 1.0, 1.0, 1.0)
    channels = []
    for number, given in enumerate(weights):
        sample = samples.pop(0)  # lets each channel's sample go once it is used
        channel = _fit_channel(sample, given, settings, spacing, needs_sigma)
        channels.append(
            replace(channel, weights=NO_SMOOTHING) if layout.is_alpha(number) else channel
        )
    return Fit(tuple(channels), spacing)
