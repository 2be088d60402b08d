"""Fit a noise model to a few planes of one channel."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from .blocks import LEAST_SIDE, Blocks, Correlation, ramp
from .changes import Changes, measure_changes
from .coarse import coarse_factor
from .correlation import rounded, scanner_correlation
from .drift import fit_drift, steadied
from .enlarged import is_enlarged
from .faults import without_gross_faults
from .gaps import filled
from .grain import WIDE, Grain, weigh
from .model import NOISELESS, NoiseModel, mean_variance, scaled
from .spectrum import total_power
from .usable import clipping, in_gaps, is_steep, noisy_blocks, unclipped, without_lone_object
from .variance import (
    FINEST,
    Points,
    Spectrum,
    brightness_groups,
    fit_line,
    shows_its_noise,
    variance_points,
    with_lone_object,
)

_LEAST_EXPLAINED = 0.4  # of the corner's power
_BULK = 0.2, 1.0  # of the noise's strong coefficients
_COLOURED = 0.1, 0.3  # correlations from which a measured spectrum is better than the model's
_ROUNDING = 4 * float(np.finfo(np.float32).eps)  # of an image's contrast


class SampledPlane(NamedTuple):
    """A window of one plane of a stack."""

    pixels: Array
    place: tuple[float, ...] = ()  # from 0 to 1, along each axis that counts planes
    neighbours: tuple[Array, ...] = ()  # the same window one plane on, and two


class Measured(NamedTuple):
    """A noise model, and what else its sample showed."""

    model: NoiseModel
    is_enlarged: bool = False
    points: Points | None = None  # that its line was fitted to
    grain: NoiseModel = NOISELESS  # the model if all of the image's fine grain is noise

    def with_variance(self, variance: float) -> NoiseModel:
        """Return even noise of a stated variance, correlated as its part of the grain is."""
        found = mean_variance(self.model, 0 if self.points is None else self.points.level.min())
        doubted = self.grain.offset - found
        share = ramp(variance, found, found + doubted / 2) if doubted > found / 2 else 0.0
        both = np.array([self.model.correlation, self.grain.correlation])
        correlation = rounded(np.average(both, axis=0, weights=(1 - share, share)))
        return NoiseModel(0.0, variance, correlation, self.model.coarse)


def _rough_model(planes: Sequence[Array]) -> NoiseModel:
    """Estimate a constant level from second differences, for images too small for blocks."""
    found = [np.diff(p, 2, axis).ravel() for p in planes for axis in (0, 1) if p.shape[axis] > 2]
    differences = np.concatenate([np.empty(0), *found])
    differences = np.abs(differences[np.isfinite(differences)])
    spread = float(np.median(differences)) / 0.6745 if len(differences) else 0.0
    return NoiseModel(0.0, spread**2 / 6)


def _line(blocks: Blocks, points: Points, correlation: Correlation) -> NoiseModel:
    model, shape = NoiseModel(*fit_line(points), correlation), blocks.noise_power(correlation)
    # Where most of the corner is structure, so may be some of what grows with brightness.
    corner = blocks.mean_power(blocks.strong_band(correlation, FINEST), shape).mean()
    explained = mean_variance(model, blocks.level) / corner
    less = model.gain * (1 - min(explained / _LEAST_EXPLAINED, 1) ** 2)
    return replace(model, gain=model.gain - less, offset=model.offset + less * points.level.min())


def _hypotheses(own: Blocks, grain: Grain, changes: Changes) -> list[tuple[float, Spectrum]]:
    """List what the noise may be, each with its share of the belief.

    It is the grain of the differences; or else that of the planes; or else only the scanner's.
    """
    scanner, left, found = scanner_correlation(own), 1.0, []
    grains = [(grain, grain.is_noise * changes.keeps_grain)]
    if changes.is_pure:
        scanner = np.maximum(scanner, changes.is_still * scanner_correlation(changes.blocks))
        changing = weigh(changes.blocks)
        # Dense detail that is new in each plane, as in a coarse z-stack, is alike at all lags too.
        is_no_sample = max(changes.is_no_sample * changing.is_level, changing.is_shifted_noise)
        grains.insert(0, (changing, changes.is_pure * changing.is_plausible * is_no_sample))
    for each, belief in grains:
        correlation = rounded(np.maximum(each.correlation, scanner))
        shape, bulk = own.noise_power(each.correlation), own.strong_band(each.correlation, _BULK)
        misfit = each.spectrum / shape * np.sum(bulk * shape) / np.sum(bulk * each.spectrum)
        power = own.noise_power(correlation) * misfit ** ramp(max(each.correlation), *_COLOURED)
        doubt = (1 - belief) ** 2  # squared, or the first slight doubt would cost nearly all
        found.append((left * (1 - doubt), Spectrum(correlation, power)))
        left *= doubt
    found.append((left, Spectrum(rounded(scanner), own.noise_power(rounded(scanner)))))
    return [(share, spectrum) for share, spectrum in found if share]


def _mixed(blocks: Blocks, shares: Sequence[float], spectra: Sequence[Spectrum]) -> Points:
    """Measure with each spectrum, and average in logs: the more there is to lose, the less goes."""
    groups = brightness_groups(blocks)
    level, variance, error = zip(
        *(variance_points(blocks, groups, s) for s in spectra), strict=True
    )
    return Points(np.dot(shares, level), np.exp(shares @ np.log(variance)), np.dot(shares, error))


def _as_noise(own: Blocks, grain: Grain) -> NoiseModel:
    """Take the grain for even noise, as strong as in the typical block of the quieter half."""
    quiet, shape = own.quietest(0.5), own.noise_power(grain.correlation)
    power = quiet.mean_power(own.strong_band(grain.correlation, _BULK), shape)
    return NoiseModel(0.0, float(power.mean()), grain.correlation)


def _is_unresolved(model: NoiseModel, levels: Array) -> bool:
    """Tell whether noise is lost in the rounding of single precision, in which it is solved."""
    dark, bright = np.quantile(levels, (0.1, 0.9))
    return bool(model.sigma(levels.max()) < _ROUNDING * (bright - dark))


def measure_noise(sample: Sequence[SampledPlane]) -> Measured:
    """Measure the noise in windows of one shape, as if no pixel were hot."""
    raw = [each for plane in sample for each in (plane.pixels, *plane.neighbours)]
    mended = iter(without_gross_faults([each.astype(np.float64) for each in raw]))
    runs = [[next(mended) for _ in range(1 + len(plane.neighbours))] for plane in sample]
    planes, places = [run[0] for run in runs], np.array([plane.place for plane in sample])
    if not planes or min(planes[0].shape) < LEAST_SIDE or in_gaps(planes, False).all():
        return Measured(_rough_model(planes))
    own, (low, high) = Blocks.of([filled(plane) for plane in planes]), clipping(planes)
    usable, skip_flat = noisy_blocks(own, planes)
    if not usable.any():
        return Measured(NOISELESS, is_enlarged(planes, None, NOISELESS))
    is_rest = without_lone_object(usable := unclipped(usable, planes, high), own)
    own, lone = own.only(is_rest), own.only(usable & ~is_rest & is_steep(own))  # no hot pixel
    changes, paired = Changes(own), [k for k, run in enumerate(runs) if len(run) > 1]
    if paired and (found := measure_changes([runs[k] for k in paired], skip_flat, high)):
        changes, places = found, places[paired]

    grain = weigh(own)
    shares, spectra = zip(*_hypotheses(own, grain, changes), strict=True)
    correlation = rounded(np.dot(shares, [spectrum.correlation for spectrum in spectra]))
    drift, share = fit_drift(changes.blocks, places, spectra[np.argmax(shares)], changes.is_still)
    blocks = steadied(changes.blocks, drift, places)
    points = _mixed(blocks, shares, spectra)
    if len(lone.level) and not drift:
        is_clear = shows_its_noise(lone, spectra[np.argmax(shares)])
        points = with_lone_object(points, _mixed(lone, shares, spectra), is_clear)
    model = replace(_line(blocks, points, correlation), low=low, high=high, skip_flat=skip_flat)
    if is_wide := ramp(min(correlation), *WIDE):
        model = replace(model, coarse=round(coarse_factor(planes, model) ** is_wide, 2))
        share *= total_power(correlation, model.coarse)
    model = replace(scaled(model, share), drift=drift)
    points = points._replace(variance=points.variance * share)
    looks_enlarged = is_enlarged(planes, own, model)
    if _is_unresolved(model, own.level):
        model = NOISELESS
    return Measured(model, looks_enlarged, points, _as_noise(own, grain))
