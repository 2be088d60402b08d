"""Read the correlation between neighbours from how a spectrum falls along each axis."""

from functools import cache

import numpy as np

from ..base.arrays import Array
from .blocks import Band, Blocks, Correlation, axis_power, frequencies, ramp, scatter
from .model import MAX_CORRELATION
from .spectrum import WHITE_SHARE

SLOW, FAST, FASTEST = (0.2, 0.5), (0.5, 2.0), (0.75, 2.0)  # frequencies along one axis
_CORRELATIONS = np.linspace(0, MAX_CORRELATION, 33)
_NEGLIGIBLE = 0.02
_ENOUGH_BLOCKS = 6, 18  # in fewer, one object can give any spectrum
_ONE_AXIS = 0.45, 0.2  # the smaller correlation over the larger: not a scanner's; surely so


def _part(values: Array, band: Band) -> Array:
    along = frequencies(len(values))
    return values[(along >= band[0]) & (along < band[1])]


def _fall(profile: Array) -> float:
    return float(np.log(_part(profile, SLOW).mean() / _part(profile, FAST).mean()))


def falls(spectrum: Array, other_axis: Band) -> Array:
    """Return the log of the slow power over the fast along Y and X, in a band of the other axis."""
    return np.array([_fall(_part(each, other_axis).sum(axis=0)) for each in (spectrum.T, spectrum)])


def chance_fall(blocks: Blocks) -> float:
    """Return the fall that white noise may show in these blocks."""
    return 2 * float(scatter(blocks.power[0].size / 16, len(blocks.level)))


@cache
def _falls_of_noise(side: int) -> list[float]:
    return [_fall((1 - WHITE_SHARE) * axis_power(side, c) + WHITE_SHARE) for c in _CORRELATIONS]


def correlation_of(fall: Array, blocks: Blocks) -> Array:
    """Return the correlation that makes noise fall so. A fall that chance explains counts less."""
    pairs = zip(fall**3 / (fall**2 + chance_fall(blocks) ** 2), blocks.power.shape[1:], strict=True)
    found = [np.interp(each, _falls_of_noise(side), _CORRELATIONS) for each, side in pairs]
    return np.array(found) * ramp(len(blocks.level), *_ENOUGH_BLOCKS)


def rounded(correlation: Array) -> Correlation:
    """Return a correlation as a noise model holds it."""
    down, across = np.where(correlation < _NEGLIGIBLE, 0, correlation).round(3).tolist()
    return down, across


def scanner_correlation(blocks: Blocks) -> Array:
    """Return the correlation along one axis alone, as optics blur in all directions alike.

    An amplifier may widen the photons but not the dark noise, so the busier blocks count too.
    There, fibres that run one way could pass for it, but have a width at the slow frequencies.
    """
    ranked, found = blocks.quietest(1.0), []
    count = (len(ranked.level) + 1) // 2
    for half, across in ((slice(count), FASTEST), (slice(-count, None), SLOW)):
        part = Blocks(*(field[half] for field in ranked))
        spectrum = part.spectrum()
        along, other = (correlation_of(falls(spectrum, band), part) for band in (FASTEST, across))
        one_axis = ramp(other[np.argmin(along)] / (along.max() + 1e-9), *_ONE_AXIS)
        found.append(one_axis * (along - along.min()))
    return np.maximum(*found)
