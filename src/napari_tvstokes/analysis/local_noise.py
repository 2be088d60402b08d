"""How strong the noise is at each pixel, and how much of it smoothing leaves."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from ..noise.model import NoiseModel
from ..noise.spectrum import unit_noise
from ..solver.operators import Array


class Smoothed(NamedTuple):
    """The standard deviations of unit noise after Gaussian smoothing."""

    value: float
    slope: float  # per pixel, along one axis


@lru_cache(maxsize=64)
def smoothed_noise(model: NoiseModel, width: float) -> Smoothed:
    """Measure them on simulated noise, which has the model's correlation."""
    smooth = gaussian_filter(unit_noise((256, 256), model), width, mode="wrap")
    return Smoothed(float(smooth.std()), max(float(part.std()) for part in np.gradient(smooth)))


def sigma_at(model: NoiseModel, clean: Array) -> Array:
    """Give the noise's standard deviation, which even in the dark is half a photon's count."""
    return np.fmax(model.sigma(clean), model.gain / 2).astype(np.float32)
