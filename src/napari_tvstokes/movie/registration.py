"""Rigid registration by whole pixels, which leaves each frame's noise as it was."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from ..base.arrays import Array
from ..kernels.smooth import smooth
from ..noise.model import NoiseModel
from ..noise.spectrum import noise_power

_FARTHEST = 40  # pixels from the middle frame
_FINEST, _COARSEST = 1.0, 3.0  # pixels; between a camera's fixed pattern and uneven lighting
_SIGNIFICANT = 3.5  # standard errors by which a new shift must beat that of the last frame
_TAPER = 12  # pixels


def _taper(length: int) -> Array:
    from_edge = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
    return np.sin(np.pi / 2 * np.minimum(from_edge / _TAPER, 1), dtype=np.float32) ** 2


def find_shifts(frames: Array, noise: NoiseModel, checkpoint: Callable[[], None]) -> Array:
    """Return how far the sample in each frame has moved from the middle one, as rows and columns.

    The frames have unit noise. Each is cross-correlated with the mean of those aligned so far.
    """
    count, *shape = frames.shape
    padded = [fft.next_fast_len(length, real=True) for length in shape]
    wy, wx = 2 * np.pi * fft.fftfreq(padded[0]), 2 * np.pi * fft.rfftfreq(padded[1])
    band = np.exp(-np.add.outer(wy**2, wx**2) * _FINEST**2).astype(np.float32)
    power = noise_power(wy, wx, noise.correlation, noise.coarse).astype(np.float32)
    taper = np.outer(*map(_taper, shape))
    reach = [min(_FARTHEST, length // 4) for length in shape]
    rows, columns = (np.arange(-most, most + 1) for most in reach)

    def spectrum(frame: Array) -> Array:
        # Coarse shapes go first, or the taper would cut edges into them that never move.
        detail = frame - smooth(frame, (_COARSEST, _COARSEST))
        return fft.rfft2(detail * taper, padded)

    def phase(shift: Array) -> Array:
        down, across = (np.exp(1j * w * k) for w, k in zip((wy, wx), shift, strict=True))
        return np.outer(down.astype(np.complex64), across.astype(np.complex64))

    shifts, middle = np.zeros((count, 2), int), count // 2
    total = spectrum(frames[middle])
    for time in (*range(middle + 1, count), *range(middle - 1, -1, -1)):
        checkpoint()
        shift = shifts[time - 1 if time > middle else time + 1]
        own, template = spectrum(frames[time]), band * total.conj()
        match = fft.irfft2(own * template, padded)
        near = match[np.ix_(rows, columns)]
        best = np.subtract(np.unravel_index(near.argmax(), near.shape), reach)
        if (best != shift).any():
            step = np.abs(template * (phase(best) - phase(shift)))
            error = np.sqrt(2 * np.sum(step * step * power) / match.size)
            if near.max() - match[*shift] > _SIGNIFICANT * error:
                shift = best
        shifts[time] = shift
        total += own * phase(shift) if shift.any() else own
    return shifts
