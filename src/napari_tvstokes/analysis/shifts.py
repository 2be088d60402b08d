"""Tell faults of the scan that make neighbouring rows or slices differ by a shift."""

from collections.abc import Sequence

import numpy as np
from numpy.fft import irfft2, rfft2

from ..solver.kernels.smooth import smooth
from ..solver.operators import Array

_LEAST_SIDE = 24
_LEAST_COMB, _LEAST_SLANT = 0.7, 1.5  # pixels
_BEYOND_CHANCE = 8.0  # standard errors
_COMBED = (
    "Odd and even rows seem shifted against each other, as by a bidirectional scan. "
    "Align them first for a cleaner result."
)
_SLANTED = (
    "Each slice seems shifted by about {:.0f} pixels, as in a stack that is not deskewed. "
    "Deskew it first to gain more from its neighbours."
)


def _usable(images: Sequence[Array]) -> list[Array]:
    whole = (a for a in images if min(a.shape[-2:]) >= _LEAST_SIDE and np.isfinite(a).all())
    return [((a - a.mean(dtype=np.float64)) / np.ptp(a)).astype(np.float32) for a in whole]


def comb_warnings(planes: Sequence[Array]) -> tuple[str, ...]:
    """Say if each row differs from those beside it as if it were shifted, to and fro."""
    products, power = [], 0.0
    for plane in _usable(planes):
        soft = smooth(plane, (0.0, 1.5))
        above, row, below = soft[:-2], soft[1:-1], soft[2:]
        slope = np.gradient(above + 2 * row + below, axis=-1) / 4
        along = ((row - (above + below) / 2) * slope).astype(np.float64).sum(axis=-1)
        products.append(along[:-1:2] - along[1::2])
        power += float(np.sum(slope**2, dtype=np.float64))
    pairs = np.concatenate([[0.0], *products])
    least = max(_LEAST_COMB * power, _BEYOND_CHANCE * np.sqrt(np.sum((pairs - pairs.mean()) ** 2)))
    return (_COMBED,) * bool(abs(pairs.sum()) > least)


def slant_warnings(volumes: Sequence[Array]) -> tuple[str, ...]:
    """Say if most slices match the next one best at one and the same shift."""
    found = []
    for volume in _usable(volumes):
        spectra = rfft2(smooth(volume, (1.5, 1.5)) - smooth(volume, (6.0, 6.0)))
        shape = np.array(volume.shape[1:])
        for match in irfft2(spectra[1:] * spectra[:-1].conj(), volume.shape[1:]):
            peak = np.unravel_index(match.argmax(), match.shape)
            found.append((peak + shape // 2) % shape - shape // 2)
    if len(found) < 4:
        return ()
    typical = np.median(found, axis=0)
    size = float(np.hypot(*typical))
    agree = np.hypot(*(found - typical).T) <= size / 3
    return (_SLANTED.format(size),) * bool(size >= _LEAST_SLANT and agree.mean() > 2 / 3)
