"""Plain measures of an image's grain, which take all of it for noise."""

from collections.abc import Sequence

import numpy as np

from ..base.arrays import Array
from .model import MAX_CORRELATION, NoiseModel, rounded
from .spectrum import WHITE_SHARE

_MEDIAN_OF_NORMAL = 0.6745  # of the absolute value


def rough_model(planes: Sequence[Array]) -> NoiseModel:
    """Estimate a constant level from second differences, for images too small for tiles."""
    found = [np.diff(p, 2, axis).ravel() for p in planes for axis in (0, 1) if p.shape[axis] > 2]
    differences = np.concatenate([np.empty(0), *found])
    differences = np.abs(differences[np.isfinite(differences)])
    spread = float(np.median(differences)) / _MEDIAN_OF_NORMAL if len(differences) else 0.0
    return NoiseModel(0.0, spread**2 / 6)


def as_noise(tiles: Array) -> NoiseModel:
    """Return the even noise that has the first and second differences of the quieter tiles."""
    tiles = tiles[:: len(tiles) // 128 + 1]
    powers = np.array([[np.diff(tiles, n, a).var(axis=(1, 2)) for a in (1, 2)] for n in (1, 2)])
    busy = powers.sum(axis=(0, 1))
    first, second = powers[..., busy <= np.median(busy)].mean(axis=-1)
    tried = np.linspace(MAX_CORRELATION, 0)
    near, far = (1 - WHITE_SHARE) * np.array([tried, tried**4])  # one and two pixels apart
    ratios = (3 - 4 * near + far) / (1 - near)
    correlation = np.interp(np.divide(second, first, where=first > 0, out=first + 3), ratios, tried)
    variance = np.mean(first / (2 - 2 * (1 - WHITE_SHARE) * correlation))
    return NoiseModel(0.0, float(variance), rounded(correlation))
