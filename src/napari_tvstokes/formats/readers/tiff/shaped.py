"""Calibration in the JSON that tifffile writes, under the names that OME or ImageJ have for it."""

import json

from tifffile import TiffPage

from ....base.units import Scale, known_unit
from ...series import SeriesFields
from ..accounting import is_plausible
from ..guesses import sizes_from_resolution
from ..values import number


def metadata(description: str, page: TiffPage) -> SeriesFields:
    """Return the fields of `Series` that a description states."""
    info = json.loads(description) if description.startswith("{") else {}
    keys = {c: (f"PhysicalSize{c}", f"PhysicalSize{c}Unit", "µm") for c in "ZYX"}
    keys["T"] = ("TimeIncrement", "TimeIncrementUnit", "s")
    in_imagej = {"Z": ("spacing", "unit", ""), "T": ("finterval", "tunit", "s")}
    scales = {
        letter: Scale.of(step, str(info.get(unit_key, unit)))
        for letter, (key, unit_key, unit) in (*in_imagej.items(), *keys.items())
        if (step := number(info.get(key)))
    }
    if page.resolutionunit < 3:  # tifffile says inches unless it is told
        unit = known_unit(str(info.get("unit")))
        sizes = sizes_from_resolution(page.resolution, unit)
        if unit and page.resolutionunit == 2 and page.resolution == (1, 1):  # so it was given
            sizes = dict.fromkeys("XY", Scale(1.0, unit))
        scales = {c: s for c, s in sizes.items() if is_plausible(c, s)} | scales
    names = info["Channel"].get("Name") if isinstance(info.get("Channel"), dict) else None
    names = tuple(map(str, names)) if isinstance(names, list) else ()
    return {"scales": scales, "channel_names": names}
