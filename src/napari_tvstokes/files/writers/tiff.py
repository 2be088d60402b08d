"""Write TIFF files: laid out empty and uncompressed, then filled in any order."""

import json
from collections.abc import Callable, Iterator
from math import prod
from pathlib import Path
from typing import Any

import tifffile

from ...stack.calibration import Scale
from ..readers.tiff import RECORD_TAG, RESOLUTION_UNITS
from ..record import Record
from .raw import RawSink
from .target import Sink, Storage, Target

_CLASSIC_LIMIT = 2**32 - 2**26  # leaves room for the tags
_OME_TYPES = ("int8", "int16", "int32", "uint8", "uint16", "uint32", "float32", "float64")


def _fits_imagej(target: Target) -> bool:
    in_order = "".join(c for c in "TZCYXS" if c in target.order) == target.order
    is_rgb8 = target.dtype == "uint8" and target.shape[-1] == 3
    return in_order and (is_rgb8 if "S" in target.order else target.dtype.char in "BHhf")


def _flavour(targets: list[Target], name: str, is_big: bool) -> str:
    """Keep the source's flavour where it fits; ImageJ's is the one that Fiji opens unaided."""
    first = targets[0]
    wants_ome = ".ome." in name.lower() or any(t.series.kind == "ome" for t in targets)
    has_depth = any(set(t.series.scales) & set(t.order) - set("YX") for t in targets)
    is_described = has_depth or any(t.channel_names or t.series.scales for t in targets)
    if (
        not wants_ome
        and first.series.kind in ("shaped", "generic", "uniform")
        and not first.is_field
    ):
        return "plain"
    keeps_names = first.series.kind == "imagej" or not first.channel_names
    if not wants_ome and len(targets) == 1 and not is_big and keeps_names and _fits_imagej(first):
        return "imagej"
    if not wants_ome and not is_described:
        return "plain"
    for target in targets:
        if target.dtype.name not in _OME_TYPES:
            raise ValueError(
                f"OME-TIFF cannot hold {target.dtype}. Choose a dtype such as float32."
            )
    return "ome"


def _resolution(scales: dict[str, Scale]) -> dict[str, Any]:
    if not all(letter in scales and scales[letter].step for letter in "XY"):
        return {}
    return {"resolution": tuple(1 / abs(scales[letter].step) for letter in "XY")}


def _plain_options(target: Target) -> dict[str, Any]:
    options = {"metadata": {"axes": target.order}, **_resolution(target.series.scales)}
    codes = {unit: code for code, unit in RESOLUTION_UNITS.items()}
    return options | {
        "resolutionunit": codes.get(target.series.scales.get("X", Scale()).unit or "", 1)
    }


def _imagej_options(target: Target) -> dict[str, Any]:
    series, scales = target.series, target.series.scales
    info: dict[str, Any] = {}
    for letter, key in zip("XYZT", ("unit", "yunit", "zunit", "tunit"), strict=True):
        unit = scales[letter].symbol if letter in scales else None
        if unit and (letter in "XT" or unit != scales.get("X", Scale()).symbol):
            spelt = {"µm": "micron", "s": "sec"}.get(unit, unit)
            info[key] = "".join(c if c.isascii() else f"\\u{ord(c):04X}" for c in spelt)
    info |= {
        key: abs(scales[c].step) for c, key in (("Z", "spacing"), ("T", "finterval")) if c in scales
    }
    for letter in set("XYZ") & set(scales):
        if scales[letter].origin and scales[letter].step:
            info[f"{letter.lower()}origin"] = -scales[letter].origin / scales[letter].step
    if target.channel_names:
        planes = prod(target.shape[: target.order.index("Y")])
        info["Labels"] = list(target.channel_names) * (planes // len(target.channel_names))
    if series.kind == "imagej" and not target.is_field:
        info |= {key: value for key, value in series.display.items() if key != "colormap"}
    return {"metadata": {**info, "axes": target.order}, **_resolution(scales)}


def _ome_options(target: Target) -> dict[str, Any]:
    series = target.series
    # OME has three axes beside the plane; it nests any other as "Q" within one of them.
    axes = "".join(c if c in "TZCYXSAPRHE" else "Q" for c in target.order)
    info: dict[str, Any] = {"axes": axes, **({"Name": series.name} if series.name else {})}
    for letter, scale in series.scales.items():
        key = "TimeIncrement" if letter == "T" else f"PhysicalSize{letter}"
        if letter in "TZYX" and scale.step and (scale.unit or scale.step != 1):
            info[key] = abs(scale.step)
            if scale.unit or letter != "T":
                info[f"{key}Unit"] = scale.symbol or "pixel"
    if target.channel_names:
        kept = series.display.get("Channel") if not target.folded else None
        info["Channel"] = kept or [{"Name": name} for name in target.channel_names]
    return {"metadata": info}


def _colour_options(target: Target, flavour: str) -> dict[str, Any]:
    if "S" in target.order:
        is_rgb = target.shape[target.order.index("S")] in (3, 4)
        layout = "contig" if target.order.endswith("S") else "separate"
        return {"photometric": "rgb" if is_rgb else "minisblack", "planarconfig": layout}
    colormap = target.series.display.get("colormap")
    if colormap is not None and target.dtype == "uint8" and flavour != "ome":
        return {"colormap": colormap, "photometric": None if flavour == "imagej" else "palette"}
    return {"photometric": "minisblack"}


class FormatWriter:
    """Plain, ImageJ or OME TIFF; BigTIFF beyond 4 GB."""

    can_resume = False

    def __init__(self, path: Path, targets: list[Target], storage: Storage) -> None:
        self.path, self.targets = path, [target.arranged() for target in targets]
        plane_tags = sum(256 * prod(t.shape[:-2]) for t in self.targets)
        size = plane_tags + sum(prod(t.shape) * t.dtype.itemsize for t in self.targets)
        self._is_big = size > _CLASSIC_LIMIT
        self._flavour = _flavour(self.targets, path.name, self._is_big)

    def start(self, record_size: int) -> list[Sink]:
        """Lay out the file."""
        options = {"plain": _plain_options, "imagej": _imagej_options, "ome": _ome_options}
        kind = {"imagej": self._flavour == "imagej", "ome": self._flavour == "ome"}
        tags = [(RECORD_TAG, "s", 0, "?" * record_size, True)]
        sinks: list[Sink] = []
        with tifffile.TiffWriter(self.path, bigtiff=self._is_big, **kind) as file:
            for target in self.targets:
                offset, _ = file.write(
                    shape=target.shape,
                    dtype=target.dtype,
                    returnoffset=True,
                    extratags=[] if sinks else tags,
                    **options[self._flavour](target),
                    **_colour_options(target, self._flavour),
                )
                sinks.append(RawSink(self.path, offset, target.shape, target.dtype))
        return sinks

    def later_passes(self) -> Iterator[Any]:
        """Give none: a TIFF gets no pyramid."""
        return iter(())

    def finish(self, record: Record, checkpoint: Callable[[], None]) -> None:
        """Put the record in the room that was left for it."""
        with tifffile.TiffFile(self.path, mode="r+b") as file:
            file.pages.first.tags[RECORD_TAG].overwrite(json.dumps(record))
