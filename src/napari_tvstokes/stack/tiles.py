"""How large tiles are, and the memory that they take."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..base.arrays import working_dtype
from ..base.layout import Layout
from ..base.memory import usable_memory
from ..base.messages import Change, Message
from ..kernels.processor import round_up
from ..options.mode import Mode
from ..pipeline.pipeline import Pipeline

# Planes: large enough that the overlap costs little, small enough to stay in the cache.
_PLANE_SIDE, _VOLUME_SIDE, _VOLUME_DEPTH = 592, 256, 32
# Frames are solved one by one. A few to a tile share the reading of their neighbours.
_FRAME_PIXELS, _FEWEST_FRAMES, _MOST_FRAMES = 2**20, 2, 16
_VALUES_PER_PIXEL = {2: 22, 3: 28}  # held at once while a plane or volume is solved
_MORE_VALUES_PER_PIXEL = 20  # for the microscope model or an average of frames
_VALUES_PER_FRAME_PIXEL = 5  # held for each frame of a tile: input, prepared copy, results
_WIDEST_OVERLAP = 192

Sides = tuple[int, ...]


def _even_tile(shape: Sides) -> Sides:
    def side(length: int, longest: int, whole_up_to: int) -> int:
        count = math.ceil(length / longest)
        return length if length <= whole_up_to else round_up(math.ceil(length / count), 16)

    if len(shape) == 2:
        return tuple(side(n, _PLANE_SIDE, _PLANE_SIDE + 128) for n in shape)
    sides = (side(n, _VOLUME_SIDE, _VOLUME_SIDE + 64) for n in shape[1:])
    return (side(shape[0], _VOLUME_DEPTH, 2 * _VOLUME_DEPTH), *sides)


def _halved(tile: Sides) -> Sides:
    return tuple(-(-side // 2) if side == max(tile) else side for side in tile)


def overlap_for(pipelines: Iterable[Pipeline]) -> Sides:
    """Return the overlap along each coupled axis: the widest halo of any channel."""
    halos = zip(*(pipeline.halo for pipeline in pipelines), strict=True)
    return tuple(min(max(along), _WIDEST_OVERLAP) for along in halos)


class Tiling(NamedTuple):
    """What the size of a tile depends on."""

    layout: Layout
    dtype: np.dtype
    frame_by_frame: bool  # the first coupled axis is time, and is not solved at once
    needs_more_memory: bool  # for the guide, or for an average

    @classmethod
    def of(cls, layout: Layout, dtype: np.dtype, mode: Mode, is_guided: bool) -> "Tiling":
        """Read what matters from the options."""
        return cls(layout, dtype, mode.averages_frames, mode.averages_frames or is_guided)

    def _solved(self, sides: Sides) -> Sides:
        """Leave out time, if frames are solved one by one."""
        return sides[1:] if self.frame_by_frame else sides

    def default_tile(self) -> Sides:
        """Split each coupled axis evenly, and further where memory is short."""
        shape = self.layout.coupled_shape
        tile = _even_tile(self._solved(shape))
        if self.frame_by_frame:
            frames = max(_FRAME_PIXELS // math.prod(tile), _FEWEST_FRAMES)
            tile = (min(frames, _MOST_FRAMES, shape[0]), *tile)
        room = usable_memory() / 4  # the rest: overlap, libraries, cache
        single = self._replace(dtype=np.dtype("f4"))
        while max(tile) > 32 and single.tile_bytes(tile, (0,) * len(tile)) > room:
            tile = _halved(tile)
        return tile

    def with_room_for(self, tile: Sides, overlap: Sides) -> Sides:
        """Halve a default tile while, with its overlap, it would take too much of the memory."""
        room = usable_memory() / 3
        while self.needs_more_memory and max(tile) > 64 and self.tile_bytes(tile, overlap) > room:
            tile = _halved(tile)
        return tile

    def tile_bytes(self, tile: Sides, overlap: Sides) -> int:
        """Estimate the memory that solving one tile takes."""
        sides = zip(self.layout.coupled_shape, tile, overlap, strict=True)
        read = tuple(min(length, side + 2 * extra) for length, side, extra in sides)
        solved = self._solved(read)
        values = math.prod(solved) * _VALUES_PER_PIXEL[len(solved)]
        if self.needs_more_memory:
            values += math.prod(solved) * _MORE_VALUES_PER_PIXEL
        if self.frame_by_frame:
            values += math.prod(read) * _VALUES_PER_FRAME_PIXEL
        return values * working_dtype(self.dtype).itemsize

    def check_memory(self, tile: Sides, overlap: Sides) -> None:
        """Refuse a tile that this machine cannot solve, naming one that it can."""
        memory, needed = usable_memory(), self.tile_bytes(tile, overlap)
        if needed <= 0.7 * memory:
            return
        smaller, narrower = tuple(map(min, tile, self.default_tile())), overlap
        while self.tile_bytes(smaller, narrower) > 0.2 * memory:
            if max(narrower) > max(smaller) / 2:
                narrower = tuple(extra // 2 for extra in narrower)
            else:
                smaller = tuple(max(side // 2, 1) for side in smaller)
        problem = (
            f"A tile of {tile} pixels needs about {needed / 1e9:,.1f} GB of memory, and this "
            f"machine or job has {memory / 1e9:,.1f} GB."
        )
        remedy = {"tile": smaller} | ({} if narrower == overlap else {"overlap": narrower})
        raise MemoryError(Message(problem, Change(remedy)))
