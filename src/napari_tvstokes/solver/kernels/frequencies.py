"""The microscope model's work at each frequency: its linear step, and its dual.

Both quadratic terms together are ``weight/2 · (|x − aim|² + eta1 |∇(g − aim)|²)`` and a constant.
"""

import numpy as np

from ..operators import Array
from .dct import PAIR
from .jit import kernel
from .lanes import WIDTH, join, larger, load, load_pair, parts, store, total, zeros

_TINY = 1e-30
_RUN = 64 * WIDTH  # summed in the working precision before it is added in float64


def in_spectral_order(values: Array, fill: float) -> Array:
    """Lay out one value a frequency as `to_spectra` does: the slowest axis runs within blocks."""
    padding = [(0, 0)] * (values.ndim - 1) + [(0, -values.shape[-1] % WIDTH)]
    blocks = np.pad(values, padding, constant_values=fill).reshape(len(values), -1, WIDTH)
    return blocks.swapaxes(0, 1).ravel()


@kernel
def solve_frequencies(
    spectra: Array, aim: Array, weight: Array, eigen: Array, eta1: float, rho1: float, rho2: float
) -> float:
    """Turn a sweep's spectra into those of −g and −v; give twice the quadratic terms there."""
    misfit = 0.0
    for start in range(0, len(aim), _RUN):
        squares = zeros(aim)
        for at in range(start, min(start + _RUN, len(aim)), WIDTH):
            y, m, laplacian = load(aim, at), load(weight, at), load(eigen, at)
            for_g, for_v = parts(load_pair(spectra, at * (PAIR // WIDTH)))
            field = m * eta1 + laplacian * rho1
            for_g += laplacian * laplacian * y * rho1
            shared = m * (for_g - for_v) * (laplacian / larger(laplacian * laplacian, _TINY))
            scale = 1.0 / (field * laplacian * rho2 + m * (field + rho2))
            away, minus_v = (for_g * rho2 + shared) * scale, (for_v * field - shared) * scale
            store(spectra, at * (PAIR // WIDTH), join((away - y, minus_v)))
            squares += m * ((away + minus_v) * (away + minus_v) + laplacian * away * away * eta1)
        misfit += total(squares)
    return misfit


@kernel
def dual_terms(
    spectra: Array, aim: Array, weight: Array, eigen: Array
) -> tuple[float, float, float]:
    """Give, from a trial sweep's spectra, the dual's gain and twice its two costs at eta1 = 1."""
    gain = image_cost = field_cost = 0.0
    for start in range(0, len(aim), _RUN):
        gains = images = fields = zeros(aim)
        for at in range(start, min(start + _RUN, len(aim)), WIDTH):
            slack, laplacian = 1.0 / load(weight, at), load(eigen, at)
            bending, shift = parts(load_pair(spectra, at * (PAIR // WIDTH)))
            inverse = laplacian / larger(laplacian * laplacian, _TINY)  # 0 at frequency 0
            gains += bending * load(aim, at)
            images += shift * shift * slack
            fields += (bending - shift) * (bending - shift) * slack * inverse
        gain += total(gains)
        image_cost += total(images)
        field_cost += total(fields)
    return gain, image_cost, field_cost
