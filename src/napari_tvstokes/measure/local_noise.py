"""How strong the noise is at each pixel, and how much of it smoothing leaves."""

from functools import lru_cache

import numpy as np
from scipy.ndimage import gaussian_filter

from ..base.arrays import Array
from ..noise.model import NoiseModel
from ..noise.spectrum import unit_noise


@lru_cache(maxsize=64)
def slope_of_noise(model: NoiseModel, width: float) -> float:
    """Return the rms slope along one axis of unit noise with a model's spectrum, once smoothed."""
    smooth = gaussian_filter(unit_noise((256, 256), model), width, mode="wrap")
    return max(float(part.std()) for part in np.gradient(smooth))


def sigma_at(model: NoiseModel, clean: Array) -> Array:
    """Return the noise's standard deviation, which even in the dark is half a photon's count."""
    return np.fmax(model.sigma(clean), model.gain / 2).astype(np.float32)
