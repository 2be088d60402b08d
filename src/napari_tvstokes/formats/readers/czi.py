"""Read Zeiss CZI files. The tiles of a mosaic are put together, as ZEN shows them."""

import struct
import weakref
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from operator import add
from pathlib import Path
from threading import Lock
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from ...base.arrays import Array
from ...base.windows import Window
from ..series import SeriesFields, UnreadableFileError
from .accounting import Contents
from .grid import PlaneGrid, assemble
from .lazy_planes import MISSING
from .values import micrometres, number, packed_colour, timing

try:
    from pylibCZIrw import czi
except ImportError:
    raise UnreadableFileError(
        'Reading CZI files needs an extra library: pip install "pylibCZIrw>=6.1"'
    ) from None
if not hasattr(czi.CziReader, "enumerate_subblocks"):  # another plugin may have brought it
    raise UnreadableFileError(
        'Reading CZI files needs pylibCZIrw 6.1 or later: pip install "pylibCZIrw>=6.1"'
    )

_AXES = {"T": "T", "Z": "Z", "C": "C", "H": "P"}  # H is the phase
_APART = {"S": "scene", "B": "block", "V": "view", "I": "illumination", "R": "rotation"}
_DTYPES = {"Gray8": "u1", "Gray16": "u2", "Gray32Float": "f4"}
_DTYPES |= {"Bgr24": "u1", "Bgr48": "u2", "Bgr96Float": "f4"}
_CONVERT = "Export it as OME-TIFF from ZEN"


class _Image(NamedTuple):
    """What keeps the blocks of one series apart from the others."""

    place: tuple[tuple[str, int], ...]
    pixel_type: str


class _File:
    """Stays open while an array uses it, as opening reads the whole directory."""

    def __init__(self, path: Path) -> None:
        cache = czi.CacheOptions(max_memory_usage=2**27, max_sub_block_count=4)
        self.reader, self.lock = czi.CziReader(str(path), cache_options=cache), Lock()
        weakref.finalize(self, self.reader.close)


class _Scene:
    """Reads the planes of one image, whose keys are rows of `places`."""

    def __init__(self, file: _File, image: _Image, blocks: Array) -> None:
        self._file, self._image = file, image
        self._corner = blocks[:, -4:-2].min(axis=0)
        width, height = blocks[:, -2:].max(axis=0) - self._corner
        self.plane = {"Y": int(height), "X": int(width)}
        self.plane |= {"S": 3} if image.pixel_type.startswith("Bgr") else {}
        self.places = np.unique(blocks[:, :-4], axis=0)

    def __call__(self, key: int, window: Window) -> Array:
        place = dict(self._image.place) | dict(zip(_AXES, self.places[key].tolist(), strict=True))
        (left, top), (rows, columns) = self._corner.tolist(), window[:2]
        size = (columns.stop - columns.start, rows.stop - rows.start)
        with self._file.lock:
            pixels = self._file.reader.read(
                (left + columns.start, top + rows.start, *size),
                place,
                place.get("S"),
                pixel_type=self._image.pixel_type,
            )
        return pixels[..., ::-1][..., window[2]] if "S" in self.plane else pixels[..., 0]


def _blocks(file: _File) -> dict[_Image, list[list[int]]]:
    """List the place and the edges of each block at full resolution."""
    found = defaultdict(list)

    def note(_: int, block: Any) -> bool:
        box, at = block.logicalRect, block.coordinate.to_dict()
        if (box.w, box.h) == (block.physicalSize.w, block.physicalSize.h):
            image = _Image(tuple((c, at[c]) for c in _APART if c in at), block.pixelType.name)
            edges = [box.x, box.y, box.x + box.w, box.y + box.h]
            found[image].append([at.get(letter, 0) for letter in _AXES] + edges)
        return True

    file.reader.enumerate_subblocks(note)
    return found


def _attached_stamps(path: Path) -> list[float]:
    """Read the attachment of time stamps, to which pylibCZIrw gives no access."""
    with path.open("rb") as file:

        def unpack(layout: str, offset: int) -> tuple[Any, ...]:
            file.seek(offset)
            return struct.unpack(layout, file.read(struct.calcsize(layout)))

        (directory,) = unpack("<q", 104)
        for k in range(unpack("<i", directory + 32)[0] if directory > 0 else 0):
            offset, kind = unpack("<12xq20x8s", directory + 288 + 128 * k)
            if kind.rstrip(b"\0") == b"CZTIMS":
                return list(unpack(f"<{unpack('<i', offset + 292)[0]}d", offset + 296))
    return []


def _check_one_plane_a_block(path: Path) -> None:
    """Refuse blocks that hold a whole line scan each: only their first line would be read."""
    strict = czi.ReaderOptions(lax_subblock_coordinate_checks=False)
    strict.ignore_sizem_for_pyramid_subblocks = True
    try:
        czi.CziReader(str(path), reader_options=strict).close()
    except RuntimeError:
        raise NotImplementedError(f"its blocks hold several planes each. {_CONVERT}") from None


def _grid(scene: _Scene, promised_frames: int) -> tuple[PlaneGrid, list[Array]]:
    """Return the grid, and the file's own numbers along each of its axes."""
    along = [np.unique(column) for column in scene.places.T]
    if along[0][0] == 0:
        along[0] = np.arange(max(along[0][-1] + 1, promised_frames))
    along[1] = np.arange(along[1][0], along[1][-1] + 1)  # or far slices would be neighbours
    keys = np.full([len(numbers) for numbers in along], MISSING)
    keys[tuple(map(np.searchsorted, along, scene.places.T))] = range(len(scene.places))
    return PlaneGrid(keys, "".join(_AXES.values())), along


def _channel_metadata(xml: ElementTree.Element, numbers: Array) -> SeriesFields:
    def column(where: str, field: Callable[[ElementTree.Element], str | None]) -> list[str]:
        channels = dict(enumerate(xml.findall(f"{where}/Channels/Channel")))
        return [field(channels[k]) or "" if k in channels else "" for k in numbers]

    def either(field: Callable[[ElementTree.Element], str | None]) -> list[str]:
        pairs = (
            column(where, field) for where in ("Information/Image/Dimensions", "DisplaySetting")
        )
        return [first or second for first, second in zip(*pairs, strict=True)]

    colours = either(lambda channel: channel.findtext("Color"))
    return {
        "channel_names": tuple(either(lambda channel: channel.get("Name"))),
        "channel_colours": tuple(packed_colour(int(c[1:] or "0", 16)) for c in colours),
    }


def _placement(
    xml: ElementTree.Element, image: _Image, varying: set[str], extent: dict[str, float]
) -> SeriesFields:
    """Name a scene, and give the position of its corner: scenes can differ in size."""
    place = dict(image.place)
    words = {c: f"{_APART[c]} {k + 1}" for c, k in place.items() if c in varying}
    scene = xml.find(f"Information/Image/Dimensions/S/Scenes/Scene[@Index='{place.get('S', 0)}']")
    if scene is None:
        return {"name": " ".join(words.values())}
    words |= {"S": scene.attrib["Name"]} if scene.get("Name") else {}
    centre = [number(part) for part in scene.findtext("CenterPosition", "").split(",") if part]
    corner = {c: at - extent[c] / 2 for c, at in zip("XY", centre, strict=False) if c in extent}
    return {"name": " ".join(words.values()), "stage": corner}


def read(path: Path) -> Contents:
    """Describe each scene of a CZI file; views, and channels of another type, are apart too."""
    file = _File(path)
    blocks = _blocks(file)
    if not blocks or any(image.pixel_type not in _DTYPES for image in blocks):
        raise NotImplementedError(f"it has no plain pixels at full resolution. {_CONVERT}")
    root = ElementTree.fromstring(file.reader.raw_metadata or "<none/>")
    xml = next(root.iter("Metadata"), root)
    promised = {c: int(number(xml.findtext(f"Information/Image/Size{c}"))) for c in "STZ"}
    steps = {c: xml.findtext(f"Scaling/Items/Distance[@Id='{c}']/Value") for c in "XYZ"}
    times = "Information/Image/Dimensions/T/Positions"
    stamps = [float(word) for word in xml.findtext(f"{times}/List/Offsets", "").split()]
    nominal = xml.findtext(f"{times}/Interval/Increment")
    step, notes = timing(stamps or _attached_stamps(path), nominal)
    places = {pair for image in blocks for pair in image.place}
    varying = {c for c in _APART if sum(letter == c for letter, _ in places) > 1}
    found, stored = [], 0
    for image in sorted(blocks, key=lambda image: image.place):
        scene = _Scene(file, image, np.array(blocks[image]))
        grid, along = _grid(scene, promised["T"])
        if any(promised[c] > 1 == len(set(scene.places[:, k])) for k, c in enumerate("TZ")):
            _check_one_plane_a_block(path)
        fields = SeriesFields(kind="czi", scales=micrometres(1e6, **steps) | step, notes=notes)
        extent = {c: s.step * scene.plane[c] for c, s in fields["scales"].items() if c in "XY"}
        fields |= _placement(xml, image, varying, extent) | _channel_metadata(xml, along[2])
        dtype, identify = _DTYPES[image.pixel_type], partial(add, stored)
        found.append(assemble(path, grid, scene.plane, dtype, scene, identify=identify, **fields))
        stored += len(scene.places)
    return Contents(found, stored, promised["S"])
