"""How the kernels lay out an array and their working memory."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..operators import Array, laplacian_eigenvalues
from .dct import PAIR, Plan, fast_length, make_plan, whole_blocks
from .lanes import WIDTH


class Grid(NamedTuple):
    """A volume, or a plane as a volume of depth 1, padded to lengths that transform fast.

    An image is flat: ``WIDTH`` elements of margin, then rows `pitch` apart. A residual holds a
    pair for each block of an image's row, so its rows are ``2 * pitch`` apart.
    """

    shape: tuple[int, int, int]
    rows: int
    pitch: int
    inverse_z: float
    inverse_y: float
    inverse_x: float
    x_factors: Array  # per block: 1, 1/h and 1/h², each 0 where its stencil does not fit
    row_offsets: NDArray[np.intp]  # of WIDTH consecutive rows of a residual
    z: Plan
    y: Plan
    x: Plan
    eigen_z: Array
    eigen_y: Array
    eigen_x: Array


class Buffers(NamedTuple):
    """All the memory that a solve works in."""

    f: Array
    g: Array  # the field's potential
    v: Array  # u - g
    local: Array  # how the weights vary over the image, or empty
    splits: Array  # split variable plus scaled multiplier, per block: Hessian, gradient
    residual: Array
    line: Array
    spectrum: Array


@lru_cache(maxsize=64)
def make_grid(shape: tuple[int, ...], spacing: tuple[float, ...], dtype: DTypeLike) -> Grid:
    """Lay out a 2D or 3D array."""
    nz, ny, nx = (1, *shape)[-3:]
    hz, hy, hx = (1.0, *spacing)[-3:]
    z, y, x = (make_plan(fast_length(side), dtype) for side in (nz, ny, nx))
    width = whole_blocks(x.length)
    pitch = width | WIDTH  # an odd number of blocks keeps a column out of a single cache set
    column = np.arange(width).reshape(-1, 1, WIDTH)
    factors = [column < nx, (column < nx - 1) / hx, ((column > 0) & (column < nx - 1)) / hx**2]
    eigen_x = np.pad(laplacian_eigenvalues(x.length, hx), (0, width - x.length), constant_values=1)
    return Grid(
        (nz, ny, nx),
        whole_blocks(z.length * y.length),
        pitch,
        1 / hz,
        1 / hy,
        1 / hx,
        np.concatenate(factors, axis=1).ravel().astype(dtype),
        np.arange(WIDTH, dtype=np.intp) * 2 * pitch,
        z,
        y,
        x,
        laplacian_eigenvalues(z.length, hz).astype(dtype),
        laplacian_eigenvalues(y.length, hy).astype(dtype),
        eigen_x.astype(dtype),
    )


def split_counts(grid: Grid) -> tuple[int, int]:
    """Count the distinct entries of the Hessian and of the gradient."""
    return (6, 3) if grid.shape[0] > 1 else (3, 2)


def image_size(grid: Grid) -> int:
    """Count the elements of a flat image."""
    return grid.rows * grid.pitch + 2 * WIDTH


def make_buffers(grid: Grid, local_size: int) -> Buffers:
    """Allocate zeroed memory, in one piece and aligned to cache lines."""
    area = grid.rows * grid.pitch
    image = image_size(grid)
    line = whole_blocks(max(grid.z.length, grid.y.length, grid.x.length)) * PAIR
    splits = grid.rows * whole_blocks(grid.x.length) * sum(split_counts(grid))
    sizes = [image, image, image, local_size, splits, 2 * area, line, line]
    memory = np.zeros(sum(sizes) + WIDTH, grid.x_factors.dtype)
    start = -memory.ctypes.data % 64 // memory.itemsize
    return Buffers(*np.split(memory[start:], np.cumsum(sizes))[:-1])


def pixels(grid: Grid, image: Array) -> Array:
    """View the real pixels of a flat image, as a volume."""
    nz, ny, nx = grid.shape
    rows = image[WIDTH : WIDTH + nz * grid.y.length * grid.pitch]
    return rows.reshape(nz, grid.y.length, grid.pitch)[:, :ny, :nx]


def with_padding(grid: Grid, spacing: tuple[float, ...]) -> Grid:
    """Give the grid of the same layout whose image takes in the padding."""
    lengths = grid.z.length, grid.y.length, grid.x.length
    return make_grid(lengths[-len(spacing) :], spacing, grid.x_factors.dtype)


def mirror_into_padding(grid: Grid, padded: Grid, image: Array) -> None:
    """Fill the padding of a flat image with its mirror image."""
    for axis, length in enumerate(grid.shape):
        lines = pixels(padded, image).swapaxes(0, axis)
        lines[length:] = lines[2 * length - len(lines) : length][::-1]


def split_components(grid: Grid, splits: Array) -> Array:
    """Copy the splits out as one volume per component."""
    nz, ny, nx = grid.shape
    count = sum(split_counts(grid))
    blocks = splits[: nz * ny * whole_blocks(nx) * count].reshape(nz, ny, -1, count, WIDTH)
    return np.moveaxis(blocks, 3, 0).reshape(blocks.shape[3], nz, ny, -1)[..., :nx]
