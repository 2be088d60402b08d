"""Find events in the residual of a factorised movie: too rare or too weak to have a picture."""

from collections.abc import Iterable

import numpy as np

from ..base.arrays import Array
from ..kernels.smooth import noise_gain, smooth
from ..noise.model import NoiseModel
from ..pipeline.structure import variance_left
from .agreement import noise_left

# Widths in pixels, each with the sigmas from which a place counts. A finer scale makes more tests.
_SCALES = ((0.75, 4.5), (1.5, 4.0), (3.0, 3.7), (6.0, 3.5))
_MOST_EXCESS = 2.0  # sigmas; a stronger event must not let more noise through around it
_SPREAD = 6.0  # opens the gate out to an event's rim
_DETAIL = 0.4  # of the width that found an event; at the whole of it, a spot would widen
_FINE_AND_COARSE, _POOL = (1.0, 3.0), 6.0  # pixels; the second is the size of a cell
_BORDER = 6  # pixels
_CALM, _RISE = 1.01, 0.015  # of the coarse power over the fine, which is 1 for noise
_CHANCE = 0.6  # over the root of the number of frames: the scatter of that ratio


def _sigmas(shape: tuple[int, ...], width: float, noise: NoiseModel) -> Array:
    """Return the noise that smoothing leaves at each pixel, which is more at the border."""
    usual = noise_left((width, width), noise.correlation, noise.coarse) ** 0.25
    factors = (np.sqrt(variance_left(length, width) / noise_gain(width)) for length in shape)
    return np.outer(*((usual * factor).astype(np.float32) for factor in factors))


def events_in(residual: Array, noise: NoiseModel) -> Array:
    """Return the part of a residual that stands out from its unit noise, from fine to coarse."""
    left = residual
    for width, limit in _SCALES:
        along = (width, width)
        # Each scale tests the whole residual, or a spot's skirt would have to stand out by itself.
        scores = np.abs(smooth(residual, along)) / _sigmas(residual.shape, width, noise)
        if scores.max() > limit:
            excess = np.clip(scores - limit, 0, _MOST_EXCESS)
            gate = np.minimum(_SPREAD * smooth(excess, along), 1)
            along = (_DETAIL * width, _DETAIL * width)
            seen = smooth(left, along)
            # Twice the blur less the blur of the blur keeps a peak's height.
            left = left - gate * (2 * seen - smooth(seen, along))
    return residual - left


def liveliness(residuals: Iterable[Array], noise: NoiseModel) -> Array:
    """Return 1 where the residuals of many frames together show weak events, and else 0."""
    powers, count = np.full((2, 1, 1), 1e-12, np.float32), 0
    for residual in residuals:
        padded = np.pad(residual, _BORDER)  # or smoothing would meet the same noise again there
        powers = powers + np.square([smooth(padded, (w, w)) for w in _FINE_AND_COARSE])
        count += 1
    fine, coarse = (
        smooth(power, (_POOL, _POOL))[_BORDER:-_BORDER, _BORDER:-_BORDER]
        / noise_left((width, width), noise.correlation, noise.coarse)
        for power, width in zip(powers, _FINE_AND_COARSE, strict=True)
    )
    return np.clip((coarse / fine - _CALM - _CHANCE / count**0.5) / _RISE, 0, 1, dtype=np.float32)
