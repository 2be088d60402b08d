"""A coarse grid that is fixed to the whole plane, so that tiles agree on it."""

import numpy as np

from ..base.arrays import Array
from ..kernels.smooth import smooth

CELL = 8  # pixels a side


class Cells:
    """The cells over a tile whose planes start at `origin`."""

    def __init__(self, shape: tuple[int, ...], origin: tuple[int, int]) -> None:
        sides = [(start % CELL, n) for start, n in zip(origin, shape[-2:], strict=True)]
        self.padding = [(0, 0)] * (len(shape) - 2) + [(b, -(b + n) % CELL) for b, n in sides]
        rows, columns = (slice(b, b + n) for b, n in sides)
        self.crop = (..., rows, columns)

    def sums(self, image: Array) -> Array:
        """Sum each cell."""
        padded = np.pad(image, self.padding)
        *depth, height, width = padded.shape
        rows = padded.reshape(*depth, height // CELL, CELL, width).sum(axis=-2)
        return rows.reshape(*rows.shape[:-1], -1, CELL) @ np.ones(CELL, np.float32)

    def ratio(self, above: Array, below: Array, width: float) -> Array:
        """Divide the sums of two images over a wide window, at each pixel; 0 if both are 0."""
        window = (width / CELL, width / CELL)
        return self.spread(
            smooth(self.sums(above), window) / (smooth(self.sums(below), window) + 0.01)
        )

    def spread(self, coarse: Array) -> Array:
        """Give each pixel its cell's value."""
        return coarse.repeat(CELL, axis=-1).repeat(CELL, axis=-2)[self.crop]
