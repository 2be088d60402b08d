"""The reduced levels of an OME-Zarr image, each pixel the mean of those that it covers."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
import zarr

from ...base.arrays import Array, convert, working_dtype
from ...base.windows import Window
from ..series import Level

_SMALLEST_LEVEL = 256


def halved_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return the shape of the usual next level."""
    return (*shape[:-2], *(-(-length // 2) for length in shape[-2:]))


def usual_levels(shape: tuple[int, ...]) -> tuple[Level, ...]:
    """Halve Y and X until a plane is small."""
    shapes = [shape]
    while max(shapes[-1][-2:]) > (_SMALLEST_LEVEL if len(shapes) > 1 else 32):
        shapes.append(halved_shape(shapes[-1]))
    factors = [(1.0,) * (len(shape) - 2) + (2.0**k,) * 2 for k in range(len(shapes))]
    return tuple(
        Level(str(k), shapes[k], each, tuple((f - 1) / 2 for f in each))  # to the pixels' centre
        for k, each in enumerate(factors)
    )


def _halved(block: Array) -> Array:
    """Average 2x2 pixels; an odd edge is repeated."""
    odd = [(0, 0)] * (block.ndim - 2) + [(0, length % 2) for length in block.shape[-2:]]
    even = np.pad(block, odd, mode="edge") if any(map(any, odd)) else block
    with np.errstate(invalid="ignore", over="ignore"):
        rows = np.add(even[..., ::2, :], even[..., 1::2, :], dtype=working_dtype(block.dtype))
        return convert((rows[..., ::2] + rows[..., 1::2]) / 4, block.dtype)


@dataclass(frozen=True)
class ZarrSink:
    """Writes a tile to each level for which it is a whole chunk."""

    root: Path
    levels: list[zarr.Array]

    def _windows(self, window: Window) -> Iterator[tuple[zarr.Array, Window]]:
        for level in self.levels:
            yield level, window
            window = (*window[:-2], *(slice(s.start // 2, -(-s.stop // 2)) for s in window[-2:]))

    def __call__(self, window: Window, block: Array) -> None:
        """Store a block."""
        block = np.asarray(block, self.levels[0].dtype)
        for number, (level, part) in enumerate(self._windows(window)):
            block = _halved(block) if number else block
            level[part] = block

    def holds(self, window: Window) -> bool:
        """Tell whether each chunk of a block is there, and can be read."""
        for level, part in self._windows(window):
            sides = zip(part, level.chunks, strict=True)
            indices = product(*(range(s.start // side, -(-s.stop // side)) for s, side in sides))
            keys = map(level.metadata.encode_chunk_key, indices)
            if not all((self.root / level.path / key).is_file() for key in keys):
                return False
            try:
                level[part]
            except Exception:  # each codec has its own error for a chunk that was cut short
                return False
        return True


def _edges(part: slice, fine: int, coarse: int) -> Array:
    """Return where each coarse pixel starts among the fine ones, and where the last ends."""
    whole = [f for f in (2, round(fine / coarse)) if f and coarse in (fine // f, -(-fine // f))]
    factor = 1 if fine == coarse else whole[0] if whole else fine / coarse
    return np.minimum(np.rint(np.arange(part.start, part.stop + 1) * factor), fine).astype(int)


def chunk_window(array: zarr.Array, index: tuple[int, ...]) -> Window:
    """Return the pixels of a chunk."""
    sides = zip(index, array.chunks, array.shape, strict=True)
    return tuple(slice(k * side, min((k + 1) * side, length)) for k, side, length in sides)


def fill_chunk(finer: zarr.Array, coarser: zarr.Array, index: tuple[int, ...]) -> None:
    """Make one chunk of a level from the level before it."""
    window = chunk_window(coarser, index)
    edges = list(map(_edges, window, finer.shape, coarser.shape))
    block = np.asarray(finer[tuple(slice(each[0], each[-1]) for each in edges)])
    if coarser.shape == halved_shape(finer.shape):
        coarser[window] = _halved(block)
        return
    means = block.astype(np.float64)
    with np.errstate(invalid="ignore", over="ignore"):
        for axis, each in enumerate(edges):
            counts = np.diff(each).reshape(-1, *[1] * (means.ndim - axis - 1))
            means = np.add.reduceat(means, each[:-1] - each[0], axis) / counts
    coarser[window] = convert(means, block.dtype)
