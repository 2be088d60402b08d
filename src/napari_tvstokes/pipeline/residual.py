"""Give back the part of the residual that was the sample's.

The minimiser of a total variation turns texture to brush strokes and lowers faint peaks, and an
average of frames holds particles in place. Each loss shows in the residual, the input less the
result, as more than noise would give. Each function works within planes, whose noise has
`variance`. Widths are in pixels; ``benchmarks/true_to_sample.py`` scores the constants.
"""

from functools import lru_cache, reduce
from itertools import pairwise
from typing import Literal

import numpy as np

from ..base.arrays import Array
from ..kernels.smooth import response, smooth_planes
from ..noise.model import MAX_CORRELATION, NoiseModel
from ..noise.spectrum import noise_power
from .structure import switch

_BAND_EDGES = 0.0, 0.7, 1.3, 2.5, 4.5  # widths of the Gaussians between which the bands lie
_WINDOW = 14.0  # over which texture, and how common spots are, is judged
_TEXTURE_BY_CHANCE = 0.97, 1.15, 1.45  # of each band's noise; a coarser one scatters more
_MORE_IF_EMPTY, _FAINTEST_TEXTURE = 0.7, 0.15  # likewise
_NOISE_LEVELS, _LOUDEST = (0.5, 1.5), 9.0  # that the finest band may show, over the model's
_SPOT_WIDTH, _SPOT_LIMIT = 2.0, 3.4  # in sigmas of the curvature
_CROWD_FROM, _PER_CROWD, _MOST_FOR_A_CROWD = 2.5, 150.0, 1.3  # by which that limit falls
_GATE_WIDTH, _GATE_GAIN, _HEIGHT_WINDOW = 1.7, 6.0, 2.5
_MOSTLY_SPOTS, _ROUND = 0.08, 0.15  # the lesser curvature's share of all: widely; at one place
_STEP_WINDOW, _STEP_OF_A_SPOT, _STEP_ELSEWHERE = 3.0, 0.7, 0.16  # the usual sizes of a step
_FAINTEST_SPOT, _FAINTEST_SHAPE = 1e-3, 1e-4  # of the noise's curvature; of its variance
_LEAST_SPECK, _MOST_SPECK = 0.12, 2.5  # sigmas beyond all neighbours
_SHARP_PEAK, _SHARP_SHARE = 1.5, 0.002  # likewise; of the pixels, in an image that is sharp
_STANDING_WIDTHS, _STANDS_OUT = (1.2, 0.0), 5.0  # times the noise's power
_CELL = 4  # pixels a side, over which a field is summed before it is averaged widely
_FREQUENCIES = np.pi * (np.arange(64) + 0.5) / 64


def _padded(image: Array, mode: Literal["edge", "reflect"]) -> Array:
    return np.pad(image, [(0, 0)] * (image.ndim - 2) + [(1, 1)] * 2, mode)


def _pooled(field: Array) -> Array:
    """Average over the wide window; the result has a value for each cell."""
    extra = [(0, 0)] * (field.ndim - 2) + [(0, -length % _CELL) for length in field.shape[-2:]]
    field = np.pad(field, extra, "symmetric") if np.any(extra) else field
    rows = reduce(np.add, (field[..., k::_CELL, :] for k in range(_CELL)))
    cells = reduce(np.add, (rows[..., k::_CELL] for k in range(_CELL)))
    return smooth_planes(cells, _WINDOW / _CELL) / _CELL**2


def _in_pixels(cells: Array, like: Array) -> Array:
    return cells.repeat(_CELL, -1).repeat(_CELL, -2)[..., : like.shape[-2], : like.shape[-1]]


def _response(width: float) -> Array:
    along = response(width, _FREQUENCIES)
    return np.outer(along, along)


@lru_cache(maxsize=64)
def _noise_in(correlation: tuple[float, float], coarse: float) -> list[float]:
    """Return the noise's variance in each band, and last in the mean curvature of a spot."""
    power = noise_power(_FREQUENCIES, _FREQUENCIES, correlation, coarse)
    passed = [_response(fine) - _response(wide) for fine, wide in pairwise(_BAND_EDGES)]
    passed.append(_response(_SPOT_WIDTH) * np.add.outer(*[1 - np.cos(_FREQUENCIES)] * 2))
    return [float(np.mean(power * each**2)) for each in passed]


def _curvatures(image: Array, width: float) -> tuple[Array, Array]:
    """Return the mean of the two principal curvatures, downward, and half their difference."""
    seen = _padded(smooth_planes(image, width) / 2, "edge")
    middle = 2 * seen[..., 1:-1, 1:-1]
    down = middle - seen[..., 2:, 1:-1] - seen[..., :-2, 1:-1]
    across = middle - seen[..., 1:-1, 2:] - seen[..., 1:-1, :-2]
    twist = seen[..., 2:, :] - seen[..., :-2, :]
    twist = (twist[..., 2:] - twist[..., :-2]) / 2
    return down + across, np.sqrt(np.square(down - across) + np.square(twist))


def texture(residual: Array, result: Array, noise: NoiseModel, variance: Array | float) -> Array:
    """Return Wiener's share of each band, by the power that the input has and the result lacks."""
    finest, *of_noise, _ = _noise_in(noise.correlation, noise.coarse)
    lost, kept = ([smooth_planes(each, w) for w in _BAND_EDGES[1:]] for each in (residual, result))
    # Optics pass next to none of the finest band, so it checks the noise's level.
    level = _pooled(np.minimum(np.square(residual - lost[0]) / (finest * variance), _LOUDEST))
    # Of correlated noise, the model knows that band too roughly to be overruled by it.
    least = np.interp(max(noise.correlation), (0, MAX_CORRELATION / 2), (_NOISE_LEVELS[0], 1))
    found, level = np.zeros_like(residual), level.clip(float(least), _NOISE_LEVELS[1])
    # Where the result shows nothing, chance would leave patches of grain.
    shown = _pooled(np.square(kept[1] - kept[2]) / variance) / (_FAINTEST_TEXTURE * of_noise[1])
    for k, expected in enumerate(of_noise):
        band = lost[k] - lost[k + 1]
        power = _pooled(band * (band + 2 * (kept[k] - kept[k + 1])) / variance) / (expected * level)
        excess = np.maximum(power - _TEXTURE_BY_CHANCE[k] - _MORE_IF_EMPTY / (1 + shown), 0)
        found += _in_pixels(excess / (1 + excess), band) * band
    return found


def heights(residual: Array, result: Array, noise: NoiseModel, variance: Array | float) -> Array:
    """Return the part of the residual that is shaped like the spots which the input shows."""
    of_noise = _noise_in(noise.correlation, noise.coarse)[-1]
    # A spot curves down in every direction.
    lesser = np.maximum(np.subtract(*_curvatures(result + residual, _SPOT_WIDTH)), 0)
    lesser /= (of_noise * variance) ** 0.5
    # Among other spots a faint one is likelier to be real, and in a texture it is part of that.
    crowd = _pooled((lesser - _CROWD_FROM).clip(0, 1))
    limit = _SPOT_LIMIT - np.minimum(_PER_CROWD * crowd, _MOST_FOR_A_CROWD)
    mean, half_difference = _curvatures(result, _SPOT_WIDTH)
    in_spots = _pooled(np.square(np.maximum(mean - half_difference, 0)))
    in_all = 2 * _pooled(np.square(mean) + np.square(half_difference))
    are_spots = switch(in_spots / (_MOSTLY_SPOTS * in_all + _FAINTEST_SPOT * of_noise))
    is_spot = (lesser - _in_pixels(limit, lesser)).clip(0, 1) * _in_pixels(are_spots, lesser)
    gate = np.minimum(_GATE_GAIN * smooth_planes(is_spot, _GATE_WIDTH), 1)
    shape = np.minimum(lesser, np.float32(1e9)) ** 1.5
    shape -= smooth_planes(shape, _HEIGHT_WINDOW)
    power = smooth_planes(shape * shape, _HEIGHT_WINDOW) + _FAINTEST_SPOT
    added = gate * shape * smooth_planes(residual * shape, _HEIGHT_WINDOW) / power
    return added - smooth_planes(added, _HEIGHT_WINDOW)  # the light that a peak lost lies around it


def standing_out(residual: Array, noise: NoiseModel) -> Array:
    """Return the residual where it is far beyond the noise, whatever its shape."""
    power = noise_power(_FREQUENCIES, _FREQUENCIES, noise.correlation, noise.coarse)
    found = np.zeros_like(residual)
    for width in _STANDING_WIDTHS:
        seen, of_noise = (
            smooth_planes(residual - found, width),
            np.mean(power * _response(width) ** 2),
        )
        excess = smooth_planes(seen * seen, width + 1) / np.float32(_STANDS_OUT * of_noise)
        found += seen * switch(excess * excess)
    return found


def positions(residual: Array, result: Array, variance: Array) -> Array:
    """Return the part of the residual that a small step of the result's shapes would make.

    No test could see a step of a tenth of a pixel, so this is a regression on the slopes. It costs
    noise, so a round shape, bright or dark, gets far more of it than still tissue.
    """
    mean, half_difference = _curvatures(result, 1.0)
    lesser = np.square(np.maximum(np.abs(mean) - half_difference, 0))
    both = 2 * (np.square(mean) + np.square(half_difference)) + _FAINTEST_SHAPE * variance
    is_round = switch(
        smooth_planes(lesser, _STEP_WINDOW) / (_ROUND * smooth_planes(both, _STEP_WINDOW))
    )
    usual = _STEP_ELSEWHERE**2 + _STEP_OF_A_SPOT**2 * is_round
    found, prior = np.zeros_like(residual), 1 / (4 * np.pi * _STEP_WINDOW**2 * usual)
    for axis in (axis for axis in (-2, -1) if result.shape[axis] > 1):
        slope = np.gradient(result, axis=axis)
        weighted = slope / variance
        power = smooth_planes(weighted * slope, _STEP_WINDOW) + prior
        found += slope * smooth_planes(weighted * (residual - found), _STEP_WINDOW) / power
    return found


def level_specks(result: Array) -> None:
    """Level a pixel that is a little beyond all its neighbours, unless sharper ones are around."""
    padded, limits = _padded(result, "reflect"), []
    for extreme in (np.minimum, np.maximum):
        beside = extreme(padded[..., 2:], padded[..., :-2])
        rows = extreme(beside, padded[..., 1:-1])
        limits.append(extreme(extreme(rows[..., 2:, :], rows[..., :-2, :]), beside[..., 1:-1, :]))
    beyond = result - np.minimum(
        np.maximum(result, limits[0] - _LEAST_SPECK), limits[1] + _LEAST_SPECK
    )
    at = np.nonzero(beyond)
    sharp = _pooled((beyond - _SHARP_PEAK).clip(0, 1))[*at[:-2], at[-2] // _CELL, at[-1] // _CELL]
    is_speck = 1 - switch(np.square(beyond[at] / _MOST_SPECK))
    result[at] -= beyond[at] * is_speck / (1 + np.square(sharp / _SHARP_SHARE))
