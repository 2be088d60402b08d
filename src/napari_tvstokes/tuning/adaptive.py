"""Weights that vary over the image: larger where a first, rough solve finds little structure."""

import numpy as np

from ..solver.operators import Array, gradient, magnitude

PILOT_TOL = 0.01
REACH = 12  # pixels over which structure is averaged
LARGEST_FACTOR = 3.0


def activity(pilot: Array) -> Array:
    """Measure the local mean slope of a denoised image, within each plane."""
    from scipy.ndimage import gaussian_filter  # slow to import and seldom needed

    slope = magnitude(gradient(pilot, (1.0,) * pilot.ndim)[-2:], pilot.ndim)
    return gaussian_filter(slope, REACH / 2.5, radius=REACH, axes=(-2, -1)) + 1e-6


def local_factor(pilot: Array, typical_activity: float) -> Array:
    """Give the factor on alpha and beta at each pixel."""
    return np.clip(1.1 * (activity(pilot) / typical_activity) ** -0.25, 0.5, LARGEST_FACTOR)
