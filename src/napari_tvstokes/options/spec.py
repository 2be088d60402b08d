"""What the options mean before any pixel is seen."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ..solver.methods import DEFAULT_TOL

Options = Mapping[str, Any]

USUAL_KEEP_LIGHT = 8.0  # pixels; about a cell
USUAL_TIME_WINDOW = 256  # frames; as many as a patch has coefficients
PER_CHANNEL = ("weights", "noise", "blur", "steering", "protection", "scale", "outliers")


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
    given: frozenset[str]  # the options that were not None

    @property
    def solved_axes(self) -> str:
        """The axes that the model sees at once; an average across time hands it single frames."""
        return self.couple.removeprefix("T") if self.across_time == "average" else self.couple

    @property
    def is_guided(self) -> bool:
        """Whether any channel may get blur, steering or protection."""
        return any(p is None or np.any(p) for p in (self.blur, self.steering, self.protection))

    def of_channel(self, number: int) -> "Spec":
        """Keep only one channel's values."""
        values = {name: getattr(self, name) for name in PER_CHANNEL}
        own = {name: each[number] for name, each in values.items() if isinstance(each, tuple)}
        return replace(self, **own)


def resolve(asked: Options) -> Spec:
    """Fill in the defaults."""
    given = {name: value for name, value in asked.items() if value is not None}
    couple, way = asked["couple"], asked["across_time"] or "average"
    is_papers = asked["weights"] or asked["noise"] is None or asked["method"] != "joint"
    model = asked["model"] or ("plain" if is_papers or way == "differences" else "microscope")
    has_parts, averages = model == "microscope", "T" in couple and way == "average"
    is_measured = has_parts or asked["noise"] is not None
    defaults = {
        "model": model,
        "blur": None if has_parts else 0.0,
        "steering": float(has_parts),
        "protection": float(has_parts),
        "outliers": has_parts,
        "across_time": way if "T" in couple else None,
        "motion": averages,
        "keep_light": USUAL_KEEP_LIGHT if averages or ("Z" in couple and has_parts) else 0.0,
        "time_window": USUAL_TIME_WINDOW if averages else 0,
        "fit_spacing": "Z" in couple and asked["spacing"] is None and is_measured,
        "tol": DEFAULT_TOL,
    }
    options = {**asked, **defaults, **given, "given": frozenset(given)}
    return Spec(**{field.name: options[field.name] for field in fields(Spec)})
