"""Fit a noise model to a few planes of one channel."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..solver.operators import Array
from .blocks import (
    COARSE,
    CORNER,
    FEW_BLOCKS,
    LEAST_SIDE,
    RIM,
    Blocks,
    cut,
    levels,
    marked_share,
    scatter,
)
from .coarse import fit_coarse
from .correlation import block_power, correlation_of_changes, fit_correlation
from .drift import drift_at, fit_drift, steadied
from .enlarged import is_enlarged
from .faults import without_gross_faults
from .gaps import fill_gaps, find_gaps
from .model import NOISELESS, NoiseModel, mean_variance, scaled
from .spectrum import total_power
from .variance import Points, fine_band, fit_line, variance_points

_CLIPPED_SHARE, _MISSING_SHARE = 0.06, 0.05  # of a block's pixels
_SPARSE_REPEATS = 0.35  # with more equal neighbours than this, constant patches arise by chance
_DRAWN_REPEATS = 0.6  # noise of under one grey level gives fewer
_STEEP = 8.0  # times the fine power, at coarse scales
_SHARP, _MOST_UNEXPLAINED = 0.25, 4.0  # times the noise's variance
_LEAST_EXPLAINED = 0.4  # of the corner's power
_AGREEING = 0.7  # ratio of two variances; a camera's fixed pattern explains as much


class Plane(NamedTuple):
    """A window of one plane of a stack."""

    pixels: Array
    place: tuple[float, ...] = ()  # from 0 to 1, along each axis that counts planes
    neighbour: Array | None = None  # the same window in the plane beside it


class Measured(NamedTuple):
    """A noise model, and what else its sample showed."""

    model: NoiseModel
    is_sharp: bool = False  # whether outliers are the sample's own detail more than they are faults
    is_enlarged: bool = False
    points: Points | None = None  # that its line was fitted to


def _clipping(values: Array) -> tuple[float | None, float | None]:
    """Find ends of the range at which values pile up."""

    def pile(end: float, others: Array) -> float | None:
        count = len(values) - len(others)
        if count < max(4, 1e-4 * len(values)) or not len(others):
            return None
        neighbour = others.min() if end < others[0] else others.max()
        return end if count > np.count_nonzero(others == neighbour) else None

    low, high = float(values.min()), float(values.max())
    return pile(low, values[values > low]), pile(high, values[values < high])


def _rough_model(planes: Sequence[Array]) -> NoiseModel:
    """Estimate a constant level from second differences, for images too small for blocks."""
    found = [np.diff(p, 2, axis).ravel() for p in planes for axis in (0, 1) if p.shape[axis] > 2]
    differences = np.concatenate([np.empty(0), *found])
    differences = np.abs(differences[np.isfinite(differences)])
    spread = float(np.median(differences)) / 0.6745 if len(differences) else 0.0
    return NoiseModel(0.0, spread**2 / 6)


def _filled(plane: Array) -> Array:
    gaps = find_gaps(plane, skip_flat=False)
    return plane if gaps is None else fill_gaps(plane, gaps)


def _in_gaps(planes: Sequence[Array], skip_flat: bool) -> Array:
    """Mark the blocks that touch a constant patch, or lack more than a few pixels."""
    found = marked_share([~np.isfinite(plane) for plane in planes]) > _MISSING_SHARE
    patches = [find_gaps(plane, skip_flat) if skip_flat else None for plane in planes]
    if any(patch is not None for patch in patches):
        pairs = zip(planes, patches, strict=True)
        found |= marked_share([np.isfinite(p) & (False if g is None else g) for p, g in pairs]) > 0
    return found


def _noisy_blocks(blocks: Blocks) -> tuple[Array, bool]:
    """Mark the blocks that have noise, and tell whether the darkest hold only lone photons."""
    pixels = blocks.pixels
    same = pixels[:, 1:] == pixels[:, :-1], pixels[..., 1:] == pixels[..., :-1]
    repeats = np.minimum(*(each.sum(axis=(1, 2), dtype=np.uint16) / each[0].size for each in same))
    fine = blocks.mean_power((RIM[0], CORNER[1]))
    is_steep = blocks.mean_power((COARSE[0], 0.5)) > _STEEP * fine
    # Repeated values with a falling spectrum are a drawn edge. Photons on black repeat only black.
    drawn = (repeats > _DRAWN_REPEATS) & is_steep
    lit = pixels[drawn, :, 1:] > pixels[drawn].min(axis=(1, 2), keepdims=True)
    drawn[drawn] = (same[1][drawn] & lit).sum(axis=(1, 2)) > _DRAWN_REPEATS * lit.sum(axis=(1, 2))
    noisy = (repeats < 1) & ~drawn & (blocks.mean_power(CORNER) > (1e-14 * blocks.level) ** 2)
    if noisy.sum() < max(1, 0.5 * drawn.sum()):
        return np.zeros_like(noisy), False
    level = noisy & ~is_steep
    darkest = level & (
        blocks.level <= np.quantile(blocks.level[level if level.any() else noisy], 0.1)
    )
    return noisy, bool(darkest.any() and np.median(repeats[darkest]) > _SPARSE_REPEATS)


def _differences(
    planes: Sequence[Plane], first: Sequence[Array], second: Sequence[Array], skip_flat: bool
) -> Blocks | None:
    """Cut the differences of neighbours, in which the noise is the same but little else is left."""
    numbers = np.flatnonzero([plane.neighbour is not None for plane in planes])
    (before, plane), (after, _) = (cut([_filled(p) for p in each]) for each in (first, second))
    blocks = Blocks.of((after - before) / np.sqrt(2), numbers[plane], levels(after + before) / 2)
    usable = ~_in_gaps(first, skip_flat) & ~_in_gaps(second, skip_flat)
    # A plane that was copied shares its noise with the next.
    usable &= blocks.mean_power(CORNER) > 1e-3 * Blocks.of(before, plane).mean_power(CORNER)
    return blocks.only(usable) if usable.sum() >= max(FEW_BLOCKS, len(usable) / 10) else None


def _shape_to_corner(blocks: Blocks, correlation: tuple[float, float]) -> Array | None:
    """Give the noise's spectrum, unless it is so weak in the corner that it is not known there."""
    shape = block_power(blocks.power.shape[1:], correlation)
    return shape if fine_band(blocks, shape)[-1, -1] else None


def _fitted(blocks: Blocks, correlation: tuple[float, float]) -> tuple[NoiseModel, Points]:
    points = variance_points(blocks, correlation)
    model = NoiseModel(*fit_line(points), correlation)
    if (shape := _shape_to_corner(blocks, correlation)) is None:
        return model, points
    # Where most of the corner is structure, so may be some of what grows with brightness.
    explained = mean_variance(model, blocks.level) / blocks.mean_power(CORNER, shape).mean()
    less = model.gain * (1 - min(explained / _LEAST_EXPLAINED, 1) ** 2)
    offset = model.offset + less * points.level.min()
    return replace(model, gain=model.gain - less, offset=offset), points


def _by_both(blocks: Blocks, changes: Blocks | None) -> tuple[NoiseModel, Points]:
    """Fit the planes, and let their differences overrule where those show otherwise."""
    own = _fitted(blocks, fit_correlation(blocks))
    if changes is None:
        return own
    changing = _fitted(changes, correlation_of_changes(changes, own[0].correlation))
    variance, bound = (mean_variance(model, changes.level) for model, _ in (own, changing))
    return own if _AGREEING < bound / variance < 1 / _AGREEING else changing


def _is_sharp(blocks: Blocks, model: NoiseModel, faults: float) -> bool:
    """Tell whether the image's own finest detail outweighs its noise, and the power of `faults`."""
    if (shape := _shape_to_corner(blocks, model.correlation)) is None:
        return False
    rim, corner = (blocks.mean_power(band, shape).mean() for band in (RIM, CORNER))
    chance = 1 + 3 * scatter(blocks.within(CORNER).sum(), len(blocks.level))
    variance = mean_variance(model, blocks.level)
    detail = max(rim - chance * corner, corner - _MOST_UNEXPLAINED * variance)
    return bool(detail > max(_SHARP * variance, faults))


def measure_noise(sample: Sequence[Plane]) -> Measured:
    """Measure the noise in windows of one shape, as if no pixel were hot."""
    beside = [plane.neighbour for plane in sample if plane.neighbour is not None]
    raw = [p.astype(np.float64) for p in (*(plane.pixels for plane in sample), *beside)]
    planes = without_gross_faults(raw)
    planes, beside = planes[: len(sample)], planes[len(sample) :]
    if not planes or min(planes[0].shape) < LEAST_SIDE:
        return Measured(_rough_model(planes))
    whole = ~_in_gaps(planes, False)
    if not whole.any():
        return Measured(_rough_model(planes))
    blocks = Blocks.of(*cut([_filled(plane) for plane in planes]))
    low, high = _clipping(np.concatenate([plane[np.isfinite(plane)] for plane in planes]))
    noisy = whole.copy()
    noisy[whole], is_sparse = _noisy_blocks(blocks.only(whole))
    noisy &= is_sparse or ~_in_gaps(planes, True)
    if not noisy.any():
        return Measured(NOISELESS, is_enlarged=is_enlarged(planes, None, NOISELESS))
    if high is not None:  # it would bend the line; clipping at the bottom is part of the noise
        unclipped = noisy & (marked_share([plane == high for plane in planes]) < _CLIPPED_SHARE)
        noisy = unclipped if unclipped.sum() >= FEW_BLOCKS else noisy
    blocks, changes = blocks.only(noisy), None
    if beside:
        first = [p for p, each in zip(planes, sample, strict=True) if each.neighbour is not None]
        changes = _differences(sample, first, beside, not is_sparse)
    places = np.array([plane.place for plane in sample])
    drift, share = fit_drift(blocks, places)
    changes = changes and steadied(changes, drift, places)
    model, points = _by_both(steadied(blocks, drift, places), changes)
    model = replace(model, low=low, high=high, skip_flat=not is_sparse)
    coarse = round(fit_coarse(planes, drift_at(drift, places), model), 2)
    share *= 1.0 if coarse == 1 else total_power(model.correlation, coarse)
    model = replace(scaled(model, share), coarse=coarse, drift=drift)
    with np.errstate(invalid="ignore"):  # a spot that the border cuts looks like a fault
        faults = np.mean(
            [np.nan_to_num(a - b)[1:-1, 1:-1] ** 2 for a, b in zip(raw, planes, strict=False)]
        )
    is_sharp, points = (
        _is_sharp(blocks, model, faults),
        points._replace(variance=points.variance * share),
    )
    return Measured(model, is_sharp, is_enlarged(planes, blocks, model), points)
