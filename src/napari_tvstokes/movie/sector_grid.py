"""Where the sectors of a long movie lie. They do not depend on the tiles, so all tiles agree."""

from itertools import product
from math import prod
from typing import NamedTuple

from ..base.layout import Layout
from ..base.split import Split
from ..base.windows import Window
from .components import FEWEST_FRAMES, SIDE
from .sector import PlacedSector, Sector

Index = tuple[int, ...]

_LONGEST_SIDE = 288  # pixels; small enough to move as one, and to hold all frames in memory
_BYTES_PER_PIXEL = 20  # as read, as floats, at unit noise, aligned, and a mask
_TIME_OVERLAP = 8  # windows in time overlap by one part in this many


class SectorGrid(NamedTuple):
    """The sectors of a stack: many frames of one part of one plane."""

    layout: Layout
    splits: tuple[Split, ...]  # for every axis; none if the movie has no sectors

    @classmethod
    def of(cls, layout: Layout, time_window: int) -> "SectorGrid":
        """Lay them out, if the movie is long enough and its frames hold half a patch."""
        time, *_, down, across = (*layout.coupled, *layout.coupled[-2:])
        shape = layout.shape
        if (
            min(time_window, shape[time]) <= FEWEST_FRAMES
            or min(shape[down], shape[across]) < SIDE / 2
        ):
            return cls(layout, ())
        splits = [Split(length, length) for length in shape]
        splits[time] = Split.of(shape[time], time_window, time_window // _TIME_OVERLAP)
        for axis in (down, across):
            splits[axis] = Split.of(shape[axis], _LONGEST_SIDE, SIDE)
        return cls(layout, tuple(splits))

    @property
    def grid(self) -> Index:
        """The number of sectors along each axis."""
        return tuple(split.spans for split in self.splits)

    @property
    def bytes_to_solve(self) -> int:
        """About the memory that solving one sector takes."""
        return _BYTES_PER_PIXEL * prod(split.span(0).stop for split in self.splits)

    def window(self, index: Index) -> Window:
        """Return the pixels of a sector."""
        return tuple(map(Split.span, self.splits, index))

    def touching(self, window: Window) -> list[Index]:
        """List the sectors that reach a window."""
        return list(product(*map(Split.touching, self.splits, window)))

    def placed(self, index: Index, sector: Sector) -> PlacedSector:
        """Say where a sector lies along the coupled axes."""
        window, coupled = self.window(index), self.layout.coupled
        fades = tuple(self.splits[axis].fade(index[axis]) for axis in coupled)
        return PlacedSector(tuple(window[axis] for axis in coupled), fades, sector)
