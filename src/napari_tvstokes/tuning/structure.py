"""How much an image at unit noise bends and slopes at one scale, against what noise alone gives."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..noise.model import NoiseModel
from ..noise.spectrum import noise_power
from ..solver.kernels.lanes import Vector, load, pair_sums, store
from ..solver.kernels.smooth import noise_gain, reach, smooth, taps
from ..solver.kernels.target import WIDTH, round_up
from ..solver.kernels.tracing import span, traced
from ..solver.operators import Array

_SAMPLES = 96  # frequencies an axis, over which the noise is summed
_WIDEST = 24.0  # pixels along one axis; more would only cost time


class Structure(NamedTuple):
    """Squared derivatives within each plane. A bend or a slope averages 1 on pure noise.

    All but the last are means over 2x2 pixels, as they are to be averaged far more widely.
    """

    bend: Array
    total: Array  # the bend, plus a share of the slope
    cos: Array  # with `sin`: the doubled angle across the structure, times its strength
    sin: Array
    fine_bend: Array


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


def _fields(padded: Array, pitch: int, factors: Array) -> list[Vector]:
    """Differentiate a vector of pixels, given the image from the one above and before them."""
    above, here, below = ([load(padded, y * pitch + x) for x in range(3)] for y in range(3))
    xx = (here[0] + here[2] - here[1] * 2.0) * factors[0]
    yy = (above[1] + below[1] - here[1] * 2.0) * factors[1]
    xy = (below[2] - below[0] - above[2] + above[0]) * factors[2]
    gx, gy = (here[2] - here[0]) * factors[3], (below[1] - above[1]) * factors[4]
    bend, gxx, gyy = xx * xx + yy * yy + xy * xy * 2.0, gx * gx, gy * gy
    cos, sin = xx * xx - yy * yy + gxx - gyy, (xy * (xx + yy) + gx * gy) * 2.0
    return [bend, bend + gxx + gyy, cos, sin]


@traced
def _differentiate(
    padded: Array,
    height: int,
    factors: Array,
    scales: tuple[Array, Array],
    variance: Array,
    halved: Array,
    fine: Array,
) -> None:
    """Fill in the fields of `Structure`, each times the scale of its row and of its column."""
    rows, length = scales[0].size, scales[1].size
    for top in span(0, rows, 2):
        for left in span(0, length, 2 * WIDTH):
            sums: list[Sequence[Vector]] = []
            for x in (left, left + WIDTH):
                both = []
                for y in (top, top + 1):
                    start = (y + y // height * 2) * (length + 2) + x
                    fields = _fields(padded[start:], length + 2, factors)
                    scale = load(scales[1], x) * scales[0][y]
                    store(fine, y * length + x, fields[0] * scale)
                    scale *= 0.25 / load(variance, y * length * (variance.size > length) + x)
                    both.append([field * scale for field in fields])
                sums.append([a + b for a, b in zip(*both, strict=True)])
            for k, pair in enumerate(zip(*sums, strict=True)):
                store(halved, ((k * rows + top) // 2 * length + left) // 2, pair_sums(*pair))


def measure(
    values: Array,
    width: float,
    spacing: tuple[float, ...],
    model: NoiseModel,
    slope_share: float,
    variance: Array | None = None,
) -> Structure:
    """Measure the last two or three axes, whose planes have even sides.

    The means over 2x2 pixels are divided by `variance`.
    """
    *outer, height, length = values.shape
    along, pitch = widths(width, spacing), round_up(length, 2 * WIDTH)
    bend, slope = np.array(noise_energies(width, spacing, model.correlation, model.coarse)) ** -0.5
    y, x, slope = 1 / spacing[-2], 1 / spacing[-1], slope * slope_share**0.5 / 2
    factors = np.array([bend * x * x, bend * y * y, bend * x * y / 4, slope * x, slope * y], "f4")
    # Scale down where smoothing left more noise than in the middle of a single plane.
    down, across = np.empty((*outer, height), "f4"), np.ones(pitch, "f4")
    down[:] = noise_gain(along[-2]) / _noise_left(height, along[-2])
    across[:length] = noise_gain(along[-1]) / _noise_left(length, along[-1])
    if len(along) == 3:
        down /= _noise_left(outer[-1], along[0])[:, None]
    shares = np.ones(pitch if variance is None else (*outer, height, pitch), "f4")
    shares[..., :length] = 1 if variance is None else variance
    padded = np.empty((*outer, height + 2, pitch + 2), "f4")
    padded[..., 1:-1, 1 : length + 1] = smooth(values, along)
    padded[..., 0, :], padded[..., -1, :] = padded[..., 1, :], padded[..., -2, :]
    padded[..., 0], padded[..., length + 1 :] = padded[..., 1], padded[..., length, None]
    halved = np.empty((4, *outer, height // 2, pitch // 2), "f4")
    fine, scales = np.empty((*outer, height, pitch), "f4"), (down.ravel(), across)
    _differentiate(
        padded.ravel(), height, factors, scales, shares.ravel(), halved.ravel(), fine.ravel()
    )
    return Structure._make([*halved[..., : length // 2], fine[..., :length]])
