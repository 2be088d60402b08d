"""What the blur and the Laplacian do at each frequency of the DCT."""

import numpy as np

from ..base.arrays import Array

# The share of the finest detail that the blur passes. The dual divides by it, and it lets a
# bright point that is sharper than the blur through without ringing.
BLUR_FLOOR = 0.08


def gaussian_spectrum(length: int, width: float) -> Array:
    """Return what a Gaussian passes at each frequency of the DCT along one axis."""
    return np.exp(-0.5 * (np.pi * np.arange(length) / length * width) ** 2)


def laplacian_eigenvalues(length: int, step: float) -> Array:
    """Return the eigenvalues of the negative 1D Neumann Laplacian, in DCT order."""
    return (2 * np.sin(np.pi * np.arange(length) / (2 * length)) / step) ** 2
