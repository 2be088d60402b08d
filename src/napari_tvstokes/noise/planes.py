"""The noise in a window of a stack, where it drifts from plane to plane."""

from dataclasses import replace
from math import prod

import numpy as np

from ..base.arrays import Array
from ..base.layout import Layout
from ..base.windows import Window
from .drift import drift_at
from .model import NoiseModel, scaled


def drift_in(model: NoiseModel, layout: Layout, window: Window) -> dict[int, Array]:
    """Return the factor on the variance in each plane of a window, by the axis that counts them."""
    if len(model.drift) != len(layout.plane_axes):
        return {}
    places = (np.r_[window[axis]] / (layout.shape[axis] - 1) for axis in layout.plane_axes)
    curves = zip(layout.plane_axes, model.drift, places, strict=True)
    return {axis: drift_at((curve,), at[:, None]) for axis, curve, at in curves}


def noise_in(model: NoiseModel, layout: Layout, window: Window) -> NoiseModel:
    """Return the noise in a window; any drift then has a factor for each plane that is coupled."""
    if not (factors := drift_in(model, layout, window)):
        return replace(model, drift=()) if model.drift else model
    drift = tuple(tuple(factors.pop(axis, (1.0,))) for axis in layout.coupled[:-2])
    return replace(scaled(model, prod(float(f[0]) for f in factors.values())), drift=drift)
