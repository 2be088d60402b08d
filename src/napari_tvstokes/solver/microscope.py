"""The microscope model: the TV-Stokes terms on a latent image that is seen through a blur.

With ``u = Kx`` and ``n = ∇Kg``, the energy is

    alpha Σ w huber|S ∇∇g| + beta Σ w' |∇(x − g)| + eta1/2 ‖n − ∇f‖² + eta2/2 ‖u − f‖²

where ``S`` steers the Hessian within each plane and ``w`` and ``w'`` are local factors. Borders
are mirrors.
"""

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array, fast_length
from ..kernels.steered import Guide
from .weights import Weights


@dataclass(frozen=True)
class MicroscopeProblem:
    """An image to denoise, whose lengths are those of `mirror_padded`."""

    f: Array
    weights: Weights
    spacing: tuple[float, ...]
    blur: float  # the Gaussian's standard deviation, in the units of `spacing`
    knee: float  # below this size, the Hessian's term is quadratic
    guide: Guide

    def noise_energy(self) -> float:
        """Return the least energy, about, if the image held only white noise of variance 1."""
        field = self.weights.eta1 * sum(2 / step**2 for step in self.spacing)
        return self.f.size * (self.weights.eta2 + field) / 2


def mirror_padded(image: Array) -> Array:
    """Extend each axis to a length that transforms fast."""
    extra = [fast_length(length) - length for length in image.shape]
    return np.pad(image, [(0, n) for n in extra], "symmetric") if any(extra) else image
