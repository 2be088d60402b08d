"""What denoising removed, measured against the noise."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter, uniform_filter

from ..noise.model import NoiseModel
from ..solver.operators import Array
from ..stack.axes import Layout, Window
from .local_noise import local_sigma, smoothed_noise

LIMIT = 3.0  # in standard deviations: black and white on screen
_WIDTHS = (1.0, 2.0, 4.0)  # of the structures that are looked for, in pixels
_PATCH = 4.0  # in widths
_EXCESS = 2.2  # times the power of all the noise; chance alone varies by about a quarter
_SOME, _MUCH = 0.005, 0.05  # shares of the pixels


class Removed(NamedTuple):
    """The input less the result."""

    pixels: Array  # divided by the local noise
    structure: float  # the share of the pixels at which more than noise was removed

    @property
    def is_lossy(self) -> bool:
        """Whether any structure is being lost."""
        return self.structure >= _SOME

    @property
    def verdict(self) -> str:
        """Whether structure is being lost, in a sentence."""
        if not self.is_lossy:
            return "What is removed looks like pure noise: no sign of lost structure."
        share = f"{self.structure:.1%} of the area"
        if self.structure < _MUCH:
            return f"A little fine structure is being lost ({share}). Lower Strength to keep it."
        return f"Structure is being lost ({share}). Lower Strength."


def _structure(plane: Array, model: NoiseModel) -> float:
    """Find patches from which more was removed, at some scale, than all the noise there is."""
    plane = np.clip(plane, -LIMIT, LIMIT)  # a hot pixel is no structure
    # Where the noise is stronger than its model, that alone must not raise an alarm.
    fine = plane - gaussian_filter(plane, 1.0)
    plane = plane / np.sqrt(np.maximum(uniform_filter(fine * fine, 25), 1))
    found = np.zeros(plane.shape, bool)
    for width in _WIDTHS:
        smooth = gaussian_filter(plane, width, mode="constant")
        power = gaussian_filter(smooth * smooth, _PATCH * width, mode="constant", truncate=3)
        found |= power > _EXCESS * smoothed_noise(model, width).value ** 2
    return float(found.mean())


def measure_removed(
    noisy: Array, clean: Array, models: Sequence[NoiseModel], layout: Layout, window: Window
) -> Removed:
    """Compare a window before and after. Of several planes, the middle one is judged."""
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        difference = np.subtract(noisy, clean, dtype=np.result_type(noisy, clean, np.float32))
        pixels = difference / local_sigma(models, layout, window, clean)
    pixels = np.nan_to_num(pixels, posinf=0, neginf=0).astype(np.float32)
    axes = layout.axes
    if axes.endswith("S"):
        pixels, axes = pixels[..., :3].mean(axis=-1), axes[:-1]
    middle = (slice(None) if c in "YX" else n // 2 for c, n in zip(axes, pixels.shape, strict=True))
    return Removed(pixels, _structure(pixels[tuple(middle)], models[layout.channel_of(window)]))
