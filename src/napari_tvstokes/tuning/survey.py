"""Survey an image for what stands out from its noise: directions, busy areas and spots.

Widths are in pixels. Bends and slopes are squared, in units of what noise alone gives. The values
are near the least error on the training frames of ``docs/quality.md``, given few specks and faint
spots kept.
"""

from typing import NamedTuple

import numpy as np

from ..noise.model import NoiseModel
from ..solver.kernels.smooth import smooth
from ..solver.operators import Array
from .structure import Structure, measure, noise_amplitude, widths

USUAL_SCALE = 1.5


class Law(NamedTuple):
    """A value at the usual scale, which goes with a power of the scale."""

    usual: float
    power: float

    def at(self, scale: float) -> float:
        """Give the value at a scale."""
        return float(self.usual * (scale / USUAL_SCALE) ** self.power)


# The direction of fibres and edges.
_PILOT_WIDTH = Law(1.8, 0.45)  # tames the noise before it is differentiated
_SLOPE_SHARE = 0.8  # bends find a fibre's middle, slopes its flanks
_DIRECTION_WINDOW = Law(7.5, 0.5)  # a shorter one would find fibres in the noise
_FAINTEST = 0.33  # keeps the coherence of next to nothing at 0
_NEAR_SHARE = 0.7  # below it the direction is a distant edge's, and would draw rings around that
_ALONG_GAIN = 2.5  # smooths more along a fibre
_ACROSS_GAIN, _ACROSS_POWER = 26.0, 2.5  # only a clear direction frees the bend across it
# Busy areas are smoothed less, and those that are empty even at twice the scale far more.
_BUSY_WINDOW = 6.5  # wide enough to hold several of the pilot's grains
_BUSY_POWER = 0.35  # gentle, as the variation terms already adapt to contrast
_BROAD_WIDTH, _BROAD_WINDOW = Law(3.6, 0.45), Law(5.8, 0.45)
_BROAD_SLOPE_SHARE = 0.05  # uneven lighting is a slope, but no detail
_BROAD_LIMIT = 2.5  # noise seldom reaches it
_EMPTY_GAIN, _ADAPTIVE_EMPTY_GAIN = 10.0, 30.0
# Spots: a sharp bend that stands out from the noise and from its surroundings. The noisier the
# image, the more a false one shows, so the surer it must be.
_SPOT_WIDTH, _SPOT_WINDOW = 2.1, 1.8  # takes in the flanks of a well-sampled spot
_SPOT_LIMIT, _SPOT_LIMIT_PER_SURROUNDING = Law(2.05, 0.45), 2.25  # the second spares fibres
# An average of frames keeps the camera's pattern and gains errors of alignment, so it counts as
# noisier than its variance says.
_AVERAGED_AWAY = 0.65


def felt_variance(variance: Array) -> Array:
    """Give the variance that an average of frames counts as."""
    return 1 - _AVERAGED_AWAY * (1 - variance)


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


def _switch(ratio: Array) -> Array:
    """Rise from 0 to 1, steeply, around a ratio of 1."""
    ratio = np.minimum(ratio, np.float32(1e3))
    cubed = ratio * ratio * ratio
    return cubed / (1 + cubed)


def survey(values: Array, look: Look, variance: Array | None = None) -> Survey:
    """Measure the last axes of an image, whose noise has `variance` or else 1."""
    height, width = values.shape[-2:]
    spacing, scale = look.spacing, look.scale
    felt = None if variance is None else felt_variance(variance)

    def even(image: Array) -> Array:
        extra = [(0, 0)] * (image.ndim - 2) + [(0, height % 2), (0, width % 2)]
        return np.pad(image, extra, "edge") if height % 2 or width % 2 else image

    padded, shares = even(values), None if felt is None else even(felt)

    def averaged(image: Array, window: float) -> Array:
        *depth, wy, wx = widths(window, spacing)
        return smooth(image, (*depth, wy / 2, wx / 2))

    def restored(image: Array) -> Array:
        wide = np.empty((*image.shape[:-1], 2 * image.shape[-1]), np.float32)
        wide[..., ::2] = wide[..., 1::2] = image
        return wide.repeat(2, axis=-2)[..., :height, :width]

    def measured(pilot_width: float, slope_share: float = _SLOPE_SHARE) -> Structure:
        return measure(padded, pilot_width, spacing, look.noise, slope_share, shares)

    main, window = measured(look.pilot_width), _DIRECTION_WINDOW.at(scale)
    cos, sin = averaged(main.cos, window), averaged(main.sin, window)
    around, near = averaged(main.total, window), averaged(main.total, look.pilot_width)
    cos += np.float32(1e-12)
    strength = np.hypot(cos, sin)
    coherence = look.steering * strength / (around + _FAINTEST)
    coherence *= np.minimum(near / (_NEAR_SHARE * around + np.float32(1e-12)), 1)
    across = 1 / (1 + _ACROSS_GAIN * coherence**_ACROSS_POWER)

    broad = measured(_BROAD_WIDTH.at(scale), _BROAD_SLOPE_SHARE).total
    filled = _switch(averaged(broad, _BROAD_WINDOW.at(scale)) / _BROAD_LIMIT)
    empty = 1 / (_ADAPTIVE_EMPTY_GAIN if look.adaptive else _EMPTY_GAIN)
    busy = (empty + (1 - empty) * filled) * (1 + averaged(main.bend, _BUSY_WINDOW)) ** _BUSY_POWER

    sharp = smooth(measured(_SPOT_WIDTH).fine_bend, widths(_SPOT_WINDOW, spacing))
    limit = restored(_SPOT_LIMIT.at(scale) + _SPOT_LIMIT_PER_SURROUNDING * around)
    spot = _switch(sharp[..., :height, :width] / (limit if felt is None else limit * felt))
    cos, sin = restored(cos / strength), restored(sin / strength)
    along, across = restored(1 + _ALONG_GAIN * coherence), restored(across * across)
    return Survey(cos, sin, along, across, restored(busy), spot, variance)
