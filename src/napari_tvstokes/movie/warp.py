"""Look up a plane or volume at displaced positions."""

import numpy as np

from ..base.arrays import Array
from ..kernels.jit import inlined, kernel


@inlined
def _cell(position: np.float32, length: int) -> tuple[np.uint32, np.uint32, np.float32]:
    """Return the two pixels around a position, unsigned for speed, and the second one's share."""
    position = position if position > 0 else np.float32(0)  # also for NaN
    position = min(position, np.float32(length - 1))
    first = np.uint32(position)
    return first, np.uint32(min(int(first) + 1, length - 1)), position - np.float32(first)


@inlined
def _in_plane(plane: Array, row: np.float32, column: np.float32) -> np.float32:
    (y0, y1, down), (x0, x1, right) = _cell(row, len(plane)), _cell(column, plane.shape[1])
    above = plane[y0, x0] + (plane[y0, x1] - plane[y0, x0]) * right
    below = plane[y1, x0] + (plane[y1, x1] - plane[y1, x0]) * right
    return np.float32(above + (below - above) * down)


@kernel
def _interpolate(image: Array, flow: Array, result: Array) -> None:
    nz, ny, nx = image.shape
    for z in range(nz):
        for y in range(ny):
            down, right, back, line = flow[-2, z, y], flow[-1, z, y], flow[0, z, y], result[z, y]
            if nz == 1:
                for x in range(nx):
                    line[x] = _in_plane(image[0], np.float32(y) + down[x], np.float32(x) + right[x])
                continue
            for x in range(nx):
                z0, z1, share = _cell(np.float32(z) + back[x], nz)
                row, column = np.float32(y) + down[x], np.float32(x) + right[x]
                front = _in_plane(image[z0], row, column)
                line[x] = front + (_in_plane(image[z1], row, column) - front) * share


def interpolated(image: Array, flow: Array) -> Array:
    """Read a float32 image linearly at each pixel plus its flow. Edges repeat."""
    volume = np.ascontiguousarray(image).reshape(-1, *image.shape[-2:])
    result = np.empty_like(volume)
    _interpolate(volume, np.ascontiguousarray(flow).reshape(-1, *volume.shape), result)
    return result.reshape(image.shape)


def coordinates(shape: tuple[int, ...]) -> tuple[Array, ...]:
    """Return each axis's pixel numbers, ready to broadcast."""
    return np.indices(shape, np.int32, sparse=True)


def nearest_pixels(
    flow: Array, region: tuple[slice, ...], shape: tuple[int, ...]
) -> tuple[Array, Array]:
    """Return the flat index that the flow takes each pixel of a region to, and if it is inside.

    Whole pixels keep the noise as the camera made it.
    """
    index, inside = np.zeros(flow.shape[1:], np.int32), np.ones(flow.shape[1:], bool)
    for part, start, at, length in zip(flow, coordinates(index.shape), region, shape, strict=True):
        position = np.rint(part).astype(np.int32) + (start + at.start)
        within = position.clip(0, length - 1)
        inside &= position == within
        index *= length
        index += within
    return index, inside
