"""Resolve the options whose default depends on other options. `RULES` is the only place for that.

A given option is obeyed, or ignored if it does not apply to the coupled axes. Most rules keep the
meaning of a call that was written before the option existed, and so has no way to ask for it.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from ..messages import Change, Message
from ..motion.traces import USUAL_WINDOW
from ..solver.methods import DEFAULT_TOL

Options = Mapping[str, Any]
USUAL_TIME_WINDOW = 256  # frames; as many as a patch has coefficients
PER_CHANNEL = ("weights", "noise", "blur", "steering", "protection", "scale", "outliers", "local")


@dataclass(frozen=True)
class Spec:
    """What the options mean, before any pixel is seen.

    A value of None is estimated from the data, except for `noise` and `across_time`. The fields in
    `PER_CHANNEL` may hold a tuple, with one value for each channel.
    """

    couple: str
    strength: float
    method: str
    adaptive: bool
    spacing: tuple[float, ...] | None
    model: str
    across_time: str | None  # None unless T is coupled
    motion: bool
    keep_light: float
    tol: float
    time_window: int  # 0 unless frames are averaged
    fit_spacing: bool
    weights: Any
    noise: Any
    blur: Any
    steering: Any
    protection: Any
    scale: Any
    outliers: Any
    local: Any
    given: frozenset[str]  # the options that were not None
    warnings: tuple[Message, ...]

    @property
    def solved_axes(self) -> str:
        """The axes that the model sees at once; an average across time hands it single frames."""
        return self.couple.removeprefix("T") if self.across_time == "average" else self.couple

    @property
    def is_guided(self) -> bool:
        """Whether any channel may get blur, steering or protection."""
        return _is_guided(vars(self))

    def of_channel(self, number: int) -> "Spec":
        """Keep only one channel's values."""
        values = {name: getattr(self, name) for name in PER_CHANNEL}
        own = {name: each[number] for name, each in values.items() if isinstance(each, tuple)}
        return replace(self, **own)


class Rule(NamedTuple):
    """Gives an open option a value. Of an option's rules, the first that applies holds."""

    option: str
    value: object  # or a function of the options
    applies: Callable[[Options], object] = lambda _: True
    warning: Message | None = None


def _has_weights(options: Options) -> bool:
    return options["weights"] is not None


def is_pinned(options: Options) -> bool:
    """Tell whether the call gives weights and noise, so that later releases keep its result."""
    return _has_weights(options) and options["noise"] != "auto"


def _is_plain(options: Options) -> bool:
    return bool(options["model"] == "plain")


def _is_guided(options: Options) -> bool:
    parts = (options[name] for name in ("blur", "steering", "protection"))
    return any(part is None or np.any(part) for part in parts)


def _has_any_part(options: Options) -> bool | tuple[bool, ...]:
    """Tell, for all channels or for each, whether anything is added to the paper's model."""
    parts = [options[name] for name in ("blur", "steering", "protection", "outliers")]
    for_all = any(part is None or part for part in parts if not isinstance(part, tuple))
    for_each = zip_longest(*(part for part in parts if isinstance(part, tuple)))
    return for_all or tuple(map(any, for_each)) or False


def _has_weights_alone(options: Options) -> bool:
    """Tell a call across time that names nothing which only an average of frames has."""
    asks_for_average = options["motion"] is not None or options["keep_light"] or _is_guided(options)
    return options["couple"] == "TYX" and _has_weights(options) and not asks_for_average


_ERASES_EVENTS = Message(
    "With weights alone, denoising across time can erase events.",
    Change({"across_time": "average", "keep_light": int(USUAL_WINDOW)}),
)
_AVERAGES_EVENTS = Message(
    "With weights and noise, weak events are averaged away.",
    Change({"keep_light": int(USUAL_WINDOW)}),
)
RULES = (
    # Weights, raw intensities and the other methods began as parts of the paper's model.
    Rule("model", "plain", _has_weights),
    Rule("model", "plain", lambda o: o["noise"] is None),
    Rule("model", "plain", lambda o: o["method"] != "joint"),
    Rule("model", "plain", lambda o: o["across_time"] == "differences"),
    Rule("model", "microscope"),
    # A model is only a name for these four. The microscope's blur is measured.
    Rule("blur", 0.0, _is_plain),
    Rule("steering", 0.0, _is_plain),
    Rule("steering", 1.0),
    Rule("protection", 0.0, _is_plain),
    Rule("protection", 1.0),
    Rule("outliers", False, _is_plain),
    Rule("outliers", True),
    # Time began as a third axis of the plain model.
    Rule("across_time", "differences", lambda o: _has_weights_alone(o) and o["keep_light"] == 0),
    Rule("across_time", "differences", _has_weights_alone, _ERASES_EVENTS),
    Rule("across_time", "average"),
    Rule("motion", True),
    # These came after settings files, which hold weights and noise.
    Rule(
        "keep_light",
        0.0,
        lambda o: is_pinned(o) and "T" in o["couple"] and o["across_time"] == "average",
        _AVERAGES_EVENTS,
    ),
    Rule("keep_light", 0.0, is_pinned),
    Rule("keep_light", USUAL_WINDOW),
    Rule("time_window", 0, _has_weights),
    Rule("time_window", USUAL_TIME_WINDOW),
    Rule("local", False, is_pinned),
    Rule("local", _has_any_part),
    # The step along Z began as the calibration's.
    Rule("fit_spacing", False, _has_weights),
    Rule("fit_spacing", False, lambda o: o["spacing"] is not None),
    Rule("fit_spacing", True),
    Rule("tol", DEFAULT_TOL),
)


def resolve(asked: Options) -> Spec:
    """Apply the rules in turn to checked options, then drop what the coupled axes cannot use."""
    options, warnings = dict(asked), []
    for rule in RULES:
        if options[rule.option] is None and rule.applies(options):
            options[rule.option] = rule.value(options) if callable(rule.value) else rule.value
            warnings += [rule.warning] if rule.warning else []
    if "T" not in options["couple"]:
        options["across_time"] = None
    if options["across_time"] != "average":
        options["time_window"] = 0
    if "Z" not in options["couple"]:
        options["fit_spacing"] = False
        if options["across_time"] != "average":
            options["keep_light"] = 0.0
    options["given"] = frozenset(name for name, value in asked.items() if value is not None)
    options["warnings"] = tuple(warnings)
    return Spec(**{field.name: options[field.name] for field in fields(Spec)})
