"""Take stripes out of the input as it is read.

They are found in fixed panels of a plane, which do not depend on the tiles, so all tiles agree.
"""

from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, working_dtype
from ..base.layout import Layout
from ..base.lazy_array import Read
from ..base.lru import LruCache
from ..base.split import Split
from ..base.windows import Window, intersection, relative
from ..noise.stripes import FINDERS, LEAST_SIDE, Pattern, scaled_plane
from .pipeline import Stage

_LONGEST_SIDE, _OVERLAP = 1088, 64  # pixels; a longer line tells its offset no better


class _Stripes(NamedTuple):
    """Those of one panel."""

    pattern: Pattern
    usable: Array  # the pixels that have them, with each row packed into bits
    mean: float  # over those pixels
    limits: tuple[float, float]  # of the panel's values

    @classmethod
    def of(cls, pixels: Array, kind: str) -> "_Stripes":
        plane, usable, (low, high) = scaled_plane(pixels)
        found, mean = [Pattern(*(np.zeros((1, n), np.float32) for n in plane.shape))], 0.0
        for find in FINDERS[kind] if usable.any() and min(plane.shape) >= LEAST_SIDE else ():
            down, across = find(plane, usable)
            plane -= (part := Pattern(down, across).within())
            found.append(Pattern(down, across * np.float64(high - low)))
            mean += float(part.mean(where=usable)) * (high - low)
        whole = Pattern(*(np.vstack(each, dtype=pixels.dtype) for each in zip(*found, strict=True)))
        return cls(whole, np.packbits(usable, axis=1), mean, (low, high))

    def in_part(self, pixels: Array, rows: slice, columns: slice) -> Array:
        """Return what they add to some pixels. None is taken beyond where a detector may clip."""
        usable = np.unpackbits(self.usable[rows], axis=1)[:, columns].view(bool)
        added = self.pattern.within(rows, columns) - self.mean
        return np.where(usable, added.clip(pixels - self.limits[1], pixels - self.limits[0]), 0)


# By the image's token and the panel's place. Each process has its own.
_FOUND = LruCache[tuple[object, ...], _Stripes](
    2**27, lambda each: each.usable.nbytes + sum(half.nbytes for half in each.pattern)
)


def _splits(layout: Layout) -> list[Split]:
    return [
        Split.of(length, _LONGEST_SIDE, _OVERLAP * (length > _LONGEST_SIDE))
        if axis in layout.coupled[-2:]
        else Split(length, length)
        for axis, length in enumerate(layout.shape)
    ]


def _as_plane(block: Array, layout: Layout) -> Array:
    """View a block that is one plane thick, as rows and columns."""
    planes = np.moveaxis(block, layout.coupled[-2:], (-2, -1))
    return planes[(0,) * (block.ndim - 2)]


@dataclass(frozen=True)
class RemoveStripes(Stage):
    """Subtracts the stripes of each plane, and keeps its light."""

    kind: str  # a value of the option
    token: str  # of the image

    def widened(self, layout: Layout, window: Window) -> Window:
        """Widen a window to the panels that it touches."""
        spans = (
            [s.span(k) for k in s.touching(part)]
            for s, part in zip(_splits(layout), window, strict=True)
        )
        return tuple(slice(along[0].start, along[-1].stop) for along in spans)

    def _found(self, pixels_in: Read, layout: Layout, panel: Window) -> _Stripes:
        pixels = _as_plane(pixels_in(panel), layout)
        return _Stripes.of(pixels.astype(working_dtype(pixels.dtype), "C"), self.kind)

    def read(self, pixels_in: Read, layout: Layout, window: Window) -> Array:
        """Return the input as floats, less its panels' stripes, which fade into each other."""
        raw, splits, in_plane = pixels_in(window), _splits(layout), layout.coupled[-2:]
        result = raw.astype(working_dtype(raw.dtype))
        for index in product(*map(Split.touching, splits, window)):
            panel = tuple(map(Split.span, splits, index))
            find = partial(self._found, pixels_in, layout, panel)
            stripes = _FOUND.get((self.token, self.kind, *index), find, lambda: None)
            shared = intersection(panel, window)
            at, part = relative(shared, window), [relative(shared, panel)[a] for a in in_plane]
            added = stripes.in_part(_as_plane(raw[at], layout).astype(result.dtype), *part)
            down, across = (
                splits[a].fade(index[a])[p] for a, p in zip(in_plane, part, strict=True)
            )
            _as_plane(result[at], layout)[:] -= down[:, None] * across * added
        return result
