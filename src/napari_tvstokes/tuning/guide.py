"""Turn a survey and weights into the microscope model's problem."""

import numpy as np

from ..solver.microscope import Guide, MicroscopeProblem, mirror_padded
from ..solver.operators import Array
from ..solver.weights import Weights
from .survey import Law, Look, Survey, felt_variance

_SPOT_ALPHA = Law(0.1, 0.6)  # all that a clear spot adds to the least alpha
LEAST_ALPHA = 0.21  # in sigmas; with less, noise on a bright spot would stay as a speck
_STIFFEST = 8.0  # an alpha beyond any that is chosen must not take beta down with it
_AT_BORDER = 0.15  # the weight across it; at 0, noise would tilt the last rows
_KNEE = Law(0.025, -0.6)  # slopes stay curved below it, and the solver converges faster
# These put the weights on the plain model's scale, so that those chosen for one suit the other.
_BETA_SHARE, _ETA1_GAIN = 0.5, 5.0
# In a cleaner image alpha is smaller, so it falls to the blur to stop specks. The cleanest
# have points so bright that a wide blur would ring around them.
_BLUR_BY_SCALE = ((0.4, 0.7, 0.8, 1.1, 1.5, 3.0), (0.7, 1.3, 1.3, 0.98, 0.8, 0.58))
_VARIANCE_POWER = 1.85  # above 1/2, as less noise also shows finer detail
_JUMP_VARIANCE_POWER = 0.9  # beta must fall no faster than the noise, or grains come through
BLUR_OF_AN_AVERAGE = 0.85  # at most; a wider one only stops specks, and averaging does that
_LEAN_BY_SCALE = ((2.3, 4.0), (1.0, 1.9))


def lean_for_average(scale: float) -> float:
    """Give a factor on alpha: where there is little detail to show, it must not fall so far."""
    return float(np.interp(scale, *_LEAN_BY_SCALE))


def usual_blur(scale: float) -> float:
    """Give the width of the blur that suits an image of some scale."""
    return round(float(np.interp(scale, *_BLUR_BY_SCALE)), 2)


def weight_for(variance: Array) -> Array:
    """Give the factor on alpha and beta where averaging left a share of the noise's variance."""
    return felt_variance(variance) ** _VARIANCE_POWER


def _free_borders(guide: Guide, height: int, width: int) -> None:
    """Let a slope run out of the frame, whose mirror image would otherwise make it a kink."""
    for axis, length, cos in ((-2, height, -1.0), (-1, width, 1.0)):
        rim = [0, length - 1, min(length, guide.cos.shape[axis] - 1), -1]
        np.moveaxis(guide.sin, axis, 0)[length:] *= -1
        for field, value in zip(guide, (cos, 0.0, 1.0, _AT_BORDER**2), strict=False):
            np.moveaxis(field, axis, 0)[rim] = value


def _factor(found: Survey, look: Look, alpha: float) -> Array:
    """Give the local factor, which brings any alpha down to the same at a clear spot."""
    at_spots = alpha / _SPOT_ALPHA.at(look.scale)
    factor = min(LEAST_ALPHA / alpha, 1.0) + 1 / (found.busy + at_spots * found.spot)
    return factor if look.protection == 1 else 1 + look.protection * (factor - 1)


def pose(
    values: Array, found: Survey, look: Look, weights: Weights, strength: float = 1.0
) -> MicroscopeProblem:
    """Set up the problem, padded, for weights that hold at strength 1 and at a pixel of 1."""
    size = look.noise_size
    alpha = weights.alpha / (weights.eta2 * size)
    factor = _factor(found, look, alpha)
    jump_factor = factor if alpha <= _STIFFEST else _factor(found, look, _STIFFEST)
    if found.variance is not None:
        jump_factor = jump_factor * felt_variance(found.variance) ** _JUMP_VARIANCE_POWER
        factor = factor * weight_for(found.variance)
    guide = Guide(*map(mirror_padded, (*found[:4], factor, jump_factor)))
    _free_borders(guide, *values.shape[-2:])
    alpha, beta = weights.alpha * strength, _BETA_SHARE * weights.beta * strength
    stronger = Weights(alpha, beta, _ETA1_GAIN * weights.eta1, weights.eta2)
    knee = size * _KNEE.at(look.scale)
    return MicroscopeProblem(mirror_padded(values), stronger, look.spacing, look.blur, knee, guide)
