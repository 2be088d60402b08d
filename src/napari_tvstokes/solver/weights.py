"""The weights of the model."""

import math
from dataclasses import astuple, dataclass, fields, replace
from numbers import Real

from ..base.messages import must


def checked_number(name: str, value: object, *, positive: bool = False) -> float:
    """Return `value` as a float, or refuse it by `name` if it is not finite and at least 0."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(must(name, "a number", value))
    number = float(value)
    if not math.isfinite(number) or number < 0 or (positive and number == 0):
        limit = "above 0" if positive else "at least 0"
        raise ValueError(must(name, f"finite and {limit}", number))
    return number


@dataclass(frozen=True)
class Weights:
    """The weights of the TV-Stokes energy.

    ``H(u, n) = alpha Σ|∇n| + beta Σ|∇u − n| + eta1/2 ‖n − ∇f‖² + eta2/2 ‖u − f‖²``

    Parameters
    ----------
    alpha : float
        Smooths the gradient field ``n``. Larger is smoother.
    beta : float
        Ties the image's gradient to the field. Larger is smoother; smaller keeps sharp steps.
    eta1 : float
        Keeps the field near the noisy gradient. Larger keeps more fine texture. May be 0.
    eta2 : float
        Keeps the image near the noisy one. Larger is less smooth. Must be above 0.
    """

    alpha: float
    beta: float
    eta1: float
    eta2: float = 1.0

    def __post_init__(self) -> None:
        for name in (item.name for item in fields(self)):
            number = checked_number(name, getattr(self, name), positive=name == "eta2")
            object.__setattr__(self, name, number)


NO_SMOOTHING = Weights(0.0, 0.0, 1.0)


def in_units_of(weights: Weights, pixel: float) -> Weights:
    """Take weights for a spacing of 1 to those that give the same result at `pixel`."""
    w = weights
    return Weights(w.alpha * pixel**2, w.beta * pixel, w.eta1 * pixel**2, w.eta2)


def rounded(weights: Weights) -> Weights:
    """Keep three digits of each."""
    return Weights(*(float(f"{weight:.3g}") for weight in astuple(weights)))


def with_strength(weights: Weights, strength: float) -> Weights:
    """Multiply the weights of both variation terms."""
    return replace(weights, alpha=weights.alpha * strength, beta=weights.beta * strength)
