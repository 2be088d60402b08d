"""What a fit makes of the settings: every value that a run needs, in a form that can be stored."""

from collections.abc import Iterable
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np

from ..noise.mask import Mask
from ..noise.model import NOISELESS, NoiseModel
from ..solver.weights import NO_SMOOTHING, Weights, with_strength
from .mode import FEWEST_IN_A_SPECTRUM, Mode
from .settings import Settings

# Raised whenever the same choices would give other pixels, so that no output mixes two.
REVISION = 2


@dataclass(frozen=True)
class Parts:
    """What is added to the paper's model. Each is the option of the same name."""

    blur: float = 0.0
    steering: float = 0.0
    protection: float = 0.0
    scale: float | None = None  # needed only by the microscope model
    outliers: bool = False
    give_back: bool = False

    @property
    def is_microscope(self) -> bool:
        """Whether the energy is the microscope model's."""
        return bool(self.blur or self.steering or self.protection)


PLAIN = Parts()
PER_IMAGE = ("axes", "tile", "overlap", "dtype")  # open in a fit that is meant for any image


@dataclass(frozen=True)
class Loadings:
    """A channel's part in each component. Both are at unit noise."""

    into: tuple[float, ...]  # a component is the sum of the channels, each times this
    out_of: tuple[float, ...]  # and a channel that of the components, each times this


def _interpolate(start: Any, end: Any, share: float) -> Any:
    """Go a share of the way between two numbers or tuples, and not past the larger by rounding."""
    return np.minimum(start + share * np.subtract(end, start), np.fmax(start, end)).tolist()


@dataclass(frozen=True)
class Parameters:
    """The numbers of one channel's pipeline. The strength is yet to multiply its weights."""

    noise: NoiseModel | None  # None: the weights apply to the raw intensities
    weights: Weights
    spacing: tuple[float, ...]  # along all coupled axes
    parts: Parts = PLAIN
    sigma: float = 1.0  # the noise level in the units of the weights
    mask: Mask | None = None
    loadings: Loadings | None = None  # if it is denoised together with other channels
    is_automatic: bool = False  # this image's noise, not the user, decides how much is removed
    notes: tuple[str, ...] = ()  # why less is done than a user may expect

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
        parts = replace(self.parts, blur=blur, outliers=outliers)
        return replace(self, noise=noise, weights=weights, parts=parts)

    def at_unit_noise(self) -> "Parameters":
        """Return the same channel with a noise model, which is an even one if it had none."""
        if self.noise is not None:
            return self
        unit = self.sigma or 1.0
        return replace(
            self,
            noise=NoiseModel(0.0, self.sigma**2),
            weights=with_strength(self.weights, 1 / unit),
            sigma=1.0,
        )


def _one_or_each(values: Iterable[Any]) -> Any:
    each = tuple(values)
    return each[0] if len(each) == 1 else each


@dataclass(frozen=True)
class Fitted:
    """A run with nothing left to the data. Records, journals and settings files hold it."""

    mode: Mode
    channels: tuple[Parameters, ...]
    axes: str | None = None
    tile: tuple[int, ...] | None = None
    overlap: tuple[int, ...] | None = None
    dtype: str | None = None
    revision: int = REVISION

    @property
    def couple(self) -> str:
        """The option's value, which names C if any channels are denoised together."""
        is_together = self.mode.together or any(each.loadings for each in self.channels)
        return "C" * is_together + self.mode.couple

    def as_settings(self) -> Settings:
        """Spell it out as options, for a user to read, edit or pass on."""
        mode, channels = self.mode, self.channels
        options = {name: getattr(self, name) for name in PER_IMAGE}
        options |= vars(mode) | {"couple": self.couple}
        is_open = options.pop("together") is None and "C" not in self.couple
        options["find_spectra"] = is_open if len(channels) >= FEWEST_IN_A_SPECTRUM else None
        if not mode.averages_frames:
            options |= {"motion": None, "time_window": None}
            options["keep_light"] = mode.keep_light if "Z" in mode.couple else None
        for name in vars(PLAIN):
            options[name] = _one_or_each(getattr(each.parts, name) for each in channels)
        return Settings(
            weights=_one_or_each(each.weights for each in channels),
            noise=channels[0].noise and _one_or_each(each.noise for each in channels),
            spacing=channels[0].spacing,
            model="microscope" if any(each.parts.is_microscope for each in channels) else "plain",
            **options,
        )

    def matches(self, settings: Settings) -> bool:
        """Tell whether some options still ask for this very fit."""
        free = {name: getattr(settings, name) for name in ("strength", *PER_IMAGE)}
        return settings.couple == self.couple and replace(self.as_settings(), **free) == settings
