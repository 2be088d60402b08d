"""Fit the noise's variance against brightness. In doubt, it takes the smaller noise."""

from typing import NamedTuple

import numpy as np

from ..solver.operators import Array
from .blocks import CORNER, FEW_BLOCKS, MIDDLE, RIM, Blocks, capped_mean, flatter, scatter
from .correlation import block_power

_RINGS = (0.85, 1.0), (1.0, 1.15)
_LEVEL_MIDDLE = 1.3  # times the corner's power; with more, blocks hold structure
_LEVEL_RISE, _RISES_DIFFER = 0.04, 0.15  # that noise alone may have; between brightnesses
_CAUTION, _MOST_CAUTION = 3.0, 10.0  # the log of the variance falls so with the structure's share
_RISES = np.geomspace(0.1, 1e9, 81)  # of the variance, from the darkest group to the brightest
_COST_OF_A_GAIN = 6.0  # in chi-square
_WIDER_BANDS = (1.0, 0.85, 0.7)
_WIDER_EXCESS = 1.04
_MODEL_ERROR = 0.06  # no detector follows a line exactly


class Points(NamedTuple):
    """The variance at some brightnesses."""

    level: Array
    variance: Array
    error: Array  # relative


def fine_band(blocks: Blocks, shape: Array) -> Array:
    """Mark the finest coefficients that hold a fair share of noise with the spectrum `shape`."""
    radius = blocks.radius
    strong = (radius >= MIDDLE[0]) & (shape > 0.25 * shape.max())
    return (
        blocks.within(CORNER)
        if strong[-1, -1]
        else strong & (radius >= np.quantile(radius[strong], 0.55))
    )


def _widened(blocks: Blocks, groups: list[Array], shape: Array) -> Array:
    """Add to the corner those rings that are as level as it, for a more precise mean."""
    band, count = blocks.within(CORNER), sum(map(len, groups))
    for start in _WIDER_BANDS:
        ring = blocks.within((start, CORNER[1])) & ~band
        inner, outer = (blocks.mean_power(each, shape) for each in (ring, band))
        sums = np.array([(inner[g].mean(), outer[g].mean(), len(g)) for g in groups])
        inner, outer = sums[:, 2] / sums[:, :2].sum(axis=1) @ sums[:, :2]
        if inner > outer * (_WIDER_EXCESS + 1.5 * scatter(band.sum(), count)):
            break
        band |= ring
    return band


def _structure_in_corner(blocks: Blocks, groups: list[Array], shape: Array) -> Array:
    """Give each group's share of it, by carrying on the fall of the two rings before it."""
    if sum(map(len, groups)) < min(FEW_BLOCKS, len(blocks.level) / 8):
        return np.full(len(groups), np.inf)  # a lone object, which could be as sharp as any
    powers = [blocks.mean_power(band, shape) for band in (*_RINGS, CORNER)]
    means = np.log([[capped_mean(power[group]) for group in groups] for power in powers])
    rises = means[:2] - means[2]
    errors = scatter(blocks.within(CORNER).sum() / 2, np.array([len(g) for g in groups]))
    # A small group says little by itself, so it leans on the others.
    common, own = rises @ errors**-2 / np.sum(errors**-2), 1 / (1 + (errors / _RISES_DIFFER) ** 2)
    outer, inner = np.expm1(own * rises + (1 - own) * common[:, None])[::-1]
    doubt = np.hypot(own * errors, (1 - own) / np.sqrt(np.sum(errors**-2)))
    sure = np.maximum(outer - _LEVEL_RISE - doubt, 0)
    return sure * outer / np.maximum(inner - 2 * outer, np.maximum(outer / 2, 1e-9))


def variance_points(blocks: Blocks, correlation: tuple[float, float]) -> Points:
    """Measure each group of brightness."""
    shape, groups = block_power(blocks.power.shape[1:], correlation), blocks.groups()
    band = fine_band(blocks, shape)
    middle, corner = (blocks.mean_power(each, shape) for each in ((0.5, RIM[0]), CORNER))

    def is_level(group: Array) -> bool:
        allowed = _LEVEL_MIDDLE + scatter(band.sum(), len(group))
        return bool(capped_mean(middle[group]) < allowed * capped_mean(corner[group]))

    def least_choosy(group: Array) -> Array:
        # The flattest blocks of a dim frame are those with the weakest photons. So blocks are
        # chosen only where the spectrum of all shows structure.
        return next(filter(is_level, (group, flatter(group))), flatter(group, 1 / 3))

    less = np.zeros(len(groups))
    if band[-1, -1]:
        groups = [least_choosy(group) for group in groups]
        if busy := [k for k, group in enumerate(groups) if not is_level(group)]:
            less[busy] = _CAUTION * _structure_in_corner(blocks, [groups[k] for k in busy], shape)
        less = np.minimum(less, _MOST_CAUTION)
        band = _widened(blocks, groups, shape)
    else:
        groups = [flatter(group) for group in groups]
    power = blocks.mean_power(band, shape)
    error = np.hypot(_MODEL_ERROR, scatter(band.sum(), np.array([len(g) for g in groups])))
    return Points(
        np.array([blocks.level[group].mean() for group in groups]),
        np.array([capped_mean(power[group]) for group in groups]) * np.exp(-less),
        np.hypot(error, less / 4),
    )


def _lower_envelope(logs: Array, error: Array) -> tuple[Array, Array]:
    """Give the typical value of each row, and its misfit. What lies above it counts less."""
    typical = np.quantile(logs, 0.3, axis=1)
    for _ in range(8):
        z = (logs - typical[:, None]) / error
        weight = (1 + z**2 / 4) ** np.where(z > 0, -1, -0.5) / error**2
        typical = np.sum(weight * logs, axis=1) / weight.sum(axis=1)
    squares = 1 + ((logs - typical[:, None]) / error) ** 2 / 4
    cost = np.where(logs > typical[:, None], 4 * np.log(squares), 8 * (np.sqrt(squares) - 1))
    return typical, cost.sum(axis=1)


def fit_line(points: Points) -> tuple[float, float]:
    """Give the gain and the offset. Structure only adds, so the line follows the lower points."""
    level, variance, error = points
    span = float(np.ptp(level))
    along = (level - level.min()) / (span or 1.0)

    def best(rises: Array) -> tuple[float, float, float]:
        starts, costs = _lower_envelope(np.log(variance / (1 + np.outer(rises, along))), error)
        k = np.argmin(costs)
        return float(rises[k]), float(np.exp(starts[k])), float(costs[k])

    _, constant, cost_of_constant = best(np.zeros(1))
    rise, start, cost = best(best(_RISES)[0] * np.geomspace(0.75, 1.33, 41))
    if rise < _RISES[0] or cost > cost_of_constant - _COST_OF_A_GAIN:
        return 0.0, constant
    gain = start * rise / span
    return gain, start - gain * float(level.min())
