"""What a fit chooses for one channel."""

from dataclasses import astuple, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..noise.model import NOISELESS, NoiseModel
from ..solver.weights import NO_SMOOTHING, Weights, with_strength

# Raised whenever the same choices would give other pixels, so that no output mixes two.
REVISION = 1


class Parts(NamedTuple):
    """What is added to the paper's model. Each is the option of the same name."""

    blur: float = 0.0
    steering: float = 0.0
    protection: float = 0.0
    scale: float | None = None  # needed only by the microscope model
    outliers: bool = False

    @property
    def is_microscope(self) -> bool:
        """Whether the energy is the microscope model's."""
        return bool(self.blur or self.steering or self.protection)


PLAIN = Parts()


def _interpolate(start: Any, end: Any, share: float) -> Any:
    """Go a share of the way between two numbers or tuples, and not past the larger by rounding."""
    return np.minimum(start + share * np.subtract(end, start), np.fmax(start, end)).tolist()


@dataclass(frozen=True)
class Parameters:
    """The numbers of one channel's pipeline, at strength 1."""

    noise: NoiseModel | None  # None: the weights apply to the raw intensities
    weights: Weights
    spacing: tuple[float, ...]  # along all coupled axes
    parts: Parts = PLAIN
    sigma: float = 1.0  # the noise level in the units of the weights

    def toward(self, other: "Parameters", share: float) -> "Parameters":
        """Move a share of the way to another fit of the same pixels."""
        own, far = self.noise or NOISELESS, other.noise or NOISELESS
        noise = replace(
            own,
            gain=_interpolate(own.gain, far.gain, share**2),
            offset=_interpolate(own.offset, far.offset, share**2),
            correlation=_interpolate(own.correlation, far.correlation, share),
            coarse=_interpolate(own.coarse, far.coarse, share),
        )
        weights = Weights(*_interpolate(astuple(self.weights), astuple(other.weights), share))
        blur = _interpolate(self.parts.blur, other.parts.blur, share)
        outliers = self.parts.outliers and self.weights != NO_SMOOTHING  # or they would go at once
        parts = self.parts._replace(blur=blur, outliers=outliers)
        return replace(self, noise=noise, weights=weights, parts=parts)

    def at_unit_noise(self) -> "Parameters":
        """Give the same channel with a noise model, which is an even one if it had none."""
        if self.noise is not None:
            return self
        unit = self.sigma or 1.0
        return replace(
            self,
            noise=NoiseModel(0.0, self.sigma**2),
            weights=with_strength(self.weights, 1 / unit),
            sigma=1.0,
        )
