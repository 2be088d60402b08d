"""Take stripes out of the input as it is read.

They are found in fixed panels of a plane, which do not depend on the tiles, so all tiles agree.
"""

from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..base.arrays import Array, working_dtype
from ..base.layout import Layout
from ..base.lazy_array import Read
from ..base.lru import LruCache
from ..base.split import Split
from ..base.windows import Window, intersection, relative
from ..noise.stripes import FINDERS, LEAST_SIDE, Pattern, scaled_plane
from .pipeline import Stage

_LONGEST_SIDE, _OVERLAP = 1088, 64  # pixels; a longer line tells its offset no better
_LONGEST_RUN, _MOST_COMPARED = 64, 9  # planes, that are set against the same few of them
_SKETCH_SIDE, _SAME_SCENE = 8, (0.5, 0.8)  # blocks; their correlation, from not at all to wholly


class _Stripes(NamedTuple):
    """Those of one panel."""

    pattern: Pattern
    usable: Array  # the pixels that have them, with each row packed into bits
    limits: tuple[float, float]  # of the panel's values
    unsure: Array  # wide offsets of the rows, and then of the columns, that may be the sample's
    sketch: Array  # a coarse picture that no offsets change, of length 1

    @classmethod
    def of(cls, pixels: Array, kind: str) -> "_Stripes":
        plane, usable, (low, high) = scaled_plane(pixels)
        found = [Pattern(*(np.zeros((1, n)) for n in plane.shape))]
        unsure = np.zeros(sum(plane.shape))
        for find in FINDERS[kind] if usable.any() and min(plane.shape) >= LEAST_SIDE else ():
            sure, *others = find(plane, usable)
            plane -= sure.within()
            found.append(Pattern(sure.down, sure.across * np.float64(high - low)))
            for down, across in others:
                unsure += (high - low) * np.r_[down[0] * across.mean(), down.mean() * across[0]]
        whole = Pattern(*(np.vstack(each, dtype=pixels.dtype) for each in zip(*found, strict=True)))
        return cls(whole, np.packbits(usable, axis=1), (low, high), unsure, _sketch(plane))

    def among(self, others: list["_Stripes"]) -> "_Stripes":
        """Add the wide offsets that frames of the same scene lack, and keep the panel's light."""
        alike = np.median([self.sketch @ each.sketch for each in others])
        new = self.unsure - np.median([each.unsure for each in others], axis=0)
        rows, columns = np.split(new * np.interp(alike, _SAME_SCENE, (0, 1)), [len(self.usable)])
        dtype = self.pattern.down.dtype
        down = np.vstack([self.pattern.down, rows, np.ones_like(rows)], dtype=dtype)
        across = np.vstack([self.pattern.across, np.ones_like(columns), columns], dtype=dtype)
        usable = np.unpackbits(self.usable, axis=1, count=len(columns)).view(bool)
        across[-1] -= Pattern(down, across).within().sum(where=usable) / max(usable.sum(), 1)
        return self._replace(pattern=Pattern(down, across))

    def in_part(self, pixels: Array, rows: slice, columns: slice) -> Array:
        """Return what they add to some pixels. None is taken beyond where a detector may clip."""
        usable = np.unpackbits(self.usable[rows], axis=1)[:, columns].view(bool)
        added = self.pattern.within(rows, columns)
        return np.where(usable, added.clip(pixels - self.limits[1], pixels - self.limits[0]), 0)


def _sketch(plane: Array) -> Array:
    down, across = (max(length // _SKETCH_SIDE, 1) for length in plane.shape)
    blocks = sliding_window_view(plane, (down, across))[::down, ::across, ::2].sum(axis=(2, 3))
    twists = np.diff(np.diff(blocks, axis=0), axis=1).ravel()
    return twists / (np.linalg.norm(twists) or 1)


# By the image's token and the panel's place. Each process has its own.
_FOUND = LruCache[tuple[object, ...], _Stripes](
    2**27, lambda each: each.usable.nbytes + 2 * sum(half.nbytes for half in each.pattern)
)


def _splits(layout: Layout) -> list[Split]:
    return [
        Split.of(length, _LONGEST_SIDE, _OVERLAP * (length > _LONGEST_SIDE))
        if axis in layout.coupled[-2:]
        else Split(length, length)
        for axis, length in enumerate(layout.shape)
    ]


def _compared_with(layout: Layout, index: tuple[int, ...]) -> list[tuple[int, ...]]:
    """List the same panel in a few planes, spread over the run of planes that it is in."""
    if not layout.plane_axes:
        return [index]
    axis = layout.plane_axes[-1]
    runs = Split.of(layout.shape[axis], _LONGEST_RUN, 0)
    run = runs.span(runs.touching(slice(index[axis], index[axis] + 1))[0])
    picked = np.unique(np.linspace(run.start, run.stop - 1, _MOST_COMPARED).astype(int))
    return [(*index[:axis], k, *index[axis + 1 :]) for k in picked.tolist()]


def _as_plane(block: Array, layout: Layout) -> Array:
    """View a block that is one plane thick, as rows and columns."""
    planes = np.moveaxis(block, layout.coupled[-2:], (-2, -1))
    return planes[(0,) * (block.ndim - 2)]


@dataclass(frozen=True)
class RemoveStripes(Stage):
    """Subtracts the stripes of each plane, and keeps its light."""

    kind: str  # a value of the option
    token: str  # of the image

    def widened(self, layout: Layout, window: Window) -> list[Window]:
        """List the panels that a window touches, and those that they are compared with."""
        splits = _splits(layout)
        own = list(product(*map(Split.touching, splits, window)))
        indices = {*own, *(other for index in own for other in _compared_with(layout, index))}
        return [tuple(map(Split.span, splits, index)) for index in indices]

    def _alone(self, pixels_in: Read, layout: Layout, index: tuple[int, ...]) -> _Stripes:
        def find() -> _Stripes:
            pixels = _as_plane(pixels_in(tuple(map(Split.span, _splits(layout), index))), layout)
            return _Stripes.of(pixels.astype(working_dtype(pixels.dtype), "C"), self.kind)

        return _FOUND.get((self.token, self.kind, *index), find, lambda: None)

    def _found(self, pixels_in: Read, layout: Layout, index: tuple[int, ...]) -> _Stripes:
        own = self._alone(pixels_in, layout, index)
        places = _compared_with(layout, index) if own.unsure.any() else [index]
        return own.among([self._alone(pixels_in, layout, place) for place in places])

    def read(self, pixels_in: Read, layout: Layout, window: Window) -> Array:
        """Return the input as floats, less its panels' stripes, which fade into each other."""
        raw, splits, in_plane = pixels_in(window), _splits(layout), layout.coupled[-2:]
        result = raw.astype(working_dtype(raw.dtype))
        for index in product(*map(Split.touching, splits, window)):
            panel = tuple(map(Split.span, splits, index))
            find = partial(self._found, pixels_in, layout, index)
            stripes = _FOUND.get((self.token, self.kind, index), find, lambda: None)
            shared = intersection(panel, window)
            at, part = relative(shared, window), [relative(shared, panel)[a] for a in in_plane]
            added = stripes.in_part(_as_plane(raw[at], layout).astype(result.dtype), *part)
            down, across = (
                splits[a].fade(index[a])[p] for a, p in zip(in_plane, part, strict=True)
            )
            _as_plane(result[at], layout)[:] -= down[:, None] * across * added
        return result
