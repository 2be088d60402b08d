"""What a fit settles for each channel."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from ..noise.model import NoiseModel
from ..solver.weights import Weights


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


@dataclass(frozen=True)
class Channel:
    """How one channel is denoised at strength 1."""

    noise: NoiseModel | None  # None: the weights apply to the raw intensities
    weights: Weights
    sigma: float = 1.0  # the noise level in the units of the weights
    typical_activity: float | None = None  # set when the plain model's weights vary
    parts: Parts = PLAIN

    def scaled(self, factor: float) -> Weights:
        """Give the weights with both variation terms multiplied."""
        w = self.weights
        return replace(w, alpha=w.alpha * factor, beta=w.beta * factor)

    def at_unit_noise(self) -> "Channel":
        """Give the same channel with a noise model, which is an even one if it had none."""
        if self.noise is not None:
            return self
        unit = self.sigma or 1.0
        activity = self.typical_activity and self.typical_activity / unit
        noise = NoiseModel(0.0, self.sigma**2)
        return Channel(noise, self.scaled(1 / unit), 1.0, activity, self.parts)


@dataclass(frozen=True)
class Fit:
    """What was measured. It holds for any strength, tile, overlap and dtype."""

    channels: tuple[Channel, ...]
    spacing: tuple[float, ...]
