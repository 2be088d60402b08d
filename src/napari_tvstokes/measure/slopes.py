"""Find where an image's slope stands out from the noise, favouring no direction."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates
from scipy.spatial import KDTree

from ..base.arrays import Array

_STANDS_OUT = 4.5  # in standard deviations of the noise's own slope
_ON_CREST = 0.92  # of the slope a little further up or down the hill


class Slopes(NamedTuple):
    """The steepest point of each patch that has one."""

    positions: Array  # (count, ndim), in pixels
    gradients: Array  # (count, ndim), in intensity per pixel
    sizes: Array  # in intensity per unit of the steps


def without_specks(image: Array, axes: Sequence[int]) -> Array:
    """Clip each pixel to the range of its eight neighbours in a plane.

    A hot pixel's slope would dwarf those of the specimen. Lines and edges stay as they are.
    """
    plane = np.moveaxis(image, axes, (0, 1))
    if min(plane.shape[:2]) < 2:
        return image
    padded = np.pad(plane, [(1, 1), (1, 1)] + [(0, 0)] * (image.ndim - 2), mode="reflect")
    limits = []
    for extreme in (np.fmin, np.fmax):
        beside = extreme(padded[:, :-2], padded[:, 2:])
        row = extreme(beside, padded[:, 1:-1])
        limits.append(extreme(beside[1:-1], extreme(row[:-2], row[2:])))
    return np.moveaxis(np.minimum(np.maximum(plane, limits[0]), limits[1]), (0, 1), axes)


def smoothed(image: Array, widths: Sequence[float]) -> Array:
    """Smooth with a Gaussian, to which pixels that are not finite add nothing."""
    known = np.isfinite(image)
    if known.all():
        centred = np.subtract(image, image.flat[0], dtype=np.result_type(image, np.float32))
        return gaussian_filter(centred.astype(np.float32, copy=False), widths)
    weight = gaussian_filter(known.astype(np.float32), widths)
    total = gaussian_filter(np.where(known, image, 0).astype(np.float64), widths)
    return np.where(known, total / np.maximum(weight, 1e-9), np.nan)


def _steepest_in_each_cell(size: Array, cell: Sequence[int]) -> Array:
    """Return the position of each cell's maximum, on a grid that is centred on the image."""
    spare = [-n % c for n, c in zip(size.shape, cell, strict=True)]
    padded = np.pad(size, [(n // 2, n - n // 2) for n in spare], constant_values=-1)
    counts, ndim = [n // c for n, c in zip(padded.shape, cell, strict=True)], size.ndim
    split = padded.reshape([n for pair in zip(counts, cell, strict=True) for n in pair])
    cells = split.transpose(*range(0, 2 * ndim, 2), *range(1, 2 * ndim, 2))
    within = np.unravel_index(cells.reshape(np.prod(counts), -1).argmax(axis=1), cell)
    corners = np.indices(counts).reshape(ndim, -1).T * cell - np.array(spare) // 2
    return corners + np.array(within).T


def _without_crowding(positions: Array, sizes: Array, cell: Sequence[int]) -> Array:
    """Keep points apart: neighbouring cells can pick the same spot on their border."""
    tree, kept = KDTree(positions / cell), np.ones(len(sizes), bool)
    neighbours = tree.query_ball_tree(tree, 0.45)
    for k in np.argsort(-sizes):
        if kept[k]:
            kept[neighbours[k]] = False
            kept[k] = True
    return kept


def find_slopes(
    image: Array, noise: Array, widths: Sequence[float], steps: Array, cell: Sequence[int]
) -> Slopes:
    """Take centred differences of the smoothed image, along the axes that have a width.

    `noise` is the standard deviation at each pixel of the slope per pixel that noise alone gives.
    """
    smooth = smoothed(without_specks(image, np.flatnonzero(widths)[-2:].tolist()), widths)
    axes = [axis for axis, width in enumerate(widths) if width and image.shape[axis] > 1]
    gradient = np.zeros((image.ndim, *image.shape), np.float32)
    for axis in axes:
        gradient[axis] = np.nan_to_num(np.gradient(smooth, axis=axis))
    unit = float(np.abs(gradient).max()) or 1.0  # squares of tiny intensities would underflow
    size = np.zeros(image.shape, np.float32)
    for axis in axes:
        size += np.square(gradient[axis] / np.float32(unit * steps[axis]))
    size = np.sqrt(size) * np.float32(unit)
    inner = size.copy()
    for axis in axes:  # at the border half of the neighbourhood is made up
        margin = min(round(widths[axis]), (image.shape[axis] - 1) // 4)
        rim = np.moveaxis(inner, axis, 0)
        rim[:margin] = rim[len(rim) - margin :] = 0
    positions = _steepest_in_each_cell(inner, cell)
    at = tuple(positions.T)
    gradients, sizes = gradient[(slice(None), *at)].T.astype(float), inner[at].astype(float)
    per_pixel = np.linalg.norm(gradients, axis=1)
    kept = (sizes > 0) & (per_pixel > _STANDS_OUT * noise[at])
    positions, gradients, sizes = positions[kept], gradients[kept], sizes[kept]
    # A cell beside an edge has its maximum on the edge's flank.
    uphill = gradients / per_pixel[kept, None] * widths
    beside = [map_coordinates(size, (positions + way * uphill).T, order=1) for way in (-1, 1)]
    kept = sizes >= _ON_CREST * np.maximum(*beside)
    kept[kept] = _without_crowding(positions[kept], sizes[kept], cell)
    return Slopes(positions[kept], gradients[kept], sizes[kept])
