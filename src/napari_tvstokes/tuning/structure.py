"""How much an image at unit noise bends and slopes at one scale, against what noise alone gives."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..noise.model import NoiseModel
from ..noise.spectrum import noise_power
from ..solver.kernels.jit import kernel
from ..solver.kernels.smooth import noise_gain, reach, smooth, taps
from ..solver.operators import Array

_SAMPLES = 96  # frequencies an axis, over which the noise is summed
_WIDEST = 24.0  # pixels along one axis; more would only cost time


class Structure(NamedTuple):
    """Squared derivatives within each plane. Each of the first two averages 1 on pure noise."""

    bend: Array
    slope: Array
    cos: Array  # with `sin`: the doubled angle across the structure, times its strength
    sin: Array


def widths(width: float, spacing: tuple[float, ...]) -> tuple[float, ...]:
    """Give a width in pixels along each axis, for a spacing whose finest in-plane step is 1."""
    return tuple(min(width / step, _WIDEST) for step in spacing)


@lru_cache(maxsize=64)
def noise_energies(
    width: float, spacing: tuple[float, ...], correlation: tuple[float, float], coarse: float
) -> tuple[float, float]:
    """Give the mean squared Hessian and gradient of a smoothed plane of noise of variance 1."""
    wy, wx = widths(width, spacing)[-2:]
    frequencies = np.pi * (np.arange(_SAMPLES) + 0.5) / _SAMPLES

    def passed(along: float) -> Array:
        half = taps(along)
        return (2 * np.cos(np.outer(frequencies, np.arange(len(half)))) @ half - half[0]) ** 2

    power = noise_power(frequencies, frequencies, correlation, coarse)
    power = power * np.outer(passed(wy), passed(wx))
    centred, second = np.sin(frequencies) ** 2, (2 - 2 * np.cos(frequencies)) ** 2
    y, x = spacing[-2] ** -2, spacing[-1] ** -2
    bend = np.add.outer(second * y * y, second * x * x) + 2 * np.outer(centred * y, centred * x)
    slope = np.add.outer(centred * y, centred * x)
    return float(np.mean(power * bend)), float(np.mean(power * slope))


def noise_amplitude(width: float, spacing: tuple[float, ...], model: NoiseModel) -> float:
    """Give the noise's size at a scale, relative to that of white noise."""
    own = noise_energies(width, spacing, model.correlation, model.coarse)[0]
    return float(np.sqrt(own / noise_energies(width, spacing, (0.0, 0.0), 1.0)[0]))


@lru_cache(maxsize=64)
def _noise_left(length: int, width: float) -> Array:
    """Give the variance that smoothing leaves along an axis. Mirroring doubles it at the ends."""
    short = min(length, 2 * reach(width) + 1)
    left = np.sum(smooth(np.eye(short), (width, 0.0)) ** 2, axis=1)
    return np.insert(left, short // 2, np.full(length - short, left[short // 2]))


def _even_out_noise(fields: Array, along: tuple[float, ...]) -> None:
    """Scale down where smoothing left more noise than in the middle of a single plane."""
    for axis, width in zip((-1, -2), along[::-1], strict=False):
        lines = np.moveaxis(fields, axis, -1)
        factor = noise_gain(width) / _noise_left(lines.shape[-1], width)
        near = reach(width)
        for end in (slice(near), slice(max(near, len(factor) - near), None)):
            lines[..., end] *= factor[end]
    if len(along) == 3:
        fields /= _noise_left(fields.shape[-3], along[0])[:, None, None]


@kernel
def _differentiate(padded: Array, factors: Array, out: Array) -> None:
    """Fill the four planes of `out` with the fields of `Structure`."""
    fxx, fyy, fxy = factors[0], factors[1], factors[2]
    fx, fy, share = factors[3], factors[4], factors[5]
    for y in range(len(padded) - 2):
        above, here, below = padded[y], padded[y + 1], padded[y + 2]
        bend, slope, cos, sin = out[0, y], out[1, y], out[2, y], out[3, y]
        for x in range(out.shape[2]):
            twice = here[x + 1] + here[x + 1]
            xx = (here[x] + here[x + 2] - twice) * fxx
            yy = (above[x + 1] + below[x + 1] - twice) * fyy
            xy = (below[x + 2] - below[x] - above[x + 2] + above[x]) * fxy
            gx, gy = (here[x + 2] - here[x]) * fx, (below[x + 1] - above[x + 1]) * fy
            bend[x] = xx * xx + yy * yy + xy * (xy + xy)
            slope[x] = gx * gx + gy * gy
            cos[x] = xx * xx - yy * yy + share * (gx * gx - gy * gy)
            sin[x] = (xy + xy) * (xx + yy) + share * gx * (gy + gy)


def measure(
    values: Array, width: float, spacing: tuple[float, ...], model: NoiseModel, slope_share: float
) -> Structure:
    """Measure the last two or three axes. Slopes count toward the direction by `slope_share`."""
    height, length = values.shape[-2:]
    planes = smooth(values, widths(width, spacing)).reshape(-1, height, length)
    bend, slope = np.array(noise_energies(width, spacing, model.correlation, model.coarse)) ** -0.5
    y, x = 1 / spacing[-2], 1 / spacing[-1]
    for_bends, for_slopes = (bend * x * x, bend * y * y, bend * x * y / 4), (slope * x, slope * y)
    factors = (*for_bends, *np.divide(for_slopes, 2), slope_share)
    # All planes go through as one tall one, whose rows between the planes are dropped.
    padded = np.pad(planes, ((0, 0), (1, 1), (1, 1)), "edge").reshape(-1, length + 2)
    out = np.empty((4, len(padded), length), np.float32)
    _differentiate(padded, np.array(factors, np.float32), out)
    out = out.reshape(4, len(planes), height + 2, length)[:, :, :height]
    out = out.reshape(4, *values.shape)
    _even_out_noise(out, widths(width, spacing))
    return Structure(*out)
