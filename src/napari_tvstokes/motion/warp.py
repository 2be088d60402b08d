"""Look up a plane or volume at displaced positions."""

import numpy as np

from ..solver.kernels.jit import inlined, kernel
from ..solver.operators import Array


@inlined
def _cell(position: np.float32, length: int) -> tuple[int, int, np.float32]:
    """Give the two pixels around a position, and the second one's share."""
    position = np.minimum(np.maximum(position, np.float32(0)), np.float32(length - 1))
    first = int(position)
    return first, min(first + 1, length - 1), position - np.float32(first)


@kernel
def _interpolate(image: Array, flow: Array, result: Array) -> None:
    nz, ny, nx = image.shape
    for z in range(nz):
        for y in range(ny):
            for x in range(nx):
                y0, y1, down = _cell(np.float32(y) + flow[-2, z, y, x], ny)
                x0, x1, right = _cell(np.float32(x) + flow[-1, z, y, x], nx)
                z0, z1, back = _cell(np.float32(z) + flow[0, z, y, x] * np.float32(nz > 1), nz)
                value = np.float32(0)
                for plane, share in ((z0, np.float32(1) - back), (z1, back)):
                    if share:
                        a, b = image[plane, y0, x0], image[plane, y1, x0]
                        a += (image[plane, y0, x1] - a) * right
                        b += (image[plane, y1, x1] - b) * right
                        value += (a + (b - a) * down) * share
                result[z, y, x] = value


def interpolated(image: Array, flow: Array) -> Array:
    """Read a float32 image linearly at each pixel plus its flow. Edges repeat."""
    volume = np.ascontiguousarray(image).reshape(-1, *image.shape[-2:])
    result = np.empty_like(volume)
    _interpolate(volume, np.ascontiguousarray(flow).reshape(-1, *volume.shape), result)
    return result.reshape(image.shape)


def coordinates(shape: tuple[int, ...]) -> tuple[Array, ...]:
    """Give each axis's pixel numbers, ready to broadcast."""
    return np.indices(shape, np.int32, sparse=True)


def nearest_pixels(
    flow: Array, region: tuple[slice, ...], shape: tuple[int, ...]
) -> tuple[Array, Array]:
    """Give the flat index that the flow takes each pixel of a region to, and whether it is inside.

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
