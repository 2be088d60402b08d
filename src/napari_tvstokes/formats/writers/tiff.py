"""Write TIFF files: laid out empty and uncompressed, then filled in any order."""

import json
import os
from collections.abc import Callable, Iterator
from math import prod
from pathlib import Path
from typing import Literal

import imagecodecs
import numpy as np
import tifffile

from ...base.arrays import Json
from ...base.disk import PARTIAL_SUFFIX, patiently
from ...base.messages import Change, Message
from ...base.units import Scale
from ..readers.tiff import PLAIN_KINDS
from ..readers.tiff.pages import ORIENTATION_TAG
from ..series import RECORD_KEY, RECORD_TAG
from . import ome_xml
from .raw import ClaimedFile, RawSink
from .target import Pass, Sink, Storage, Target
from .tiff_options import colour_options, imagej_options, keeps_palette, ome_options, plain_options

_CLASSIC_LIMIT = 2**32 - 2**26  # leaves room for the tags
_STRIP_BYTES = 2**18
_OPTIONS = {"plain": plain_options, "imagej": imagej_options, "ome": ome_options}


def _fits_imagej(target: Target) -> bool:
    in_order = "".join(c for c in "TZCYXS" if c in target.order) == target.order
    is_rgb8 = target.dtype == "uint8" and target.shape[-1] == 3
    # ImageJ's colour map has 256 entries, whatever the type.
    has_deep_palette = keeps_palette(target) and target.dtype != "uint8"
    is_typed = is_rgb8 if "S" in target.order else target.dtype.char in "BHhf"
    return in_order and is_typed and not has_deep_palette


def _is_described(target: Target) -> bool:
    is_scaled = any(scale[:2] != (1, None) for scale in target.series.scales.values())
    return bool(is_scaled or target.channel_names or target.series.stage)


def _misfit_with_ome(target: Target) -> Message | None:
    if target.dtype.name not in ome_xml.TYPES:
        return Message(f"OME-TIFF cannot hold {target.dtype}.", Change({"dtype": "float32"}))
    outside = target.order[: target.order.index("Y")].replace("S", "")
    axes = ome_options(target)["metadata"]["axes"].replace("S", "")
    shape = (2,) * len(axes)
    try:
        tifffile.OmeXml().addimage("u1", shape, (2 ** len(outside), 1, 1, 2, 2, 1), axes=axes)
    except (tifffile.OmeXmlError, ValueError):
        remedies = Change({"axes": ...}, "to name them"), "write a plain .tif"
        return Message(f"OME-TIFF cannot hold the axes {target.order}.", *remedies)
    return None


def _flavour(targets: list[Target], name: str, is_big: bool) -> str:
    """Keep the source's flavour where it fits; ImageJ's is the one that Fiji opens unaided."""
    first, series = targets[0], targets[0].series
    misfit = next(filter(None, map(_misfit_with_ome, targets)), None)
    if misfit and ".ome." in name.lower():
        raise ValueError(misfit)
    if misfit:
        return "plain"
    if ".ome." in name.lower() or any(t.series.kind == "ome" for t in targets):
        return "ome"
    if series.kind in PLAIN_KINDS and not first.is_field:
        return "plain"
    # ImageJ gives a size to all lengths or to none, so it would invent or lose one.
    has_unit = {bool(series.scales.get(c, Scale()).unit) for c in "ZYX" if c in first.order}
    is_simple = len(has_unit) == 1 and not (first.channel_names or series.stage)
    loses_nothing = series.kind == "imagej" or is_simple
    if len(targets) == 1 and not is_big and loses_nothing and _fits_imagej(first):
        return "imagej"
    return "ome" if any(map(_is_described, targets)) else "plain"


def _plane_rank(target: Target) -> int:
    return len(target.order) - target.order.index("Y")


def _rows_per_strip(target: Target) -> int:
    height, *row = target.shape[-_plane_rank(target) :]
    return min(max(_STRIP_BYTES // (prod(row) * target.dtype.itemsize), 1), height)


def _byte_order(target: Target, flavour: str) -> Literal["<", ">"]:
    """Choose big-endian for labels beyond Latin-1, which ImageJ garbles in any other file."""
    info = imagej_options(target)["metadata"] if flavour == "imagej" else {}
    texts = "".join(map(str, (*np.ravel(info.get("Labels", ())), info.get("Info", ""))))
    return ">" if max(texts, default="") > "\xff" else "<"


def _strips(target: Target, raw: RawSink, checkpoint: Callable[[], None]) -> Iterator[bytes]:
    """Deflate an image one strip at a time, so that no plane has to fit in memory."""
    (height, *row), rows = target.shape[-_plane_rank(target) :], _rows_per_strip(target)
    with raw.file.path.open("rb") as file:
        file.seek(raw.offset)
        for _ in range(prod(target.shape[: -_plane_rank(target)])):
            for top in range(0, height, rows):
                checkpoint()
                count = min(rows, height - top)
                data = file.read(count * prod(row) * raw.dtype.itemsize)
                yield bytes(imagecodecs.deflate_encode(data))


class FormatWriter:
    """Plain, ImageJ or OME TIFF; BigTIFF beyond 4 GB."""

    can_resume = False

    def __init__(self, path: Path, targets: list[Target], storage: Storage) -> None:
        self.path, self.targets = path, [target.arranged() for target in targets]
        plane_tags = sum(256 * prod(t.shape[:-2]) for t in self.targets)
        size = plane_tags + sum(prod(t.shape) * t.dtype.itemsize for t in self.targets)
        self._is_big = size * (1.01 if storage.compress else 1) > _CLASSIC_LIMIT
        self._flavour = _flavour(self.targets, path.name, self._is_big)
        self._order = _byte_order(self.targets[0], self._flavour)
        self._compress, self._sinks = storage.compress, list[RawSink]()
        self.notes = []
        for k, target in enumerate(self.targets):
            layout = target.layout
            is_last = (
                layout.axes.endswith("YXC") and layout.shape[-1] > 1 and "S" not in layout.axes
            )
            if self._flavour == "plain" and is_last and not target.is_field:
                self.targets[k] = target.arranged("YXC")
            has_table = keeps_palette(target) or self._flavour == "imagej"
            # ImageJ applies its function only to integers.
            has_function = self._flavour == target.series.kind and target.dtype.kind in "iu"
            kept = ("palette" if has_table else "", "values" if has_function else "")
            self.notes += target.losses("this TIFF", "inverted", "orientation", *kept)

    def _info_tags(self, record: str) -> tuple[tuple[int, int, int, bytes, bool], ...]:
        """Return ImageJ's binary tags, which it reads in any TIFF, with the record as its Info."""
        info = imagej_options(self.targets[0])["metadata"] if self._flavour == "imagej" else {}
        earlier = self.targets[0].series.display.get("Info") or ""
        lines = [*str(earlier).splitlines(), f"{RECORD_KEY} = {record}"]
        return tifffile.imagej_metadata_tag(info | {"Info": "\n".join(lines) + "\n"}, self._order)

    def _options(self, number: int) -> Json:
        target = self.targets[number]
        options = _OPTIONS[self._flavour](target) | colour_options(target)
        tags: list[tuple[object, ...]] = []
        if target.series.orientation != 1:
            tags.append((ORIENTATION_TAG, "H", 1, target.series.orientation, False))
        if not number:  # `finish` fills them in
            tags.append((RECORD_TAG, "s", 0, "unfinished", True))
            tags += self._info_tags("") if self._flavour != "imagej" else ()
        if self._flavour == "imagej":
            options["metadata"]["Info"] = "unfinished"
            if "colormap" in options:  # tifffile sets it itself
                options["photometric"] = None
        return options | {"shape": target.shape, "dtype": target.dtype, "extratags": tags}

    def _open(self, path: Path) -> tifffile.TiffWriter:
        imagej, ome = self._flavour == "imagej", self._flavour == "ome"
        return tifffile.TiffWriter(
            path, bigtiff=self._is_big, byteorder=self._order, imagej=imagej, ome=ome
        )

    def start(self) -> list[Sink]:
        """Lay out the file."""
        with self._open(self.path) as file:
            numbers = range(len(self.targets))
            places = [file.write(returnoffset=True, **self._options(k)) for k in numbers]
        claimed = ClaimedFile.claim(self.path)
        for target, place in zip(self.targets, places, strict=True):
            assert place is not None  # uncompressed pixels lie in one run
            stored = target.dtype.newbyteorder(self._order)
            self._sinks.append(RawSink(claimed, place[0], target.shape, stored))
        return list(self._sinks)

    def later_passes(self) -> Iterator[Pass]:
        """Return none: a TIFF gets no pyramid."""
        return iter(())

    def _deflate(self, checkpoint: Callable[[], None]) -> None:
        """Write the file again: compressed strips have no size until their pixels are known."""
        packed = self.path.with_suffix(f".deflate{PARTIAL_SUFFIX}")
        try:
            with self._open(packed) as file:
                for number, target in enumerate(self.targets):
                    file.write(
                        _strips(target, self._sinks[number], checkpoint),
                        compression="zlib",
                        predictor=False,  # ImageJ before 1.53v ignores it, and shows wrong pixels
                        rowsperstrip=_rows_per_strip(target),
                        **self._options(number),
                    )
            patiently(os.replace, packed, self.path)
        finally:
            packed.unlink(missing_ok=True)

    def finish(self, record: Json, checkpoint: Callable[[], None]) -> None:
        """Compress if asked to, and add the record."""
        self._sinks[0].file.release()
        if self._compress:
            self._deflate(checkpoint)
        text = json.dumps(record)
        with tifffile.TiffFile(self.path, mode="r+") as file:
            tags = file.pages.first.tags
            if self._flavour == "ome":
                xml = ome_xml.completed(file.ome_metadata or "", self.targets, text)
                tags["ImageDescription"].overwrite(xml.encode())
            tags[RECORD_TAG].overwrite(text)
            for code, _, _, value, _ in self._info_tags(text):
                tags[code].overwrite(value)
