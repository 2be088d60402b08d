"""What an option is, and the checks and text parsers that options are made of.

`Settings` declares each option once. Its flag, JSON key and form field follow from that.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from ..base.messages import must
from ..noise.model import NoiseModel
from ..solver.checks import per_axis
from ..solver.weights import Weights, checked_number

# Takes the name, whatever the user gave, and the count of coupled axes.
Validator = Callable[[str, Any, int], object]


@dataclass(frozen=True)
class Option:
    """How one option is checked, typed and explained. None, where allowed, means automatic."""

    label: str
    help: str  # in a user's words, for a tooltip and for --help
    check: Validator  # gives the value in its one stored form, or raises
    parse: Callable[[str], object] | None = None  # from typed text; None for a switch
    form: str = ""  # what that text looks like
    choices: tuple[str, ...] = ()

    @property
    def is_switch(self) -> bool:
        """Whether the option is on or off."""
        return self.parse is None


def declare(default: object, label: str, help: str, check: Validator, **details: Any) -> Any:
    """Make a field of `Settings`."""
    return field(default=default, metadata={"option": Option(label, help, check, **details)})


def choice(default: str | None, label: str, help: str, choices: tuple[str, ...]) -> Any:
    """Make a field of `Settings` that takes one of some words, in any letter case."""

    def check(name: str, value: object, _: int) -> str:
        for word in choices:
            if isinstance(value, str) and value.lower() == word.lower():
                return word
        raise ValueError(must(name, f"one of {', '.join(choices)}", value))

    return declare(default, label, help, check, parse=str, form="|".join(choices), choices=choices)


def is_list(value: object) -> bool:
    """Tell several values from one."""
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def each_channel(check: Validator) -> Validator:
    """Let a check take one value, or one for each channel, where None is automatic."""
    return lambda name, value, count: (
        tuple(None if item is None else check(name, item, count) for item in value)
        if is_list(value)
        else check(name, value, count)
    )


def check_switch(name: str, value: object, _: int) -> bool:
    """Accept only true or false."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(must(name, "true or false", value))
    return bool(value)


def check_number(least: float = 0.0, most: float = np.inf) -> Validator:
    """Accept a number from `least` to `most`."""

    def check(name: str, value: object, _: int) -> float:
        if not least <= (number := checked_number(name, value)) <= most:
            raise ValueError(must(name, f"from {least:g} to {most:g}", number))
        return number

    return check


def check_count(least: int, most: int) -> Validator:
    """Accept 0, or a whole number from `least` to `most`."""

    def check(name: str, value: object, _: int) -> int:
        number = checked_number(name, value)
        if number % 1 or (number and not least <= number <= most):
            raise ValueError(must(name, f"0, or a whole number from {least} to {most}", value))
        return int(number)

    return check


def check_pixels(least: int) -> Validator:
    """Accept whole pixels from `least`, for all coupled axes or for each."""

    def check(name: str, value: Any, count: int) -> tuple[int, ...]:
        values = per_axis(name, value, count)
        if any(
            isinstance(v, bool) or not isinstance(v, Real) or v % 1 or v < least for v in values
        ):
            raise ValueError(must(name, f"a whole number of pixels from {least}", value))
        return tuple(map(int, values))

    return check


def check_weights(name: str, value: object, _: int) -> Weights:
    """Accept only `Weights`."""
    if not isinstance(value, Weights):
        raise TypeError(must(name, "Weights(alpha, beta, eta1) or one for each channel", value))
    return value


def _check_noise_model(name: str, value: object, _: int) -> NoiseModel | str:
    if isinstance(value, NoiseModel) or (isinstance(value, str) and value == "auto"):
        return value
    if isinstance(value, Real):
        return NoiseModel(0.0, checked_number("The noise's sigma", value) ** 2)
    raise ValueError(
        must(name, "'auto', None, a sigma, a NoiseModel or one for each channel", value)
    )


def check_noise(name: str, value: Any, count: int) -> object:
    """Accept "auto" or None, or else turn each sigma into a model."""
    if is_list(value):
        return tuple(_check_noise_model(name, item, count) for item in value)
    return None if value is None else _check_noise_model(name, value, count)


def check_dtype(name: str, value: Any, _: int) -> str:
    """Accept a real type, and return its name."""
    try:
        dtype = np.dtype(value)
    except (TypeError, ValueError, SyntaxError):  # NumPy reads "16-bit" as a shape and a type
        raise ValueError(must(name, "a type such as uint16 or float32", value)) from None
    if dtype.kind not in "biuf":
        raise ValueError(must(name, "a type such as uint16 or float32", dtype.name))
    return dtype.name


def parse_numbers(kind: type[float], example: str) -> Callable[[str], float | tuple[float, ...]]:
    """Read one number, or several as a tuple."""

    def parse(text: str) -> float | tuple[float, ...]:
        try:
            values = tuple(kind(part) for part in text.replace(",", " ").split())
        except ValueError:
            values = ()
        if not values:
            raise ValueError(f"give {example}, not {text!r}")
        return values[0] if len(values) == 1 else values

    return parse


def parse_weights(text: str) -> Weights:
    """Read three or four weights."""
    values = parse_numbers(float, "ALPHA,BETA,ETA1[,ETA2]")(text)
    if not isinstance(values, tuple) or len(values) not in (3, 4):
        raise ValueError(f"give ALPHA,BETA,ETA1[,ETA2], not {text!r}")
    return Weights(*values)


def parse_noise(text: str) -> str | float | tuple[float, ...] | NoiseModel | None:
    """Read auto, none, a sigma or a camera's calibration."""
    word = text.lower()
    if word in ("auto", "none"):
        return "auto" if word == "auto" else None
    numbers = parse_numbers(float, "auto, none, a sigma or camera:GAIN,OFFSET,READ_NOISE")
    if not word.startswith("camera:"):
        return numbers(text)
    try:
        values = numbers(word.removeprefix("camera:"))
        return NoiseModel.from_camera(*values if isinstance(values, tuple) else (values,))
    except (TypeError, ValueError) as error:
        raise ValueError(f"give camera:GAIN,OFFSET,READ_NOISE ({error})") from None
