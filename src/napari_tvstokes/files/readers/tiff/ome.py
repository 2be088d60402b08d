"""OME-TIFF, in one file or spread over several."""

from collections import OrderedDict
from math import prod
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from tifffile import TiffFile

from ...series import Series, UnreadableFileError
from .. import ome_xml
from ..grid import Grid, skipped_note, with_note
from ..lazy import MISSING
from ..vendor import number
from .pages import Stored, follow_chain, plane_of, series_of_pages

_MODULO_LETTERS = {"angle": "A", "phase": "P", "tile": "R", "lifetime": "H", "lambda": "E"}
_OPEN_AT_ONCE = 8


class UnusableXmlError(ValueError):
    """The pixels can be read, but only without their OME metadata. The message says why."""


class _Files:
    """Finds the pages of a set's files, of which only a few are open at a time."""

    def __init__(self, master: Path, root: Element) -> None:
        self.master, self._uuid = master, root.get("UUID")
        self._is_alone = len({uuid.text for uuid in root.iterfind(".//{*}TiffData/{*}UUID")}) < 2
        self._open: OrderedDict[Path, tuple[TiffFile, int]] = OrderedDict()

    def path_of(self, data: Element) -> Path:
        uuid = data.find("{*}UUID")
        if uuid is None or (self._uuid and (uuid.text or "").strip() == self._uuid):
            return self.master
        path = self.master.parent / uuid.get("FileName", self.master.name).replace("\\", "/")
        was_renamed = self._is_alone and not path.exists() and self.master.suffix != ".ome"
        return self.master if was_renamed else path

    def _opened(self, path: Path) -> tuple[TiffFile, int]:
        if path not in self._open:
            if len(self._open) == _OPEN_AT_ONCE:
                self._open.popitem(last=False)[1][0].close()
            file = TiffFile(path, is_scanimage=False)
            self._open[path] = file, 0  # so that it is closed if it proves to be cut
            chain = follow_chain(file)
            if chain.loose_end not in (0, file.filehandle.size):
                raise ValueError(f"the pages of {path.name} end early")
            self._open[path] = file, chain.length
        return self._open[path]

    def page_count(self, path: Path) -> int:
        return self._opened(path)[1]

    def pages(self, path: Path, indices: range, is_new_image: bool) -> list[Stored]:
        file, count = self._opened(path)
        indices = range(indices.start, min(indices.stop, count))
        if indices and is_new_image:
            file.pages.set_keyframe(indices.start)
        file.pages.useframes = True
        return [Stored.of(file.pages[index]) for index in indices]

    def close(self) -> None:
        for file, _ in self._open.values():
            file.close()


def _with_modulo(grid: Grid, image: Element, root: Element) -> Grid:
    """Unfold the further axes that OME nests within Z, C and T."""
    ours = {reference.get("ID") for reference in image.iterfind(".//{*}AnnotationRef")}
    for annotation in root.iterfind("{*}StructuredAnnotations/{*}XMLAnnotation"):
        for along in annotation.iterfind(".//{*}Modulo/*") if annotation.get("ID") in ours else ():
            span = number(along.get("End")) - number(along.get("Start"))
            count = len(along.findall("{*}Label")) or round(span / number(along.get("Step", 1))) + 1
            axis, shape = grid.axes.index(along.tag[-1]), grid.keys.shape
            if not shape[axis] % count:
                keys = grid.keys.reshape(*shape[:axis], -1, count, *shape[axis + 1 :])
                letter = _MODULO_LETTERS.get(along.get("Type", ""), "?")
                grid = Grid(keys, grid.axes[: axis + 1] + letter + grid.axes[axis + 1 :])
    return grid


def _locate(
    pixels: Element, sizes: dict[str, int], files: _Files
) -> tuple[list[Stored], Grid, list[Path]]:
    """Give an image's pages, where each belongs, and the files that are named but absent."""
    pages: list[Stored] = []
    keys, absent, seen = np.full(prod(sizes.values()), MISSING), [], set()
    for data in pixels.findall("{*}TiffData"):
        path, first = files.path_of(data), int(data.get("IFD", 0))
        place = [int(data.get(f"First{letter}", 0)) for letter in sizes]
        if any(k >= length for k, length in zip(place, sizes.values(), strict=True)):
            continue
        if not path.exists():
            absent.append(path)
            continue
        start = int(np.ravel_multi_index(place, tuple(sizes.values())))
        count = int(data.get("PlaneCount", data.get("NumPlanes", int("IFD" in data.attrib))))
        count = min(count or files.page_count(path), len(keys) - start)
        found = files.pages(path, range(first, first + count), path not in seen)
        keys[start : start + len(found)] = range(len(pages), len(pages) + len(found))
        pages += found
        seen.add(path)
    return pages, Grid.filled(sizes, keys), absent


def _describe(image: Element, root: Element, files: _Files) -> Series | None:
    pixels = image.findall("{*}Pixels")[0]
    order = pixels.get("DimensionOrder", "XYCZT")[:1:-1]
    sizes = {letter: max(int(pixels.get(f"Size{letter}", 1)), 1) for letter in order}
    first_channel = next(pixels.iterfind("{*}Channel"), pixels)
    sizes["C"] = max(sizes["C"] // int(first_channel.get("SamplesPerPixel", 1)), 1)
    pages, grid, absent = _locate(pixels, sizes, files)
    if pages and sizes["C"] == pages[0].like.samplesperpixel > 1 and len(pages) < grid.keys.size:
        pages, grid, absent = _locate(pixels, sizes | {"C": 1}, files)  # channels as samples
    if absent:  # only the last frames of a time-lapse can be absent because it was stopped
        kept = grid.as_acquired()[0].keys
        cut = [
            c for c, now, was in zip(order, kept.shape, grid.keys.shape, strict=True) if now < was
        ]
        if cut != ["T"] or MISSING in kept:
            raise UnreadableFileError(
                f"{files.master} is part of a set of files, and {absent[0].name} is missing."
            )
    if not pages:
        return None
    plane = plane_of(pages[0].like)
    if any(int(pixels.get(f"Size{letter}", plane[letter])) != plane[letter] for letter in "YX"):
        raise UnusableXmlError("describe an image of another size")
    fields = ome_xml.metadata(image) | {"kind": "ome", "paths": (files.master,)}
    if len(fields["channel_names"]) == plane.get("S") and grid.keys.shape[order.index("C")] == 1:
        plane = {letter.replace("S", "C"): length for letter, length in plane.items()}
    grid = _with_modulo(grid, image, root)
    return series_of_pages(pages, grid, plane, **fields)


def _metadata_file(path: Path, root: Element) -> tuple[Path, Element]:
    """Follow a file that holds only pixels to the one that describes the set."""
    pointer = root.find("{*}BinaryOnly")
    if pointer is None:
        return path, root
    master = path.parent / pointer.get("MetadataFile", "")
    if not master.is_file():
        raise UnusableXmlError(f"are in {master.name}, which is missing")
    if master.suffix.lower() in (".ome", ".xml"):
        return master, ome_xml.parse(master.read_bytes())
    with TiffFile(master) as file:
        return master, ome_xml.parse(file.ome_metadata or "")


def read_set(path: Path, xml: str | bytes) -> list[Series]:
    """Describe every image of the set that a file with this XML belongs to."""
    try:
        master, root = _metadata_file(path, ome_xml.parse(xml))
    except ParseError as error:
        raise UnusableXmlError(f"are not valid XML ({error})") from None
    images = [i for i in root.findall("{*}Image") if i.find("{*}Pixels/{*}TiffData") is not None]
    files = _Files(master, root)
    try:
        found = [series for image in images if (series := _describe(image, root, files))]
    finally:
        files.close()
    if not found:
        raise UnusableXmlError("do not say where the pixels are")
    return with_note(found, skipped_note(len(found), len(images)))
