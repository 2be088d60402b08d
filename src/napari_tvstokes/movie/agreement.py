"""Where two views of a scene differ by no more than their noise."""

from functools import lru_cache

import numpy as np

from ..base.arrays import Array
from ..kernels.smooth import noise_gain, smooth
from ..noise.model import NoiseModel
from ..noise.spectrum import noise_power
from ..pipeline.structure import widths

# Widths in pixels, each with the sigmas at which doubt begins. A finer scale makes more tests.
_SCALES = ((0.75, 4.5), (1.5, 3.6), (3.0, 3.1), (6.0, 2.9))
_MOST_EXCESS = 2.0  # sigmas; a stronger event must not cast a wider shadow
_CAUTION = 3.5  # makes trust end beyond an event's rim, not at its core
_FEWEST_PHOTONS = 0.02  # a pixel, in the darkest background


@lru_cache(maxsize=64)
def noise_left(along: tuple[float, ...], correlation: tuple[float, float], coarse: float) -> float:
    """Return the share of the noise's variance that smoothing by some widths leaves."""
    frequencies = np.pi * (np.arange(128) + 0.5) / 128
    passed = np.outer(*(np.exp(-((frequencies * width) ** 2)) for width in along[-2:]))
    colour = np.average(noise_power(frequencies, frequencies, correlation, coarse), weights=passed)
    return float(colour * np.prod([noise_gain(width) for width in along]))


class AgreementTest:
    """Tests differences from one frame at several scales: a wide, faint event shows at no pixel."""

    def __init__(self, frame: Array, noise: NoiseModel, spacing: tuple[float, ...]) -> None:
        self._gain = noise.gain
        self._scales = []
        for width, limit in _SCALES:
            along = widths(width, spacing)
            left = noise_left(along, noise.correlation, noise.coarse)
            variance = (
                noise.gain * smooth(frame, along) + noise.offset
                if noise.gain
                else np.float32(noise.offset)
            )
            # A few lone photons are further from normal than their variance says.
            floor = noise.gain**2 * (_FEWEST_PHOTONS + left)
            self._scales.append((along, limit, left, np.maximum(variance, 0) + floor, floor))

    def scores(self, difference: Array, other_share: Array | float) -> list[Array]:
        """Return the smoothed difference over its noise, at each scale.

        `difference` is the other view less the frame, and has `other_share` of a frame's variance.
        """
        found = []
        for along, _, left, variance, floor in self._scales:
            seen = smooth(difference, along)
            other = np.maximum(variance + self._gain * seen, floor)
            found.append(np.abs(seen) / np.sqrt((variance + other * other_share) * left))
        return found

    def trust(self, scores: list[Array]) -> Array:
        """Return 1 where nothing nearby stands out, falling to 0 around what does."""
        doubt = np.zeros_like(scores[0])
        for score, (along, limit, *_) in zip(scores, self._scales, strict=True):
            doubt += smooth(np.clip(score - limit, 0, _MOST_EXCESS), along)
        return np.maximum(1 - _CAUTION * doubt, 0)
