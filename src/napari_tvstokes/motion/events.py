"""Find events in the residual of a factorised movie: too rare or too weak to have a picture."""

from collections.abc import Iterable

import numpy as np

from ..noise.model import NoiseModel
from ..solver.kernels.smooth import smooth
from ..solver.operators import Array
from .agreement import noise_left

# Widths in pixels, each with the sigmas from which a place counts. A finer scale makes more tests.
_SCALES = ((0.75, 4.5), (1.5, 4.0), (3.0, 3.7), (6.0, 3.5))
_MOST_EXCESS = 2.0  # sigmas; a stronger event must not let more noise through around it
_SPREAD = 6.0  # opens the gate out to an event's rim
_FINE_AND_COARSE, _POOL = (1.0, 3.0), 6.0  # pixels; the second is the size of a cell
_BORDER = 6  # pixels
_CALM, _RISE = 1.02, 0.06  # of the coarse power over the fine, which is 1 for noise
_CHANCE = 0.6  # over the root of the number of frames: the scatter of that ratio


def events_in(residual: Array, noise: NoiseModel) -> Array:
    """Give the part of a residual that stands out from its unit noise, from fine to coarse."""
    left = residual
    for width, limit in _SCALES:
        along = (width, width)
        seen = smooth(left, along)
        sigma = np.float32(np.sqrt(noise_left(along, noise.correlation, noise.coarse)))
        if max(seen.max(), -seen.min()) > limit * sigma:
            excess = np.clip(np.abs(seen) / sigma - limit, 0, _MOST_EXCESS)
            gate = np.minimum(_SPREAD * smooth(excess, along), 1)
            # Twice the blur less the blur of the blur keeps a peak's height.
            left = left - gate * (2 * seen - smooth(seen, along))
    return residual - left


def liveliness(residuals: Iterable[Array], noise: NoiseModel) -> Array:
    """Give 1 where the residuals of many frames together show weak events, and else 0."""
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
