"""The scale below which an image is mostly noise: the width of its best Gaussian blur."""

from functools import reduce

import numpy as np

from ..noise.spectrum import dct_matrix, noise_power
from ..solver.operators import Array
from .risk import Risk

_WIDTHS = np.geomspace(0.3, 8, 41)


def _mean_power(risk: Risk) -> Array:
    """Average the crops' DCT power, each by what its error counts for."""
    spectra = risk.apart(risk.values)
    for axis in range(1, spectra.ndim):
        matrix = dct_matrix(spectra.shape[axis]).astype(np.float32)
        spectra = np.moveaxis(np.moveaxis(spectra, axis, -1) @ matrix.T, -1, axis)
    shares = risk.apart(risk.worth).reshape(len(spectra), -1).sum(axis=1)
    return np.tensordot(shares, spectra.astype(np.float64) ** 2, 1)


def best_width(risk: Risk, spacing: tuple[float, ...]) -> float:
    """Find the width with the least estimated error, which for a blur has a closed form."""
    power = _mean_power(risk)
    frequencies = [np.pi * np.arange(length) / length for length in power.shape]
    noise = noise_power(frequencies[-2], frequencies[-1], risk.model.correlation, risk.model.coarse)
    squares = reduce(
        np.add.outer, [(w / h) ** 2 for w, h in zip(frequencies, spacing, strict=True)]
    )
    errors = []
    for width in _WIDTHS:
        passed = np.exp(-0.5 * width**2 * squares)
        errors.append(np.mean((1 - passed) ** 2 * power + 2 * passed * noise * risk.noise_variance))
    return round(float(_WIDTHS[np.argmin(errors)]), 2)
