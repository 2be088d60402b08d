"""The shape of noise that is correlated between neighbours.

Interpolation and binning blur the noise. The model is a Gaussian autocorrelation along each axis,
``correlation ** distance²``, over a faint white floor. Fine detail fixes that shape, but says
little about the noise at coarse scales, so a separate factor applies there.
"""

from functools import cache

import numpy as np

from ..base.arrays import Array
from .model import NoiseModel

WHITE_SHARE = 0.08  # of the variance
_SAMPLES = 64  # frequencies along an axis
_COARSE_FREQUENCY = 0.75  # radians per pixel; periods beyond about 8 pixels are coarse


@cache
def dct_matrix(side: int) -> Array:
    """Return the orthonormal DCT-II as a matrix."""
    k = np.arange(side)
    matrix = np.cos(np.pi * np.outer(k, k + 0.5) / side)
    return matrix / np.linalg.norm(matrix, axis=1, keepdims=True)


def coarseness(squared_frequency: Array) -> Array:
    """Return the share of the factor on coarse noise that applies at a frequency."""
    return np.exp(-((squared_frequency / _COARSE_FREQUENCY**2) ** 2))


def _power(wy: Array, wx: Array, correlation: tuple[float, float], coarse: float) -> Array:
    """Return the power at each pair of frequencies; its mean is 1 if `coarse` is."""
    lags = np.arange(-8, 9)
    along = [
        np.maximum(np.cos(np.outer(w, lags)) @ value ** (lags**2), 0)
        for w, value in zip((wy, wx), correlation, strict=True)
    ]
    is_coarse = coarseness(np.add.outer(wy**2, wx**2))
    return ((1 - WHITE_SHARE) * np.outer(*along) + WHITE_SHARE) * (1 + (coarse - 1) * is_coarse)


def total_power(correlation: tuple[float, float], coarse: float) -> float:
    """Return the factor by which the coarse noise changes the variance."""
    frequencies = np.pi * (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    return float(_power(frequencies, frequencies, correlation, coarse).mean())


def noise_power(wy: Array, wx: Array, correlation: tuple[float, float], coarse: float) -> Array:
    """Return the power of noise of variance 1 at each pair of frequencies."""
    return _power(wy, wx, correlation, coarse) / total_power(correlation, coarse)


def unit_noise(shape: tuple[int, ...], model: NoiseModel) -> Array:
    """Make the same noise of variance 1 every time, shaped along the last two axes."""
    noise = np.random.default_rng(0).choice(np.array([-1, 1], np.float32), shape)
    if not any(model.correlation) and model.coarse == 1:
        return noise
    wy, wx = 2 * np.pi * np.fft.fftfreq(shape[-2]), 2 * np.pi * np.fft.rfftfreq(shape[-1])
    power = noise_power(wy, wx, model.correlation, model.coarse)
    return np.fft.irfft2(np.fft.rfft2(noise) * np.sqrt(power), shape[-2:]).astype(np.float32)
