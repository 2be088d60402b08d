"""Pixels that no optics could have drawn: hot, dead, or far out in the noise's tail.

Light from a point also lifts the point's neighbours above the ring around them. A pixel may stand
out by its noise plus what that lift accounts for. One that is far beyond this is a fault of the
sensor and is replaced. A smaller excess is taken for noise: it is spread over the surroundings, so
that it cannot become a speck and no light is lost.
"""

import numpy as np

from ..solver.kernels.lanes import Vector, larger, load, smaller, sqrt, store
from ..solver.kernels.smooth import smooth
from ..solver.kernels.target import WIDTH, round_up
from ..solver.kernels.tracing import span, traced
from ..solver.operators import Array
from .model import NoiseModel, about, in_plane

_TAIL = 3.2  # sigmas; normal noise exceeds it in one pixel of 700, and then barely
_BEYOND_SIDE = 2.2  # sigmas; the second of eight neighbours lies about 1 above their mean
_FAULT = 8.0  # sigmas beyond the neighbours, which no noise reaches
_PEAK_PER_LIFT = 1.5  # of a spot with a width of one pixel
_PEAK_PER_SURENESS = 0.7  # reaches the most when the point's shape is 3.5 sigmas strong
_MOST_PEAK_PER_LIFT = 10.0  # of a spot with a width of half a pixel
_FAULT_PER_RANGE = 4.0  # times the spread of the neighbours, so that texture is safe
_SPREAD = 3.0  # pixels
RING = 2
_PASSES = 3  # a fault can hide the one beside it

_Ranks = tuple[Vector, Vector, Vector, Vector]


def _allowance(lift: Vector, point: Vector, sigma: Vector) -> Vector:
    """Say how far a pixel may stand out; neighbours that surely form a point allow more."""
    lift = larger(lift, 0.0)
    sure = smaller(lift, larger(point, 0.0)) / sigma
    return lift * smaller(sure * sure * _PEAK_PER_SURENESS + _PEAK_PER_LIFT, _MOST_PEAK_PER_LIFT)


def _ranked(ranks: _Ranks, value: Vector) -> _Ranks:
    """Update the largest two and the smallest two."""
    top, second, next_lowest, bottom = ranks
    second, next_lowest = (
        larger(second, smaller(top, value)),
        smaller(next_lowest, larger(bottom, value)),
    )
    return larger(top, value), second, next_lowest, smaller(bottom, value)


@traced
def _judge_pixels(
    padded: Array, pitch: int, gain: float, offset: float, left: Array, out: Array
) -> None:
    """Fill `out` with three flat images: by how much a pixel is a fault, a stand-in, the excess."""
    floor, skew = 0.375 * gain * gain, gain * (_TAIL**2 - 1) / 6  # as in the Anscombe transform
    for at in span(0, left.size, WIDTH):
        i = at + RING * (pitch + 1)
        pixel, share = load(padded, i), load(left, at)
        sides = corners = outer = pixel * 0.0
        ranks = sides - np.inf, sides - np.inf, sides + np.inf, sides + np.inf
        for dy, dx in ((0, 1), (1, 0), (0, -1), (-1, 0)):
            ahead, across = dy * pitch + dx, dx * pitch - dy
            side, corner = load(padded, i + ahead), load(padded, i + ahead + across)
            sides, corners, ranks = (
                sides + side,
                corners + corner,
                _ranked(_ranked(ranks, side), corner),
            )
            for k in range(-1, 3):
                outer += load(padded, i + 2 * ahead + k * across)
        top, second, next_lowest, bottom = ranks
        outer, mean = outer * (1 / 16), (sides + corners) * (1 / 8)
        middle = (sides + corners - top - bottom) * (1 / 6)
        point = (sides - corners - (mean - outer)) * 0.25  # 0 on any parabola

        sigma = sqrt(larger(middle * gain + offset, 0.0) + floor)
        margin = sigma * _FAULT + (second - next_lowest) * _FAULT_PER_RANGE
        hot = pixel - second - _allowance(middle - outer, point, sigma)
        dead = next_lowest - pixel - _allowance(outer - middle, 0.0 - point, sigma)
        store(out, at, larger(hot, dead) - margin)
        store(out, left.size + at, middle)

        sigma = sqrt((larger(mean * gain + offset, 0.0) + floor) * share)
        highest = mean + sigma * _TAIL + share * skew + _allowance(mean - outer, point, sigma)
        lowest = mean - sigma * _TAIL - _allowance(outer - mean, 0.0 - point, sigma)
        # Beside a step the mean is no guide, but the neighbours on the same side are.
        highest = larger(larger(highest, top), second + sigma * _BEYOND_SIDE)
        lowest = smaller(smaller(lowest, bottom), next_lowest - sigma * _BEYOND_SIDE)
        store(out, 2 * left.size + at, pixel - smaller(larger(pixel, lowest), highest))


def _judge_plane(plane: Array, noise: NoiseModel, variance: Array | None) -> Array:
    """Give the three images of `_judge_pixels`."""
    height, width = plane.shape
    pitch = width + 2 * RING
    # The padded rows go through as one long line, whose values beside the image are dropped.
    padded = np.pad(plane, ((RING, 2 * RING + WIDTH // pitch), (RING, RING)), "reflect")
    left = np.ones(round_up(height * pitch), np.float32)
    if variance is not None:
        left[: height * pitch].reshape(height, pitch)[:, :width] = variance
    out = np.empty((3, len(left)), np.float32)
    _judge_pixels(padded.ravel(), pitch, noise.gain, noise.offset, left, out.ravel())
    return out[:, : height * pitch].reshape(3, height, pitch)[..., :width]


def judge(image: Array, model: NoiseModel, variance: Array | None = None) -> tuple[Array, Array]:
    """Give the image without faults, which is itself if it has none, and each pixel's excess."""
    centre = float(np.median(image.ravel()[:: image.size // 512 + 1]))
    mended, excess = image, np.empty(image.shape, image.dtype)
    for index in np.ndindex(image.shape[:-2]):
        unit, noise = about(in_plane(model, index), centre)
        scaled = ((image[index] - centre) / unit).astype(np.float32, copy=False)
        for _ in range(_PASSES):
            fault, stand_in, beyond = _judge_plane(
                scaled, noise, None if variance is None else variance[index]
            )
            if fault.max() <= 0:
                break
            found = np.nonzero(fault > 0)
            mended = image.copy() if mended is image else mended
            scaled[found], beyond[found] = stand_in[found], 0
            mended[index][found] = stand_in[found].astype(np.float64) * unit + centre
        np.multiply(beyond, image.dtype.type(unit), out=excess[index])
    return mended, excess


def without_outliers(image: Array, model: NoiseModel, variance: Array | None = None) -> Array:
    """Replace the faults of a finite plane or volume, and spread the noise's extremes.

    `variance` is the share of the noise's that is left, in float32.
    """
    if min(image.shape[-2:]) <= RING:
        return image
    mended, excess = judge(image, model, variance)
    size = max(float(excess.max()), -float(excess.min())) or 1.0
    result = mended - excess
    excess /= size  # float32 must hold it
    result += smooth(excess, (_SPREAD, _SPREAD)) * image.dtype.type(size)
    return result
