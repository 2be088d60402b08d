"""Put stored planes together as an image, when an acquisition may have left some out."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from math import prod
from pathlib import Path
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ...base.arrays import Array
from ..series import Series, SeriesFields, unique_axes
from .lazy_planes import MISSING, PlaneReader, Planes

_NOUNS = {"T": "frames", "Z": "slices", "C": "channels"}
_MOST_PROMISED = 10**7  # planes; a terabyte of 512² frames has two million


def check_promise(promised: int, stored: int) -> None:
    """Refuse a header that would take all the memory to lay out."""
    if promised > max(stored, _MOST_PROMISED):
        limit = f"its header promises {promised:,} planes, and the limit is {_MOST_PROMISED:,}"
        raise NotImplementedError(limit)


@dataclass(frozen=True)
class PlaneGrid:
    """The key of the stored plane at each place along the axes outside the plane."""

    keys: Array
    axes: str

    @classmethod
    def filled(cls, sizes: Mapping[str, int], keys: ArrayLike) -> "PlaneGrid":
        """Deal out keys in order, the last axis fastest; places that get none are missing."""
        check_promise(prod(sizes.values()), np.size(keys))
        grid = np.full(tuple(sizes.values()), MISSING, np.int64)
        keys = np.asarray(keys, np.int64).ravel()[: grid.size]
        grid.reshape(-1)[: len(keys)] = keys
        return cls(grid, "".join(sizes))

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each axis."""
        return dict(zip(self.axes, self.keys.shape, strict=True))

    @property
    def is_empty(self) -> bool:
        """Whether no plane at all is there."""
        return bool(np.all(self.keys == MISSING))

    def split(self, letters: str) -> Iterator["PlaneGrid"]:
        """Return a grid for each place along some axes, such as each stage position."""
        taken = [axis for axis, letter in enumerate(self.axes) if letter in letters]
        keys = np.moveaxis(self.keys, taken, range(len(taken)))
        rest = "".join(letter for letter in self.axes if letter not in letters)
        return (
            PlaneGrid(keys[(*place, ...)], rest) for place in np.ndindex(keys.shape[: len(taken)])
        )

    def unfolded(self, outer: str, inner: str, count: int) -> "PlaneGrid":
        """Split an axis into two, of which the faster has `count` steps, if that divides it."""
        at, shape = self.axes.find(outer), self.keys.shape
        if at < 0 or shape[at] % count:
            return self
        keys = self.keys.reshape(*shape[:at], -1, count, *shape[at + 1 :])
        return PlaneGrid(keys, self.axes[: at + 1] + inner + self.axes[at + 1 :])

    def along(self, letter: str) -> dict[int, int]:
        """Return the keys along one axis by their place, at the start of all other axes."""
        line = self.keys[tuple(slice(None) if c == letter else 0 for c in self.axes)]
        return {k: key for k, key in enumerate(np.ravel(line).tolist()) if key != MISSING}

    def _cut(self, axis: int, length: int) -> "PlaneGrid":
        return replace(self, keys=self.keys.take(range(length), axis))

    def _was_stopped_in(self, axis: int, last: int) -> bool:
        """Tell a frame or slice that was cut short from one that a channel skips on purpose."""
        there, letter = self.keys != MISSING, self.axes[axis]
        if not last or not there.take(last, axis).any():
            return True
        if letter == "C" or (letter != "T" and self.sizes.get("T", 1) > 1):
            return False
        rest = PlaneGrid(self.keys.take(last, axis), self.axes.replace(letter, "", 1))
        return last > 1 or any(MISSING in c.keys and not c.is_empty for c in rest.split("C"))

    def _up_to_the_stop(self) -> "PlaneGrid | None":
        """Return what is whole if the planes just end somewhere, and None if they have holes."""
        there = self.keys != MISSING
        if there.all():
            return self
        for axis in sorted(range(there.ndim), key=lambda axis: self.axes[axis] != "T"):
            frames = np.moveaxis(there, axis, 0).reshape(there.shape[axis], -1)
            whole = int(np.argmin(frames.all(axis=1)))
            ends = len(frames) > 1 and not frames[whole + 1 :].any()
            if ends and self._was_stopped_in(axis, whole):
                return self._cut(axis, max(whole, 1))._up_to_the_stop()
        return None

    def as_acquired(self) -> tuple["PlaneGrid", tuple[str, ...]]:
        """Leave out the frames that a stopped acquisition did not finish, and say so."""
        there, promised = int(np.sum(self.keys != MISSING)), self.keys.size
        if there == promised:
            return self, ()
        if (whole := self._up_to_the_stop()) is None:
            last = np.argwhere(self.keys != MISSING).max(axis=0)
            time = self.axes.find("T")
            note = f"Only {there} of {promised} planes were acquired. The others are left blank."
            return self._cut(time, last[time] + 1) if time >= 0 else self, (note,)
        counts = " and ".join(
            f"{now} of {was} {_NOUNS.get(letter, 'images')}"
            for letter, now, was in zip(self.axes, whole.keys.shape, self.keys.shape, strict=True)
            if now < was
        )
        return whole, (
            f"The acquisition stopped early: the header promises {promised} planes, and {there} "
            f"are there. What is whole is kept: {counts}.",
        )


def assemble(
    path: Path,
    grid: PlaneGrid,
    plane: Mapping[str, int],
    dtype: DTypeLike,
    read: PlaneReader,
    *,
    keeps_ones: bool = False,
    identify: Callable[[int], Hashable] = int,
    **metadata: Unpack[SeriesFields],
) -> Series:
    """Make a series of the planes that are there. `metadata` are further fields of `Series`.

    Axes of length 1 outside the plane are dropped, unless `keeps_ones`. `identify` tells a
    key's stored plane from all others of the input.
    """
    planes = tuple(map(identify, grid.keys[grid.keys != MISSING].tolist()))
    grid, notes = grid.as_acquired()
    kept = (c for c, n in zip(grid.axes, grid.keys.shape, strict=True) if n > 1 or keeps_ones)
    letters, keys = "".join(kept), grid.keys if keeps_ones else grid.keys.squeeze()
    array = Planes(path, keys, tuple(plane.values()), dtype, read)
    metadata.setdefault("paths", (path,))
    series = Series(array, unique_axes(letters + "".join(plane)), planes=planes, **metadata)
    count = (grid.sizes | dict(plane)).get("C", 1)
    return replace(
        series,
        channel_names=series.channel_names[:count] if any(series.channel_names) else (),
        channel_colours=series.channel_colours[:count] if any(series.channel_colours) else (),
        notes=(*notes, *series.notes),
    )
