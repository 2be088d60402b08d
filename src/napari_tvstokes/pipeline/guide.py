"""The guide: how the microscope model's weights follow what is near each pixel.

``benchmarks/fit_rule.py`` fits the constants. Widths are in pixels, and norms are squared, in
units of what noise alone gives.
"""

import numpy as np

from ..base.arrays import Array
from ..kernels.steered import Guide
from ..solver.microscope import MicroscopeProblem, mirror_padded
from ..solver.weights import Weights
from .structure import measure, switch
from .structure_tensor import (
    DIRECTION_WINDOW,
    PILOT_WIDTH,
    PowerLaw,
    StructureTensor,
    effective_variance,
)

# An area that is empty even when seen broadly is smoothed far more.
_BROAD_WIDTH, _BROAD_WINDOW, _BROAD_LIMIT = 6.1, 11.0, 5.2
_TEXTURE_GAIN = 6.0  # fine stripes do not show broadly, but make no area empty
_EMPTY_GAIN, _ADAPTIVE_GAIN = 110.0, 3.0
# Where the image curves, alpha falls to a floor. At a spot beta falls too, and lets it through.
_BUSY_WINDOW, _BUSY_POWER = 2.8, 1.03
_ALPHA_FLOOR, _FLOOR_POWER = 2.6, 0.058
_BETA_FLOOR, _BETA_POWER = 0.08, 0.2  # a bright spot can afford more, and gets no specks beside it
_SPOT_LIMIT, _SPOT_LIMIT_PER_SURROUNDING, _SPOT_GAIN = 1.44, 2.9, 190.0
# The finest detail checks the noise model. Less than it explains means a quieter place: under a
# photon a pixel, or clipped. More, and all around, means that the sample has grain of its own.
_FINE_WIDTH = 0.53
_QUIET_WINDOW, _QUIET_LIMIT, _QUIET_POWER = 10.0, 0.6, 0.28
_GRAIN_WINDOW, _MOST_GRAIN = 6.0, 4.2
_GRAIN_LIMIT, _GRAIN_POWER = 1.25, 1.35  # below it, the model may just understate the noise
_SMOOTH_SHARE = 0.008  # of the pilot's Hessian norm, that even a smooth shape has at the fine width
# These keep the usual weights near 1. A narrow blur leaves more of the finest
# noise, which eta1 would then hold on to.
_ALPHA_GAIN, _BETA_GAIN, _ETA1_PER_BLUR, _LEAST_BLUR = 2.5, 1.36, 14.0, 0.38
# In an average of frames, alpha and beta go with these powers of the variance that is left.
# That of alpha's floor is above 1/2, as less noise also shows finer detail. What quiet places add
# to it goes with 1/2. benchmarks/time_lapse.py scores them.
_VARIANCE_POWERS = (1.65, 0.5)
_AT_BORDER = 0.15  # the weight across it; at 0, noise would tilt the last rows
_KNEE = PowerLaw(0.025, -0.6)  # slopes stay curved below it, and the solver converges faster
_BETA_SHARE, _ETA1_SHARE = 0.5, 5.0  # the energy's own factors, in docs/model.md


def reach(scale: float) -> float:
    """Return the distance in pixels beyond which the image hardly affects the guide."""
    direction = 2.2 * DIRECTION_WINDOW.at(scale) + 2 * PILOT_WIDTH.at(scale)
    return max(direction, 2.2 * _BROAD_WINDOW + 2 * _BROAD_WIDTH)


def _noise_check(tensor: StructureTensor) -> tuple[Array, Array]:
    """Return how quiet each place is, up to 1, and how grainy, from 1."""
    fine = measure(tensor.values, _FINE_WIDTH, tensor.spacing, tensor.noise, 0.0, tensor.variance)
    quiet = np.clip(tensor.averaged(fine.hessian, _QUIET_WINDOW) / _QUIET_LIMIT, 0.01, 1)
    # Capped, so that a few sharp spots do not count as grain.
    unexplained = np.clip(fine.hessian - _SMOOTH_SHARE * tensor.pilot.hessian, 0, _MOST_GRAIN)
    grain = tensor.averaged(unexplained, _GRAIN_WINDOW) / _GRAIN_LIMIT
    return quiet, np.maximum(grain, 1) ** _GRAIN_POWER


def _factors(tensor: StructureTensor) -> tuple[Array, Array]:
    """Return the factors on alpha and beta, which depend on each pixel's surroundings alone."""
    quiet, grain = _noise_check(tensor)
    broad = tensor.broad_detail(_BROAD_WIDTH, _BROAD_WINDOW) / quiet
    texture = tensor.averaged(tensor.pilot.hessian, _BROAD_WINDOW) - 1
    broad = np.maximum(broad, _TEXTURE_GAIN * texture)
    limit = _BROAD_LIMIT * (_ADAPTIVE_GAIN if tensor.guide.adaptive else 1)
    filled = 1 / _EMPTY_GAIN + switch(broad / limit)
    busy = 1 + tensor.averaged(tensor.pilot.hessian, _BUSY_WINDOW)
    spot = _SPOT_GAIN * switch(tensor.spot_contrast(_SPOT_LIMIT, _SPOT_LIMIT_PER_SURROUNDING) ** 2)
    alpha = _ALPHA_GAIN / (tensor.restored(filled * busy**_BUSY_POWER) + spot)
    if tensor.variance is not None:
        alpha *= effective_variance(tensor.variance) ** (0.5 - _VARIANCE_POWERS[0])
    alpha += tensor.restored(_ALPHA_FLOOR / busy**_FLOOR_POWER)
    beta = _BETA_GAIN / (1 + spot) + tensor.restored(_BETA_FLOOR * busy**_BETA_POWER)
    both = tensor.restored(quiet**_QUIET_POWER / grain)
    return alpha * both, beta * both


def _free_borders(guide: Guide, height: int, width: int) -> None:
    """Let a slope run out of the frame, whose mirror image would otherwise make it a kink."""
    for axis, length, cos in ((-2, height, -1.0), (-1, width, 1.0)):
        rim = [0, length - 1, min(length, guide.cos.shape[axis] - 1), -1]
        np.moveaxis(guide.sin, axis, 0)[length:] *= -1
        for field, value in zip(guide, (cos, 0.0, 1.0, _AT_BORDER**2), strict=False):
            np.moveaxis(field, axis, 0)[rim] = value


def build_problem(tensor: StructureTensor, weights: Weights) -> MicroscopeProblem:
    """Set up the problem, padded, for weights that hold at a pixel of 1."""
    parameters, (on_alpha, on_beta) = tensor.guide, _factors(tensor)
    if parameters.protection != 1:
        on_alpha, on_beta = (1 + parameters.protection * (each - 1) for each in (on_alpha, on_beta))
    if tensor.variance is not None:
        left = effective_variance(tensor.variance)
        on_alpha = on_alpha * left ** _VARIANCE_POWERS[0]
        on_beta = on_beta * left ** _VARIANCE_POWERS[1]
    guide = Guide(*map(mirror_padded, (*tensor.steering(), on_alpha, on_beta)))
    _free_borders(guide, *tensor.values.shape[-2:])
    eta1 = _ETA1_SHARE * (_ETA1_PER_BLUR * max(parameters.blur, _LEAST_BLUR)) * weights.eta1
    weights = Weights(weights.alpha, _BETA_SHARE * weights.beta, eta1, weights.eta2)
    padded, knee = mirror_padded(tensor.values), tensor.noise_size * _KNEE.at(parameters.scale)
    return MicroscopeProblem(padded, weights, tensor.spacing, parameters.blur, knee, guide)
