"""What OME-XML says of an image, for OME-TIFF and for OME-Zarr that has it."""

from math import isclose
from xml.etree.ElementTree import Element

from ...base.units import Scale, converted, known_unit
from ..series import SeriesFields
from .values import number, packed_colour, timing

_NO_COLOUR = "-2147483648"  # the default of the schemas before 2012


def _measure(element: Element, key: str, unit: str) -> float:
    """Return an attribute in `unit`, which is also what a file means if it names no known one."""
    return converted(number(element.get(key)), known_unit(element.get(f"{key}Unit")) or unit, unit)


def metadata(image: Element, is_time_nested: bool = False) -> SeriesFields:
    """Return the fields of `Series` that an Image element holds."""
    pixels = image.findall("{*}Pixels")[0]
    keys = {"T": ("TimeIncrement", "s")} | {c: (f"PhysicalSize{c}", "µm") for c in "ZYX"}
    scales = {
        letter: Scale.of(step, pixels.get(f"{key}Unit", unit))
        for letter, (key, unit) in keys.items()
        if (step := number(pixels.get(key)))
    }
    firsts = [
        p for p in pixels.findall("{*}Plane") if not number(p.get("TheZ")) + number(p.get("TheC"))
    ]
    firsts.sort(key=lambda plane: number(plane.get("TheT")))
    timed = (plane for plane in firsts if "DeltaT" in plane.attrib)
    stamps = {int(number(plane.get("TheT"))): _measure(plane, "DeltaT", "s") for plane in timed}
    planned = scales["T"].size if "T" in scales else 0
    interval, notes = timing(() if planned and is_time_nested else stamps, planned)
    if interval and isclose(interval["T"].step, planned, rel_tol=1e-6):
        interval = {}  # it keeps its unit
    stage = {
        c: _measure(firsts[0], f"Position{c}", "µm")
        for c in "XYZ"
        if firsts and f"Position{c}" in firsts[0].attrib
    }
    channels = pixels.findall("{*}Channel")
    colours = [channel.get("Color", _NO_COLOUR) for channel in channels]
    kept = [{k: v for k, v in c.items() if k not in ("ID", "SamplesPerPixel")} for c in channels]
    return {
        "name": image.get("Name", ""),
        "scales": scales | interval,
        "channel_names": tuple(c.get("Name") or c.get("Fluor", "") for c in channels),
        "channel_colours": tuple(
            "" if colour == _NO_COLOUR else packed_colour(int(number(colour)) >> 8)
            for colour in colours
        ),
        "display": {"Channel": kept},
        "stage": stage,
        "notes": notes,
    }
