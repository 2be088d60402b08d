"""Read Nikon ND2 files."""

import os
import re
import struct
import warnings
import zlib
from functools import lru_cache
from math import prod
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from nd2 import ND2File
from nd2.structures import XYPosLoop, ZStackLoop

from ...base.arrays import Array
from ...base.windows import Window
from ..series import SeriesFields
from .accounting import Contents, unverified
from .grid import PlaneGrid, assemble
from .lazy_planes import MISSING, RawPlanes
from .values import hex_colour, micrometres, spread, timing

_LOOPS = {"TimeLoop": "T", "NETimeLoop": "T", "ZStackLoop": "Z", "XYPosLoop": "P"}
_MAGIC, _STAMP_BYTES = 0xABECEDA, 8


def _chunk(file: BinaryIO, offset: int) -> tuple[int, int]:
    """Return where the data of a chunk start, and their length."""
    file.seek(offset)
    magic, name_length, length = struct.unpack("<IIQ", file.read(16))
    if magic != _MAGIC:
        raise ValueError("a chunk is not where its map says")
    return offset + 16 + name_length, length


def _frame_offsets(file: BinaryIO) -> dict[int, int]:
    """Read the map of chunks: `nd2` gives zeros for a frame that is absent, and maps the file."""
    file.seek(-8, os.SEEK_END)
    start, length = _chunk(file, int.from_bytes(file.read(), "little"))
    file.seek(start)
    entries = re.findall(rb"(?s)ImageDataSeq\|(\d+)!(.{8})", file.read(length))
    return {int(index): int.from_bytes(offset, "little") for index, offset in entries}


class _Frames:
    """Reads one channel of a frame; the key counts channels fastest."""

    def __init__(self, file: ND2File, path: Path, offsets: dict[int, int]) -> None:
        sizes, size = file.attributes, file.dtype.itemsize
        self.samples = 3 if file.components_per_channel == 3 else 1  # stored blue first
        self.channels, self.offsets = sizes.componentCount // self.samples, offsets
        self.plane = {"Y": sizes.heightPx, "X": sizes.widthPx or 1}
        self.plane |= {"S": 3} if self.samples == 3 else {}
        strides = (sizes.widthBytes or 0, sizes.componentCount * size, -size)[: len(self.plane)]
        self._raw = RawPlanes(path, tuple(self.plane.values()), file.dtype, strides)
        self._is_legacy, self._is_packed = file.is_legacy, sizes.compressionType == "lossless"
        self._unpacked = lru_cache(1)(self._unpack)  # each tile and channel would do it again

    def _unpack(self, index: int) -> bytes:
        if self._is_legacy:
            with ND2File(self._raw.path) as old:
                frame = old.read_frame(index)
                is_planar = (old.attributes.channelCount or 1) > 1
            return (np.moveaxis(frame, 0, 2) if is_planar else frame).tobytes()
        with self._raw.path.open("rb") as file:
            start, length = _chunk(file, self.offsets[index])
            file.seek(start + _STAMP_BYTES)
            return zlib.decompress(file.read(length - _STAMP_BYTES))

    def __call__(self, key: int, window: Window) -> Array:
        (index, channel), raw = divmod(key, self.channels), self._raw
        first = ((channel + 1) * self.samples - 1) * raw.dtype.itemsize
        if self._is_legacy or self._is_packed:
            return np.ndarray(raw.shape, raw.dtype, self._unpacked(index), first, raw.strides)[
                window
            ]
        with raw.path.open("rb") as file:
            return raw(_chunk(file, self.offsets[index])[0] + _STAMP_BYTES + first, window)


def _stamps(file: ND2File, frames: dict[int, int]) -> dict[int, float]:
    """Return the seconds at which some frames were taken."""

    def stamp(info: Any) -> float:  # a legacy file gives a dict
        return info["TimeMSec"] if isinstance(info, dict) else info.channels[0].time.relativeTimeMs

    try:
        return {t: stamp(file.frame_metadata(k)) / 1e3 for t, k in spread(frames).items()}
    except (LookupError, TypeError):
        return {}


def _interval(loop: Any) -> float:
    periods = getattr(loop.parameters, "periods", None) or [loop.parameters]
    return max(periods, key=lambda period: getattr(period, "count", 1)).periodMs / 1e3


def _channel_metadata(file: ND2File, count: int) -> SeriesFields:
    channels = [item.channel for item in file.metadata.channels or ()]
    if len(channels) != count:
        return {}
    return {
        "channel_names": tuple(channel.name for channel in channels),
        "channel_colours": tuple(hex_colour(*channel.color[:3]) for channel in channels),
    }


def _stage(point: Any, volume: Any, has_z: bool) -> dict[str, float]:
    """Return the first pixel's position along the image's own axes, if the file tells those."""
    *place, z = point.stagePositionUm
    if matrix := volume and volume.pixelToStageTransformationMatrix:
        to_stage = np.reshape(matrix, (2, 3))
        if not np.linalg.det(to_stage[:, :2]):
            return {}
        pixels = np.linalg.solve(to_stage[:, :2], place + to_stage[:, 2])
        place = (pixels * volume.axesCalibration[:2]).tolist()
    return dict(zip("XYZ" if has_z else "XY", (*place, z), strict=False))


def _describe(file: ND2File, path: Path, frames: _Frames) -> Contents:
    loops = {_LOOPS.get(loop.type, "Q"): loop for loop in file.experiment}
    sizes = {letter: loop.count for letter, loop in loops.items()}
    if not sizes and file.attributes.sequenceCount > 1:
        sizes = {"Q": file.attributes.sequenceCount}
    if len(frames.offsets) > (promised := prod(sizes.values())):
        raise NotImplementedError(
            f"it holds {len(frames.offsets)} frames, and its loops explain {promised}. Export it "
            "as OME-TIFF from NIS-Elements"
        )
    stored = np.array([[k if k in frames.offsets else MISSING] for k in range(promised)])
    keys = np.where(stored == MISSING, MISSING, stored * frames.channels + range(frames.channels))
    x, y, _ = file.voxel_size()
    volume = next((channel.volume for channel in file.metadata.channels or ()), None)
    is_calibrated = x != 1 if volume is None or file.is_legacy else volume.axesCalibrated[0]
    steps = {"X": x, "Y": y} if is_calibrated else {}
    if volume is not None and volume.axesInterpretation[1] == "time":  # a line, scanned over time
        steps.pop("Y", None)
    depth, places = loops.get("Z"), loops.get("P")
    scales = micrometres(**steps, Z=depth.parameters.stepUm if isinstance(depth, ZStackLoop) else 0)
    points = places.parameters.points if isinstance(places, XYPosLoop) else [None]
    found = []
    grids = PlaneGrid.filled(sizes | {"C": frames.channels}, keys).split("P")
    for number, (grid, point) in enumerate(zip(grids, points, strict=False)):
        if grid.is_empty:
            continue
        stamps = _stamps(file, {t: key // frames.channels for t, key in grid.along("T").items()})
        step, notes = timing(stamps, _interval(loops["T"])) if "T" in loops else ({}, ())
        if point is None and stamps and not isinstance(first := file.frame_metadata(0), dict):
            point = first.channels[0].position
        has_z = any(each and each.stagePositionUm.z for each in (point, *points))  # else it is off
        fields = _channel_metadata(file, frames.channels) | SeriesFields(
            kind="nd2",
            name=(point and point.name) or (f"position {number + 1}" if "P" in loops else ""),
            scales=scales | step,
            stage=_stage(point, volume, has_z) if point else {},
            notes=notes,
        )
        found.append(assemble(path, grid, frames.plane, file.dtype, frames, **fields))
    notes = unverified("ND2 files in JPEG 2000") * file.is_legacy
    return Contents(found, len(frames.offsets) * frames.channels, len(points), notes=notes)


def read(path: Path) -> Contents:
    """Describe each stage position of an ND2 file."""
    with warnings.catch_warnings(), path.open("rb") as handle, ND2File(handle) as file:
        warnings.simplefilter("ignore")  # of metadata that is absent, which we do without
        counted = dict.fromkeys(range(file.attributes.sequenceCount), 0)
        frames = _Frames(file, path, counted if file.is_legacy else _frame_offsets(handle))
        return _describe(file, path, frames)
