"""PNG, which holds one plane and is read and written whole."""

import json
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np

from ..stack.calibration import Scale
from .raw import RawSink
from .series import Series
from .target import Sink, Target

_KEYWORD = b"tvstokes\0"
_SIGNATURE_SIZE, _HEADER_END = 8, 33
_PIXEL_SIZE = struct.Struct(">IIB")  # pixels per unit along X and Y; 1 if that is the metre


def _chunks(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    at = _SIGNATURE_SIZE
    while at < len(data):
        size, kind = struct.unpack_from(">I4s", data, at)
        yield kind, data[at + 8 : at + 8 + size]
        at += size + 12


def _chunk(kind: bytes, body: bytes) -> bytes:
    return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))


def open_png(path: Path) -> list[Series]:
    """Read a PNG file."""
    data, scales = path.read_bytes(), {}
    image = imagecodecs.png_decode(data)
    if body := dict(_chunks(data)).get(b"pHYs"):
        *counts, in_metres = _PIXEL_SIZE.unpack(body)
        if in_metres and all(counts):
            scales = {c: Scale(1e6 / n, "micrometer") for c, n in zip("XY", counts, strict=True)}
    return [Series(image, "YXS"[: image.ndim], scales=scales, paths=(path,))]


def png_record(path: Path) -> str | None:
    """Give the text of the run's record, if the file has one."""
    texts = (body for kind, body in _chunks(path.read_bytes()) if kind == b"tEXt")
    return next((t[len(_KEYWORD) :].decode() for t in texts if t.startswith(_KEYWORD)), None)


class PngWriter:
    """Collects raw pixels in the file, then encodes them."""

    can_resume = False

    def __init__(self, path: Path, targets: list[Target]) -> None:
        self.path, self.targets = path, [target.arranged("YXS") for target in targets]
        first = self.targets[0]
        if len(targets) > 1 or first.order not in ("YX", "YXS") or first.dtype.char not in "BH":
            raise ValueError(
                "PNG holds one grey or RGB plane of uint8 or uint16. Write a .tif or .zarr instead."
            )

    def start(self, record_size: int) -> list[Sink]:
        """Create the file."""
        self.path.write_bytes(b"")
        return [RawSink(self.path, 0, self.targets[0].shape, self.targets[0].dtype)]

    def later_passes(self) -> Iterator[Any]:
        """Give none."""
        return iter(())

    def finish(self, record: dict[str, Any]) -> None:
        """Encode the pixels, with the record and the pixel size."""
        target = self.targets[0]
        data = imagecodecs.png_encode(np.fromfile(self.path, target.dtype).reshape(target.shape))
        extra = _chunk(b"tEXt", _KEYWORD + json.dumps(record).encode())
        scales = [target.series.scales.get(letter, Scale()) for letter in "XY"]
        if all(scale.unit and 2**-31 < scale.size < 1 for scale in scales):
            extra += _chunk(b"pHYs", _PIXEL_SIZE.pack(*(round(1 / s.size) for s in scales), 1))
        self.path.write_bytes(data[:_HEADER_END] + extra + data[_HEADER_END:])
