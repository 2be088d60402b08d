"""OME-TIFF, in one file or several. tifffile places the planes, once the XML is put right."""

import os
import re
from collections.abc import Iterator
from contextlib import nullcontext, suppress
from html import unescape
from math import prod
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, SubElement, fromstring, tostring

from tifffile import TiffFile, TiffPage, TiffPageSeries

from ....base.arrays import Json
from ...series import Series, SeriesFields, UnreadableFileError
from .. import ome_xml
from ..accounting import Contents
from ..grid import check_promise
from ..lazy_planes import MISSING
from ..values import number
from .listed import planes_in, stack_of
from .pages import page_count, series_of_pages

_MODULO_LETTERS = {"angle": "A", "phase": "P", "tile": "R", "lifetime": "H", "lambda": "E"}
_NAMING = re.compile(r"""(?:FileName|MetadataFile)=(["'])(.+?)\1""")


class UnusableXmlError(ValueError):
    """The pixels can be read, but only without their OME metadata. The message says why."""


def _xml_in(path: Path) -> str | bytes:
    if path.suffix.lower() in (".ome", ".xml"):
        return path.read_bytes()
    with TiffFile(path) as file:
        return file.pages.first.description


def _description_of_set(path: Path, own: Element) -> tuple[Path, Element]:
    """Follow a file that holds only pixels to the one that describes the set."""
    pointer = own.find("{*}BinaryOnly")
    if pointer is None:
        return path, own
    master = path.parent / pointer.get("MetadataFile", "")
    if not master.is_file():
        raise UnusableXmlError(f"are in {master.name}, which is missing")
    return master, fromstring(_xml_in(master))


def _sources(path: Path, own: Element, master: Path, root: Element) -> dict[Element, Path]:
    """Return the file that each TiffData means, which a renamed or edited copy does not say."""
    known, found = {root.get("UUID"): master, own.get("UUID"): path}, {}
    for data in root.iterfind("{*}Image/{*}Pixels/{*}TiffData"):
        uuid = next(data.iterfind("{*}UUID"), data)
        stated = master.parent / uuid.get("FileName", master.name).replace("\\", "/")
        found[data] = known.get((uuid.text or "").strip(), stated)
    is_alone = len(set(found.values())) == 1 and path == master and path.suffix.lower() != ".ome"
    return dict.fromkeys(found, path) if is_alone else found


def _put_right(pixels: Element, sources: dict[Element, Path], path: Path, file: TiffFile) -> None:
    """Say all that tifffile needs, the way that it takes it. It has opened `path` as `file`."""
    usual = dict.fromkeys(("SizeZ", "SizeC", "SizeT"), "1") | {"DimensionOrder": "XYCZT"}
    pixels.attrib = usual | {k: v for k, v in pixels.items() if k not in usual or v != "0"}
    check_promise(prod(int(pixels.attrib[f"Size{letter}"]) for letter in "ZCT"), 0)
    page: TiffPage | None = None
    for data in pixels.findall("{*}TiffData"):
        source, is_empty = sources[data], data.get("PlaneCount", data.get("NumPlanes")) == "0"
        if not source.exists() or is_empty:  # it takes 0 for all pages
            pixels.remove(data)
            continue
        name = "" if source == path else os.path.relpath(source, file.filehandle.dirname)
        data[:] = [Element("UUID", FileName=name)]
        data[0].text = name or "."
        if page is None:
            with TiffFile(source, is_scanimage=False) if name else nullcontext(file) as own:
                page = own.pages[int(data.get("IFD", 0)) % len(own.pages)].aspage()
    if page and page.samplesperpixel > 1:  # some writers count the samples only as channels
        pixels.set("SizeC", str(max(int(pixels.attrib["SizeC"]), page.samplesperpixel)))
        for channel in pixels.findall("{*}Channel") or [SubElement(pixels, "Channel")]:
            channel.set("SamplesPerPixel", str(page.samplesperpixel))


def _modulos(image: Element, root: Element) -> Iterator[tuple[str, str, int]]:
    """List the axes that OME nests within Z, C and T. tifffile miscounts steps such as 0.1."""
    ours = {reference.get("ID") for reference in image.iterfind(".//{*}AnnotationRef")}
    for annotation in root.iterfind("{*}StructuredAnnotations/{*}XMLAnnotation"):
        for along in annotation.iterfind(".//{*}Modulo/*") if annotation.get("ID") in ours else ():
            span = number(along.get("End")) - number(along.get("Start"))
            count = len(along.findall("{*}Label")) or round(span / number(along.get("Step", 1))) + 1
            yield along.tag[-1], _MODULO_LETTERS.get(along.get("Type", ""), "?"), count


def _describe(
    found: TiffPageSeries,
    fields: SeriesFields,
    absent: list[Path],
    modulos: list[tuple[str, str, int]],
) -> Series:
    pages, grid, plane, *_ = stack_of(found)
    kept = grid.as_acquired()[0]
    cut = [c for c, n in kept.sizes.items() if n < grid.sizes[c]]
    if absent and (cut != ["T"] or MISSING in kept.keys):  # as it would be, had it been stopped
        raise UnreadableFileError(
            f"{fields['paths'][0]} is part of a set of files, and {absent[0].name} is missing."
        )
    if len(fields["channel_names"]) == plane.get("S") and grid.sizes.get("C", 1) == 1:
        plane = {letter.replace("S", "C"): length for letter, length in plane.items()}
    for outer, inner, count in modulos:
        grid = grid.unfolded(outer, inner, count)
    return series_of_pages(pages, grid, plane, **fields)


def named_files(path: Path, xml: str) -> set[Path]:
    """List the files that an XML names, whether or not it can be used."""
    names = {unescape(name) for _, name in _NAMING.findall(xml)}
    found = {path.parent / name.replace("\\", "/") for name in names}
    for master in [each for each in found if "BinaryOnly" in xml and each.is_file()]:
        with suppress(ValueError):
            xml = os.fsdecode(_xml_in(master))  # only its names count
            found |= named_files(master, xml.replace("BinaryOnly", ""))
    return {each for each in found if each.is_file()}


def read_set(path: Path, xml: str | bytes) -> Contents:
    """Describe every image of the set that a file with this XML belongs to."""
    try:
        master, root = _description_of_set(path, own := fromstring(xml))
    except ParseError as error:
        raise UnusableXmlError(f"are not valid XML ({error})") from None
    sources = _sources(path, own, master, root)
    there = [source for source in dict.fromkeys(sources.values()) if source.exists()]
    if not there:
        raise UnusableXmlError("do not say where the pixels are")
    images = [i for i in root.findall("{*}Image") if i.find("{*}Pixels/{*}TiffData") is not None]
    modulos = [list(_modulos(image, root)) for image in images]
    stated = [
        ome_xml.metadata(image, any(outer == "T" for outer, *_ in own))
        | {"kind": "ome", "paths": (master,)}
        for image, own in zip(images, modulos, strict=True)
    ]
    named = [[sources[data] for data in i.iterfind("{*}Pixels/{*}TiffData")] for i in images]
    absent = [[source for source in each if not source.exists()] for each in named]
    with TiffFile(there[0], is_scanimage=False) as file:
        page_count(file)
        for k, image in enumerate(images):
            image.set("Name", str(k))
            _put_right(image.findall("{*}Pixels")[0], sources, there[0], file)
    root.set("UUID", ".")
    root[:] = images
    others: Json = dict.fromkeys(("is_scanimage", "is_mmstack", "is_shaped", "is_lsm"), False)
    with TiffFile(there[0], omexml=tostring(root, "unicode"), **others) as file:
        listed = {int(each.name): each for each in file.series if each.kind == "ome"}
        is_whole = len(listed) == len(images) and all(all(each) for each in listed.values())
        for source in () if is_whole else there[1:]:  # tifffile takes a cut file for zeros
            with TiffFile(source, is_scanimage=False) as other:
                page_count(other)
        found = [_describe(each, stated[k], absent[k], modulos[k]) for k, each in listed.items()]
        least = max((each.keyframe.size for each in listed.values()), default=0)
        stored = planes_in(file, found, least * (len(found) == len(images)))
        pages = [page for each in listed.values() for page in each if page]
    stored += sum(len(other.pages) for other in {page.parent for page in pages} - {file})
    if len(found) < len(images) and sum(len(series.planes) for series in found) < stored:
        raise UnusableXmlError("describe images that are not in it")
    read = {Path(page.parent.filehandle.path) for page in pages}
    if path.suffix.lower() != ".ome" and path.resolve() not in read:
        raise UnusableXmlError("describe a set of files that it is no part of")
    lost = sorted(
        {
            e.name
            for k, e in enumerate(n[0] for n in named)
            if k not in listed and e.resolve() not in read
        }
    )
    notes = (f"Of its set, nothing is read from {', '.join(lost)}.",) if lost else ()
    return Contents(found, stored, len(images), tuple(there), notes)
