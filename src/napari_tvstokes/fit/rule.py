"""The automatic weights: one setting at unit noise, moved smoothly by two statistics.

Each statistic is a vote among small blocks, in which no block counts for more than one, however
bright it is. ``benchmarks/fit_rule.py`` fits the constants.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..noise.model import NoiseModel
from ..pipeline.structure import measure, noise_amplitude
from ..pipeline.structure_tensor import PILOT_WIDTH
from ..solver.weights import Weights

_BLOCK = 8  # cells of 2x2 pixels a side
_LONE_OBJECT = 12  # blocks that one bead can fill
_ABSTAINING = 0.02  # the share of votes that the usual value has in any case
# A block's sharpness: its Hessian norm at a fine width over that at the pilot's, and its pixels'.
_FINE_WIDTH, _USUAL_RATIO, _MOST_RATIO = 0.72, 0.0275, 0.3
_PER_PIXEL_HESSIAN, _MOST_PIXEL_HESSIAN = 0.03, 1.56
_SMOOTH_SHARE = 0.17  # of the fine norm, that the pixels of a well-sampled spot have too
_CLEAR_HESSIAN = 120.0  # a block this far beyond its noise has half a vote on the sharpness
_FAINT_HESSIAN, _MOST_HESSIAN = 8.0, 3000.0  # half a vote on the contrast; the most that it says
USUAL_WEIGHTS = Weights(1.2, 1.36, 0.13)
_BLUR, _BLUR_RANGE = 1.06, (0.38, 1.15)
# Without a guide, alpha and beta are each a value times a power of the contrast; then comes eta1.
_JOINT = (1.09, -0.23), (2.7, -0.08), 0.1
# Two-step makes stairs once alpha is about 2.6 times eta1, and keeps specks much below that.
_TWO_STEP_BETA = 1.7, -0.16
_TWO_STEP_ALPHA, _TWO_STEP_ETA1 = (0.88, -0.03), 0.34
_ROF_BETA = 1.3, -0.4
_SHARPNESS_POWER = -0.32
_COARSE_POWER = 1.4  # of the size of correlated noise
_HALVING_STEP = 1.2  # blurs between slices, at which a volume needs half the weights
_DEPTH_POWER = 1.4  # of that factor, for alpha; benchmarks/volumes.py scores both


class Detail(NamedTuple):
    """What an image at unit noise shows, in the blocks that show anything."""

    sharpness: float = 1.0  # 1 is usual, and 2 or more as sharp as a pixel
    contrast: float = 1.0  # the geometric mean of their Hessian norm; that of noise is 1


def block_means(field: Array) -> Array:
    """Average a field of half the resolution over blocks, and over any planes."""
    field = field.reshape(-1, *field.shape[-2:])
    down, across = (min(_BLOCK, length) for length in field.shape[1:])
    rows, columns = field.shape[1] // down, field.shape[2] // across
    blocks = field[:, : rows * down, : columns * across].reshape(-1, rows, down, columns, across)
    return blocks.mean(axis=(0, 2, 4)).ravel().astype(np.float64)


def vote(values: Array, hessians: Array, half_vote: float, usual: float) -> float:
    """Average the blocks' values. One with `half_vote` has half a vote, and the busiest have none.

    With few votes, the result stays near `usual`.
    """
    votes = hessians**2 / (hessians**2 + half_vote**2)
    votes[np.argsort(-hessians, kind="stable")[: min(_LONE_OBJECT, len(hessians) // 20)]] = 0
    return float((np.mean(votes * values) + _ABSTAINING * usual) / (votes.mean() + _ABSTAINING))


def measure_detail(planes: Sequence[Array], noise: NoiseModel, steps: tuple[float, ...]) -> Detail:
    """Measure planes at unit noise, whose finer step is 1."""

    def beyond_noise(width: float) -> Array:
        hessians = (measure(plane, width, steps, noise).hessian for plane in planes)
        return np.concatenate([block_means(hessian) for hessian in hessians]) - 1

    if not planes:
        return Detail()
    hessian = np.maximum(beyond_noise(PILOT_WIDTH.usual), 1e-3)
    fine = beyond_noise(_FINE_WIDTH)
    unexplained = np.clip(
        beyond_noise(0.0) - _SMOOTH_SHARE * fine, -_MOST_PIXEL_HESSIAN, _MOST_PIXEL_HESSIAN
    )
    ratios = np.clip(fine / hessian + _PER_PIXEL_HESSIAN * unexplained, -_MOST_RATIO, _MOST_RATIO)
    ratio = vote(ratios, hessian, _CLEAR_HESSIAN, _USUAL_RATIO)
    logarithms = np.log1p(np.minimum(hessian, _MOST_HESSIAN))
    contrast = np.exp(vote(logarithms, hessian, _FAINT_HESSIAN, 0.0))
    return Detail(max(ratio / _USUAL_RATIO, 0.5), float(contrast))


def automatic_blur(detail: Detail) -> float:
    """Return the width of the blur, which sharp detail narrows."""
    return round(float(np.clip(_BLUR / detail.sharpness, *_BLUR_RANGE)), 2)


def _noise_size(noise: NoiseModel, steps: tuple[float, ...]) -> float:
    return noise_amplitude(PILOT_WIDTH.usual, steps[-2:], noise)


def _for_depth(steps: tuple[float, ...], blur: float = 1.0) -> float:
    """Return the factor on the weights in a volume, where near slices take a part of the work."""
    return 1 / (1 + _HALVING_STEP * blur / steps[0]) if len(steps) == 3 else 1.0


def microscope_weights(noise: NoiseModel, steps: tuple[float, ...], blur: float) -> Weights:
    """Return the weights for unit noise and a pixel of 1. The guide does the rest."""
    size, depth, usual = _noise_size(noise, steps), _for_depth(steps, blur), USUAL_WEIGHTS
    # Eta1 falls too, or it would hold on to the finest noise against the smaller alpha.
    alpha = size * usual.alpha * depth**_DEPTH_POWER
    return Weights(alpha, size * usual.beta * depth, usual.eta1 * depth)


def plain_weights(
    detail: Detail, noise: NoiseModel, steps: tuple[float, ...], method: str
) -> Weights:
    """Return the weights of the paper's model, for unit noise and a pixel of 1."""
    both = (
        _noise_size(noise, steps) ** _COARSE_POWER
        * _for_depth(steps)
        * detail.sharpness**_SHARPNESS_POWER
    )
    of_alpha, of_beta, eta1 = _JOINT
    if method == "two-step":
        of_alpha, of_beta, eta1 = _TWO_STEP_ALPHA, _TWO_STEP_BETA, _TWO_STEP_ETA1
    laws = of_alpha, _ROF_BETA if method == "rof" else of_beta
    alpha, beta = (both * value * detail.contrast**power for value, power in laws)
    if method == "alternating":
        # It stalls unless the field is held to the data far more firmly than to the image.
        return Weights(min(5.5 * alpha, 6.0), 0.6 * beta, 3.0)
    return Weights(alpha, beta, eta1)
