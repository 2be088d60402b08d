"""The differences between planes of a stack, which hold the same noise and little else."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..kernels.smooth import smooth
from .blocks import COARSE, CORNER, FEW_BLOCKS, MIDDLE, Blocks, about_plane_means, cut, levels, ramp
from .gaps import filled
from .usable import in_gaps, unclipped, without_lone_object

# Each sign has two limits, found as those in grain.py were.
_GROWTH = 0.35, 0.15  # of the power from a lag of one plane to two, in logs
_PERSISTENCE = 5.0, 10.0  # the correlation of the planes' coarse pictures, in standard errors
_KEPT = 0.5, 0.75  # of the planes' middle power, in the blocks that keep most
_CANCELLED = 1.3, 1.7  # the planes' coarse power over that of their differences
_STEEPENING = 0.15, 0.05  # of the differences' spectrum with brightness, in logs
_DISPLACED = 0.4, 0.2  # of the grain, that the next plane shows somewhere else
_PAIRS = 3  # of planes, in which that is looked for


class Changes(NamedTuple):
    """Blocks of differences, each at the mean level of its two planes; and beliefs from 0 to 1."""

    blocks: Blocks
    is_pure: float = 0.0  # the sample has cancelled where it changes least
    is_still: float = 0.0  # and elsewhere
    is_no_sample: float = 0.0  # not even one whose detail is new in each plane
    keeps_grain: float = 1.0  # the planes' grain neither cancels nor moves, as the sample's would


def _growth(near: Blocks, far: Blocks) -> list[float]:
    """Compare two lags, where the planes change less and where more. Noise is the same at both."""
    one, two = near.mean_power(COARSE), far.mean_power(COARSE)
    shares = (two / (one + two))[np.argsort(one + two, kind="stable")]
    return [np.log(half.mean() / (1 - half.mean())) for half in np.array_split(shares, 2)]


def _persistence(first: Array, second: Array, plane: Array) -> float:
    """Say how surely blocks with these levels show the same field, in standard errors."""
    first, second = about_plane_means(first, plane), about_plane_means(second, plane)
    correlation = first @ second / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-300)
    return float(correlation * np.sqrt(len(plane)))


def _steepening(changes: Blocks, level: Array) -> float:
    """Say how much more steeply the spectrum falls in the brightest third than in the darkest.

    Noise has one shape. A sample's power goes with the square of the light, and outgrows it.
    """
    order, third = np.argsort(level, kind="stable"), len(level) // 3 + 1
    middle, corner = (changes.mean_power(band)[order] for band in (MIDDLE, CORNER))
    dark, bright = (middle[part].sum() / corner[part].sum() for part in np.s_[:third, -third:])
    return float(np.log(bright / dark))


def _grain_spectrum(plane: Array) -> Array:
    """Transform the finest detail, evened out so that dark places count as much as bright ones."""
    plane = ((plane - plane.mean()) / (plane.std() or 1.0)).astype(np.float32)
    detail = plane - smooth(plane, (1.0, 1.0))
    power = smooth(detail * detail, (4.0, 4.0))
    detail /= np.sqrt(power + 1e-6 * power.mean() + 1e-30)
    return np.fft.rfft2(detail / (np.linalg.norm(detail) or 1.0))


def _displaced_share(first: Array, second: Array) -> float:
    """Return the peak of the grains' cross-correlation, beyond that without a shift.

    A sample that moves by more than its own width differs alike at every lag, as noise does. But
    noise is never found again.
    """
    match = np.fft.irfft2(_grain_spectrum(second) * _grain_spectrum(first).conj(), first.shape)
    return float(match.max() - max(match[0, 0], 0))


def measure_changes(
    runs: Sequence[Sequence[Array]], skip_flat: bool, high: float | None
) -> Changes | None:
    """Measure runs of two or three planes; None if they have too few blocks of fresh noise.

    The longer lag is used, since neighbours share some noise if they were interpolated.
    """
    first, beside, last = ([filled(run[k]) for run in runs] for k in (0, 1, -1))
    own, other = Blocks.of(first), levels(cut(last))
    near, far = (Blocks.of(list(np.subtract(each, first) / np.sqrt(2))) for each in (beside, last))
    # A plane that was copied shares its noise with the next.
    fresh = np.minimum(near.mean_power(CORNER), far.mean_power(CORNER))
    usable = fresh > 1e-3 * own.mean_power(CORNER) + 1e-28 * own.level**2
    for planes in zip(*runs, strict=True):
        usable = unclipped(usable & ~in_gaps(planes, skip_flat), planes, high)
    if usable.sum() < max(FEW_BLOCKS, len(usable) / 10):
        return None
    usable = without_lone_object(usable, own)
    near, far, own, other = near.only(usable), far.only(usable), own.only(usable), other[usable]
    # Two planes alone cannot show whether the sample has moved.
    is_related = ramp(_persistence(own.level, other, own.plane), *_PERSISTENCE) * (len(runs[0]) > 2)
    is_fresh = ramp(np.median(list(map(_displaced_share, first[:_PAIRS], beside))), *_DISPLACED)
    steady = np.cumprod([ramp(growth, *_GROWTH) for growth in _growth(near, far)])
    is_pure, is_still = is_related * is_fresh * steady
    changing, whole = far.mean_power(MIDDLE), own.mean_power(MIDDLE)
    keeps_grain = is_fresh * ramp(np.quantile(changing / np.maximum(whole, changing), 0.7), *_KEPT)
    cancelled = np.median(own.mean_power(COARSE)) / np.median(far.mean_power(COARSE))
    # The plane between the two has none of their photons, which would bias a ranking by level.
    steepening = _steepening(far, own.level + np.sqrt(2) * near.level)
    is_no_sample = max(ramp(cancelled, *_CANCELLED), ramp(steepening, *_STEEPENING))
    blocks = far._replace(level=(own.level + other) / 2)
    return Changes(blocks, is_pure, is_still, is_no_sample, keeps_grain)
