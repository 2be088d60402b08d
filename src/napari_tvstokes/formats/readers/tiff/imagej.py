"""What ImageJ stores in a TIFF file."""

import re
from typing import Any

import numpy as np
from tifffile import TiffPage

from ....base.arrays import Json
from ....base.units import Scale, known_unit
from ...series import SeriesFields
from ..guesses import is_screen_resolution
from ..values import hex_colour, number
from .pages import resolution_of

_STRUCTURE = {"ImageJ", "images", "channels", "slices", "frames", "hyperstack", "order"}


def sizes_of(info: Json) -> dict[str, int]:
    """Return the lengths of the axes outside the plane, as the header promises them."""
    keys = {"T": "frames", "Z": "slices", "C": "channels"}
    order = str(info.get("order", "")).upper()[::-1]
    order = order if sorted(order) == sorted(keys) else "TZC"
    sizes = {letter: max(int(info.get(keys[letter], 1)), 1) for letter in order}
    return sizes if max(sizes.values()) > 1 else {"I": max(int(info.get("images", 1)), 1)}


def _unit(info: Json, key: str, default: str | None) -> str | None:
    if key not in info:
        return default
    return re.sub(r"\\u([0-9A-Fa-f]{4})", lambda match: chr(int(match[1], 16)), str(info[key]))


def _scales(info: Json, page: TiffPage) -> dict[str, Scale]:
    unit, tagged = _unit(info, "unit", None), resolution_of(page)
    if unit is None and tagged:
        scales, unit = tagged, tagged["X"].unit
    elif is_screen_resolution(page.resolution[0], known_unit(unit) if unit else "inch"):
        scales, unit = {}, None
    else:
        pairs = zip("XY", page.resolution, (unit, _unit(info, "yunit", unit)), strict=True)
        scales = {c: Scale.of(1 / count, each) for c, count, each in pairs if 0 < count < np.inf}
    if (unit and "unit" in info) or "spacing" in info:
        scales["Z"] = Scale.of(number(info.get("spacing", 1)), _unit(info, "zunit", unit))
    for letter, scale in scales.items():
        origin = 0.0 - number(info.get(f"{letter.lower()}origin")) * scale.step
        scales[letter] = scale._replace(origin=origin)
    if interval := number(info.get("finterval")):
        scales["T"] = Scale.of(interval, _unit(info, "tunit", "s"))
    return scales


def _as_list(value: object) -> list[Any]:
    """Undo tifffile's unwrapping of a list of one."""
    return list(value) if isinstance(value, list | tuple) else [] if value is None else [value]


def metadata(info: Json, page: TiffPage) -> SeriesFields:
    """Return the fields of `Series`."""
    count, labels = int(info.get("channels", 0)), _as_list(info.get("Labels"))
    tables = _as_list(info.get("LUTs"))
    function = (key for key in info if re.fullmatch("c[f0-9]|vunit", key))
    return {
        "scales": _scales(info, page),
        "channel_names": tuple(labels[:count]) if count <= len(labels) else (),
        "channel_colours": tuple(hex_colour(*np.asarray(table)[:, -1]) for table in tables),
        "display": {key: value for key, value in info.items() if key not in _STRUCTURE},
        "value_calibration": ", ".join(f"{k}={info[k]}" for k in function) * ("cf" in info),
    }
