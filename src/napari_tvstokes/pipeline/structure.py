"""The Hessian and gradient of an image at unit noise, at one scale, over those of its noise."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..kernels.derivatives import differentiate
from ..kernels.processor import WIDTH, round_up
from ..kernels.smooth import noise_gain, reach, response, smooth
from ..noise.model import NoiseModel
from ..noise.spectrum import noise_power

_SAMPLES = 96  # frequencies an axis, over which the noise is summed
_WIDEST = 24.0  # pixels along one axis; more would only cost time


class Structure(NamedTuple):
    """Squared derivatives within each plane. Either norm averages 1 on pure noise.

    All but the last are means over 2x2 pixels, as they are to be averaged far more widely.
    """

    hessian: Array  # its squared Frobenius norm
    total: Array  # that, plus a share of the gradient's
    cos: Array  # with `sin`: the doubled angle across the structure, times its strength
    sin: Array
    fine_hessian: Array


def widths(width: float, spacing: tuple[float, ...]) -> tuple[float, ...]:
    """Return a width in pixels along each axis, for a spacing whose finest in-plane step is 1."""
    return tuple(min(width / step, _WIDEST) for step in spacing)


def switch(ratio: Array) -> Array:
    """Rise from 0 to 1 around a ratio of 1."""
    ratio = np.minimum(ratio, np.float32(1e3))
    cubed = ratio * ratio * ratio
    return cubed / (1 + cubed)


@lru_cache(maxsize=64)
def noise_energies(
    width: float, spacing: tuple[float, ...], correlation: tuple[float, float], coarse: float
) -> tuple[float, float]:
    """Return the mean squared Hessian and gradient of a smoothed plane of noise of variance 1."""
    wy, wx = widths(width, spacing)[-2:]
    frequencies = np.pi * (np.arange(_SAMPLES) + 0.5) / _SAMPLES

    power = noise_power(frequencies, frequencies, correlation, coarse)
    power = power * np.outer(response(wy, frequencies) ** 2, response(wx, frequencies) ** 2)
    centred, second = np.sin(frequencies) ** 2, (2 - 2 * np.cos(frequencies)) ** 2
    y, x = spacing[-2] ** -2, spacing[-1] ** -2
    hessian = np.add.outer(second * y * y, second * x * x) + 2 * np.outer(centred * y, centred * x)
    slope = np.add.outer(centred * y, centred * x)
    return float(np.mean(power * hessian)), float(np.mean(power * slope))


def noise_amplitude(width: float, spacing: tuple[float, ...], model: NoiseModel) -> float:
    """Return the noise's size at a scale, relative to that of white noise."""
    own = noise_energies(width, spacing, model.correlation, model.coarse)[0]
    return float(np.sqrt(own / noise_energies(width, spacing, (0.0, 0.0), 1.0)[0]))


@lru_cache(maxsize=64)
def variance_left(length: int, width: float) -> Array:
    """Return the variance that smoothing leaves along an axis. Mirroring doubles it at the ends."""
    short = min(length, 2 * reach(width) + 1)
    left = np.sum(smooth(np.eye(short), (width, 0.0)) ** 2, axis=1)
    return np.insert(left, short // 2, np.full(length - short, left[short // 2]))


def _with_even_sides(image: Array) -> Array:
    extra = [(0, 0)] * (image.ndim - 2) + [(0, length % 2) for length in image.shape[-2:]]
    return np.pad(image, extra, "edge") if np.any(extra) else image


def measure(
    values: Array,
    width: float,
    spacing: tuple[float, ...],
    model: NoiseModel,
    slope_share: float = 0.0,
    variance: Array | None = None,
) -> Structure:
    """Measure the last two or three axes. The means over 2x2 pixels are divided by `variance`."""
    rows, columns = values.shape[-2:]
    values = _with_even_sides(values)
    *outer, height, length = values.shape
    along, pitch = widths(width, spacing), round_up(length, 2 * WIDTH)
    hessian, slope = (
        np.array(noise_energies(width, spacing, model.correlation, model.coarse)) ** -0.5
    )
    y, x, slope = 1 / spacing[-2], 1 / spacing[-1], slope * slope_share**0.5 / 2
    factors = np.array(
        [hessian * x * x, hessian * y * y, hessian * x * y / 4, slope * x, slope * y], "f4"
    )
    # Scale down where smoothing left more noise than in the middle of a single plane.
    down, across = np.empty((*outer, height), "f4"), np.ones(pitch, "f4")
    down[:] = noise_gain(along[-2]) / variance_left(height, along[-2])
    across[:length] = noise_gain(along[-1]) / variance_left(length, along[-1])
    if len(along) == 3:
        down /= variance_left(outer[-1], along[0])[:, None]
    shares = np.ones(pitch if variance is None else (*outer, height, pitch), "f4")
    shares[..., :length] = 1 if variance is None else _with_even_sides(variance)
    padded = np.empty((*outer, height + 2, pitch + 2), "f4")
    padded[..., 1:-1, 1 : length + 1] = smooth(values, along)
    padded[..., 0, :], padded[..., -1, :] = padded[..., 1, :], padded[..., -2, :]
    padded[..., 0], padded[..., length + 1 :] = padded[..., 1], padded[..., length, None]
    halved = np.empty((4, *outer, height // 2, pitch // 2), "f4")
    fine, scales = np.empty((*outer, height, pitch), "f4"), (down.ravel(), across)
    differentiate(
        padded.ravel(), height, factors, scales, shares.ravel(), halved.ravel(), fine.ravel()
    )
    return Structure._make([*halved[..., : length // 2], fine[..., :rows, :columns]])
