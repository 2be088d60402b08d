"""Where the sectors of a long movie lie. They do not depend on the tiles, so all tiles agree."""

from bisect import bisect_left, bisect_right
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.layout import Layout
from ..base.windows import Window
from .components import FEWEST_FRAMES, SIDE
from .sector import PlacedSector, Sector

Index = tuple[int, ...]

_LONGEST_SIDE = 288  # pixels; small enough to move as one, and to hold all frames in memory
_BYTES_PER_PIXEL = 20  # as read, as floats, at unit noise, aligned, and a mask
_TIME_OVERLAP = 8  # windows in time overlap by one part in this many


class Split(NamedTuple):
    """An axis cut into equal spans that overlap."""

    length: int
    spans: int
    overlap: int = 0

    @classmethod
    def of(cls, length: int, longest: int, overlap: int) -> "Split":
        """Cut it into the fewest that are no longer than `longest`."""
        return cls(length, max(-(-(length - overlap) // (longest - overlap)), 1), overlap)

    def span(self, number: int) -> slice:
        """Return one span."""
        start, stop = (k * (self.length - self.overlap) // self.spans for k in (number, number + 1))
        return slice(start, stop + self.overlap)

    def touching(self, part: slice) -> range:
        """Return the numbers of the spans that reach a part of the axis."""
        first = bisect_right(range(self.spans), part.start, key=lambda k: self.span(k).stop)
        return range(
            first, bisect_left(range(self.spans), part.stop, key=lambda k: self.span(k).start)
        )

    def fade(self, number: int) -> Array:
        """Return a span's weights, which fall as those of the next one rise."""
        span = self.span(number)
        weights = np.ones(span.stop - span.start, np.float32)
        rise = np.sin(np.pi / 2 * (np.arange(self.overlap) + 0.5) / max(self.overlap, 1)) ** 2
        if number > 0:
            weights[: self.overlap] = rise
        if number < self.spans - 1:
            weights[::-1][: self.overlap] = rise
        return weights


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
