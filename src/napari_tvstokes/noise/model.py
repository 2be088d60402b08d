"""What is known about the noise of one channel."""

import math
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from ..base.messages import must
from ..solver.weights import checked_number

MAX_CORRELATION = 0.8
_NEGLIGIBLE = 0.04  # a correlation that white noise shows by chance


@dataclass(frozen=True)
class NoiseModel:
    """Noise whose variance is ``gain * intensity + offset``.

    Use `estimate_noise` to measure one, or `from_camera` to state one.

    Parameters
    ----------
    gain : float
        Intensity units per photon; 0 for noise of constant strength.
    offset : float
        The variance at intensity 0. Negative if the camera adds a baseline.
    correlation : (float, float)
        Between the noise of neighbouring pixels, along Y and along X.
    coarse : float
        The power of noise at scales beyond 8 pixels, relative to what `correlation` implies.
    low, high : float, optional
        Where the data are clipped. The result is kept within them.
    skip_flat : bool
        Leave exactly constant areas as they are: they are padding or saturation, not data.
    drift : sequence of sequence of float
        For noise that changes through a stack. One curve for each axis that counts more than one
        plane, in the array's order: the factor on the variance at evenly spaced places from the
        first plane to the last. On an image with another number of such axes it is ignored.
    least : float
        The variance never falls below this, as a camera has read noise where it has no light.
    """

    gain: float
    offset: float
    correlation: tuple[float, float] = (0.0, 0.0)
    coarse: float = 1.0
    low: float | None = None
    high: float | None = None
    skip_flat: bool = False
    drift: tuple[tuple[float, ...], ...] = ()
    least: float = 0.0

    def __post_init__(self) -> None:
        for name in ("gain", "coarse", "least"):
            object.__setattr__(self, name, checked_number(name, getattr(self, name)))
        for name in ("offset", "low", "high"):
            value = getattr(self, name)
            if value is not None or name == "offset":
                if not isinstance(value, Real) or not math.isfinite(value):
                    raise ValueError(must(name, "a finite number", value))
                object.__setattr__(self, name, float(value))
        if not self.gain and self.offset < 0:
            raise ValueError("With a gain of 0, offset is the variance and cannot be negative.")
        if self.low is not None and self.high is not None and self.low > self.high:
            raise ValueError(f"low ({self.low}) is above high ({self.high}).")
        pair = tuple(checked_number("correlation", c) for c in np.atleast_1d(self.correlation))
        if len(pair) != 2 or max(pair) > MAX_CORRELATION:
            raise ValueError(f"correlation needs two values from 0 to {MAX_CORRELATION}.")
        object.__setattr__(self, "correlation", pair)
        if not isinstance(self.skip_flat, bool):
            raise TypeError(f"skip_flat must be true or false, not {self.skip_flat!r}.")
        is_list = isinstance(self.drift, list | tuple | np.ndarray)
        if not is_list or not all(np.ndim(curve) == 1 and len(curve) for curve in self.drift):
            raise ValueError(f"drift needs a list of factors for each axis, not {self.drift!r}.")
        factor = partial(checked_number, "drift", positive=True)
        object.__setattr__(self, "drift", tuple(tuple(map(factor, c)) for c in self.drift))

    @classmethod
    def from_camera(cls, gain: float, offset: float = 0.0, read_noise: float = 0.0) -> "NoiseModel":
        """Build a model from a camera's calibration.

        Parameters
        ----------
        gain : float
            Intensity units per photoelectron.
        offset : float
            The baseline: the mean intensity in the dark.
        read_noise : float
            The standard deviation in the dark, in intensity units.

        Returns
        -------
        NoiseModel
        """
        dark_variance = checked_number("read_noise", read_noise) ** 2
        return cls(gain, dark_variance - checked_number("gain", gain) * offset)

    @property
    def is_noiseless(self) -> bool:
        """Whether there is no noise to remove."""
        return not self.gain and not self.offset

    def sigma(self, intensity: Any) -> Any:
        """Return the noise's standard deviation, where the factors of `drift` are 1.

        Parameters
        ----------
        intensity : float or array_like
            The true intensity.

        Returns
        -------
        float or numpy.ndarray
        """
        return np.sqrt(
            np.maximum(self.gain * np.asarray(intensity, float) + self.offset, self.least)
        )


NOISELESS = NoiseModel(0.0, 0.0)


def rounded(correlation: Any) -> tuple[float, float]:
    """Return a correlation as a noise model holds it."""
    values = np.asarray(correlation, float)
    down, across = np.where(values < _NEGLIGIBLE, 0, values).round(3).tolist()
    return down, across


def variance_at(model: NoiseModel, intensities: Any) -> Any:
    """Return the variance at each intensity, averaged over the planes of a stack."""
    return model.sigma(intensities) ** 2 * math.prod(np.mean(curve) for curve in model.drift)


def mean_variance(model: NoiseModel, intensities: Any) -> float:
    """Average that over the intensities too."""
    return float(np.mean(variance_at(model, intensities)))


def scaled(model: NoiseModel, factor: float) -> NoiseModel:
    """Multiply the variance."""
    return replace(
        model, gain=factor * model.gain, offset=factor * model.offset, least=factor * model.least
    )


def in_plane(model: NoiseModel, index: tuple[int, ...]) -> NoiseModel:
    """Return the model at an index into a block whose `drift` has a factor for each plane."""
    if not model.drift:
        return model
    factor = math.prod(curve[k] for curve, k in zip(model.drift, index, strict=False))
    return replace(scaled(model, factor), drift=model.drift[len(index) :])


def normalised(model: NoiseModel, centre: float) -> tuple[float, NoiseModel]:
    """Return a unit, and the model of ``(image - centre) / unit``, which float32 always holds."""
    unit = float(model.sigma(centre)) + model.gain
    offset = (model.gain * centre + model.offset) / unit**2
    return unit, NoiseModel(
        model.gain / unit, offset, model.correlation, model.coarse, least=model.least / unit**2
    )
