"""Fit the noise's variance against brightness. In doubt, it takes the smaller noise."""

from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from .blocks import COARSE, CORNER, Blocks, Correlation, capped_mean, frequencies, ramp, scatter

_SMALLEST_GROUP = 8
_APART = 6.0  # sigmas of a dark block's level, that a group spans at least
# Bands are shares of the noise's strong coefficients, from the coarsest to the finest.
_MIDDLE, _RINGS, FINEST = (0.2, 0.57), ((0.57, 0.78), (0.78, 0.91)), (0.91, 1)
_WIDEST, _WIDENING = 0.7, (0.1, 0.03)  # as the rings' rise vanishes, the band widens to there
_BUSY = 1.15, 1.45  # the middle over the corner, where blocks may hold structure and surely do
_LEVEL_RISE, _RISES_DIFFER = 0.04, 0.15  # that noise alone may have; between brightnesses
_CAUTION, _MOST_CAUTION = 3.0, 14.0  # the log of the variance falls so with the structure's share
_DOUBT = 0.67  # of that fall; so wide that groups without structure overrule it
_RISES = np.geomspace(0.1, 1e9, 81)  # of the variance, from the darkest group to the brightest
_SIGN_OF_A_GAIN = 2.0, 6.0  # the chi-square that it saves: by chance; surely not
# From lone cells, spots and fibres under optics of 0.35 to 1.5 pixels, in logs: the middle over the
# corner; the share of that fall that is left at the first ring; the error that their points get.
_LEVEL, _LEVELLED_OFF, _LONE_ERROR = (1.0, 0.6), (0.3, 0.15), 0.2
_BY_CHANCE = 0.5  # sigmas of a pixel, which are four of a block's level
_MODEL_ERROR = 0.06  # no detector follows a line exactly


class Points(NamedTuple):
    """The variance at some brightnesses."""

    level: Array
    variance: Array
    error: Array  # relative


class Spectrum(NamedTuple):
    """The shape of some noise."""

    correlation: Correlation
    power: Array  # at a variance of 1, in each coefficient of a block


def brightness_groups(blocks: Blocks) -> list[Array]:
    """Group by brightness, each group from its flattest block to its busiest.

    Flatness is judged on coarse coefficients, so that it says nothing of the finer noise.
    """
    order, level = np.argsort(blocks.level, kind="stable"), blocks.level
    count = int(np.clip(len(order) // 48, 1, 16))
    by_count = np.arange(1, count) * len(order) // count
    # Bright areas are rare but decide the gain, so groups are cut by level as well.
    by_level = np.searchsorted(level[order], np.linspace(level.min(), level.max(), 17)[1:-1])
    # Levels that differ only by their noise would flatten the line of variance against them.
    darkest = blocks.mean_power(CORNER)[order[: len(order) // 10 + 1]].mean()
    cuts, apart = [0], _APART * np.sqrt(darkest / blocks.effective_pixels)
    for start in np.union1d(by_count, by_level):
        is_apart = level[order[min(start, len(order) - 1)]] - level[order[cuts[-1]]] > apart
        if is_apart and min(start - cuts[-1], len(order) - start) >= _SMALLEST_GROUP:
            cuts.append(int(start))
    busy = blocks.mean_power(COARSE)
    return [g[np.argsort(busy[g], kind="stable")] for g in np.split(order, cuts[1:])]


def _means(blocks: Blocks, groups: list[Array], weights: Array, shape: Array) -> Array:
    power = blocks.mean_power(weights, shape)
    return np.array([capped_mean(power[group]) for group in groups])


def _structure_in_corner(rises: Array, errors: Array, busy: Array) -> Array:
    """Return each group's share of it, by carrying on the fall of the two rings before it."""
    # A small group says little by itself, so it leans on the others that hold structure.
    weights = busy / errors**2 + 1e-9
    common, own = rises @ weights / weights.sum(), 1 / (1 + (errors / _RISES_DIFFER) ** 2)
    inner, outer = np.expm1(own * rises + (1 - own) * common[:, None])
    doubt = np.hypot(own * errors, (1 - own) / np.sqrt(weights.sum()))
    sure = busy * np.maximum(outer - _LEVEL_RISE - doubt / 2, 0)
    return sure * outer / np.maximum(inner - 2 * outer, np.maximum(outer / 2, 1e-9))


def _slanted_lines(blocks: Blocks, groups: list[Array], shape: Array) -> Array:
    """Return the finest detail beside the axes, raised by what chance allows.

    A sharp slanted line has a ridge of power that runs into the corner, and spares these sides.
    """
    down, across = map(frequencies, shape.shape)
    sides = np.outer(down > 0.8, across < 0.45) | np.outer(down < 0.45, across > 0.8)
    chance = 1 + _MODEL_ERROR + 3 * scatter(sides.sum(), np.array([len(g) for g in groups]))
    return chance * _means(blocks, groups, sides, shape)


def variance_points(blocks: Blocks, groups: list[Array], spectrum: Spectrum) -> Points:
    """Measure each group. What falls faster than the noise's spectrum is structure."""
    correlation, shape = spectrum
    middle, *rings, corner = (
        blocks.strong_band(correlation, b) for b in (_MIDDLE, *_RINGS, FINEST)
    )

    def busy(groups: list[Array]) -> Array:
        excess = _means(blocks, groups, middle, shape) / _means(blocks, groups, corner, shape)
        excess -= scatter(corner.sum(), np.array([len(group) for group in groups]))
        return np.array([ramp(each, *_BUSY) for each in excess])

    # The flattest blocks of a dim frame are those with the weakest photons. So blocks are chosen
    # only as far as the spectrum of all shows structure.
    shares = 1 - 2 / 3 * busy(groups)
    groups = [g[: max(round(share * len(g)), 4)] for g, share in zip(groups, shares, strict=True)]
    sizes, finest = np.array([len(g) for g in groups]), _means(blocks, groups, corner, shape)
    rises = np.log([_means(blocks, groups, ring, shape) / finest for ring in rings])
    structure = _structure_in_corner(rises, scatter(corner.sum() / 2, sizes), busy(groups))
    structure = np.maximum(structure, np.log(finest / _slanted_lines(blocks, groups, shape)))
    less = np.minimum(_CAUTION * structure * (1 + structure**2), _MOST_CAUTION)
    rise = np.average(rises[0], weights=sizes) - scatter(corner.sum(), sizes.sum())
    start = np.interp(ramp(rise, *_WIDENING), (0, 1), (FINEST[0], _WIDEST))
    band = blocks.strong_band(correlation, (start, 1))
    error = np.sqrt(_MODEL_ERROR**2 + scatter(band.sum(), sizes) ** 2 + (less * _DOUBT) ** 2)
    level = np.array([blocks.level[group].mean() for group in groups])
    return Points(level, _means(blocks, groups, band, shape) * np.exp(-less), error)


def _lower_envelope(logs: Array, error: Array) -> tuple[Array, Array]:
    """Return the typical value of each row, and its misfit. What lies above it counts less."""
    typical = np.quantile(logs, 0.3, axis=1)
    for _ in range(8):
        z = (logs - typical[:, None]) / error
        weight = (1 + z**2 / 4) ** np.where(z > 0, -1, -0.5) / error**2
        typical = np.sum(weight * logs, axis=1) / weight.sum(axis=1)
    squares = 1 + ((logs - typical[:, None]) / error) ** 2 / 4
    cost = np.where(logs > typical[:, None], 4 * np.log(squares), 8 * (np.sqrt(squares) - 1))
    return typical, cost.sum(axis=1)


def fit_line(points: Points) -> tuple[float, float]:
    """Return the gain and the offset. Structure only adds, so the line follows the lower points."""
    level, variance, error = points
    span = float(np.ptp(level))
    along = (level - level.min()) / (span or 1.0)

    def best(rises: Array) -> tuple[float, float, float]:
        starts, costs = _lower_envelope(np.log(variance / (1 + np.outer(rises, along))), error)
        k = np.argmin(costs)
        return float(rises[k]), float(np.exp(starts[k])), float(costs[k])

    _, constant, cost_of_constant = best(np.zeros(1))
    rise, start, cost = best(best(_RISES)[0] * np.geomspace(0.75, 1.33, 41))
    belief = ramp(cost_of_constant - cost, *_SIGN_OF_A_GAIN)
    if rise < _RISES[0] or not belief:
        return 0.0, constant
    gain, start = belief * start * rise / span, belief * start + (1 - belief) * constant
    return gain, start - gain * float(level.min())


def shows_its_noise(blocks: Blocks, spectrum: Spectrum) -> float:
    """Say how surely the corner of a few blocks is noise: their spectrum is level before it."""
    bands = (blocks.strong_band(spectrum.correlation, b) for b in (_MIDDLE, _RINGS[0], FINEST))
    middle, ring, corner = (np.log(blocks.mean_power(b, spectrum.power).sum()) for b in bands)
    fall = middle - corner
    return max(ramp(fall, *_LEVEL), ramp((ring - corner) / max(fall, _LEVEL[1]), *_LEVELLED_OFF))


def with_lone_object(rest: Points, lone: Points, belief: float) -> Points:
    """Let a lone object raise the line, as an empty ground cannot show the gain.

    Its points are too vague to move a line that the rest has settled.
    """
    gain, offset = fit_line(rest)
    expected = np.maximum(gain * lone.level + offset, rest.variance.min())
    variance = expected * (lone.variance / expected) ** belief
    more = Points(lone.level, variance, np.hypot(lone.error, _LONE_ERROR))
    if not (counts := (variance > expected) & (lone.level > rest.level[-1])).any():
        return rest
    # An even ground's brightest blocks are so by chance, and would refute any steep line.
    step = np.diff(rest.level, prepend=-np.inf)[-1]
    end = -1 if step < _BY_CHANCE * np.sqrt(rest.variance[-1]) else None
    return Points(*(np.append(old[:end], new[counts]) for old, new in zip(rest, more, strict=True)))
