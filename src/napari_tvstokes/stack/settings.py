"""The options of a run, as widget, console and command line all pass them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, Literal

import numpy as np

from ..noise.model import NoiseModel
from ..solver.checks import checked_spacing, per_axis
from ..solver.methods import check_method
from ..solver.weights import Weights, checked_number
from .axes import COUPLINGS, checked_axes

NoiseOption = Literal["auto"] | float | NoiseModel | Sequence[float | NoiseModel] | None
WeightsOption = Weights | Sequence[Weights] | None


def _one_noise(value: object) -> NoiseModel:
    if isinstance(value, NoiseModel):
        return value
    if isinstance(value, Real):
        return NoiseModel(0.0, checked_number("The noise's sigma", value) ** 2)
    raise ValueError(
        f"noise must be 'auto', None, a sigma, a NoiseModel or one for each channel, not {value!r}."
    )


def _one_weights(value: object) -> Weights:
    if not isinstance(value, Weights):
        raise TypeError(
            f"weights must be Weights(alpha, beta, eta1) or one for each channel, not {value!r}."
        )
    return value


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _pixels(name: str, value: Any, count: int, least: int) -> tuple[int, ...]:
    values = per_axis(name, value, count)
    if any(isinstance(v, bool) or not isinstance(v, Real) or v % 1 or v < least for v in values):
        raise ValueError(f"{name} must be a whole number of pixels from {least}, not {value!r}.")
    return tuple(map(int, values))


def _checked_dtype(value: Any) -> str:
    try:
        dtype = np.dtype(value)
    except TypeError:
        raise ValueError(
            f"dtype must be a type such as uint16 or float32, not {value!r}."
        ) from None
    if dtype.kind not in "biuf":
        raise ValueError(f"dtype must be an integer or floating-point type, not {dtype}.")
    return dtype.name


@dataclass(frozen=True)
class Settings:
    """The checked options of `denoise`, which describes each.

    `choose_settings` gives one with every automatic choice filled in.
    """

    axes: str | None = None
    couple: str = "YX"
    strength: float = 1.0
    weights: WeightsOption = None
    noise: NoiseOption = "auto"
    spacing: Any = None
    method: str = "joint"
    tile: Any = None
    overlap: Any = None
    dtype: Any = None
    adaptive: bool = False

    def __post_init__(self) -> None:
        def keep(name: str, value: object) -> None:
            object.__setattr__(self, name, value)

        if not isinstance(self.couple, str) or self.couple.upper() not in COUPLINGS:
            raise ValueError(f"couple must be one of {', '.join(COUPLINGS)}, not {self.couple!r}.")
        if not isinstance(self.adaptive, bool | np.bool_):
            raise TypeError(f"adaptive must be true or false, not {self.adaptive!r}.")
        keep("adaptive", bool(self.adaptive))
        keep("couple", self.couple.upper())
        keep("strength", checked_number("strength", self.strength))
        count = len(self.couple)
        checks: dict[str, Any] = {
            "axes": checked_axes,
            "weights": lambda w: tuple(map(_one_weights, w)) if _is_list(w) else _one_weights(w),
            "noise": lambda n: tuple(map(_one_noise, n)) if _is_list(n) else _one_noise(n),
            "spacing": lambda spacing: checked_spacing(spacing, count),
            "tile": lambda tile: _pixels("tile", tile, count, 1),
            "overlap": lambda overlap: _pixels("overlap", overlap, count, 0),
            "dtype": _checked_dtype,
        }
        for name, check in checks.items():
            value = getattr(self, name)
            is_automatic = name == "noise" and isinstance(value, str) and value == "auto"
            if value is not None and not is_automatic:
                keep(name, check(value))
        check_method(self.method, None)
        for weights in self.weights if isinstance(self.weights, Sequence) else (self.weights,):
            check_method(self.method, weights)

    def options(self) -> dict[str, Any]:
        """Give the settings as keyword arguments.

        Returns
        -------
        dict
            For `denoise`, `denoise_layer` or `denoise_file`.
        """
        return {field.name: getattr(self, field.name) for field in fields(self)}
