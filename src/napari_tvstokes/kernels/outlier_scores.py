"""How far each pixel stands out against its 5x5 neighbourhood. `noise.outliers` says why."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..base.arrays import Array
from .fallback import with_fallback
from .lanes import Vector, larger, load, smaller, sqrt, store
from .processor import WIDTH, round_up
from .tracing import span, traced

RING = 2
_TAIL = 3.2  # sigmas; normal noise exceeds it in one pixel of 700, and then barely
_BEYOND_SIDE = 2.2  # sigmas; the second of eight neighbours lies about 1 above their mean
_FAULT = 8.0  # sigmas beyond the neighbours, which no noise reaches
_TALLEST_PULSE = 6.0  # gains; under a photon a pixel, the tail is that of single pulses
_BELOW_BLACK, _DIP = 0.5, 2.0  # sigmas: under the level at which the line ends; under the ring
_PEAK_PER_LIFT = 1.5  # of a spot with a width of one pixel
_PEAK_PER_SURENESS = 0.7  # reaches the most when the point's shape is 3.5 sigmas strong
_MOST_PEAK_PER_LIFT = 10.0  # of a spot with a width of half a pixel
# Light far sharper than a pixel still spills along both axes: 1 part in 80 at a width of 0.2.
# With these, such beads keep 97% of their light, and 1 hot pixel in 10,000 stays on real frames.
_PEAK_PER_SPILL = 300.0
_SPILL_BY_CHANCE, _CORNERS_BY_CHANCE = 3.2, 1.0  # sigmas, in the sum of two pixels and of four
_FAULT_PER_RANGE = 4.0  # times the spread of the neighbours, so that texture is safe

_Ranks = tuple[Vector, Vector, Vector, Vector]


def _allowance(lift: Vector, point: Vector, sigma: Vector) -> Vector:
    """Say how far a pixel may stand out; neighbours that surely form a point allow more."""
    lift = larger(lift, 0.0)
    sure = smaller(lift, larger(point, 0.0)) / sigma
    return lift * smaller(sure * sure * _PEAK_PER_SURENESS + _PEAK_PER_LIFT, _MOST_PEAK_PER_LIFT)


def _allowance_of_spill(
    height: Vector, down: Vector, across: Vector, corners: Vector, sigma: Vector
) -> Vector:
    """Say how far a point may stand out, from the summed lifts of its neighbours.

    A fault beside a spot, or on one, has corners that are too bright for its sides.
    """
    weaker = larger(smaller(down, across), 0.0)
    in_corners = weaker * larger(down, across) * 2.0 / larger(height, sigma)  # twice the due
    excess = larger(corners - in_corners - sigma * _CORNERS_BY_CHANCE, 0.0)
    spill = weaker + smaller(larger(corners, 0.0), in_corners) * 0.5 - excess
    return larger(spill - sigma * _SPILL_BY_CHANCE, 0.0) * _PEAK_PER_SPILL


def _ranked(ranks: _Ranks, value: Vector) -> _Ranks:
    """Update the largest two and the smallest two."""
    top, second, next_lowest, bottom = ranks
    second = larger(second, smaller(top, value))
    next_lowest = smaller(next_lowest, larger(bottom, value))
    return larger(top, value), second, next_lowest, smaller(bottom, value)


def _scores(
    at: Callable[[int], Vector], pitch: int, gain: float, offset: float, least: float, share: Vector
) -> tuple[Vector, Vector, Vector]:
    """Score pixels, given a reader of those at an offset from them."""
    floor, skew = 0.375 * gain * gain, gain * (_TAIL**2 - 1) / 6  # as in the Anscombe transform
    pixel = at(0)
    sides = corners = outer = pixel * 0.0
    ranks = sides - np.inf, sides - np.inf, sides + np.inf, sides + np.inf
    for dy, dx in ((0, 1), (1, 0), (0, -1), (-1, 0)):
        ahead, across = dy * pitch + dx, dx * pitch - dy
        side, corner = at(ahead), at(ahead + across)
        sides, corners = sides + side, corners + corner
        ranks = _ranked(_ranked(ranks, side), corner)
        for k in range(-1, 3):
            outer = outer + at(2 * ahead + k * across)
    top, second, next_lowest, bottom = ranks
    outer, mean = outer * (1 / 16), (sides + corners) * (1 / 8)
    middle = (sides + corners - top - bottom) * (1 / 6)
    point = (sides - corners - (mean - outer)) * 0.25  # 0 on any parabola

    sigma = sqrt(larger(middle * gain + offset, least) + floor)
    margin = sigma * _FAULT + gain * _TALLEST_PULSE + (second - next_lowest) * _FAULT_PER_RANGE
    down = at(pitch) + at(-pitch) - outer * 2.0
    of_ground = sqrt(larger(outer * gain + offset, least) + floor)
    spilled = _allowance_of_spill(
        pixel - outer, down, sides - outer * 4.0 - down, corners - outer * 4.0, of_ground
    )
    hot = pixel - second - _allowance(middle - outer, point, sigma) - spilled
    hot = smaller(hot, pixel - top + sigma + margin)  # it may be a brighter neighbour's spill
    dead = next_lowest - pixel - _allowance(outer - middle, 0.0 - point, sigma)

    sigma = sqrt((larger(mean * gain + offset, least) + floor) * share)
    highest = mean + sigma * _TAIL + share * skew + _allowance(mean - outer, point, sigma)
    lowest = mean - sigma * _TAIL - _allowance(outer - mean, 0.0 - point, sigma)
    # Beside a step the mean is no guide, but the neighbours on the same side are.
    highest = larger(larger(highest + spilled, top), second + sigma * _BEYOND_SIDE)
    lowest = smaller(lowest, next_lowest - sigma * _BEYOND_SIDE)  # light makes no dark pairs
    # No sample is darker than black, so a dip below that is a cold or flickering pixel.
    black = of_ground * -_BELOW_BLACK - offset / (gain + 1e-12)
    lowest = larger(lowest, smaller(black, outer - of_ground * _DIP))
    return larger(hot, dead) - margin, middle, pixel - smaller(larger(pixel, lowest), highest)


def _plain(
    padded: Array, pitch: int, gain: float, offset: float, least: float, left: Array, out: Array
) -> None:
    first = RING * (pitch + 1)
    with np.errstate(all="ignore"):
        scores = _scores(
            lambda step: padded[first + step :][: left.size], pitch, gain, offset, least, left
        )
    out[:] = np.concatenate(scores)


@with_fallback(_plain)
@traced
def _score_line(
    padded: Array, pitch: int, gain: float, offset: float, least: float, left: Array, out: Array
) -> None:
    for x in span(0, left.size, WIDTH):
        at = partial(load, padded[x + RING * (pitch + 1) :])
        for k, score in enumerate(_scores(at, pitch, gain, offset, least, load(left, x))):
            store(out, k * left.size + x, score)


def outlier_scores(
    plane: Array, gain: float, offset: float, least: float, variance: Array | None
) -> Array:
    """Return three images: by how much a pixel is a fault, a stand-in for it, and its excess.

    The noise's variance is ``gain * intensity + offset`` or else `least`. Of that, the share
    `variance` is left.
    """
    height, width = plane.shape
    pitch = width + 2 * RING
    # The padded rows go through as one long line, whose values beside the image are dropped.
    padded = np.pad(plane, ((RING, 2 * RING + WIDTH // pitch), (RING, RING)), "reflect")
    left = np.ones(round_up(height * pitch), np.float32)
    if variance is not None:
        left[: height * pitch].reshape(height, pitch)[:, :width] = variance
    out = np.empty((3, len(left)), np.float32)
    _score_line(padded.ravel(), pitch, gain, offset, least, left, out.ravel())
    return out[:, : height * pitch].reshape(3, height, pitch)[..., :width]
