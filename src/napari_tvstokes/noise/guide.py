"""Steer and weigh the microscope model by the structure that stands out from the noise.

Widths are in pixels. Bends and slopes are squared, in units of what noise alone gives. The values
are near the least error on the training frames of ``docs/quality.md``, given few specks and faint
spots kept.
"""

from typing import NamedTuple

import numpy as np

from ..solver.kernels.smooth import smooth
from ..solver.microscope import Guide, MicroscopeProblem, mirror_padded
from ..solver.operators import Array
from ..solver.weights import Weights
from .model import NoiseModel
from .structure import Structure, measure, noise_amplitude, widths

USUAL_SCALE = 1.5


class _Law(NamedTuple):
    """A value at the usual scale, which goes with a power of the scale."""

    usual: float
    power: float

    def at(self, scale: float) -> float:
        return float(self.usual * (scale / USUAL_SCALE) ** self.power)


# The direction of fibres and edges.
_PILOT_WIDTH = _Law(1.8, 0.45)  # tames the noise before it is differentiated
_SLOPE_SHARE = 0.8  # bends find a fibre's middle, slopes its flanks
_DIRECTION_WINDOW = _Law(7.5, 0.5)  # a shorter one would find fibres in the noise
_FAINTEST = 0.33  # keeps the coherence of next to nothing at 0
_NEAR_SHARE = 0.7  # below it the direction is a distant edge's, and would draw rings around that
_ALONG_GAIN = 2.5  # smooths more along a fibre
_ACROSS_GAIN, _ACROSS_POWER = 26.0, 2.5  # only a clear direction frees the bend across it
# Busy areas are smoothed less, and those that are empty even at twice the scale far more.
_BUSY_WINDOW = 6.5  # wide enough to hold several of the pilot's grains
_BUSY_POWER = 0.35  # gentle, as the variation terms already adapt to contrast
_BROAD_WIDTH, _BROAD_WINDOW = _Law(3.6, 0.45), _Law(5.8, 0.45)
_BROAD_SLOPE_SHARE = 0.05  # uneven lighting is a slope, but no detail
_BROAD_LIMIT = 2.5  # noise seldom reaches it
_EMPTY_GAIN, _ADAPTIVE_EMPTY_GAIN = 10.0, 30.0
# Spots: a sharp bend that stands out from the noise and from its surroundings. The noisier the
# image, the more a false one shows, so the surer it must be.
_SPOT_WIDTH, _SPOT_WINDOW = 1.66, 1.8  # about a spot that is sampled at the Nyquist rate
_SPOT_LIMIT, _SPOT_LIMIT_PER_SURROUNDING = _Law(3.3, 0.45), 1.1
_SPOT_ALPHA = _Law(0.12, 0.6)  # all that a clear spot adds to the least alpha
LEAST_ALPHA = 0.21  # in sigmas; with less, noise on a bright spot would stay as a speck
_AT_BORDER = 0.15  # the weight across it; at 0, noise would tilt the last rows
_KNEE = _Law(0.025, -0.6)  # slopes stay curved below it, and the solver converges faster
# These put the weights on the plain model's scale, so that those chosen for one suit the other.
_BETA_SHARE, _ETA1_GAIN = 0.5, 5.0
# In a cleaner image alpha is smaller, so it falls to the blur to stop specks. The cleanest
# have points so bright that a wide blur would ring around them.
_BLUR_BY_SCALE = ((0.4, 0.7, 0.8, 1.1, 1.5, 3.0), (0.7, 1.3, 1.3, 0.98, 0.8, 0.58))
# An average of frames keeps the camera's pattern and gains errors of alignment, so it counts as
# noisier than its variance says. Less noise also means finer detail, hence the power above 1/2.
_AVERAGED_AWAY, _VARIANCE_POWER = 0.75, 1.4
_JUMP_VARIANCE_POWER = 0.7  # beta must fall no faster than the noise, or grains come through


def usual_blur(scale: float) -> float:
    """Give the width of the blur that suits an image of some scale."""
    return round(float(np.interp(scale, *_BLUR_BY_SCALE)), 2)


def _felt(variance: Array) -> Array:
    return 1 - _AVERAGED_AWAY * (1 - variance)


def weight_for(variance: Array) -> Array:
    """Give the factor on alpha and beta where averaging left a share of the noise's variance."""
    return _felt(variance) ** _VARIANCE_POWER


def reach(scale: float) -> float:
    """Give the distance in pixels beyond which the image hardly affects the guide."""
    return 2.2 * _DIRECTION_WINDOW.at(scale) + 2 * _PILOT_WIDTH.at(scale)


class Look(NamedTuple):
    """How an image is looked at; most fields are the options of the same name."""

    scale: float
    spacing: tuple[float, ...]  # the finest step in a plane is 1
    noise: NoiseModel
    blur: float
    steering: float
    protection: float
    adaptive: bool = False

    @property
    def pilot_width(self) -> float:
        """The width at which structure is measured."""
        return _PILOT_WIDTH.at(self.scale)

    @property
    def noise_size(self) -> float:
        """The noise's size at that width, relative to white noise."""
        return noise_amplitude(self.pilot_width, self.spacing, self.noise)


class Survey(NamedTuple):
    """All of a guide that does not depend on the weights."""

    cos: Array
    sin: Array
    along: Array
    across: Array
    busy: Array  # divides the weights
    spot: Array  # from 0 to 1
    variance: Array | None = None


def _halved(image: Array) -> Array:
    rows = image[..., ::2, :] + image[..., 1::2, :]
    return (rows[..., ::2] + rows[..., 1::2]) * np.float32(0.25)


def _switch(ratio: Array) -> Array:
    """Rise from 0 to 1, steeply, around a ratio of 1."""
    ratio = np.minimum(ratio, np.float32(1e3))
    cubed = ratio * ratio * ratio
    return cubed / (1 + cubed)


def survey(values: Array, look: Look, variance: Array | None = None) -> Survey:
    """Measure the last axes of an image, whose noise has `variance` or else 1."""
    height, width = values.shape[-2:]
    spacing, scale = look.spacing, look.scale
    felt = None if variance is None else _felt(variance)

    def even(image: Array) -> Array:
        extra = [(0, 0)] * (image.ndim - 2) + [(0, height % 2), (0, width % 2)]
        return np.pad(image, extra, "edge") if height % 2 or width % 2 else image

    # What is averaged widely is worked out at half the resolution.
    def averaged(image: Array, window: float) -> Array:
        *depth, wy, wx = widths(window, spacing)
        image = _halved(image if felt is None else image / even(felt))
        return smooth(image, (*depth, wy / 2, wx / 2))

    def restored(image: Array) -> Array:
        wide = np.empty((*image.shape[:-1], 2 * image.shape[-1]), np.float32)
        wide[..., ::2] = wide[..., 1::2] = image
        return wide.repeat(2, axis=-2)[..., :height, :width]

    def measured(pilot_width: float) -> Structure:
        return measure(even(values), pilot_width, spacing, look.noise, _SLOPE_SHARE)

    main, window = measured(look.pilot_width), _DIRECTION_WINDOW.at(scale)
    cos, sin = averaged(main.cos, window), averaged(main.sin, window)
    total = main.bend + _SLOPE_SHARE * main.slope
    around, near = averaged(total, window), averaged(total, look.pilot_width)
    cos += np.float32(1e-12)
    strength = np.hypot(cos, sin)
    coherence = look.steering * strength / (around + _FAINTEST)
    coherence *= np.minimum(near / (_NEAR_SHARE * around + np.float32(1e-12)), 1)
    across = 1 / (1 + _ACROSS_GAIN * coherence**_ACROSS_POWER)

    broad = measured(_BROAD_WIDTH.at(scale))
    window = _BROAD_WINDOW.at(scale)
    filled = _switch(averaged(broad.bend + _BROAD_SLOPE_SHARE * broad.slope, window) / _BROAD_LIMIT)
    empty = 1 / (_ADAPTIVE_EMPTY_GAIN if look.adaptive else _EMPTY_GAIN)
    busy = (empty + (1 - empty) * filled) * (1 + averaged(main.bend, _BUSY_WINDOW)) ** _BUSY_POWER

    sharp = smooth(measured(_SPOT_WIDTH).bend, widths(_SPOT_WINDOW, spacing))[..., :height, :width]
    limit = restored(_SPOT_LIMIT.at(scale) + _SPOT_LIMIT_PER_SURROUNDING * around)
    spot = _switch(sharp / (limit if felt is None else limit * felt))
    cos, sin = restored(cos / strength), restored(sin / strength)
    along, across = restored(1 + _ALONG_GAIN * coherence), restored(across * across)
    return Survey(cos, sin, along, across, restored(busy), spot, variance)


def _free_borders(guide: Guide, height: int, width: int) -> None:
    """Let a slope run out of the frame, whose mirror image would otherwise make it a kink."""
    for axis, length, cos in ((-2, height, -1.0), (-1, width, 1.0)):
        rim = [0, length - 1, min(length, guide.cos.shape[axis] - 1), -1]
        np.moveaxis(guide.sin, axis, 0)[length:] *= -1
        for field, value in zip(guide, (cos, 0.0, 1.0, _AT_BORDER**2), strict=False):
            np.moveaxis(field, axis, 0)[rim] = value


def pose(
    values: Array, found: Survey, look: Look, weights: Weights, strength: float = 1.0
) -> MicroscopeProblem:
    """Set up the problem, padded, for weights that hold at strength 1 and at a pixel of 1."""
    size = look.noise_size
    alpha = weights.alpha / (weights.eta2 * size)
    at_spots = alpha / _SPOT_ALPHA.at(look.scale)
    factor = min(LEAST_ALPHA / alpha, 1.0) + 1 / (found.busy + at_spots * found.spot)
    if look.protection < 1:
        factor = 1 + look.protection * (factor - 1)
    jump_factor = factor
    if found.variance is not None:
        jump_factor = factor * _felt(found.variance) ** _JUMP_VARIANCE_POWER
        factor = factor * weight_for(found.variance)
    guide = Guide(*map(mirror_padded, (*found[:4], factor, jump_factor)))
    _free_borders(guide, *values.shape[-2:])
    alpha, beta = weights.alpha * strength, _BETA_SHARE * weights.beta * strength
    stronger = Weights(alpha, beta, _ETA1_GAIN * weights.eta1, weights.eta2)
    knee = size * _KNEE.at(look.scale)
    return MicroscopeProblem(mirror_padded(values), stronger, look.spacing, look.blur, knee, guide)
