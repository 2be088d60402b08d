"""Follow noise that changes through a stack, as after a correction for bleaching or depth."""

from itertools import product

import numpy as np

from ..base.arrays import Array
from .blocks import COARSE, Blocks, capped_mean, ramp, scatter
from .variance import FINEST, Spectrum, brightness_groups, fit_line, variance_points

_KNOTS, _MOST_DEGREE = 9, 3
_LEAST_CHANGE = 1.6  # of the variance; less may come from what the planes show
_RIM, _COARSER = (0.57, 0.91), (0.02, 0.15)  # shares of the noise's strong coefficients
_REGISTERED = 0.0, 0.1  # the smaller correlation; shifts at random give 0.15 or more
_PER_RISE = 2.0  # what structure adds to the corner, in logs, for its rise at the rim
_PLANE_ERROR = 0.06  # by which planes with the same noise differ, through what they show
_COST_OF_A_TERM = 9.0  # in chi-square
_MOST_OVERSHOOT = 1.5  # of the model over a plane; from 2 on, denoising would do harm
_ROUNDS = 3

Drift = tuple[tuple[float, ...], ...]


def drift_at(drift: Drift, places: Array) -> Array:
    """Return the factor at places whose last axis holds a number from 0 to 1 for each curve."""
    logs = (
        np.interp(at, np.linspace(0, 1, len(curve)), np.log(curve))
        for curve, at in zip(drift, np.moveaxis(places, -1, 0), strict=False)
    )
    return np.exp(sum(logs, np.zeros(places.shape[:-1])))


def _smooth_curves(places: Array, logs: Array, errors: Array) -> Drift:
    """Fit a polynomial along each axis, of the lowest degree that the planes ask for."""
    distinct = [len(np.unique(along)) for along in places.T]
    trials = []
    for degrees in product(*(range(min(n, _MOST_DEGREE + 1)) for n in distinct)):
        if sum(degrees) < len(logs):
            terms = [
                at**k for at, n in zip(places.T, degrees, strict=True) for k in range(1, n + 1)
            ]
            design = np.stack([np.ones(len(logs)), *terms], axis=1) / errors[:, None]
            found = np.linalg.lstsq(design, logs / errors, rcond=None)[0]
            trials.append((np.sum((design @ found - logs / errors) ** 2), degrees, found))
    # Planes that scatter beyond their errors must not pass for a bend.
    unit = max(min(m / max(len(logs) - sum(d) - 1, 1) for m, d, _ in trials), 1.0)
    _, degrees, found = min(trials, key=lambda t: t[0] / unit + _COST_OF_A_TERM * sum(t[1]))
    knots, parts = np.linspace(0, 1, _KNOTS), np.split(found[1:], np.cumsum(degrees)[:-1])
    curves = []
    for at, part in zip(places.T, parts, strict=True):
        # Beyond the planes that were measured, it goes on for a tenth of the axis at most.
        curve = np.polyval([*part[::-1], 0], knots.clip(at.min() - 0.1, at.max() + 0.1))
        changes = np.ptp(curve) > np.log(_LEAST_CHANGE)
        factors = np.exp(curve - curve.min()) if changes else [1.0]
        curves.append(tuple(float(f"{factor:.4g}") for factor in factors))
    return tuple(curves) if max(map(len, curves)) > 1 else ()


def steadied(blocks: Blocks, drift: Drift, places: Array) -> Blocks:
    """Take the drift out of the blocks' power."""
    if not drift:
        return blocks
    return blocks._replace(power=blocks.power / drift_at(drift, places)[blocks.plane, None, None])


def fit_drift(
    blocks: Blocks, places: Array, spectrum: Spectrum, is_still: float
) -> tuple[Drift, float]:
    """Find how the variance changes with a plane's place, beyond what its brightness explains.

    The second value lowers the variance where no smooth curve stays near every plane.
    """
    planes = np.flatnonzero(np.bincount(blocks.plane) >= 4)
    if len(np.unique(places[planes], axis=0)) < 2:
        return (), 1.0
    drift: Drift = ()
    groups = brightness_groups(blocks)
    bands = [blocks.strong_band(spectrum.correlation, band) for band in (FINEST, _RIM, _COARSER)]
    powers = [blocks.mean_power(band, spectrum.power) for band in bands]
    each = [np.flatnonzero(blocks.plane == plane) for plane in planes]
    errors = np.hypot(_PLANE_ERROR, scatter(bands[0].sum(), np.array([len(a) for a in each]) / 2))
    busy = blocks.mean_power(COARSE)
    # Registration blurs each plane's finest noise differently, but hardly its coarser noise. That
    # band also holds all that the sample changes, so it serves only for a still one.
    by_coarser = is_still * ramp(min(spectrum.correlation), *_REGISTERED)
    for _ in range(_ROUNDS):
        steady = steadied(blocks, drift, places)
        gain, offset = fit_line(variance_points(steady, groups, spectrum))
        expected = np.maximum(gain * blocks.level + offset, 0) + 0.02 * gain**2
        flat = [a[np.argsort((busy / expected)[a], kind="stable")[: len(a) // 2]] for a in each]
        logs, at_rim, coarser = np.log(
            [[capped_mean((p / expected)[a]) for a in flat] for p in powers]
        )
        # Planes in focus may have structure in the corner, which the others lack.
        rises = at_rim - logs
        logs -= _PER_RISE * np.maximum(rises - np.quantile(rises, 0.25) - errors, 0)
        logs += by_coarser * (coarser - logs)
        if not (drift := _smooth_curves(places[planes], logs, errors)):
            return (), 1.0
    over = np.log(drift_at(drift, places[planes])) - logs
    excess = np.max(over - np.median(over) - 2 * errors) - np.log(_MOST_OVERSHOOT)
    return drift, float(np.exp(-max(excess, 0)))
