"""How strong the noise is at each pixel, and how much of it smoothing leaves."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from ..noise.model import NoiseModel
from ..noise.spectrum import unit_noise
from ..solver.operators import Array
from ..stack.axes import Layout, Window
from ..stack.plan import relative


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


def local_sigma(
    models: Sequence[NoiseModel], layout: Layout, window: Window, clean: Array
) -> Array:
    """Give `sigma_at` for the denoised pixels of a window, which may span several channels."""
    sigma, axes = np.empty(clean.shape, np.float32), layout.channel_axes
    for indices in product(*(range(window[axis].start, window[axis].stop) for axis in axes)):
        fixed = {axis: slice(k, k + 1) for axis, k in zip(axes, indices, strict=True)}
        one = tuple(fixed.get(axis, part) for axis, part in enumerate(window))
        place = relative(one, window)
        sigma[place] = sigma_at(models[layout.channel_of(one)], clean[place])
    return sigma


def as_grey(pixels: Array, layout: Layout) -> Array:
    """Take RGB to the mean of its three colours."""
    is_rgb = layout.axes.endswith("S")
    return pixels[..., :3].mean(axis=-1, dtype=np.float32) if is_rgb else pixels
