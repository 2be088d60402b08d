"""Read AVI, MP4 and the like. A frame is decoded from the key frame before it, or from the last."""

from bisect import bisect_right
from collections.abc import Iterator
from itertools import dropwhile
from pathlib import Path
from threading import Lock
from typing import Any, cast

import numpy as np
from cachetools import LRUCache

from ...base.arrays import Array
from ...base.windows import Window
from ..series import Series, UnreadableFileError
from .accounting import Contents
from .lazy_planes import Planes
from .values import timing

try:
    import av
except ImportError:
    raise UnreadableFileError("Reading a video needs an extra library: pip install av") from None

_CONTAINERS = {".avi": "avi", ".mkv": "matroska"}  # named, as a playlist would open other files
_CACHED_BYTES, _SAMPLED = 2**24, 9
_MOST_TINT = 4  # levels between the colours of a pixel, that a lossy codec gives to grey
_LOSSY = (
    "It is compressed as {}, which as a rule loses detail and smears the noise, so little of that "
    "can be removed. Denoise the camera's own file, if there is one."
)


class _Video:
    """Finds frames by the place of their packets in the file, which unlike their times is exact."""

    def __init__(self, path: Path) -> None:
        self._file = cast(Any, av).open(
            str(path), format=_CONTAINERS.get(path.suffix.lower(), "mov")
        )
        if not self._file.streams.video:
            raise NotImplementedError("it holds no video")
        self.stream: Any = self._file.streams.video[0]
        self._seek_to, self._times, shown, self.stored = dict[int, int](), dict[int, float](), [], 0
        # AVI has no times for frames that are stored out of order, so only decoding tells it.
        is_decoded = self._file.format.name == "avi" and self.stream.codec_context.has_b_frames
        for packet in self._file.demux(self.stream):
            if packet.is_corrupt:  # a decoder would fill in what is missing
                raise ValueError("it ends within a frame")
            if packet.size:
                time = packet.dts if packet.pts is None else packet.pts
                self._times[packet.pos] = float(time * packet.time_base)
                self.stored += 1
                if packet.is_keyframe or not self._seek_to:
                    self._seek_to[packet.pos] = time if packet.dts is None else packet.dts
                if not (is_decoded or packet.is_discard):
                    shown.append(packet.pos)
            shown += [frame.pts for frame in self._decoded(packet)] if is_decoded else ()
        self.places = shown if is_decoded else sorted(shown, key=self._times.__getitem__)
        self.stamps = sorted(map(self._times.__getitem__, self.places))
        self._numbers = {place: k for k, place in enumerate(self.places)}
        # One that is not shown itself comes before all that are.
        self._keys = sorted((self._numbers.get(place, -1), place) for place in self._seek_to)
        self._frames: Iterator[Any] = iter(())
        self._last, self._lock = len(self.places), Lock()
        self._kept = LRUCache[int, Array](_CACHED_BYTES, lambda a: min(a.nbytes, _CACHED_BYTES))
        self.is_grey = False

    @staticmethod
    def _decoded(packet: Any) -> list[Any]:
        packet.pts = packet.pos if packet.size else None  # the decoder hands it on to the frame
        return packet.decode()

    def _from(self, key: int) -> Iterator[Any]:
        self._file.seek(self._seek_to[key], stream=self.stream)
        for packet in dropwhile(lambda p: p.pos != key, self._file.demux(self.stream)):
            yield from self._decoded(packet)

    def frame(self, number: int) -> Any:
        """Decode up to a frame."""
        first, key = self._keys[max(bisect_right(self._keys, (number, np.inf)) - 1, 0)]
        if not first - 1 <= self._last < number:
            self._frames = self._from(key)
        self._last = len(self.places)  # after an error, start afresh
        for frame in self._frames:
            if frame.pts == self.places[number] and not frame.is_corrupt:
                self._last = number
                return frame
        raise ValueError(f"its frame {number} cannot be decoded")

    def pixels(self, frame: Any) -> Array:
        """Return a frame's own values if it has one plane, and else as a player shows them."""
        name, is_deep = frame.format.name, frame.format.components[0].bits > 8
        if name.startswith("gray") and "f32" not in name:
            dtype = np.dtype(("<u2", ">u2")[frame.format.is_big_endian] if is_deep else "u1")
            rows = np.frombuffer(
                frame.planes[0], dtype, frame.planes[0].line_size // dtype.itemsize * frame.height
            )
            return rows.reshape(frame.height, -1)[:, : frame.width].copy()
        if self.is_grey and name.startswith("yuv"):
            return frame.to_ndarray(format="gray16le" if is_deep else "gray")
        colours = frame.to_ndarray(format="rgb48le" if is_deep else "rgb24")
        return colours[..., 1].copy() if self.is_grey else colours

    def __call__(self, _key: int, window: Window) -> Array:
        parts = []
        with self._lock:  # for all frames, or two threads would make each other seek
            for number in range(window[0].start, window[0].stop):
                if (pixels := self._kept.get(number)) is None:
                    self._kept[number] = pixels = self.pixels(self.frame(number))
                parts.append(pixels[window[1:]].copy())
        return np.array(parts)


def read(path: Path) -> Contents:
    """Describe the first video of a file. It is grey if a sample of its frames is."""
    video = _Video(path)
    stream, count = video.stream, len(video.places)
    picked = (video.pixels(video.frame(k)) for k in range(0, count, count // _SAMPLED + 1))
    tints = (
        np.ptp(each, axis=2).max() >> 8 * (each.itemsize - 1) for each in picked if each.ndim > 2
    )
    video.is_grey = bool(max(tints, default=0) <= _MOST_TINT * stream.codec_context.codec.lossy)
    first = video.pixels(video.frame(0))
    scales, notes = timing(video.stamps, stream.average_rate and 1 / stream.average_rate)
    if stream.codec_context.codec.lossy:
        notes += (_LOSSY.format(stream.codec_context.name),)
    if video.stored < stream.frames:
        notes += (f"Its header promises {stream.frames} frames, and {video.stored} are there.",)
    array = Planes(path, np.array(0), (count, *first.shape), first.dtype, video)
    axes = "TYXS"[: array.ndim]
    return Contents([Series(array, axes, scales=scales, kind="video", paths=(path,), notes=notes)])
