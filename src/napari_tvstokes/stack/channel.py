"""What a fit settles for each channel."""

from dataclasses import dataclass, replace
from math import prod
from typing import NamedTuple

import numpy as np

from ..noise.drift import drift_at
from ..noise.model import NoiseModel, scaled
from ..solver.operators import Array
from ..solver.weights import Weights
from .axes import Layout, Window


class Parts(NamedTuple):
    """What is added to the paper's model. Each is the option of the same name."""

    blur: float = 0.0
    steering: float = 0.0
    protection: float = 0.0
    scale: float | None = None  # needed only by the microscope model
    outliers: bool = False

    @property
    def is_microscope(self) -> bool:
        """Whether the energy is the microscope model's."""
        return bool(self.blur or self.steering or self.protection)


PLAIN = Parts()


def drift_in(model: NoiseModel, layout: Layout, window: Window) -> dict[int, Array]:
    """Give the factor on the variance in each plane of a window, by the axis that counts them."""
    if len(model.drift) != len(layout.plane_axes):
        return {}
    places = (np.r_[window[axis]] / (layout.shape[axis] - 1) for axis in layout.plane_axes)
    curves = zip(layout.plane_axes, model.drift, places, strict=True)
    return {axis: drift_at((curve,), at[:, None]) for axis, curve, at in curves}


def noise_in(model: NoiseModel, layout: Layout, window: Window) -> NoiseModel:
    """Give the noise in a window; any drift then has a factor for each plane that is coupled."""
    if not (factors := drift_in(model, layout, window)):
        return replace(model, drift=()) if model.drift else model
    drift = tuple(tuple(factors.pop(axis, (1.0,))) for axis in layout.coupled[:-2])
    return replace(scaled(model, prod(float(f[0]) for f in factors.values())), drift=drift)


@dataclass(frozen=True)
class Channel:
    """How one channel is denoised at strength 1."""

    noise: NoiseModel | None  # None: the weights apply to the raw intensities
    weights: Weights
    sigma: float = 1.0  # the noise level in the units of the weights
    typical_activity: float | None = None  # set when the plain model's weights vary
    parts: Parts = PLAIN
    is_measured: bool = False  # whether it is our measurement that decides how much is removed
    doubts: tuple[str, ...] = ()  # why the automatic choices do less than a user may expect

    def scaled(self, factor: float) -> Weights:
        """Give the weights with both variation terms multiplied."""
        w = self.weights
        return replace(w, alpha=w.alpha * factor, beta=w.beta * factor)

    def within(self, layout: Layout, window: Window) -> "Channel":
        """Give the same channel with the noise that it has in a window."""
        return replace(self, noise=self.noise and noise_in(self.noise, layout, window))

    def at_unit_noise(self) -> "Channel":
        """Give the same channel with a noise model, which is an even one if it had none."""
        if self.noise is not None:
            return self
        unit = self.sigma or 1.0
        activity = self.typical_activity and self.typical_activity / unit
        noise = NoiseModel(0.0, self.sigma**2)
        return Channel(noise, self.scaled(1 / unit), 1.0, activity, self.parts)
