"""Checks of input that every entry point shares."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..base.messages import Change, Message, must
from .weights import Weights, checked_number

METHOD_NAMES = ("joint", "alternating", "two-step", "rof")


def check_method(method: str, weights: Weights | None) -> None:
    """Refuse an unknown method, or weights that it cannot take."""
    if not isinstance(method, str) or method not in METHOD_NAMES:
        raise ValueError(must("method", f"one of {', '.join(METHOD_NAMES)}", method))
    if method in ("alternating", "two-step") and weights is not None and not weights.eta1:
        raise ValueError(
            Message(
                f"must be above 0 for the {method} method.",
                Change({"method": "joint"}),
                option="eta1",
            )
        )


def check_microscope(method: str, weights: Weights | Sequence[Weights] | None) -> None:
    """Refuse what only the plain model can take."""
    remedy = "choose the plain model, without blur, steering or protection"
    if method != "joint":
        problem = f"The microscope model has only the joint method, not {method}."
        raise ValueError(Message(problem, remedy))
    if any(
        w and not w.eta1 for w in ([weights] if isinstance(weights, Weights) else weights or [])
    ):
        problem = "must be above 0 for the microscope model."
        raise ValueError(Message(problem, remedy, option="eta1"))


def per_axis(name: str, value: Any, count: int, *remedies: str) -> tuple[Any, ...]:
    """Spread one value over `count` axes, or check that there is one for each."""
    values = tuple(value) if np.ndim(value) else (value,) * count
    if len(values) != count:
        problem = (
            f"needs one value, or one for each of the {count} axes that are solved together, not "
            f"{len(values)}."
        )
        raise ValueError(Message(problem, *remedies, option=name))
    return values


def checked_spacing(spacing: Any, count: int, *remedies: str) -> tuple[float, ...]:
    """Return one positive, finite step for each of `count` axes."""
    steps = per_axis("spacing", spacing, count, *remedies)
    return tuple(checked_number("spacing", step, positive=True) for step in steps)
