"""OME-TIFF, in one file or several. tifffile places the planes, once the XML is put right."""

import os
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, SubElement, tostring

from tifffile import TiffFile, TiffPage, TiffPageSeries

from ...series import Json, Series, SeriesFields, UnreadableFileError
from .. import ome_xml
from ..check import Contents
from ..former import FORMER
from ..lazy import MISSING
from .listed import planes_in, stack_of
from .pages import page_count, series_of_pages


class UnusableXmlError(ValueError):
    """The pixels can be read, but only without their OME metadata. The message says why."""


def _description_of_set(path: Path, own: Element) -> tuple[Path, Element]:
    """Follow a file that holds only pixels to the one that describes the set."""
    pointer = own.find("{*}BinaryOnly")
    if pointer is None:
        return path, own
    master = path.parent / pointer.get("MetadataFile", "")
    if not master.is_file():
        raise UnusableXmlError(f"are in {master.name}, which is missing")
    if master.suffix.lower() in (".ome", ".xml"):
        return master, ome_xml.parse(master.read_bytes())
    with TiffFile(master) as file:
        return master, ome_xml.parse(file.ome_metadata or "")


def _sources(path: Path, own: Element, master: Path, root: Element) -> dict[Element, Path]:
    """Give the file that each TiffData means, which a renamed or edited copy does not say."""
    known, found = {root.get("UUID"): master, own.get("UUID"): path}, {}
    for data in root.iterfind("{*}Image/{*}Pixels/{*}TiffData"):
        uuid = next(data.iterfind("{*}UUID"), data)
        stated = master.parent / uuid.get("FileName", master.name).replace("\\", "/")
        found[data] = known.get((uuid.text or "").strip(), stated)
    is_alone = len(set(found.values())) == 1 and path == master and path.suffix.lower() != ".ome"
    return dict.fromkeys(found, path) if is_alone else found


def _put_right(pixels: Element, sources: dict[Element, Path], path: Path, file: TiffFile) -> None:
    """Say all that tifffile needs, the way that it takes it."""
    usual = dict.fromkeys(("SizeZ", "SizeC", "SizeT"), "1") | {"DimensionOrder": "XYCZT"}
    pixels.attrib = usual | {k: v for k, v in pixels.items() if k not in usual or v != "0"}
    page: TiffPage | None = None
    for data in pixels.findall("{*}TiffData"):
        source, is_empty = sources[data], data.get("PlaneCount", data.get("NumPlanes")) == "0"
        if not source.exists() or (is_empty and not FORMER.get()):  # it takes 0 for all pages
            pixels.remove(data)
            continue
        is_here, first = source == path, int(data.get("IFD", 0))
        name = "" if is_here else os.path.relpath(source, file.filehandle.dirname)
        data[:] = [Element("UUID", FileName=name)]
        data[0].text = name or "."
        if page is None:
            page = file.pages[first if is_here and first < len(file.pages) else 0].aspage()
    if page and page.samplesperpixel > 1:  # some writers count the samples only as channels
        pixels.set("SizeC", str(max(int(pixels.attrib["SizeC"]), page.samplesperpixel)))
        for channel in pixels.findall("{*}Channel") or [SubElement(pixels, "Channel")]:
            channel.set("SamplesPerPixel", str(page.samplesperpixel))


def _describe(found: TiffPageSeries, fields: SeriesFields, absent: list[Path]) -> Series:
    pages, grid, plane, *_ = stack_of(found)
    kept = grid.as_acquired()[0]
    cut = [c for c, n in kept.sizes.items() if n < grid.sizes[c]]
    if absent and (cut != ["T"] or MISSING in kept.keys):  # as it would be, had it been stopped
        raise UnreadableFileError(
            f"{fields['paths'][0]} is part of a set of files, and {absent[0].name} is missing."
        )
    if len(fields["channel_names"]) == plane.get("S") and grid.sizes.get("C", 1) == 1:
        plane = {letter.replace("S", "C"): length for letter, length in plane.items()}
    return series_of_pages(pages, grid, plane, **fields)


def read_set(path: Path, xml: str | bytes) -> Contents:
    """Describe every image of the set that a file with this XML belongs to."""
    try:
        master, root = _description_of_set(path, own := ome_xml.parse(xml))
    except ParseError as error:
        raise UnusableXmlError(f"are not valid XML ({error})") from None
    sources = _sources(path, own, master, root)
    there = [source for source in dict.fromkeys(sources.values()) if source.exists()]
    if not there:
        raise UnusableXmlError("name no file that is there")
    images = [i for i in root.findall("{*}Image") if i.find("{*}Pixels/{*}TiffData") is not None]
    stated = [ome_xml.metadata(image) | {"kind": "ome", "paths": (master,)} for image in images]
    named = [[sources[data] for data in i.iterfind("{*}Pixels/{*}TiffData")] for i in images]
    absent = [[source for source in each if not source.exists()] for each in named]
    with TiffFile(there[0], is_scanimage=False) as file:
        page_count(file)
        for number, image in enumerate(images):
            image.set("Name", str(number))
            _put_right(image.findall("{*}Pixels")[0], sources, there[0], file)
    root.set("UUID", ".")
    root[:] = [part for part in root if part in images or not part.tag.endswith("Image")]
    others: Json = dict.fromkeys(("is_scanimage", "is_mmstack", "is_shaped", "is_lsm"), False)
    with TiffFile(there[0], omexml=tostring(root, "unicode"), **others) as file:
        listed = {int(each.name): each for each in file.series if each.kind == "ome"}
        is_whole = len(listed) == len(images) and all(all(each) for each in listed.values())
        for source in () if is_whole else there[1:]:  # tifffile takes a cut file for zeros
            with TiffFile(source, is_scanimage=False) as other:
                page_count(other)
        found = [_describe(each, stated[k], absent[k]) for k, each in listed.items()]
        stored = planes_in(file, found)
        pages = [page for each in listed.values() for page in each if page]
    stored += sum(len(other.pages) for other in {page.parent for page in pages} - {file})
    if len(found) < len(images) and sum(len(series.planes) for series in found) < stored:
        raise UnusableXmlError("describe images that are not in it")
    read = {Path(page.parent.filehandle.path) for page in pages}
    if path.suffix.lower() != ".ome" and path.resolve() not in read:
        raise UnusableXmlError("describe a set of files that it is no part of")
    lost = [each[0].name for k, each in enumerate(absent) if each and k not in listed]
    notes = (f"Missing from its set of files: {', '.join(lost)}.",) * bool(lost)
    return Contents(found, stored, len(images), tuple(there), notes)
