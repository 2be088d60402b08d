"""How the kernels lay out an array and their working memory."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..base.arrays import Array, fast_length
from .processor import CACHE_LINE, WIDTH, round_up


class Grid(NamedTuple):
    """A volume, or a plane as a volume of depth 1, padded to lengths that transform fast.

    An image is flat: a cache line of margin, then rows `pitch` apart.
    """

    shape: tuple[int, int, int]
    padded: tuple[int, int, int]
    rows: int  # of all planes, in whole vectors
    width: int  # of a row, in whole vectors
    pitch: int
    inverse: tuple[float, float, float]  # of the spacing
    is_mirrored: bool  # or else the Hessian leaves out what would reach beyond the border
    # Three rows: 1, the factor on a difference, and that on a second one; each 0 where its stencil
    # does not fit.
    x_factors: Array


@lru_cache(maxsize=64)
def make_grid(
    shape: tuple[int, ...], spacing: tuple[float, ...], is_mirrored: bool, dtype: DTypeLike
) -> Grid:
    """Lay out a 2D or 3D array."""
    nz, ny, nx = (1, *shape)[-3:]
    hz, hy, hx = (1.0, *spacing)[-3:]
    padded = fast_length(nz), fast_length(ny), fast_length(nx)
    width = round_up(padded[2])
    # An odd number of cache lines keeps a column out of a single cache set.
    pitch = round_up(width + 1, CACHE_LINE) | CACHE_LINE
    x = np.arange(pitch)
    hessians = x < nx if is_mirrored else (x > 0) & (x < nx - 1)
    factors = allocate(dtype, 3 * pitch)[0]
    factors[:] = np.concatenate([x < nx, (x < nx - 1) / hx, hessians / hx])
    rows, inverse = round_up(padded[0] * padded[1]), (1 / hz, 1 / hy, 1 / hx)
    return Grid((nz, ny, nx), padded, rows, width, pitch, inverse, is_mirrored, factors)


def allocate(dtype: DTypeLike, *sizes: int) -> list[Array]:
    """Return zeroed arrays that start on cache lines. In one piece, they can get large pages."""
    # A cache line between two keeps arrays of one size out of the same cache sets.
    starts = np.cumsum([0] + [round_up(size, CACHE_LINE) + CACHE_LINE for size in sizes])
    memory = np.zeros(starts[-1], dtype)
    memory = memory[-memory.ctypes.data % 64 // memory.itemsize :]
    return [memory[start : start + size] for start, size in zip(starts, sizes, strict=False)]


def image_size(grid: Grid) -> int:
    """Count the elements of a flat image."""
    return CACHE_LINE + grid.rows * grid.pitch


def padded_pixels(grid: Grid, image: Array) -> Array:
    """View a flat image as a volume, with its padding."""
    nz, ny, nx = grid.padded
    return image[CACHE_LINE:][: nz * ny * grid.pitch].reshape(nz, ny, grid.pitch)[..., :nx]


def pixels(grid: Grid, image: Array) -> Array:
    """View the real pixels of a flat image, as a volume."""
    return padded_pixels(grid, image)[tuple(map(slice, grid.shape))]


def mirror_into_padding(grid: Grid, image: Array) -> None:
    """Fill the padding of a flat image with its mirror image."""
    for axis, length in enumerate(grid.shape):
        lines = padded_pixels(grid, image).swapaxes(0, axis)
        lines[length:] = lines[2 * length - len(lines) : length][::-1]


def with_slack(grid: Grid, values: Array) -> Array:
    """Return an array flat and unpadded, with room for a sweep to read its last vector whole."""
    flat = np.require(values, grid.x_factors.dtype, ["C", "W"]).ravel()
    beyond = grid.width - grid.shape[2]
    return np.pad(flat, (0, beyond), "edge") if beyond else flat


def unblocked(grid: Grid, state: Array) -> Array:
    """Copy out values that are stored vector by vector, as one volume for each entry."""
    nz, ny, nx = grid.shape
    runs = np.moveaxis(state.reshape(nz, ny, grid.width // WIDTH, -1, WIDTH), 3, 0)
    return runs.reshape(-1, nz, ny, grid.width)[..., :nx]
