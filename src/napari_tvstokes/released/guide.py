"""The guide with ``local=False``, in which one `scale` for the whole image sets every limit."""

import numpy as np

from ..solver.operators import Array
from ..solver.weights import Weights
from ..tuning.guide import Factors, switch
from ..tuning.structure_tensor import (
    DIRECTION_WINDOW,
    PILOT_WIDTH,
    PowerLaw,
    StructureTensor,
    effective_variance,
)

LEAST_ALPHA = 0.21  # in sigmas; with less, noise on a bright spot would stay as a speck
_SPOT_ALPHA = PowerLaw(0.1, 0.6)  # all that a clear spot adds to that
_STIFFEST = 8.0  # a larger alpha must not take beta down with it
_BUSY_WINDOW, _BUSY_POWER = 6.5, 0.35
_BROAD_WIDTH, _BROAD_WINDOW, _BROAD_LIMIT = PowerLaw(3.6, 0.45), PowerLaw(5.8, 0.45), 2.5
_EMPTY_GAIN, _ADAPTIVE_EMPTY_GAIN = 10.0, 30.0
_SPOT_LIMIT, _SPOT_LIMIT_PER_SURROUNDING = PowerLaw(2.05, 0.45), 2.25
_VARIANCE_POWERS = (1.85, 0.9)
_BLUR_BY_SCALE = ((0.4, 0.7, 0.8, 1.1, 1.5, 3.0), (0.7, 1.3, 1.3, 0.98, 0.8, 0.58))


def usual_blur(scale: float) -> float:
    """Give the width of the blur that goes with a scale."""
    return round(float(np.interp(scale, *_BLUR_BY_SCALE)), 2)


def weight_for(variance: Array) -> Array:
    """Give the plain model's factor on alpha and beta in an average of frames."""
    return effective_variance(variance) ** _VARIANCE_POWERS[0]


def reach(scale: float) -> float:
    """Give the distance in pixels beyond which the image hardly affects this guide."""
    return 2.2 * DIRECTION_WINDOW.at(scale) + 2 * PILOT_WIDTH.at(scale)


def factors_by_scale(tensor: StructureTensor, weights: Weights) -> Factors:
    """Give factors that bring any alpha, at strength 1, down to the same at a clear spot."""
    scale = tensor.guide.scale
    broad = tensor.broad_detail(_BROAD_WIDTH.at(scale), _BROAD_WINDOW.at(scale))
    empty = 1 / (_ADAPTIVE_EMPTY_GAIN if tensor.guide.adaptive else _EMPTY_GAIN)
    filled = empty + (1 - empty) * switch(broad / _BROAD_LIMIT)
    hessian = tensor.averaged(tensor.pilot.hessian, _BUSY_WINDOW)
    busy = tensor.restored(filled * (1 + hessian) ** _BUSY_POWER)
    spot = switch(tensor.spot_contrast(_SPOT_LIMIT.at(scale), _SPOT_LIMIT_PER_SURROUNDING))

    def factor(alpha: float) -> Array:
        return min(LEAST_ALPHA / alpha, 1.0) + 1 / (busy + alpha / _SPOT_ALPHA.at(scale) * spot)

    alpha = weights.alpha / (weights.eta2 * tensor.noise_size)
    return Factors(factor(alpha), factor(min(alpha, _STIFFEST)), 1.0, _VARIANCE_POWERS)
