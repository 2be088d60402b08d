"""Arrays whose pixels come from a function of the window."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from types import EllipsisType

import numpy as np
from numpy.typing import DTypeLike

from .arrays import Array
from .windows import Window

Key = int | slice | EllipsisType
Read = Callable[[Window], Array]


@dataclass(frozen=True)
class LazyArray:
    """Takes integers and slices, and reads only when it is turned into a NumPy array."""

    read: Read
    dtype: np.dtype
    chosen: tuple[range | int, ...]

    @classmethod
    def of(cls, read: Read, shape: Sequence[int], dtype: DTypeLike) -> "LazyArray":
        """Return the whole array."""
        return cls(read, np.dtype(dtype), tuple(map(range, shape)))

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis that is left."""
        return tuple(len(part) for part in self.chosen if isinstance(part, range))

    @property
    def ndim(self) -> int:
        """The number of axes that are left."""
        return len(self.shape)

    def __getitem__(self, key: Key | tuple[Key, ...]) -> "LazyArray":
        parts = key if isinstance(key, tuple) else (key,)
        rest = [slice(None)] * (self.ndim - len(parts) + 1)
        keys = (each for part in parts for each in (rest if part is Ellipsis else [part]))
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
