"""Arrays whose pixels come from a function of the window."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import DTypeLike

from ..solver.operators import Array
from ..stack.axes import Window
from ..stack.source import ArraySource
from .workarounds import is_napari_slicing

Read = Callable[[Window], Array]


@dataclass(frozen=True)
class LazyArray:
    """Takes integers and slices, and reads only when it is turned into a NumPy array."""

    read: Read
    dtype: np.dtype
    chosen: tuple[range | int, ...]

    @classmethod
    def of(cls, read: Read, shape: Sequence[int], dtype: DTypeLike) -> "LazyArray":
        """Give the whole array."""
        return cls(read, np.dtype(dtype), tuple(map(range, shape)))

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis that is left."""
        return tuple(len(part) for part in self.chosen if isinstance(part, range))

    @property
    def ndim(self) -> int:
        """The number of axes that are left."""
        return len(self.shape)

    def __getitem__(self, key: int | slice | tuple[int | slice, ...]) -> "LazyArray":
        keys = iter(key if isinstance(key, tuple) else (key,))
        chosen = (p[next(keys, slice(None))] if isinstance(p, range) else p for p in self.chosen)
        return replace(self, chosen=tuple(chosen))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        if not all(self.shape):
            return np.empty(self.shape, dtype or self.dtype)
        ends = [(p[0], p[-1]) if isinstance(p, range) else (p, p) for p in self.chosen]
        pixels = self.read(tuple(slice(min(pair), max(pair) + 1) for pair in ends))
        steps = (slice(None, None, p.step) if isinstance(p, range) else 0 for p in self.chosen)
        return np.asarray(pixels[tuple(steps)], dtype or self.dtype)


def stacked(reads: Sequence[Read], shape: Sequence[int], dtype: DTypeLike, axis: int) -> LazyArray:
    """Join arrays of one shape along a new axis."""

    def read(window: Window) -> Array:
        inner = window[:axis] + window[axis + 1 :]
        return np.stack([one(inner) for one in reads[window[axis]]], axis)

    return LazyArray.of(read, (*shape[:axis], len(reads), *shape[axis:]), dtype)


class StoredArray(da.Array):
    """A dask array over a file, which can also be read without rounding up to whole chunks."""

    _direct: tuple[str, LazyArray]

    @classmethod
    def of(cls, chunked: da.Array, direct: LazyArray) -> "StoredArray":
        """Join two ways to the same pixels."""
        array = cls(chunked.dask, chunked.name, chunked.chunks, chunked.dtype)
        array._direct = array.name, direct
        return array


def cheapest_form(data: ArraySource) -> ArraySource:
    """Give a layer's data in the form that reads the least."""
    if isinstance(data, StoredArray) and data._direct[0] == data.name:  # else it was edited
        return data._direct[1]
    return data


class DrawnArray(da.Array):
    """An ordinary dask array to all but napari's canvas, which gets pixels without waiting."""

    for_canvas: Callable[[tuple[slice | int, ...]], LazyArray]

    def __getitem__(self, key: Any) -> LazyArray | da.Array:
        return self.for_canvas(key) if is_napari_slicing() else super().__getitem__(key)
