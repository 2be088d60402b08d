"""Calibration in the JSON that tifffile writes, under the names that OME or ImageJ have for it."""

import json

from ....stack.calibration import Scale
from ...series import SeriesFields
from ..vendor import number


def metadata(description: str) -> SeriesFields:
    """Give the fields of `Series` that a description states."""
    info = json.loads(description) if description.startswith("{") else {}
    keys = {c: (f"PhysicalSize{c}", f"PhysicalSize{c}Unit", "µm") for c in "ZYX"}
    keys["T"] = ("TimeIncrement", "TimeIncrementUnit", "s")
    in_imagej = {"Z": ("spacing", "unit", ""), "T": ("finterval", "tunit", "s")}
    scales = {
        letter: Scale.of(step, str(info.get(unit_key, unit)))
        for letter, (key, unit_key, unit) in (*in_imagej.items(), *keys.items())
        if (step := number(info.get(key)))
    }
    names = info["Channel"].get("Name") if isinstance(info.get("Channel"), dict) else None
    names = tuple(map(str, names)) if isinstance(names, list) else ()
    return {"scales": scales, "channel_names": names}
