"""What denoising removed, measured against the noise."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter

from ..noise.model import NoiseModel
from ..solver.kernels.smooth import reach, smooth
from ..solver.operators import Array
from .local_noise import smoothed_noise

LIMIT = 3.0  # in standard deviations: black and white on screen
_WIDTHS = (1.0, 2.0, 4.0)  # of the structures that are looked for, in pixels
_PATCH = 4.0  # in widths
_EXCESS = 2.2  # times the power of all the noise; chance alone varies by about a quarter
_SOME, _MUCH = 0.005, 0.05  # shares of the pixels
ROUNDING = 2e-7  # of a result in float32


class Removed(NamedTuple):
    """The input less the result."""

    pixels: Array  # divided by the local noise
    structure: float  # the share of the pixels at which more than noise was removed
    is_changed: bool
    has_noise: bool  # without any, there is nothing to measure against
    warnings: tuple[str, ...] = ()  # of the verdict on the channel's settings
    is_cleared: bool = False  # whether this plane passes the test that those settings failed
    is_alarmed: bool = False  # whether those settings did harm in their trial

    @property
    def harms(self) -> bool:
        """Whether the settings should be changed."""
        return self.is_alarmed or self.structure >= _SOME


def verdict_on(channels: Sequence[tuple[str, Removed]]) -> str:
    """Say whether structure is being lost, naming the channel if one stands out.

    The verdict on the settings overrules the plane's own test, which has to trust the noise model.
    """
    warned = [(name, " ".join(each.warnings)) for name, each in channels if each.warnings]
    told = " ".join(f"{name}: {text}" if name else text for name, text in warned)
    if not told:
        return _on_plane(channels)
    if all(each.is_cleared for _, each in channels if each.warnings):
        return f"{_on_plane(channels)} But in a trial on other planes too: {told}"
    is_unknown = any(each.is_changed and not each.has_noise for _, each in channels)
    return f"{_on_plane(channels)} {told}" if is_unknown else told


def _on_plane(channels: Sequence[tuple[str, Removed]]) -> str:
    def concern(removed: Removed) -> tuple[float, bool, bool]:
        lost = removed.structure if removed.structure >= _SOME else 0
        return lost, removed.is_changed and not removed.has_noise, not removed.is_changed

    name, worst = max(channels, key=lambda channel: concern(channel[1]))
    lost, is_unknown, is_untouched = concern(worst)
    where = f"this plane of {name}" if name else "this plane"
    if lost >= _MUCH:
        return f"Structure is being lost in {lost:.0%} of {where}. Lower Strength."
    if lost:
        return f"Some structure is being lost in {lost:.1%} of {where}. Lower Strength to keep it."
    if is_unknown:
        return f"No noise was found, so what is removed from {where} may be structure."
    if is_untouched:
        return f"Nothing is removed from {where}."
    where = where if len(channels) == 1 else "this plane"
    return f"What is removed from {where} looks like pure noise: no sign of lost structure."


def _smoothed_on_zeros(plane: Array, width: float) -> Array:
    """Smooth with nothing beyond the border, where a mirror would double the noise's power."""
    rim = reach(width) // 2 + 1  # its mirror image is the other half
    return smooth(np.pad(plane, rim), (width, width))[rim:-rim, rim:-rim]


def lost_structure(plane: Array, model: NoiseModel) -> float:
    """Find patches from which more was removed, at some scale, than all the noise there is."""
    plane = np.clip(plane, -LIMIT, LIMIT)  # a hot pixel is no structure
    # Where the noise is stronger than its model, that alone must not raise an alarm.
    fine = plane - smooth(plane, (1.0, 1.0))
    plane = plane / np.sqrt(np.maximum(uniform_filter(fine * fine, 25), 1))
    found = np.zeros(plane.shape, bool)
    for width in _WIDTHS:
        power = _smoothed_on_zeros(_smoothed_on_zeros(plane, width) ** 2, _PATCH * width)
        found |= power > _EXCESS * smoothed_noise(model, width).value ** 2
    return float(found.mean())
