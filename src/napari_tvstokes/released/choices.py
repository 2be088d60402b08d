"""Two options that a call with weights can leave open, each chosen by the estimated error."""

from collections.abc import Callable
from functools import cache, reduce

import numpy as np

from ..noise.spectrum import dct_matrix, noise_power
from ..solver.operators import Array
from ..solver.weights import Weights
from ..tuning.structure_tensor import USUAL_SCALE
from .sure import Sure

_WIDTHS = np.geomspace(0.3, 8, 41)
_ALPHA_RANGE = (-8, 7)  # in powers of 1.6, times 0.6
_TIME_STEP_RANGE = (-2, 5)  # in powers of 2


def _mean_power(sure: Sure) -> Array:
    """Average the crops' DCT power, each by what its error counts for."""
    spectra = sure.apart(sure.values)
    for axis in range(1, spectra.ndim):
        matrix = dct_matrix(spectra.shape[axis]).astype(np.float32)
        spectra = np.moveaxis(np.moveaxis(spectra, axis, -1) @ matrix.T, -1, axis)
    shares = sure.apart(sure.pixel_weight).reshape(len(spectra), -1).sum(axis=1)
    return np.tensordot(shares, spectra.astype(np.float64) ** 2, 1)


def best_width(sure: Sure, spacing: tuple[float, ...]) -> float:
    """Give the `scale`: the width of the Gaussian blur with the least estimated error."""
    if sure.is_empty:
        return USUAL_SCALE
    power = _mean_power(sure)
    frequencies = [np.pi * np.arange(length) / length for length in power.shape]
    noise = noise_power(frequencies[-2], frequencies[-1], sure.model.correlation, sure.model.coarse)
    squares = reduce(
        np.add.outer, [(w / h) ** 2 for w, h in zip(frequencies, spacing, strict=True)]
    )
    errors = []
    for width in _WIDTHS:
        passed = np.exp(-0.5 * width**2 * squares)
        errors.append(np.mean((1 - passed) ** 2 * power + 2 * passed * noise * sure.noise_variance))
    return round(float(_WIDTHS[np.argmin(errors)]), 2)


def _descend(cost: Callable[[int], float], limits: tuple[int, int], start: int = 0) -> float:
    """Walk downhill in whole steps, then fit a parabola to three costs."""
    at = start
    for direction in (1, -1):
        while limits[0] <= at + direction <= limits[1] and cost(at + direction) < cost(at):
            at += direction
    if at in limits:
        return at
    before, here, after = cost(at - 1), cost(at), cost(at + 1)
    curvature = before - 2 * here + after
    return at + (before - after) / (2 * curvature) if curvature > 0 else at


def _least_error(sure: Sure, spacing: tuple[float, ...]) -> float:
    """Give the plain model's error at the best alpha, read off the parabola."""

    @cache
    def cost(steps: int) -> float:
        alpha = 0.6 * 1.6**steps
        return sure(Weights(alpha, 1.45 * alpha**0.3, 0.1), spacing)

    best = _descend(cost, _ALPHA_RANGE, -1)
    at = round(best)
    if at in _ALPHA_RANGE:
        return cost(at)
    return cost(at) - (cost(at - 1) - cost(at + 1)) * (best - at) / 4


def choose_time_step(sure: Sure) -> float:
    """Give the distance between frames, in pixels: the more they change, the larger."""
    if sure.is_empty:
        return 0.0
    cost = cache(lambda power: _least_error(sure, (2.0**power, 1.0, 1.0)))
    return float(f"{2.0 ** _descend(cost, _TIME_STEP_RANGE):.2g}")
