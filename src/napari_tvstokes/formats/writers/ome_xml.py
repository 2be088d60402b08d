"""Write OME-XML: what both OME-TIFF and a store of several images say of each."""

import re
from collections.abc import Sequence
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import SubElement

from ...base.arrays import Json
from ...base.units import converted
from ..series import RECORD_KEY
from .target import Target

_SCHEMA = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_OF_A_CHANNEL = ("Name", "Color", "Fluor")
TYPES = {name: name for name in ("int8", "int16", "int32", "uint8", "uint16", "uint32")}
TYPES |= {"float32": "float", "float64": "double"}


def calibration(target: Target) -> Json:
    """Return the attributes of Pixels that hold the steps. OME allows only units that it lists."""
    info: Json = {}
    for letter, scale in target.series.scales.items():
        key = "TimeIncrement" if letter == "T" else f"PhysicalSize{letter}"
        is_known = scale.unit_for(letter) is not None
        if letter in "TZYX" and scale.step and (is_known or scale.step != 1):
            if is_known or letter != "T":
                info |= {key: abs(scale.step), f"{key}Unit": scale.symbol if is_known else "pixel"}
            elif scale.unit is None:
                info[key] = abs(scale.step)
    return info


def channels(target: Target) -> list[Json]:
    """Return the attributes of each Channel."""
    kept = target.series.display.get("Channel") or ()
    if target.folded or len(kept) != target.channel_count:
        kept = [{}] * target.channel_count
    described = [dict(channel) for channel in kept]
    for channel, name in zip(described, target.channel_names, strict=False):
        channel |= {"Name": name} if name else {}
    for channel, colour in zip(described, target.channel_colours, strict=False):
        if colour:
            channel["Color"] = int.from_bytes(bytes.fromhex(f"{colour}FF"), signed=True)
    return described


def _first_plane(target: Target) -> dict[str, str]:
    """Return the attributes of a Plane that holds the stage position or the origin, if any."""
    scales = target.series.scales
    origins = {
        c: converted(s.origin, s.unit, "µm")
        for c, s in scales.items()
        if c in "XYZ" and s.unit_for(c)
    }
    stage = target.series.stage or (origins if any(origins.values()) else {})
    units = {f"Position{letter}Unit": "µm" for letter in stage}
    place = {f"Position{letter}": repr(float(value)) for letter, value in stage.items()}
    return {"TheZ": "0", "TheT": "0", "TheC": "0", **place, **units} if stage else {}


def completed(xml: str, targets: Sequence[Target], record: str) -> str:
    """Add the stage positions, and the record where Bio-Formats shows it, to tifffile's XML."""
    root = ElementTree.fromstring(xml)
    for element in root.iter():  # or ElementTree would give each a prefix
        element.tag = element.tag.rpartition("}")[2]
    root.set("xmlns", _SCHEMA)
    for pixels, target in zip(root.iter("Pixels"), targets, strict=True):
        if plane := _first_plane(target):
            SubElement(pixels, "Plane", plane)
    notes = root.find("StructuredAnnotations")
    notes = SubElement(root, "StructuredAnnotations") if notes is None else notes
    names = {"ID": f"Annotation:{RECORD_KEY}", "Namespace": "openmicroscopy.org/OriginalMetadata"}
    pair = SubElement(
        SubElement(SubElement(notes, "XMLAnnotation", names), "Value"), "OriginalMetadata"
    )
    SubElement(pair, "Key").text, SubElement(pair, "Value").text = RECORD_KEY, record
    return '<?xml version="1.0" encoding="UTF-8"?>' + ElementTree.tostring(root, "unicode")


def _in_snake_case(attributes: Json) -> Json:
    return {re.sub(r"\B([A-Z])", r"_\1", key).lower(): value for key, value in attributes.items()}


def describe_images(places: Sequence[str], targets: Sequence[Target], names: Sequence[str]) -> str:
    """List the images of a store, given the group of each and the names of its axes."""
    from ome_types import OME  # this takes most of a second, so a TIFF does without it

    images: list[Any] = []
    for place, target, axes in zip(places, targets, names, strict=True):
        sizes = dict.fromkeys("XYZCT", 1) | dict(zip(axes, target.shape, strict=True))
        stated = {f"Size{letter}": length for letter, length in sizes.items()} | calibration(target)
        pixels = _in_snake_case(stated) | {
            "dimension_order": "XYZCT",
            "type": TYPES.get(target.dtype.name, "double"),
            "channels": [
                _in_snake_case({key: each[key] for key in _OF_A_CHANNEL if key in each})
                for each in channels(target)
            ],
            "metadata_only": True,
            "planes": [_in_snake_case(first) for first in filter(None, [_first_plane(target)])],
        }
        name = "Image:" + "_".join(place.split())  # some readers take it for the group's path
        images.append({"id": name, "name": target.series.name or place, "pixels": pixels})
    return OME(images=images).to_xml()
