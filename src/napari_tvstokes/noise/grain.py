"""Weigh the evidence that grain which is wider than a pixel is noise, and not the sample.

Each sign gives a share from 0 to 1. Its two limits are where it rules noise out and where it has
no objection. They enclose the overlap of noise and structure on the real crops, and on the draws
of ``benchmarks/draws.py`` from seeds below 1,500.
"""

from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from .blocks import FINE, MIDDLE, Blocks, Correlation, about_plane_means, ramp
from .correlation import FAST, FASTEST, chance_fall, correlation_of, falls, rounded

_WIDTH = 0.78, 0.71  # the correlation; wider grain is like that of optics
_QUIET_FALL = 0.7, 0.88  # of the typical fall; beside a sample, the quietest places are white
_NO_FLOOR, _NO_ROOM = (0.7, 0.86), (0.92, 1.0)  # the fall in the finest rows, over that in others
_PLATEAU = 1.4, 1.15  # the power just below the middle over that in it, once whitened
_SKEW = 0.62, 0.45
# Correlations: narrower than any optics draw; what shifting a frame can give; a colour camera's.
_SHARP, _NARROW, WIDE = (0.44, 0.33), (0.58, 0.48), (0.35, 0.5)
_CONTRAST, _CONTRAST_PER_SKEW = (1.6, 2.1), 3.0  # in variances that the grain itself gives
_RUN = 8  # blocks; a faint cell shows only over many


class Grain(NamedTuple):
    """What fills the quietest blocks. The last four are beliefs, from 0 to 1."""

    correlation: Correlation
    spectrum: Array
    is_plausible: float  # as noise: the same in all places, and narrower than optics allow
    is_shifted_noise: float  # as narrow as interpolation leaves it, with no white floor beneath
    is_level: float  # toward coarse scales, as a sample that stands on white noise is not
    is_noise: float  # by what one plane can show


def skew(pixels: Array) -> float:
    """Return the size of the skew of some blocks' detail. Spots and fibres raise it."""
    pixels = pixels[:: len(pixels) // 600 + 1]
    down, across = (
        np.exp(-(np.subtract.outer(np.arange(n), np.arange(n)) ** 2) / 4.5)
        for n in pixels.shape[1:]
    )
    smooth = (down / down.sum(axis=1)[:, None]) @ pixels @ (across / across.sum(axis=0))
    detail = (pixels - smooth)[:, 1:-1, 1:-1]
    detail /= np.sqrt(np.mean(detail**2, axis=(1, 2), keepdims=True)) + 1e-300
    return abs(float(np.mean(detail * detail * detail)))


def _contrast(blocks: Blocks, shape: Array) -> float:
    """Return the variance of the means of blocks, or of runs of them, over that from the grain."""
    level = about_plane_means(blocks.level, blocks.plane)
    runs = level[: len(level) // _RUN * _RUN].reshape(-1, _RUN).mean(axis=1)
    variance = max(level.var(), _RUN * runs.var() if len(runs) >= 16 else 0)
    grain = blocks.mean_power(MIDDLE, shape).mean() * shape[0, 0]
    return float(variance * blocks.effective_pixels / grain)


def weigh(blocks: Blocks) -> Grain:
    """Measure the grain of planes, or of their differences."""
    quiet = blocks.quietest()
    spectrum, skewness, chance = quiet.spectrum(), skew(quiet.pixels), chance_fall(quiet)
    # Interpolation blurs all of the noise, whereas a sample stands on a floor of white noise.
    finest, middle = (falls(spectrum, rows).sum() for rows in (FASTEST, (0.3, 0.6)))
    fall_kept = (finest + chance) / (max(middle, 0) + chance)
    has_no_floor = ramp(fall_kept, *_NO_FLOOR)
    fall = has_no_floor * falls(spectrum, FAST) + (1 - has_no_floor) * falls(spectrum, (0.1, 2))
    correlation = rounded(correlation_of(fall, quiet))

    spectra = spectrum, quiet.quietest(0.3, 6).spectrum()
    typical, least = (max(np.log(blocks.ratio(each, MIDDLE, FINE)), 0) + 0.2 for each in spectra)
    is_plausible = ramp(least / typical, *_QUIET_FALL) * ramp(max(correlation), *_WIDTH)

    shape, is_narrow = blocks.noise_power(correlation), ramp(sum(correlation) / 2, *_NARROW)
    is_symmetric, excess_skew = ramp(skewness, *_SKEW), np.clip(skewness - _SKEW[1], 0, 1)
    # Spots and fibres are skewed. So are photons, but interpolation leaves those narrow.
    has_no_room = ramp(fall_kept, *_NO_ROOM)  # for a sample in the middle
    is_interpolated = has_no_floor * max(is_symmetric, is_narrow, has_no_room)
    # What a colour camera makes of its noise has a floor too, but is wide and without skew.
    is_demosaiced = is_symmetric * ramp(min(correlation), *WIDE)
    # Grain that is all there is to see may well be the sample, unless no optics could draw it.
    has_sample = ramp(_contrast(blocks, shape) - _CONTRAST_PER_SKEW * excess_skew, *_CONTRAST)
    stands_out = max(has_sample, is_symmetric * ramp(max(correlation), *_SHARP))
    # Noise levels off toward coarse scales, though a smooth sample may hide that.
    rise = blocks.ratio(spectrum / shape, (0.3, 0.45), (0.45, 0.75))
    is_level = max(ramp(rise, *_PLATEAU), is_narrow * has_no_room)
    is_noise = is_plausible * max(is_interpolated, is_demosaiced) * stands_out * is_level
    return Grain(correlation, spectrum, is_plausible, has_no_floor * is_narrow, is_level, is_noise)
