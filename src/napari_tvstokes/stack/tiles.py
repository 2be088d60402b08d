"""How large tiles are, and how far they overlap."""

import math

import numpy as np

from ..noise import adaptive, stabilise
from ..solver.checks import working_dtype
from ..solver.kernels.dct import fast_length, whole_blocks
from .axes import Layout
from .fit import Fit
from .memory import usable_memory

# Planes: large enough that the overlap costs little, small enough to stay in the cache.
_PLANE_SIDE, _VOLUME_SIDE, _VOLUME_DEPTH = 592, 256, 32
_WIDEST_OVERLAP = 192
_VALUES_PER_PIXEL = {2: 22, 3: 28}  # held at once while a tile is solved


def default_tile(layout: Layout) -> tuple[int, ...]:
    """Split each coupled axis evenly, and further where memory is short."""
    tile, room = _even_tile(layout), usable_memory() / 4  # the rest: overlap, libraries, cache
    while max(tile) > 32 and tile_bytes(layout, np.dtype("f4"), tile, (0,) * len(tile)) > room:
        tile = tuple(-(-side // 2) if side == max(tile) else side for side in tile)
    return tile


def _even_tile(layout: Layout) -> tuple[int, ...]:
    def side(length: int, longest: int, whole_up_to: int) -> int:
        count = math.ceil(length / longest)
        return length if length <= whole_up_to else whole_blocks(math.ceil(length / count))

    if len(layout.couple) == 2:
        return tuple(side(n, _PLANE_SIDE, _PLANE_SIDE + 128) for n in layout.coupled_shape)
    depth, *plane = layout.coupled_shape
    sides = (side(n, _VOLUME_SIDE, _VOLUME_SIDE + 64) for n in plane)
    return (side(depth, _VOLUME_DEPTH, 2 * _VOLUME_DEPTH), *sides)


def default_overlap(fit: Fit, strength: float) -> tuple[int, ...]:
    """Reach as far along each axis as a cut can be felt, for the smoothest channel.

    A term flattens features up to a size that grows with its weight over the noise: in proportion
    for the first-order term, as the square root for the second-order one. A stiff field also
    carries the effect of a corner far along a straight edge.
    """
    overlaps = []
    for axis, step in enumerate(fit.spacing):
        in_plane, reach = axis >= len(fit.spacing) - 2, 0.0
        for channel in fit.channels:
            varies = channel.typical_activity is not None
            factor = strength * (adaptive.LARGEST_FACTOR if varies else 1) / channel.weights.eta2
            w = channel.scaled(factor / channel.sigma if channel.sigma else factor)
            felt = (
                14 * math.sqrt(w.alpha) + 6 * w.beta + 2 * w.alpha / min(fit.spacing[-2:])
            ) / step
            reach = max(reach, felt + in_plane * (stabilise.REACH + varies * adaptive.REACH))
        overlaps.append(min(math.ceil(reach) + 1, _WIDEST_OVERLAP))
    return tuple(overlaps)


def widened(part: slice, overlap: int, length: int) -> slice:
    """Add the overlap, and then real pixels where the solver would otherwise have to pad."""
    if not overlap:
        return part
    start, stop = max(part.start - overlap, 0), min(part.stop + overlap, length)
    size = min(fast_length(stop - start), length)
    start = min(max(start - (size - (stop - start)) // 2, 0), length - size)
    return slice(start, start + size)


def tile_bytes(
    layout: Layout, dtype: np.dtype, tile: tuple[int, ...], overlap: tuple[int, ...]
) -> int:
    """Estimate the memory that solving one tile takes."""
    sides = zip(layout.coupled_shape, tile, overlap, strict=True)
    pixels = math.prod(min(length, side + 2 * extra) for length, side, extra in sides)
    return pixels * _VALUES_PER_PIXEL[len(tile)] * working_dtype(dtype).itemsize


def check_memory(
    layout: Layout, dtype: np.dtype, tile: tuple[int, ...], overlap: tuple[int, ...]
) -> None:
    """Refuse a tile that this machine cannot solve, naming one that it can."""
    memory, needed = usable_memory(), tile_bytes(layout, dtype, tile, overlap)
    if needed <= 0.7 * memory:
        return
    smaller, narrower = tuple(map(min, tile, default_tile(layout))), overlap
    while tile_bytes(layout, dtype, smaller, narrower) > 0.2 * memory:
        if max(narrower) > max(smaller) / 2:
            narrower = tuple(extra // 2 for extra in narrower)
        else:
            smaller = tuple(max(side // 2, 1) for side in smaller)
    raise MemoryError(
        f"A tile of {tile} pixels needs about {needed / 1e9:,.1f} GB of memory, and this machine "
        f"or job has {memory / 1e9:,.1f} GB. Use tile={smaller}"
        + ("." if narrower == overlap else f" and overlap={narrower}.")
    )
