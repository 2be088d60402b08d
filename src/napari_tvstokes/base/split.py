"""An axis cut into spans that overlap, and fade into each other."""

from bisect import bisect_left, bisect_right
from typing import NamedTuple

import numpy as np

from .arrays import Array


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
