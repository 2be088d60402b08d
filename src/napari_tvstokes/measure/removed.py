"""What was removed from a window of a stack, which may span several channels."""

from itertools import product

import numpy as np

from ..base.arrays import Array
from ..base.layout import Layout
from ..base.windows import Window, relative
from ..noise.planes import drift_in
from ..stack.planning import StackFit
from .local_noise import sigma_at


def local_sigma(fit: StackFit, window: Window, clean: Array) -> Array:
    """Return `sigma_at` for the denoised pixels of a window, which may span several channels."""
    layout, models = fit.plan.layout, fit.noise_models()
    sigma, axes = np.empty(clean.shape, np.float32), layout.channel_axes
    for indices in product(*(range(window[axis].start, window[axis].stop) for axis in axes)):
        fixed = {axis: slice(k, k + 1) for axis, k in zip(axes, indices, strict=True)}
        one = tuple(fixed.get(axis, part) for axis, part in enumerate(window))
        place = relative(one, window)
        model = models[layout.channel_of(one)]
        sigma[place] = sigma_at(model, clean[place])
        for axis, factors in drift_in(model, layout, one).items():
            np.moveaxis(sigma[place], axis, -1)[...] *= np.sqrt(factors)
    return sigma


def as_grey(pixels: Array, layout: Layout) -> Array:
    """Take RGB to the mean of its three colours."""
    is_rgb = layout.axes.endswith("S")
    return pixels[..., :3].mean(axis=-1, dtype=np.float32) if is_rgb else pixels


def removed_over_noise(noisy: Array, clean: Array, fit: StackFit, window: Window) -> Array:
    """Return the input less the result, divided by the noise at each pixel."""
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        difference = np.subtract(noisy, clean, dtype=np.result_type(noisy, clean, np.float32))
        pixels = difference / local_sigma(fit, window, clean)
    return as_grey(np.nan_to_num(pixels, posinf=0, neginf=0).astype(np.float32), fit.plan.layout)
