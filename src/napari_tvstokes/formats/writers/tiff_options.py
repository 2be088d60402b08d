"""What tifffile is told of an image, for each flavour of TIFF."""

from fractions import Fraction
from math import prod

import numpy as np
import tifffile

from ...base.arrays import Array, Json
from ...base.units import Scale
from ..readers.tiff.pages import RESOLUTION_UNITS
from . import ome_xml
from .target import Target

_LEVELS = 256
_TIFFFILE_ESCAPES = tifffile.imagej_description((1, 1), unit="µm").isascii()  # from 2026.11.26


def _rational(value: float) -> tuple[int, int]:
    """Return the nearest fraction that a tag holds. Older tifffile rounds 1/80 to a farther one."""
    largest_denominator = max(int((2**32 - 1) / max(value, 1)), 1)
    return Fraction(float(value)).limit_denominator(largest_denominator).as_integer_ratio()


def _resolution(scales: dict[str, Scale]) -> Json:
    if not all(letter in scales and scales[letter].step for letter in "XY"):
        return {}
    return {"resolution": tuple(_rational(1 / abs(scales[letter].step)) for letter in "XY")}


def _tagged_resolution(scales: dict[str, Scale]) -> Json:
    """Return the pixel size in TIFF's own tags, which know only a few units."""
    units = {scales[letter].unit_for(letter) if letter in scales else None for letter in "XY"}
    codes = {unit: code for code, unit in RESOLUTION_UNITS.items() if code < 4}
    if None in units or not _resolution(scales):
        return {**_resolution(scales), "resolutionunit": 1}
    if len(units) == 1 and (code := codes.get(units.pop() or "")):
        return {**_resolution(scales), "resolutionunit": code}
    counts = tuple(0.01 / scales[letter].size for letter in "XY")
    if max(counts) >= 2**31:
        return {}
    return {"resolution": tuple(map(_rational, counts)), "resolutionunit": 3}


def plain_options(target: Target) -> Json:
    """Describe an image in tifffile's JSON, with OME's names for what TIFF has no tag for."""
    info = {"axes": target.order, **ome_xml.calibration(target)}
    info |= {"name": target.series.name} if target.series.name else {}
    info |= {"Channel": {"Name": list(target.channel_names)}} if target.channel_names else {}
    return {"metadata": info, **_tagged_resolution(target.series.scales)}


def _lookup_tables(target: Target) -> list[Array]:
    series = target.series
    if series.palette is not None and not target.is_field and target.channel_count == 1:
        picks = np.linspace(0, series.palette.shape[1] - 1, _LEVELS).round().astype(int)
        return [(series.palette[:, picks] >> 8).astype(np.uint8)]
    if not any(target.channel_colours):
        return []
    ends = (np.frombuffer(bytes.fromhex(c or "FFFFFF"), np.uint8) for c in target.channel_colours)
    return [np.linspace(0, end, _LEVELS, axis=1).round().astype(np.uint8) for end in ends]


def imagej_options(target: Target) -> Json:
    """Describe an image as ImageJ does."""
    series, scales = target.series, target.series.scales
    info: Json = {}
    if tables := _lookup_tables(target):
        info = {"LUTs": tables} | ({"mode": "composite"} if len(tables) > 1 else {})
    if target.channel_names:
        planes = prod(target.shape[: target.order.index("Y")])
        info["Labels"] = list(target.channel_names) * (planes // len(target.channel_names))
    if series.kind == "imagej" and not target.is_field:
        # The source's calibration does not hold if it was false, or its axis has been renamed.
        stale = {"Z": ("spacing", "zunit", "zorigin"), "T": ("finterval", "tunit")}
        stale |= {"X": ("unit", "xorigin"), "Y": ("yunit", "yorigin")}
        gone = [key for c, keys in stale.items() if c not in scales for key in keys]
        info |= {key: value for key, value in series.display.items() if key not in gone}
    for letter, key in zip("XYZT", ("unit", "yunit", "zunit", "tunit"), strict=True):
        unit = scales[letter].symbol if letter in scales else None
        if unit and (letter in "XT" or unit != scales.get("X", Scale()).symbol):
            if Scale.of(1, info.get(key)).symbol != unit:
                info[key] = {"µm": "micron", "s": "sec"}.get(unit, unit)
        elif unit:
            info.pop(key, None)
    for letter, key in (("Z", "spacing"), ("T", "finterval")):
        if letter in scales and scales[letter][:2] != (1, None):
            info[key] = abs(scales[letter].step)
    for letter in set("XYZ") & set(scales):
        if scales[letter].origin and scales[letter].step:
            info[f"{letter.lower()}origin"] = -scales[letter].origin / scales[letter].step
    for key, value in info.items():
        # These go in the description, which is ASCII.
        if isinstance(value, str) and key.islower() and not _TIFFFILE_ESCAPES:
            info[key] = "".join(c if c.isascii() else f"\\u{ord(c):04X}" for c in value)
    return {"metadata": {**info, "axes": target.order}, **_resolution(scales)}


def ome_options(target: Target) -> Json:
    """Describe an image in OME-XML."""
    # OME has three axes beside the plane; it nests any other as "Q" within one of them.
    axes = "".join(c if c in "TZCYXSAPRHE" else "Q" for c in target.order)
    info = {"axes": axes, **ome_xml.calibration(target), "Channel": ome_xml.channels(target)}
    info |= {"Name": target.series.name} if target.series.name else {}
    return {"metadata": info, **_tagged_resolution(target.series.scales)}


def keeps_palette(target: Target) -> bool:
    """Tell whether the output's values still index the source's colour map."""
    palette = target.series.palette
    is_index = target.dtype.char in "BH" and not target.is_field
    return palette is not None and is_index and palette.shape[1] == 256**target.dtype.itemsize


def colour_options(target: Target) -> Json:
    """Say what the samples of a pixel are, and how they are shown."""
    is_inverted = target.series.is_inverted and not target.is_field
    grey = "miniswhite" if is_inverted else "minisblack"
    if "S" in target.order or not target.order.endswith("X"):
        is_rgb = "S" in target.order and target.shape[target.order.index("S")] in (3, 4)
        layout = "separate" if target.order.endswith("X") else "contig"
        return {"photometric": "rgb" if is_rgb else grey, "planarconfig": layout}
    if keeps_palette(target):
        return {"colormap": target.series.palette, "photometric": "palette"}
    return {"photometric": grey}
