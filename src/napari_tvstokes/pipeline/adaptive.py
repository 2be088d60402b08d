"""Weights that vary over the image: larger where a first, rough solve finds little structure."""

import numpy as np

from ..base.arrays import Array
from ..solver.operators import gradient, magnitude

PILOT_TOL = 0.01
REACH = 12  # pixels over which structure is averaged
LARGEST_FACTOR = 3.0
# Chosen on 18 real pairs, where the weights that vary gain 0.09 dB, and lose 0.08 at worst.
_SMALLEST_FACTOR = 0.9
_TYPICAL_SLOPE = 0.1  # sigmas a pixel


def _mean_slope(pilot: Array) -> Array:
    """Measure the local mean slope of a denoised image, within each plane."""
    from scipy.ndimage import gaussian_filter  # slow to import and seldom needed

    slope = magnitude(gradient(pilot, (1.0,) * pilot.ndim)[-2:], pilot.ndim)
    return gaussian_filter(slope, REACH / 2.5, radius=REACH, axes=(-2, -1)) + 1e-6


def local_factor(pilot: Array) -> Array:
    """Return the factor on alpha and beta at each pixel, from a result at unit noise."""
    return np.clip(
        1.1 * (_mean_slope(pilot) / _TYPICAL_SLOPE) ** -0.25, _SMALLEST_FACTOR, LARGEST_FACTOR
    )
