"""Write PNG, which holds one plane and is encoded whole."""

import json
import math
import os
from collections.abc import Callable, Iterator
from io import BytesIO
from pathlib import Path

import imagecodecs
import numpy as np
from PIL import Image, PngImagePlugin

from ...base.arrays import Array, Json
from ...base.units import Scale
from ..series import RECORD_KEY
from .raw import ClaimedFile, RawSink
from .target import Pass, Sink, Storage, Target

_HEADER_END = 33  # the signature and the first chunk have a fixed size


def _encoded(pixels: Array, palette: Array | None, options: dict[str, object]) -> bytes:
    is_deep_colour = pixels.ndim == 3 and pixels.itemsize > 1
    image, stream = Image.fromarray(np.zeros((1, 1), "u1") if is_deep_colour else pixels), BytesIO()
    if palette is not None:
        image.putpalette((palette.T >> 8).astype(np.uint8).tobytes())
    image.save(stream, "PNG", **options)
    if not is_deep_colour:
        return stream.getvalue()
    # Pillow has no 16-bit colour and imagecodecs no metadata, so each writes its part.
    data, described = bytes(imagecodecs.png_encode(pixels)), stream.getvalue()
    metadata = described[_HEADER_END : described.rindex(b"IDAT") - 4]
    return data[:_HEADER_END] + metadata + data[_HEADER_END:]


class FormatWriter:
    """Collects raw pixels in the file, then encodes them."""

    can_resume = False

    def __init__(self, path: Path, targets: list[Target], storage: Storage) -> None:
        self.path, self.targets = path, [target.arranged("YXS") for target in targets]
        first = self.targets[0]
        if len(targets) > 1 or first.order not in ("YX", "YXS") or first.dtype.char not in "BH":
            raise ValueError(
                "PNG holds one grey or RGB plane of uint8 or uint16. Write a .tif or .zarr instead."
            )
        palette = first.series.palette
        if first.series.is_inverted:
            palette = np.tile(np.arange(65535, -1, -257).astype(np.uint16), (3, 1))
        is_indexed = palette is not None and (palette.shape[1], first.order, first.dtype) == (
            256,
            "YX",
            "u1",
        )
        self._palette = palette if is_indexed else None
        self.notes = first.losses("PNG", *(("palette", "inverted") if is_indexed else ()))

    def start(self) -> list[Sink]:
        """Create the file."""
        shape, dtype = self.targets[0].shape, self.targets[0].dtype
        self.path.write_bytes(b"")
        os.truncate(self.path, math.prod(shape) * dtype.itemsize)
        self._file = ClaimedFile.claim(self.path)
        return [RawSink(self._file, 0, shape, dtype)]

    def later_passes(self) -> Iterator[Pass]:
        """Return none."""
        return iter(())

    def finish(self, record: Json, checkpoint: Callable[[], None]) -> None:
        """Encode the pixels, with the record and the pixel size."""
        self._file.release()
        target, text = self.targets[0], PngImagePlugin.PngInfo()
        text.add_text(RECORD_KEY, json.dumps(record))
        options: dict[str, object] = {"pnginfo": text}
        scales = [target.series.scales.get(letter, Scale()) for letter in "XY"]
        if all(scale.unit_for("X") and 2**-31 < scale.size < 1 for scale in scales):
            options["dpi"] = [Scale(1, "inch").size / scale.size for scale in scales]
        pixels = np.fromfile(self.path, target.dtype).reshape(target.shape)
        self.path.write_bytes(_encoded(pixels, self._palette, options))
