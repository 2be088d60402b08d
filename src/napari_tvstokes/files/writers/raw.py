"""Write blocks into an uncompressed array inside a file."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...pipeline.windows import Window
from ...solver.operators import Array
from ..safety import SpoiledRunError


@dataclass(frozen=True)
class RawSink:
    """Writes with plain file calls: a memory map would crash on a full disk."""

    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype
    file_size: int  # once it is laid out

    def check_file(self) -> None:
        """Refuse a file that was deleted or cut. Writing on would hide that behind zeros."""
        if not self.path.exists() or self.path.stat().st_size != self.file_size:
            raise SpoiledRunError.lost(self.path)

    def __call__(self, window: Window, block: Array) -> None:
        """Store a block, one contiguous run at a time."""
        block = np.asarray(block, self.dtype, order="C")
        split = len(self.shape) - 1
        while split and block.shape[split] == self.shape[split]:
            split -= 1
        strides = np.cumprod((*self.shape[1:], self.dtype.itemsize)[::-1], dtype=np.int64)[::-1]
        corner = self.offset + int(strides @ [part.start for part in window])
        self.check_file()
        with self.path.open("r+b") as file:
            for index in np.ndindex(block.shape[:split]):
                file.seek(corner + sum(k * int(s) for k, s in zip(index, strides, strict=False)))
                file.write(block[index].data)
