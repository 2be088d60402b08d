"""The squared first and second derivatives of smoothed planes, in one pass."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..base.arrays import Array
from .fallback import with_fallback
from .lanes import Vector, load, pair_sums, store
from .processor import WIDTH
from .tracing import span, traced


def _fields(above: Vector, here: Vector, below: Vector, factors: Array) -> list[Vector]:
    """Differentiate pixels, given the three rows of their 3x3 neighbourhoods."""
    xx = (here[0] + here[2] - here[1] * 2.0) * factors[0]
    yy = (above[1] + below[1] - here[1] * 2.0) * factors[1]
    xy = (below[2] - below[0] - above[2] + above[0]) * factors[2]
    gx, gy = (here[2] - here[0]) * factors[3], (below[1] - above[1]) * factors[4]
    hessian, gxx, gyy = xx * xx + yy * yy + xy * xy * 2.0, gx * gx, gy * gy
    cos, sin = xx * xx - yy * yy + gxx - gyy, (xy * (xx + yy) + gx * gy) * 2.0
    return [hessian, hessian + gxx + gyy, cos, sin]


def _plain(
    padded: Array,
    height: int,
    factors: Array,
    scales: tuple[Array, Array],
    variance: Array,
    halved: Array,
    fine: Array,
) -> None:
    length, scale = scales[1].size, np.outer(*scales)
    planes = padded.reshape(-1, height + 2, length + 2)
    above, here, below = np.moveaxis(sliding_window_view(planes, (3, 3), (1, 2)), (3, 4), (0, 1))
    fields = np.reshape(_fields(above, here, below, factors), (4, -1, length)) * scale
    fine[:] = fields[0].ravel()
    fields /= variance.reshape(-1, length)
    halved[:] = fields.reshape(4, -1, 2, length // 2, 2).mean(axis=(2, 4)).ravel()


@with_fallback(_plain)
@traced
def differentiate(
    padded: Array,
    height: int,
    factors: Array,
    scales: tuple[Array, Array],
    variance: Array,
    halved: Array,
    fine: Array,
) -> None:
    """Fill `halved` with four fields' means over 2x2 pixels, and `fine` with the first field.

    Each is multiplied by the scale of its row and of its column.
    """
    rows, length = scales[0].size, scales[1].size
    for top in span(0, rows, 2):
        for left in span(0, length, 2 * WIDTH):
            sums: list[Sequence[Vector]] = []
            for x in (left, left + WIDTH):
                both = []
                for y in (top, top + 1):
                    start = (y + y // height * 2) * (length + 2) + x
                    rows_at = (start + row * (length + 2) for row in range(3))
                    above, here, below = (
                        [load(padded, at + k) for k in range(3)] for at in rows_at
                    )
                    fields = _fields(above, here, below, factors)
                    scale = load(scales[1], x) * scales[0][y]
                    store(fine, y * length + x, fields[0] * scale)
                    scale *= 0.25 / load(variance, y * length * (variance.size > length) + x)
                    both.append([field * scale for field in fields])
                sums.append([a + b for a, b in zip(*both, strict=True)])
            for k, pair in enumerate(zip(*sums, strict=True)):
                store(halved, ((k * rows + top) // 2 * length + left) // 2, pair_sums(*pair))
