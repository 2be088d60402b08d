"""Read Leica LIF files. The steps of a wavelength scan become channels."""

from collections.abc import Iterator
from functools import reduce
from itertools import product
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
from liffile import LifFile

from ...base.units import Scale, converted
from ..series import Series
from .accounting import Contents
from .grid import PlaneGrid, assemble
from .lazy_planes import MISSING, RawPlanes
from .values import micrometres, number, timing, wavelength_name

_X, _Y, _Z, _T, _TILE = 1, 2, 3, 4, 10  # the format's numbers for its dimensions
_WAVELENGTHS = {5: "", 9: "excited at "}
_OTHER_LETTERS = {6: "A", 7: "N", 8: "Q", 11: "L"}
_COLOURS = {"red": "FF0000", "green": "00FF00", "blue": "0000FF", "cyan": "00FFFF"}
_COLOURS |= {"magenta": "FF00FF", "yellow": "FFFF00", "gray": "FFFFFF"}


class _Dimension(NamedTuple):
    length: int = 1
    stride: int = 0  # in bytes
    step: float = 0.0
    origin: float = 0.0
    unit: str = ""

    @classmethod
    def of(cls, element: Element) -> "_Dimension":
        length = int(element.attrib["NumberOfElements"])
        step = number(element.get("Length")) / (length - 1) if length > 1 else 0.0
        origin, unit = number(element.get("Origin")), element.get("Unit", "")
        return cls(length, int(element.attrib["BytesInc"]), step, origin, unit)


class _Channel(NamedTuple):
    offset: int
    dtype: np.dtype
    tag: int  # 1, 2 and 3 for red, green and blue samples
    colour: str
    name: str


def _dye_names(image: Element, count: int) -> list[str]:
    """Return the dyes of the channels, or else those of the detectors that were on."""
    names = [
        channel.findtext("ChannelProperty[Key='DyeName']/Value", "")
        for channel in image.iter("ChannelDescription")
    ]
    if not any(names):
        hardware = "Attachment[@Name='HardwareSetting']/"
        scans = image.findall(f"{hardware}/LDM_Block_Sequential_List/ATLConfocalSettingDefinition")
        names = [
            next(
                (b.get("DyeName", "") for b in scan.iter("MultiBand") if b.get("Channel") == on), ""
            )
            for scan in scans or image.findall(f"{hardware}ATLConfocalSettingDefinition")
            for on in (d.get("Channel") for d in scan.iter("Detector") if d.get("IsActive") == "1")
        ]
    return [name.removeprefix("Leica/") for name in names] if len(names) == count else [""] * count


def _channels(image: Element) -> list[_Channel]:
    elements = image.findall("ImageDescription/Channels/ChannelDescription")
    found = []
    for element, name in zip(elements, _dye_names(image, len(elements)), strict=True):
        size = next(size for size in (1, 2, 4, 8) if int(element.attrib["Resolution"]) <= 8 * size)
        dtype = np.dtype(f"<{'f' if element.get('DataType') == '1' else 'u'}{size}")
        colour = _COLOURS.get(element.get("LUTName", "").lower(), "")
        offset, tag = int(element.attrib["BytesInc"]), int(element.get("ChannelTag", 0))
        found.append(_Channel(offset, dtype, tag, colour, name))
    return sorted(found, key=lambda channel: channel.offset)


def _sample_stride(channels: list[_Channel]) -> int:
    """Return the bytes from red to green if the channels are triples of samples, and else 0."""
    if sorted(c.tag for c in channels[:3]) != [1, 2, 3] or len(channels) % 3:
        return 0
    red, green, blue = (c.offset for c in sorted(channels[:3], key=lambda channel: channel.tag))
    return green - red if green - red == blue - green else 0


def _scales(dimensions: dict[int, _Dimension]) -> dict[str, Scale]:
    x, y, z, t = (dimensions.get(code, _Dimension()) for code in (_X, _Y, _Z, _T))
    lengths = {c: d for c, d in zip("XYZ", (x, y, z), strict=True) if d.unit}
    scales = micrometres(1e6, **{c: converted(d.step, d.unit, "m") for c, d in lengths.items()})
    return scales | ({"T": Scale.of(abs(t.step), t.unit or "s")} if t.step else {})


def _spectral_names(channels: list[_Channel], scans: dict[int, _Dimension]) -> tuple[str, ...]:
    steps = [
        [
            _WAVELENGTHS[code] + wavelength_name(converted(d.origin + k * d.step, d.unit, "nm"))
            for k in range(d.length)
        ]
        for code, d in scans.items()
    ]
    names = [channel.name for channel in channels]
    if steps:  # in a scan, the dye that is set for a detector is not what it sees
        names = [f"channel {k + 1}" if len(names) > 1 else "" for k in range(len(names))]
    return tuple(" ".join(filter(None, words)) for words in product(names, *steps))


def _stage(image: Element, tile: int) -> dict[str, float]:
    """Return a tile's position along the image's own axes, which may be swapped or flipped."""
    tiles = image.findall("Attachment[@Name='TileScanInfo']/Tile")
    if tile >= len(tiles):
        return {}
    owners = (
        *image.findall("Attachment[@Name='TileScanInfo']"),
        *image.iter("ATLConfocalSettingDefinition"),
    )
    is_on = {key: value == "1" for owner in owners for key, value in owner.items()}
    on_stage = "YX" if is_on.get("SwapXY") else "XY"
    return {
        own: number(tiles[tile].get(f"Pos{letter}")) * (-1e6 if is_on.get(f"Flip{own}") else 1e6)
        for own, letter in zip("XY", on_stage, strict=True)
    }


def _stamps(image: Element) -> list[float]:
    """Return the seconds at which each plane was taken, in the order in which they are stored."""
    older = image.findall("TimeStampList/TimeStamp")
    ticks = [(int(s.attrib["HighInteger"]) << 32) + int(s.attrib["LowInteger"]) for s in older]
    ticks = ticks or [int(word, 16) for word in image.findtext("TimeStampList", "").split()]
    return [(tick - ticks[0]) / 1e7 for tick in ticks]


def _describe(
    path: Path, image: Element, channels: list[_Channel], block: range, name: str
) -> Iterator[Series]:
    elements = image.findall("ImageDescription/Dimensions/DimensionDescription")
    dimensions = {int(element.attrib["DimID"]): _Dimension.of(element) for element in elements}
    x, y = (dimensions.get(code, _Dimension()) for code in (_X, _Y))
    plane, strides = {"Y": y.length, "X": x.length}, (y.stride, x.stride)
    dtype, last_byte = channels[0].dtype, (y.length - 1) * y.stride + (x.length - 1) * x.stride
    if sample_stride := _sample_stride(channels):
        channels = [channel._replace(colour="") for channel in channels if channel.tag == 1]
        plane["S"] = 3
    scans = {code: dimensions[code] for code in _WAVELENGTHS if code in dimensions}
    others = sorted(set(dimensions) - {_X, _Y, _Z, _T, _TILE, *scans})

    def offsets(code: int) -> np.ndarray:
        dimension = dimensions.get(code, _Dimension())
        return np.arange(dimension.length, dtype=np.int64) * dimension.stride

    along_c = reduce(np.add.outer, map(offsets, scans), np.array([c.offset for c in channels]))
    lines = [offsets(_TILE), offsets(_T), *map(offsets, others), offsets(_Z), np.ravel(along_c)]
    keys = reduce(np.add.outer, lines) + block.start
    stamps, stored = _stamps(image), np.sort(keys, axis=None)
    keys[keys + last_byte + dtype.itemsize > block.stop] = MISSING
    letters = "MT" + "".join(_OTHER_LETTERS.get(code, "?") for code in others) + "ZC"
    read = RawPlanes(path, tuple(plane.values()), dtype, (*strides, sample_stride)[: len(plane)])
    for k, grid in enumerate(PlaneGrid(keys, letters).split("M")):
        scales, notes, frames = _scales(dimensions), tuple[str, ...](), grid.along("T")
        if "T" in scales and stamps and not len(stored) % len(stamps):  # channels may share one
            ranks = np.searchsorted(stored, [*frames.values()]) * len(stamps) // len(stored)
            step, notes = timing(dict(zip(frames, np.take(stamps, ranks), strict=True)))
            scales |= step if notes else {}  # its own step is their mean
        if not grid.is_empty:
            yield assemble(
                path,
                grid,
                plane,
                dtype,
                read,
                kind="lif",
                name=name if len(keys) == 1 else f"{name} tile {k + 1}",
                scales=scales,
                channel_names=_spectral_names(channels, scans),
                channel_colours=() if scans else tuple(channel.colour for channel in channels),
                stage=_stage(image, k),
                notes=notes,
            )


def _plane_bytes(series: Series) -> int:
    """Return the room that a plane takes at most, as rows are padded to four bytes."""
    sizes = dict(zip(series.axes, series.array.shape, strict=True))
    return sizes["Y"] * -(-sizes["X"] * sizes.get("S", 1) * series.array.dtype.itemsize // 4) * 4


def _elements(parent: Element, folder: str = "") -> Iterator[tuple[str, Element]]:
    """Walk the project; liffile's own list drops an image whose name another has too."""
    for element in parent.findall("Children/Element"):
        name = folder + element.get("Name", "")
        yield name, element
        yield from _elements(element, f"{name}/")


def read(path: Path) -> Contents:
    """Describe each image of a LIF file; tiles, and channels of another type, are apart too."""
    with LifFile(path) as file:
        project, blocks = file.xml_element.findall("Element")[0], file.memory_blocks
    found, skipped, stored, size = [], [], 0, path.stat().st_size
    for name, element in [(project.get("Name", ""), project), *_elements(project)]:
        image, memory = element.find("Data/Image"), element.find("Memory")
        if element.find("Data/SingleMoleculeDetection[@IsImage='true']") is not None:
            skipped.append(name)
        if image is None:
            continue
        described: list[Series] = []
        if memory is not None and int(memory.get("Size", 0)):
            block = blocks.get(memory.get("MemoryBlockID", ""))
            if block is None or block.offset + block.size > size:
                raise ValueError(f"the pixels of {name} end early")
            channels, span = _channels(image), range(block.offset, block.offset + block.size)
            for dtype in dict.fromkeys(channel.dtype for channel in channels):
                alike = [channel for channel in channels if channel.dtype == dtype]
                described += _describe(path, image, alike, span, name)
            stored += len(span) // max(map(_plane_bytes, described), default=len(span) + 1)
        skipped += [name] if not described else []
        found += described
    note = f"Left out, as they hold raw photon data or no pixels: {', '.join(skipped)}."
    return Contents(found, stored, notes=(note,) if skipped else ())
