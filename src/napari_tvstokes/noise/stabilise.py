"""Scale an image to unit noise, and back without bias.

The generalised Anscombe transform evens out Poisson-Gaussian noise, but its curvature biases the
mean by an amount that depends on the detector and on how much noise is left. So each pixel goes
through the transform's *tangent* at the mean of its neighbours. The pixel's own noise then enters
linearly, and the same tangent is the exact inverse. The biases that the neighbours' noise causes
on the way in and on the way out cancel to second order, whatever the noise's distribution.
"""

import math
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..kernels.jit import kernel
from .model import NoiseModel, in_plane

REACH = 3  # pixels that the neighbourhood extends
_TAPS = tuple(tap / 24 for tap in (1, 3, 5, 6, 5, 3, 1))
_OWN_SHARE = _TAPS[REACH] ** 2
_FARTHEST = 4.0  # in sigmas: beside a sharp edge, the tangent point stays near the pixel


class Stabilised(NamedTuple):
    """An image at unit noise. A change of 1 in `values` is `slope` in intensity."""

    values: Array
    slope: Array

    def restore(self, original: Array, denoised: Array) -> Array:
        """Take a denoised copy of `values` back to intensities."""
        change = denoised - self.values
        change *= self.slope
        return original + change


@kernel
def _stabilise_plane(
    image: Array,
    line: tuple[float, float, float],
    centre: float,
    row: Array,
    values: Array,
    slope: Array,
) -> None:
    (height, width), (gain, offset, least) = image.shape, line
    dark, anscombe = -offset / gain, 0.375 * gain * gain
    centre = max(centre, dark)
    at_centre = math.sqrt(gain * (centre - dark) + anscombe)
    inner = row[REACH:]
    for y in range(height):
        for x in range(width):
            inner[x] = 0.0
        for k in range(len(_TAPS)):
            source, tap = image[min(max(y + k - REACH, 0), height - 1)], _TAPS[k]
            for x in range(width):
                inner[x] += tap * source[x]
        for k in range(REACH):
            row[k], inner[width + k] = inner[0], inner[width - 1]
        for x in range(width):
            blurred = _TAPS[0] * (row[x] + row[x + 6]) + _TAPS[1] * (row[x + 1] + row[x + 5])
            blurred += _TAPS[2] * (row[x + 2] + row[x + 4]) + _TAPS[3] * row[x + 3]
            pixel = image[y, x]
            lit = max(pixel - dark, 0.0)
            reach = _FARTHEST * math.sqrt(gain * lit + anscombe)
            bend = 0.25 * _FARTHEST**2 * gain
            lowest = lit - reach + bend if reach > 2 * bend else 0.0
            point = (blurred - _OWN_SHARE * pixel) * (1 / (1 - _OWN_SHARE)) - dark
            point = max(min(max(point, lowest), lit + reach + bend), least / gain)
            sigma = math.sqrt(gain * point + anscombe)
            point += dark
            values[y, x] = 2 * (point - centre) / (sigma + at_centre) + (pixel - point) / sigma
            slope[y, x] = sigma


def typical_level(image: Array) -> float:
    """Return about the mean of a finite image."""
    return float(image[..., ::8, ::8].mean(dtype=np.float64))


def stabilise(image: Array, model: NoiseModel, centre: float | None = None) -> Stabilised:
    """Scale a finite float plane or volume to unit noise, in float32, with `centre` at 0."""
    centre = typical_level(image) if centre is None else centre
    if not model.gain:
        planes = [in_plane(model, index).offset for index in np.ndindex(image.shape[:-2])]
        sigma = np.sqrt(planes).reshape(*image.shape[:-2], 1, 1).astype(image.dtype)
        scaled = ((image - centre) / sigma).astype(np.float32, copy=False)
        return Stabilised(scaled, np.broadcast_to(sigma, image.shape))
    values, slope = np.empty(image.shape, np.float32), np.empty(image.shape, np.float32)
    row = np.empty(image.shape[-1] + 2 * REACH)
    image = np.require(image, requirements=["C", "W"])  # each other kind would be compiled anew
    for index in np.ndindex(image.shape[:-2]):
        own = in_plane(model, index)
        _stabilise_plane(
            image[index],
            (own.gain, own.offset, own.least),
            centre,
            row,
            values[index],
            slope[index],
        )
    return Stabilised(values, slope)
