"""Fit a noise model to a few planes of one channel."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from .drift import Drift, Stack, drift_at, fit_drift
from .features import TILE, Tiles
from .grain import as_noise, rough_model
from .model import NOISELESS, NoiseModel, mean_variance, rounded
from .network import Line, Reading, fit_line, on_one_ground, read_tiles, trained_layers
from .tiling import SampledPlane, survey

_LEAST_SIDE = 6  # pixels
_ROUNDING = 4 * float(np.finfo(np.float32).eps)  # of an image's contrast
_POINTS = 12
_LEAST_SPAN = 0.1  # sigmas; over a smaller range of levels, the slope fades
_DARK_BY_CHANCE = 2.0  # sigmas, beyond the darkest tenth of pixels of noise
_SCATTER = 0.2  # sigmas of a pixel, which are about four of a tile's level
_GROUND, _MOST_READ_NOISE = 8, 1.5  # pixels a side; photons, as a crowded image shows no ground


class Points(NamedTuple):
    """The variance at some brightnesses."""

    level: Array
    variance: Array


class Measured(NamedTuple):
    """A noise model, and what else its sample showed."""

    model: NoiseModel
    doubt: float = 0.0  # the chance that the noise has over twice the model's variance
    points: Points | None = None  # that its line was fitted to
    grain: NoiseModel = NOISELESS  # the model if all of the image's fine grain is noise

    def with_variance(self, variance: float) -> NoiseModel:
        """Return even noise of a stated variance, correlated as its part of the grain is."""
        found = mean_variance(self.model, 0 if self.points is None else self.points.level.min())
        doubted = self.grain.offset - found
        share = np.interp(variance - found, (0, doubted / 2), (0, 1)) if doubted > found / 2 else 0
        both = np.array([self.model.correlation, self.grain.correlation])
        correlation = rounded(np.average(both, axis=0, weights=(1 - share, share)))
        return NoiseModel(0.0, variance, correlation, self.model.coarse)


def _points(level: Array, log_variance: Array, weight: Array) -> Points:
    """Average the tiles in equal steps of brightness."""
    step = np.searchsorted(np.linspace(level.min(), level.max(), _POINTS + 1)[1:-1], level)
    total, *sums = (np.bincount(step, weight * each) for each in (1, level, log_variance))
    levels, logs = np.array(sums)[:, total > 0] / total[total > 0]
    return Points(levels, np.exp(logs))


def _is_unresolved(tiles: Array) -> bool:
    """Tell whether any noise is lost in the rounding of single precision, in which it is solved."""
    finest = np.diff(np.diff(tiles[:: len(tiles) // 64 + 1], 4, axis=1), 4, axis=2) / 70
    return bool(np.quantile(finest.std(axis=(1, 2)), 0.75) < _ROUNDING * np.ptp(tiles))


def _line(level: Array, log_variance: Array, weight: Array, tiles: Array) -> Line:
    """Fit a line that is still positive in the dark parts of tiles.

    Where all tiles are equally bright, as in a regular pattern, its slope would be mere chance.
    """
    line = fit_line(level, log_variance, weight)
    sigma, span = np.exp(line.log_darkest / 2), np.ptp(level)
    slope = line.slope * span**2 / (span**2 + (_LEAST_SPAN * sigma) ** 2)
    room = line.darkest - np.quantile(tiles[:, ::4, ::4], 0.1) - _DARK_BY_CHANCE * sigma
    line = line._replace(slope=slope / max(slope * room, 1))
    excess = np.average(log_variance - line.log_variance(level), weights=weight)
    return line._replace(log_darkest=line.log_darkest + excess)


def _least_variance(model: NoiseModel, tiles: Array) -> float:
    """Return the variance of the darkest ground. Below that, the line would soon reach 0."""
    blocks = tiles.reshape(-1, TILE // _GROUND, _GROUND, TILE // _GROUND, _GROUND).mean(axis=(2, 4))
    return min(
        float(model.sigma(np.quantile(blocks, 0.1))) ** 2, (_MOST_READ_NOISE * model.gain) ** 2
    )


def _read(tiles: Tiles) -> Reading:
    every = np.ones(len(tiles.level), bool)
    reading = read_tiles(trained_layers(), tiles, every)
    # A sample has many more tiles than an example in training, and so a wider scatter.
    scatter = _SCATTER * np.exp(reading.log_variance.min() / 2)
    return reading._replace(level=on_one_ground(np, reading.level, every, scatter))


def _excess_of_plane(line: Line, pixels: Array) -> float:
    """Return the log of one window's variance over that of a line; NaN if it has no noise."""
    if (tiles := survey([SampledPlane(pixels)]).tiles) is None:
        return np.nan
    reading = _read(tiles)
    excess = reading.log_variance - line.log_variance(reading.level)
    return float(np.average(excess, weights=reading.weight))


def measure_noise(sample: Sequence[SampledPlane], stack: Stack | None = None) -> Measured:
    """Measure the noise in windows of one shape. Given their `stack`, also find how it drifts."""
    if not sample or min(sample[0].pixels.shape) < _LEAST_SIDE:
        return Measured(rough_model([plane.pixels for plane in sample]))
    found = survey(sample)
    if found.tiles is None or _is_unresolved(found.pixels):
        return Measured(NOISELESS)
    reading = _read(found.tiles)
    level, log_variance, weight = reading.level, reading.log_variance, reading.weight.astype(float)
    drift: Drift = ()
    log_share = 0.0
    if stack is not None and stack.lengths:
        drift, log_share = fit_drift(
            stack, found.plane, level, log_variance, weight, _excess_of_plane
        )
        log_variance = log_variance - np.log(drift_at(drift, stack.places[found.plane]))
    line = _line(level, log_variance, weight, found.pixels)
    at_darkest = np.exp(line.log_darkest + log_share)
    correlation = rounded(reading.correlation)
    model = NoiseModel(
        float(at_darkest * line.slope),
        float(at_darkest * (1 - line.slope * line.darkest)),
        correlation,
        round(float(np.exp(reading.log_coarse)), 2) if any(correlation) else 1.0,
        found.low,
        found.high,
        found.skip_flat,
        drift,
    )
    model = replace(model, least=_least_variance(model, found.pixels))
    doubt = float(1 / (1 + np.exp(-reading.doubt)))
    return Measured(model, doubt, _points(level, log_variance, weight), as_noise(found.pixels))
