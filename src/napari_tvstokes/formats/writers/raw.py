"""Write blocks into an uncompressed array inside a file."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, NamedTuple
from uuid import uuid4

import numpy as np

from ...base.arrays import Array
from ...base.disk import SpoiledRunError
from ...base.windows import Window


class ClaimedFile(NamedTuple):
    """A file that is laid out, and ends in a token of the run that fills it."""

    path: Path
    size: int  # without the token
    token: bytes

    @classmethod
    def claim(cls, path: Path) -> "ClaimedFile":
        """Append a new token."""
        claimed = cls(path, path.stat().st_size, uuid4().bytes)
        with path.open("ab") as file:
            file.write(claimed.token)
        return claimed

    @contextmanager
    def open(self) -> Iterator[BinaryIO]:
        """Open it to write, unless it was deleted, cut, or replaced by another run's."""
        if not self.path.exists():
            raise SpoiledRunError.lost(self.path)
        with self.path.open("r+b") as file:
            file.seek(self.size)
            if file.read(len(self.token)) != self.token:
                raise SpoiledRunError.lost(self.path)
            yield file

    def release(self) -> None:
        """Take the token off, once all pixels are there."""
        with self.open() as file:
            file.truncate(self.size)


@dataclass(frozen=True)
class RawSink:
    """Writes with plain file calls: a memory map would crash on a full disk."""

    file: ClaimedFile
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype

    def holds(self, window: Window) -> bool:
        """Say no: a block that was never written looks like zeros."""
        return False

    def __call__(self, window: Window, block: Array) -> None:
        """Store a block, one contiguous run at a time."""
        block = np.asarray(block, self.dtype, order="C")
        split = len(self.shape) - 1
        while split and block.shape[split] == self.shape[split]:
            split -= 1
        strides = np.cumprod((*self.shape[1:], self.dtype.itemsize)[::-1], dtype=np.int64)[::-1]
        corner = self.offset + int(strides @ [part.start for part in window])
        with self.file.open() as file:
            for index in np.ndindex(block.shape[:split]):
                file.seek(corner + sum(k * int(s) for k, s in zip(index, strides, strict=False)))
                file.write(block[index].data)
