"""Fit the noise's variance against brightness. In doubt, it takes the smaller noise."""

from typing import NamedTuple

import numpy as np

from ..solver.operators import Array
from .blocks import CORNER, FEW_BLOCKS, MIDDLE, RIM, Blocks, capped_mean, flatter, scatter
from .correlation import block_power

_RINGS = (0.85, 1.0), (1.0, 1.15)
_LEVEL_MIDDLE = 1.3  # times the corner's power; with more, blocks hold structure
_LEVEL_RISE, _RISES_DIFFER = 0.04, 0.15  # that noise alone may have; between brightnesses
_UNEVEN = 0.5  # in logs, between the first ring and the corner
_CAUTION, _MOST_CAUTION = 3.0, 10.0  # the log of the variance falls so with the structure's share
_DOUBT = 0.67  # of that fall; so wide that groups without structure overrule it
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


def _means(power: Array, groups: list[Array]) -> Array:
    return np.array([capped_mean(power[group]) for group in groups])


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
    powers = [blocks.mean_power(band, shape) for band in (*_RINGS, CORNER)]
    means = np.log([_means(power, groups) for power in powers])
    rises = means[:2] - means[2]
    is_lone = sum(map(len, groups)) < min(FEW_BLOCKS, len(blocks.level) / 8)
    if is_lone and np.abs(rises[0].mean()) > _UNEVEN:
        return np.full(len(groups), np.inf)  # too few blocks to say how sharp the object is
    errors = scatter(blocks.within(CORNER).sum() / 2, np.array([len(g) for g in groups]))
    # A small group says little by itself, so it leans on the others.
    common, own = rises @ errors**-2 / np.sum(errors**-2), 1 / (1 + (errors / _RISES_DIFFER) ** 2)
    outer, inner = np.expm1(own * rises + (1 - own) * common[:, None])[::-1]
    doubt = np.hypot(own * errors, (1 - own) / np.sqrt(np.sum(errors**-2)))
    sure = np.maximum(outer - _LEVEL_RISE - doubt, 0)
    return sure * outer / np.maximum(inner - 2 * outer, np.maximum(outer / 2, 1e-9))


def _slanted_lines(blocks: Blocks, groups: list[Array], shape: Array) -> Array:
    """Give the log of each group's corner over its finest detail beside the axes, beyond chance.

    A sharp slanted line has a ridge of power that runs into the corner, and spares the sides.
    """
    down, across = (np.arange(side) / (side - 1) for side in shape.shape)
    sizes, bounds = np.array([len(group) for group in groups]), []
    for side in (np.outer(down > 0.8, across < 0.45), np.outer(down < 0.45, across > 0.8)):
        chance = 1 + _MODEL_ERROR + 3 * scatter(side.sum(), sizes)
        bounds.append(chance * _means(blocks.mean_power(side, shape), groups))
    return np.log(_means(blocks.mean_power(CORNER, shape), groups) / np.minimum(*bounds))


def _about_corner(blocks: Blocks, shape: Array) -> tuple[list[Array], Array]:
    """Choose the blocks of each group, and give the share of structure in their corner."""
    middle, corner = (blocks.mean_power(each, shape) for each in ((0.5, RIM[0]), CORNER))
    count = blocks.within(CORNER).sum()

    def is_level(group: Array) -> bool:
        allowed = _LEVEL_MIDDLE + scatter(count, len(group))
        return bool(capped_mean(middle[group]) < allowed * capped_mean(corner[group]))

    # The flattest blocks of a dim frame are those with the weakest photons. So blocks are chosen
    # only where the spectrum of all shows structure.
    groups = [next(filter(is_level, (g, flatter(g))), flatter(g, 1 / 3)) for g in blocks.groups()]
    structure = np.zeros(len(groups))
    if busy := [k for k, group in enumerate(groups) if not is_level(group)]:
        structure[busy] = _structure_in_corner(blocks, [groups[k] for k in busy], shape)
    return groups, np.maximum(structure, _slanted_lines(blocks, groups, shape))


def variance_points(blocks: Blocks, correlation: tuple[float, float]) -> Points:
    """Measure each group of brightness."""
    shape = block_power(blocks.power.shape[1:], correlation)
    if (band := fine_band(blocks, shape))[-1, -1]:
        groups, structure = _about_corner(blocks, shape)
        band = _widened(blocks, groups, shape)
    else:  # such noise is weak in the corner, and was accepted only as it is the same everywhere
        groups, structure = [flatter(group) for group in blocks.groups()], np.zeros(1)
    less = np.minimum(_CAUTION * structure, _MOST_CAUTION)
    error = np.hypot(_MODEL_ERROR, scatter(band.sum(), np.array([len(g) for g in groups])))
    return Points(
        np.array([blocks.level[group].mean() for group in groups]),
        _means(blocks.mean_power(band, shape), groups) * np.exp(-less),
        np.hypot(error, less * _DOUBT),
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
