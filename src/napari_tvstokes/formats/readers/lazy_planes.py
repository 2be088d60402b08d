"""Arrays that read a window of a file only when it is asked for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from math import prod
from pathlib import Path
from typing import BinaryIO, SupportsIndex
from uuid import uuid4

import numpy as np
from numpy.typing import DTypeLike

from ...base.arrays import Array
from ...base.lazy_array import Key, LazyArray
from ...base.source import ArraySource
from ...base.windows import Window, window_shape
from ..series import Series, UnreadableFileError

MISSING = -1  # the key of a plane that was never stored
_LONGEST_READ = 2**16  # bytes; so a tile of a wide plane skips most of what lies beside it
PlaneReader = Callable[[int, Window], Array]
"""Reads a window of the plane that has a key."""


@dataclass(frozen=True)
class _Opening:
    """One opening of a file. Copies that reach a worker compare equal, so they share the work."""

    opener: Callable[[], list[Series]] = field(compare=False)
    token: str


@lru_cache(maxsize=2)
def _opened(opening: _Opening) -> list[Series]:
    return reopening(opening.opener)


def _reopened(opening: _Opening, number: int) -> ArraySource:
    return _opened(opening)[number].array


def reopening(opener: Callable[[], list[Series]]) -> list[Series]:
    """Open series whose arrays pickle as `opener`: a worker then indexes the file once, itself."""
    found, opening = opener(), _Opening(opener, uuid4().hex)
    for number, series in enumerate(found):
        if isinstance(series.array, Planes):
            series.array._recipe = (opening, number)
    return found


class Planes:
    """A grid of keys, each standing for a stored plane, which may have samples or depth too."""

    _recipe: tuple[_Opening, int] | None = None

    def __init__(
        self, path: Path, keys: Array, plane: tuple[int, ...], dtype: DTypeLike, read: PlaneReader
    ) -> None:
        self.shape, self.dtype = (*keys.shape, *map(int, plane)), np.dtype(dtype).newbyteorder("=")
        self.ndim, self._path, self._keys, self._read_plane = len(self.shape), path, keys, read

    def __getitem__(self, key: Key | tuple[Key, ...]) -> Array:
        return np.asarray(LazyArray.of(self._read, self.shape, self.dtype)[key])

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.asarray(self[...], dtype)

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[object, ...]:
        return (_reopened, self._recipe) if self._recipe else super().__reduce_ex__(protocol)

    def _read(self, window: Window) -> Array:
        keys = np.asarray(self._keys[window[: self._keys.ndim]])
        block = np.zeros(window_shape(window), self.dtype)
        try:
            for place in np.ndindex(keys.shape):
                if keys[place] != MISSING:
                    block[place] = self._read_plane(int(keys[place]), window[keys.ndim :])
        except (OSError, MemoryError, UnreadableFileError):
            raise
        except Exception as error:  # each codec raises its own kind
            raise UnreadableFileError(f"{self._path} is truncated or damaged: {error}") from error
        return block


@dataclass(frozen=True)
class RawPlanes:
    """Reads uncompressed planes, whose keys are their offsets in the file."""

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype
    strides: tuple[int, ...] | None = None

    def __call__(self, offset: int, window: Window) -> Array:
        """Read with plain file calls: a memory map would crash if the file were cut meanwhile."""
        size = self.dtype.itemsize
        strides = self.strides or [size * prod(self.shape[k + 1 :]) for k in range(len(window))]
        first = offset + sum(p.start * step for p, step in zip(window, strides, strict=True))
        block = np.empty(window_shape(window), self.dtype)
        with self.path.open("rb") as file:
            _fill(block, file, first, strides)
        return block


def _fill(block: Array, file: BinaryIO, first: int, strides: Sequence[int]) -> None:
    """Read a block whose first value is at byte `first`; by halves, if it is spread far."""
    reaches = [(count - 1) * step for count, step in zip(block.shape, strides, strict=True)]
    spans = [abs(reach) for reach in reaches]
    length = sum(spans) + block.itemsize
    if length > _LONGEST_READ:
        axis = spans.index(max(spans))
        middle, whole = block.shape[axis] // 2, (slice(None),) * axis
        _fill(block[*whole, :middle], file, first, strides)
        _fill(block[*whole, middle:], file, first + middle * strides[axis], strides)
        return
    before = -sum(reach for reach in reaches if reach < 0)
    file.seek(first - before)
    stored = file.read(length)
    if len(stored) < length:
        raise EOFError("it ends within a plane")
    block[...] = np.ndarray(block.shape, block.dtype, stored, before, strides)
