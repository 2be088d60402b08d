"""Read Nikon ND2 files."""

import warnings
from collections.abc import Sequence
from math import prod
from pathlib import Path
from threading import Lock
from typing import Any

import numpy as np
from nd2 import ND2File
from nd2.structures import XYPosLoop, ZStackLoop

from ...solver.operators import Array
from ...stack.axes import Window
from ..series import Series, SeriesFields
from .grid import Grid, assemble, skipped_note, with_note
from .lazy import MISSING
from .vendor import hex_colour, micrometres, timing

_LOOPS = {"TimeLoop": "T", "NETimeLoop": "T", "ZStackLoop": "Z", "XYPosLoop": "P"}


class _Frames:
    """Reads one channel of a frame; the key counts channels fastest."""

    def __init__(self, file: ND2File) -> None:
        sizes = file.attributes
        self.samples = 3 if file.components_per_channel == 3 else 1
        self.channels = sizes.componentCount // self.samples
        self._shape = (self.channels, sizes.heightPx, sizes.widthPx or 1, self.samples)
        self._is_packed = file.is_legacy or sizes.compressionType == "lossless"
        self._file, self._lock = file, Lock()
        self._unpacked: dict[int, Array] = {}

    def _frame(self, index: int) -> Array:
        if index in self._unpacked:
            return self._unpacked[index]
        frame = self._file.read_frame(index)
        if self._file.components_per_channel not in (1, 3):  # further samples count as channels
            frame = np.moveaxis(frame, -1, -3)
        frame = frame.reshape(self._shape)
        frame = frame[..., ::-1] if self.samples == 3 else frame[..., 0]  # stored blue first
        if self._is_packed:  # each tile and channel would unpack it again
            self._unpacked = {index: frame}
        return frame

    def __call__(self, key: int, window: Window) -> Array:
        index, channel = divmod(key, self.channels)
        with self._lock, self._file:  # mapped anew each time, or its pages would pile up in memory
            return self._frame(index)[channel][window].copy()


def _stored_frames(file: ND2File, promised: int) -> list[int]:
    """List the frames, since `nd2` gives zeros for one that is not there."""
    stored = getattr(file._rdr, "_frame_offsets", None) or range(file.attributes.sequenceCount)
    if len(stored) > promised:
        raise NotImplementedError(
            f"it holds {len(stored)} frames, and its loops explain {promised}. Export it as "
            "OME-TIFF from NIS-Elements"
        )
    return [index if index in stored else MISSING for index in range(promised)]


def _stamps(file: ND2File, frames: Sequence[int]) -> list[float]:
    """Give the seconds at which the first frames were taken; each look-up is slow."""
    try:
        return [
            (info["TimeMSec"] if isinstance(info, dict) else info.channels[0].time.relativeTimeMs)
            / 1e3
            for info in map(file.frame_metadata, frames[:200])  # a legacy file gives a dict
        ]
    except (LookupError, TypeError):
        return []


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


def _describe(file: ND2File, path: Path) -> list[Series]:
    loops = {_LOOPS.get(loop.type, "Q"): loop for loop in file.experiment}
    sizes = {letter: loop.count for letter, loop in loops.items()}
    if not sizes and file.attributes.sequenceCount > 1:
        sizes = {"Q": file.attributes.sequenceCount}
    frames = _Frames(file)
    stored = np.array(_stored_frames(file, prod(sizes.values())))[:, None]
    keys = np.where(stored == MISSING, MISSING, stored * frames.channels + range(frames.channels))
    plane = {"Y": file.attributes.heightPx, "X": file.attributes.widthPx or 1}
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
    grids = Grid.filled(sizes | {"C": frames.channels}, keys).split("P")
    for number, (grid, point) in enumerate(zip(grids, points, strict=False)):
        if grid.is_empty:
            continue
        stamps = _stamps(file, [key // frames.channels for key in grid.along("T")])
        step, notes = timing(stamps, _interval(loops["T"])) if "T" in loops else ({}, ())
        if point is None and stamps and not isinstance(first := file.frame_metadata(0), dict):
            point = first.channels[0].position
        fields = _channel_metadata(file, frames.channels) | SeriesFields(
            kind="nd2",
            name=(point and point.name) or (f"position {number + 1}" if "P" in loops else ""),
            scales=scales | step,
            stage=dict(zip("XYZ", point.stagePositionUm, strict=True)) if point else {},
            notes=notes,
        )
        samples = {"S": 3} if frames.samples == 3 else {}
        found.append(assemble(path, grid, plane | samples, file.dtype, frames, **fields))
    return with_note(found, skipped_note(len(found), len(points)))


def read(path: Path) -> list[Series]:
    """Describe each stage position of an ND2 file."""
    with warnings.catch_warnings(), ND2File(path) as file:
        warnings.simplefilter("ignore")  # of metadata that is absent, which we do without
        return _describe(file, path)
