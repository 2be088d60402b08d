"""The structure tensor of an image at unit noise: what stands out, and where its fibres run.

It is built from the Hessian as well as the gradient, so that it also finds the middle of a fibre.
Widths are in pixels. Norms are squared, in units of what noise alone gives.
``benchmarks/fit_rule.py`` shows what each constant earns.
"""

from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..kernels.smooth import smooth
from ..noise.model import NoiseModel
from .structure import Structure, measure, noise_amplitude, widths

USUAL_SCALE = 1.5


class PowerLaw(NamedTuple):
    """A value at the usual scale, which goes with a power of the scale."""

    usual: float
    power: float

    def at(self, scale: float) -> float:
        """Return the value at a scale."""
        return float(self.usual * (scale / USUAL_SCALE) ** self.power)


PILOT_WIDTH = PowerLaw(1.8, 0.45)  # tames the noise before it is differentiated
DIRECTION_WINDOW = PowerLaw(7.5, 0.5)  # a shorter one would find fibres in the noise
_SLOPE_SHARE = 0.8  # the Hessian finds a fibre's middle, the gradient its flanks
_FAINTEST = 0.33  # keeps the coherence of next to nothing at 0
_NEAR_SHARE = 0.7  # below it the direction is a distant edge's, and would draw rings around that
_ALONG_GAIN = 2.5  # smooths more along a fibre
_ACROSS_GAIN, _ACROSS_POWER = 26.0, 2.5  # only a clear direction frees the Hessian across it
_BROAD_SLOPE_SHARE = 0.05  # uneven lighting is a slope, but no detail
_SPOT_WIDTH, _SPOT_WINDOW = 2.1, 1.8  # takes in the flanks of a well-sampled spot, at any scale
# An average of frames keeps the camera's pattern and gains errors of alignment, so it counts as
# noisier than its variance says.
_AVERAGED_AWAY = 0.65


def effective_variance(variance: Array) -> Array:
    """Return the variance that an average of frames counts as."""
    return 1 - _AVERAGED_AWAY * (1 - variance)


class GuideParameters(NamedTuple):
    """The options of the same names."""

    scale: float
    blur: float
    steering: float
    protection: float
    adaptive: bool = False


class StructureTensor:
    """Measures the last axes of an image, whose noise has `variance` or else 1.

    The finest step of `spacing` within a plane is 1. A field that is averaged over a window has
    half the resolution within each plane.
    """

    def __init__(
        self,
        values: Array,
        noise: NoiseModel,
        spacing: tuple[float, ...],
        guide: GuideParameters,
        variance: Array | None = None,
    ) -> None:
        self.values, self.noise, self.spacing = values, noise, spacing
        self.guide, self.variance = guide, variance
        self._effective = None if variance is None else effective_variance(variance)
        self.pilot = self._measured(PILOT_WIDTH.at(guide.scale), _SLOPE_SHARE)
        self._around = self.averaged(self.pilot.total, DIRECTION_WINDOW.at(guide.scale))

    @property
    def noise_size(self) -> float:
        """The noise's size at the pilot's width, relative to white noise."""
        return noise_amplitude(PILOT_WIDTH.at(self.guide.scale), self.spacing, self.noise)

    def _measured(self, width: float, slope_share: float = 0.0) -> Structure:
        return measure(self.values, width, self.spacing, self.noise, slope_share, self._effective)

    def averaged(self, field: Array, window: float) -> Array:
        """Average a field of half the resolution over a Gaussian window."""
        *depth, down, across = widths(window, self.spacing)
        return smooth(field, (*depth, down / 2, across / 2))

    def restored(self, field: Array) -> Array:
        """Give a field of half the resolution a value at each pixel."""
        height, width = self.values.shape[-2:]
        wide = np.empty((*field.shape[:-1], 2 * field.shape[-1]), np.float32)
        wide[..., ::2] = wide[..., 1::2] = field
        return wide.repeat(2, axis=-2)[..., :height, :width]

    def broad_detail(self, width: float, window: float) -> Array:
        """Return the mean Hessian norm at a large width, which is about 1 only in an empty area."""
        return self.averaged(self._measured(width, _BROAD_SLOPE_SHARE).total, window)

    def spot_contrast(self, limit: float, per_surrounding: float) -> Array:
        """Return each pixel's Hessian norm over a limit that grows with the structure around it."""
        window = widths(_SPOT_WINDOW, self.spacing)
        hessian = smooth(self._measured(_SPOT_WIDTH).fine_hessian, window)
        limits = self.restored(limit + per_surrounding * self._around)
        return hessian / (limits if self._effective is None else limits * self._effective)

    def steering(self) -> list[Array]:
        """Return the first four fields of a `Guide`, from the structure tensor."""
        scale, around = self.guide.scale, self._around
        cos = self.averaged(self.pilot.cos, DIRECTION_WINDOW.at(scale)) + np.float32(1e-12)
        sin = self.averaged(self.pilot.sin, DIRECTION_WINDOW.at(scale))
        near = self.averaged(self.pilot.total, PILOT_WIDTH.at(scale))
        strength = np.hypot(cos, sin)
        coherence = self.guide.steering * strength / (around + _FAINTEST)
        coherence *= np.minimum(near / (_NEAR_SHARE * around + np.float32(1e-12)), 1)
        along = 1 + _ALONG_GAIN * coherence
        across = 1 / (1 + _ACROSS_GAIN * coherence**_ACROSS_POWER)
        return [self.restored(each) for each in (cos / strength, sin / strength, along, across**2)]
