"""Find the blocks of a sample in which noise can be measured."""

from collections.abc import Sequence

import numpy as np

from ..base.arrays import Array
from .blocks import COARSE, CORNER, FEW_BLOCKS, FINE, Blocks, marked_share
from .gaps import find_gaps

_CLIPPED_SHARE, _MISSING_SHARE = 0.06, 0.05  # of a block's pixels
_SPARSE_REPEATS = 0.35  # with more equal neighbours than this, constant patches arise by chance
_DRAWN_REPEATS = 0.6  # noise of under one grey level gives fewer
# Patches are chance too if they are black and touch most blocks, or if they hold lone photons.
_MOSTLY, _PHOTON_AREA, _PHOTONS_PER_BLOCK = 0.6, 6, 0.15
_LONE_OBJECT = 40  # overlapping blocks that one bead can reach
_STEEP = 8.0  # times the fine power, at coarse scales


def clipping(planes: Sequence[Array]) -> tuple[float | None, float | None]:
    """Find ends of the range at which values pile up."""
    values = np.concatenate([plane[np.isfinite(plane)] for plane in planes])

    def pile(end: float, others: Array) -> float | None:
        count = len(values) - len(others)
        if count < max(4, 1e-4 * len(values)) or not len(others):
            return None
        neighbour = others.min() if end < others[0] else others.max()
        return end if count > np.count_nonzero(others == neighbour) else None

    low, high = float(values.min()), float(values.max())
    return pile(low, values[values > low]), pile(high, values[values < high])


def in_gaps(planes: Sequence[Array], skip_flat: bool) -> Array:
    """Mark the blocks that touch a constant patch, or lack more than a few pixels."""
    found = marked_share([~np.isfinite(plane) for plane in planes]) > _MISSING_SHARE
    patches = [find_gaps(plane, skip_flat) if skip_flat else None for plane in planes]
    if any(patch is not None for patch in patches):
        pairs = zip(planes, patches, strict=True)
        found |= marked_share([np.isfinite(p) & (False if g is None else g) for p, g in pairs]) > 0
    return found


def _lone_photons(plane: Array) -> int:
    """Count the small islands in constant patches. Padding and saturation have none."""
    from scipy.ndimage import label  # slow to import

    if (gaps := find_gaps(plane, skip_flat=True)) is None:
        return 0
    return int(np.sum(np.bincount(label(~gaps)[0].ravel())[1:] <= _PHOTON_AREA))


def is_steep(blocks: Blocks) -> Array:
    """Mark the blocks that show a shape: their spectrum falls steeply."""
    return blocks.mean_power(COARSE) > _STEEP * blocks.mean_power(FINE)


def noisy_blocks(blocks: Blocks, planes: Sequence[Array]) -> tuple[Array, bool]:
    """Mark the blocks that have noise, and tell whether constant patches are gaps in the data."""
    pixels, whole, clear = blocks.pixels, ~in_gaps(planes, False), ~in_gaps(planes, True)
    same = pixels[:, 1:] == pixels[:, :-1], pixels[..., 1:] == pixels[..., :-1]
    repeats = np.minimum(*(each.sum(axis=(1, 2), dtype=np.uint16) / each[0].size for each in same))
    steep = is_steep(blocks)
    # Repeated values with a falling spectrum are a drawn edge. Photons on black repeat only black.
    drawn = (repeats > _DRAWN_REPEATS) & steep
    lit = pixels[drawn, :, 1:] > pixels[drawn].min(axis=(1, 2), keepdims=True)
    drawn[drawn] = (same[1][drawn] & lit).sum(axis=(1, 2)) > _DRAWN_REPEATS * lit.sum(axis=(1, 2))
    noisy = whole & ~drawn & (repeats < 1) & (blocks.mean_power(CORNER) > 1e-28 * blocks.level**2)
    if noisy.sum() < max(1, 0.5 * drawn.sum()):
        return np.zeros_like(noisy), True
    level = np.flatnonzero(noisy & clear & ~steep)
    darkest = level[np.argsort(blocks.level[level], kind="stable")[: len(level) // 10 + 1]]
    is_sparse = bool(len(darkest) and np.median(repeats[darkest]) > _SPARSE_REPEATS)
    if not is_sparse and (touching := int(np.sum(noisy & ~clear))):
        on_black = marked_share([plane == np.fmin.reduce(plane, None) for plane in planes]) > 0
        is_sparse = bool(np.sum(noisy & ~clear & on_black) > _MOSTLY * noisy.sum())
        is_sparse = is_sparse or sum(map(_lone_photons, planes)) > _PHOTONS_PER_BLOCK * touching
    return noisy if is_sparse else noisy & clear, not is_sparse


def unclipped(usable: Array, planes: Sequence[Array], high: float | None) -> Array:
    """Leave out blocks that are clipped at the top, which would bend the line of variance."""
    if high is None:
        return usable
    fewer = usable & (marked_share([plane == high for plane in planes]) < _CLIPPED_SHARE)
    return fewer if fewer.sum() >= FEW_BLOCKS else usable


def without_lone_object(usable: Array, blocks: Blocks) -> Array:
    """Leave out a bead or a speck that is far brighter than all else, and would sway the fit."""
    peaks = blocks.level + blocks.pixels.max(axis=(1, 2)) - np.quantile(blocks.level[usable], 0.1)
    others = np.sort(peaks[usable])[-1 - min(_LONE_OBJECT, usable.sum() // 10)]
    return usable & (peaks <= 2 * others) if others > 0 else usable
