"""What is known about the noise of one channel."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ..solver.weights import checked_number

MAX_CORRELATION = 0.8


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
    """

    gain: float
    offset: float
    correlation: tuple[float, float] = (0.0, 0.0)
    coarse: float = 1.0
    low: float | None = None
    high: float | None = None
    skip_flat: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "gain", checked_number("gain", self.gain))
        object.__setattr__(self, "coarse", checked_number("coarse", self.coarse))
        for name in ("offset", "low", "high"):
            value = getattr(self, name)
            if value is not None or name == "offset":
                if not isinstance(value, Real) or not math.isfinite(value):
                    raise ValueError(f"{name} must be a finite number, not {value!r}.")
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
        """Give the noise's standard deviation.

        Parameters
        ----------
        intensity : float or array_like
            The true intensity.

        Returns
        -------
        float or numpy.ndarray
        """
        return np.sqrt(np.maximum(self.gain * np.asarray(intensity, float) + self.offset, 0))


NOISELESS = NoiseModel(0.0, 0.0)


def about(model: NoiseModel, centre: float) -> tuple[float, NoiseModel]:
    """Give a unit, and the model of ``(image - centre) / unit``, which float32 can always hold."""
    unit = float(model.sigma(centre)) + model.gain
    offset = (model.gain * centre + model.offset) / unit**2
    return unit, NoiseModel(model.gain / unit, offset, model.correlation, model.coarse)
