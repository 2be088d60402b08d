"""The pages of a TIFF file: whether they are all there, and how a window of one is read."""

import struct
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise, product
from math import prod
from pathlib import Path
from typing import NamedTuple, Unpack

import numpy as np
from tifffile import TIFF, TiffFile, TiffFrame, TiffPage

from ....base.arrays import Array, Json
from ....base.units import Scale
from ....base.windows import Window, intersection, relative, window_shape
from ...series import Series, SeriesFields
from ..grid import PlaneGrid, assemble
from ..guesses import sizes_from_resolution
from ..lazy_planes import RawPlanes

RESOLUTION_UNITS = {2: "inch", 3: "centimeter", 4: "millimeter", 5: "micrometer"}
ORIENTATION_TAG = 274
_WHITE_AT_ZERO = 0
_COLOUR_SPACES = (6, 8, 9, 10)  # YCbCr and Lab, which would pass for RGB
_MOST_TAGS = 4096
_DESCRIBING_TAGS = (270, 50839)  # with the calibration; tifffile drops a tag that is cut


class Chain(NamedTuple):
    """The pages that can be reached, and the offset of one that was announced but is not there."""

    length: int
    loose_end: int = 0


def _check_tag_values(file: TiffFile, entries: bytes) -> None:
    layout = file.tiff
    entry = layout.tagformat1 + layout.tagformat2[1:]  # the byte order stands once
    for start in range(0, len(entries), layout.tagsize):
        code, kind, count, value = struct.unpack_from(entry, entries, start)
        size = count * struct.calcsize(TIFF.DATA_FORMATS.get(kind, "0s"))
        (offset,) = struct.unpack(layout.offsetformat, value)
        slack = code not in _DESCRIBING_TAGS  # some writers leave out a last NUL
        if size > layout.offsetsize and offset + size > file.filehandle.size + slack:
            raise ValueError("its metadata end early")


def follow_chain(file: TiffFile) -> Chain:
    """Walk the pages ourselves: tifffile only logs a break, and a host may silence that."""
    layout, handle, seen = file.tiff, file.filehandle, set[int]()
    if not file.pages:
        raise ValueError("it ends before its first page")
    if layout.is_ndpi or (not file.is_bigtiff and file.is_scanimage):
        return Chain(len(file.pages))  # their offsets overflow, and tifffile repairs them
    offset, entries = file.pages.first.offset, b""
    while offset and offset not in seen:
        handle.seek(offset)
        head = handle.read(layout.tagnosize).ljust(layout.tagnosize, b"\0")
        (count,) = struct.unpack(layout.tagnoformat, head)
        size = min(count, _MOST_TAGS) * layout.tagsize
        body = handle.read(size + layout.offsetsize)
        if not 0 < count <= _MOST_TAGS or len(body) < size + layout.offsetsize:
            break
        entries = body[:size]
        if not seen:
            _check_tag_values(file, entries)
        seen.add(offset)
        (offset,) = struct.unpack(layout.offsetformat, body[size:])
    _check_tag_values(file, entries)
    return Chain(len(seen), 0 if offset in seen else offset)


def page_count(file: TiffFile) -> int:
    """Count the pages of a file that may end between two of them, but nowhere else."""
    chain = follow_chain(file)
    if chain.loose_end not in (0, file.filehandle.size):
        raise ValueError(f"the pages of {file.filename} end early")
    return chain.length


def frames_of(file: TiffFile, count: int) -> list[TiffPage | TiffFrame]:
    """Load pages that are known to be like the first, which is several times faster."""
    file.pages.useframes = True
    file.pages.set_keyframe(0)
    return [file.pages[index] for index in range(count)]


class Stored(NamedTuple):
    """Where the pixels of one page are. It needs no open file."""

    path: Path
    like: TiffPage  # has the layout and the decoder
    offsets: Sequence[int]
    counts: Sequence[int]
    tables: bytes | None = None  # for JPEG; each page may have its own

    @classmethod
    def of(cls, page: TiffPage | TiffFrame) -> "Stored":
        """Locate a page's pixels, and check that they are all there."""
        if (like := page.keyframe) is None:
            raise ValueError("a page is missing")
        handle = page.parent.filehandle
        _ = like.decode  # made now and kept, as for JPEG that needs the open file
        tables = page.jpegtables or like.jpegtables
        stored = cls(Path(handle.path), like, page.dataoffsets, page.databytecounts, tables)
        if not stored.offsets or not any(stored.counts) or stored.end > handle.size:
            raise ValueError(f"the pixels of {stored.path.name} end early")
        return stored

    @classmethod
    def at(cls, like: TiffPage, offset: int) -> "Stored":
        """Locate uncompressed pixels that have no page of their own."""
        return cls(Path(like.parent.filehandle.path), like, (offset,), (like.nbytes,))

    @property
    def is_raw(self) -> bool:
        """Whether the pixels lie in one run, just as an array has them."""
        runs = zip(self.offsets, self.counts, self.offsets[1:], strict=False)
        return self.like.is_final and all(start + size == after for start, size, after in runs)

    @property
    def end(self) -> int:
        """The offset after the last pixel."""
        if self.is_raw:
            return self.offsets[0] + self.like.nbytes
        return max(map(sum, zip(self.offsets, self.counts, strict=False)))

    def read(self, window: Window) -> Array:
        """Read a window of tifffile's five axes, from only the strips or tiles that it touches."""
        page = self.like
        if self.is_raw:
            dtype = np.dtype(page.dtype).newbyteorder(page.parent.byteorder)
            return RawPlanes(self.path, page.shaped, dtype)(self.offsets[0], window)
        sides = segment_shape(page)
        counts = [-(-length // side) for length, side in zip(page.shaped, sides, strict=True)]
        spans = [range(s.start // n, -(-s.stop // n)) for s, n in zip(window, sides, strict=True)]
        block = np.zeros(window_shape(window), page.dtype)
        with self.path.open("rb") as file:
            for place in product(*spans):
                index = int(np.ravel_multi_index(place, counts))
                if self.counts[index]:  # a sparse file leaves out tiles of zeros
                    file.seek(self.offsets[index])
                    tables = {"jpegtables": self.tables, "jpegheader": page.jpegheader}
                    part, corner, _ = page.decode(file.read(self.counts[index]), index, **tables)
                    part = np.asarray(part)[None]
                    box = tuple(slice(c, c + n) for c, n in zip(corner, part.shape, strict=True))
                    shared = intersection(box, window)
                    block[relative(shared, window)] = part[relative(shared, box)]
        return block


def segment_shape(page: TiffPage) -> tuple[int, ...]:
    """Return the shape of a strip or tile, on tifffile's five axes."""
    if page.is_tiled:
        return (1, page.tiledepth, page.tilelength, page.tilewidth, page.shaped[-1])
    return (1, 1, min(page.rowsperstrip, page.imagelength) or page.imagelength, *page.shaped[-2:])


class _PageReader:
    """Reads pages as planes whose shape differs from theirs only by axes of length 1."""

    def __init__(self, pages: Sequence[Stored], plane: tuple[int, ...]) -> None:
        self._pages, self._plane = pages, plane

    def identity(self, key: int) -> tuple[Path, int]:
        return self._pages[key].path, max(self._pages[key].offsets)

    def __call__(self, key: int, window: Window) -> Array:
        page = self._pages[key]
        parts = iter(part for part, n in zip(window, self._plane, strict=True) if n > 1)
        block = page.read(tuple(next(parts) if n > 1 else slice(0, 1) for n in page.like.shaped))
        return block.reshape(window_shape(window))


def plane_of(page: TiffPage) -> dict[str, int]:
    """Return a page's axes and their lengths."""
    return dict(zip(page.axes, page.shape, strict=True))


def resolution_of(page: TiffPage) -> dict[str, Scale]:
    """Return the pixel size that a page's plain tags state."""
    return sizes_from_resolution(page.resolution, RESOLUTION_UNITS.get(page.resolutionunit))


def appearance_of(page: TiffPage) -> SeriesFields:
    """Return the fields of `Series` that say how a page is shown."""
    orientation = page.tags.valueof(ORIENTATION_TAG, 1)
    palette = page.colormap if page.samplesperpixel == 1 else None
    if palette is not None and palette.max() < 256:  # some programs write 8-bit colours
        palette = palette * np.uint16(257)
    return {
        "palette": palette,
        "is_inverted": page.photometric == _WHITE_AT_ZERO and palette is None,
        "orientation": int(orientation) if orientation in range(1, 9) else 1,
    }


def series_of_pages(
    pages: Sequence[Stored],
    grid: PlaneGrid,
    plane: Mapping[str, int] | None = None,
    *,
    keeps_ones: bool = False,
    **metadata: Unpack[SeriesFields],
) -> Series:
    """Make a series from a grid whose keys are places in `pages`."""
    used = [pages[key] for key in grid.keys.flat if key >= 0]
    first = used[0].like
    plane = plane or plane_of(first)
    for page in used:
        if page.like.dtype != first.dtype or page.like.size != prod(plane.values()):
            raise ValueError(f"a plane of {page.path.name} has another size or type than the rest")
    raw = sorted({(str(page.path), page.offsets[0], page.end) for page in used if page.is_raw})
    if any(a[0] == b[0] and a[2] > b[1] for a, b in pairwise(raw)):  # all are taken for the first
        raise ValueError("its pages differ in size or compression")
    if first.dtype is None:
        raise NotImplementedError(f"its {first.bitspersample}-bit pixel type is not supported")
    if first.photometric in _COLOUR_SPACES and first.compression not in TIFF.IMAGE_COMPRESSIONS:
        raise NotImplementedError(f"its colours are {first.photometric.name}. Convert it to RGB")
    sides = iter(s for s, n in zip(segment_shape(first), first.shaped, strict=True) if n > 1)
    chunks = tuple(min(next(sides), n) if n > 1 else 1 for n in plane.values())
    paths = tuple(sorted({page.path for page in used} | set(metadata.get("paths", ()))))
    reader = _PageReader(pages, tuple(plane.values()))
    fields = appearance_of(first) | metadata | {"paths": paths}
    how: Json = {"keeps_ones": keeps_ones, "identify": reader.identity}
    series = assemble(used[0].path, grid, plane, first.dtype, reader, **how, **fields)
    if used[0].is_raw:
        return series
    return replace(series, chunks=(1,) * (len(series.axes) - len(chunks)) + chunks)
