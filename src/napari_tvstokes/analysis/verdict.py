"""Judge a result against its input alone. A check that trusts the noise model shares its faults."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..noise.blocks import CORNER, LEAST_SIDE, Blocks, cut, levels, marked_share, scatter
from ..noise.correlation import WHITE, block_power
from ..noise.model import NoiseModel, mean_variance
from ..noise.spectrum import total_power
from ..noise.variance import fine_band
from ..solver.kernels.smooth import smooth
from ..solver.operators import Array

_MOST_REMOVED, _LEAST_REMOVED = 1.3, 0.16  # times the bound on the noise, rms
_MOST_RESEMBLING = 0.5  # the part of it that resembles the result, likewise
_MOST_ASSUMED = 2.0  # the noise that was given, likewise
_MOST_LIGHT_LOST = 0.05
_LEAST_LIGHT = 0.3  # sigmas; an even field does not show where its baseline lies
_NEXT_TO_NOTHING = 0.003  # of the image's detail, rms
_WIDTHS = (1.0, 2.0, 4.0, 8.0)

OVERSTATED = "Faint structure may be lost: the noise that is set is over twice that in the image."
LITTLE = "Little or nothing is removed, as no noise could be told from the image's finest detail."


class QualityWarning(UserWarning):
    """Denoising may harm an image, or could do little for it."""


class Verdict(NamedTuple):
    """What a trial of some settings did to a sample."""

    removed: float = 0.0  # rms, over the most that the noise can be
    light_kept: float = 1.0
    resemblance: float = 0.0  # the correlation of what was removed with the result's detail
    alarms: tuple[str, ...] = ()  # of harm, each a sentence
    doubts: tuple[str, ...] = ()  # why less was done than a user may expect

    @property
    def warnings(self) -> tuple[str, ...]:
        """All that a user is told."""
        return *self.alarms, *self.doubts

    @property
    def loses_light(self) -> bool:
        """Whether the result is darker or brighter than its input."""
        return abs(self.light_kept - 1) > _MOST_LIGHT_LOST


def _bound(blocks: Blocks, correlation: tuple[float, float], coarse: float) -> float:
    """Give the most that the noise's variance can be: all the power at the finest frequencies."""
    shape = block_power(blocks.power.shape[1:], correlation)
    band = fine_band(blocks, shape)
    power = blocks.mean_power(band, shape)
    chance = 1 + 2 * scatter(band.sum(), power.sum() ** 2 / max(np.sum(power**2), 1e-300))
    return float(power.mean() * chance * total_power(correlation, coarse))


def _resemblance(removed: Array, result: Array, valid: Array) -> float:
    """Give how well the result's shapes account for what was removed.

    Its finest detail is left out: that is noise which stayed, and so is like what went.
    """
    blurs = np.array([smooth(result, (width, width))[valid] for width in _WIDTHS], np.float64)
    detail = np.diff(blurs, axis=0)
    target = removed[valid]
    found = np.linalg.lstsq(detail @ detail.T, detail @ target, rcond=1e-9)[0]
    return float(np.sqrt(np.sum((found @ detail) ** 2) / max(target @ target, 1e-300)))


def judge(
    before: Sequence[Array],
    after: Sequence[Array],
    measured: Callable[[], NoiseModel],
    assumed: float = 0.0,
) -> Verdict:
    """Compare planes of one shape, in which gaps are NaN.

    `assumed` is the mean variance that the noise was taken to have. `measured` is asked only if
    more was removed or assumed than white noise explains, and can only excuse that.
    """
    if not len(before) or min(before[0].shape) < LEAST_SIDE:
        return Verdict()
    noisy, result = np.array(before, np.float64), np.array(after, np.float64)
    valid = np.isfinite(noisy) & np.isfinite(result)
    whole = marked_share(list(~valid)) == 0
    if not whole.any() or not (unit := float(np.ptp(noisy[valid]))):
        return Verdict()
    intensities = result[valid]
    noisy, result = (np.where(valid, (a - noisy[valid].mean()) / unit, 0) for a in (noisy, result))
    removed = noisy - result
    pixels, plane = cut(list(noisy))
    blocks = Blocks.of(pixels[whole], plane[whole])
    powers = levels(cut(list(removed))[0][whole] ** 2)
    power = float(powers.mean())
    bound = _bound(blocks, WHITE, 1.0) + 1e-14  # a result in float32 is rounded
    if power > _MOST_REMOVED**2 * bound and any((model := measured()).correlation):
        bound = max(bound, _bound(blocks, model.correlation, model.coarse))
    dark = np.quantile(np.median(pixels[whole], axis=(1, 2)), 0.02)
    light = max(-dark, _LEAST_LIGHT * np.sqrt(bound))
    verdict = Verdict(
        round(float(np.sqrt(power / bound)), 3),
        round(float(1 - removed[valid].mean() / light), 4),
        round(_resemblance(removed, result, valid), 3),
    )
    is_unchanged = power < _NEXT_TO_NOTHING**2 * levels(blocks.pixels**2).mean()
    is_little = np.median(powers - _LEAST_REMOVED**2 * blocks.mean_power(CORNER)) < 0
    alarms = () if is_unchanged else _alarms(verdict)
    # Faint structure is too small a share of what was removed to show in any test of that.
    if not (alarms or is_unchanged) and assumed > _MOST_ASSUMED**2 * bound * unit**2:
        most = max(bound * unit**2, mean_variance(measured(), intensities))
        alarms = (OVERSTATED,) * bool(assumed > _MOST_ASSUMED**2 * most)
    return verdict._replace(alarms=alarms, doubts=(LITTLE,) * bool(is_little or is_unchanged))


def _alarms(verdict: Verdict) -> tuple[str, ...]:
    removed, light_kept, resemblance, *_ = verdict
    found = []
    if removed > _MOST_REMOVED:
        times = f"{removed:.1f} times" if removed < 100 else "far more than"
        found.append(f"Structure is being lost: what is removed is {times} what the noise can be.")
    elif resemblance * removed > _MOST_RESEMBLING:
        found.append("Structure is being lost: what is removed resembles the image.")
    if verdict.loses_light:
        found.append(f"The result has {light_kept:.0%} of the light above the background.")
    return tuple(found)
