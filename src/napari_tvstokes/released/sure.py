"""Estimate a denoiser's error from the noisy image alone.

Stein's unbiased risk estimate (SURE) is the squared distance to the noisy image, plus twice the
part of the noise that comes through. That part is measured by adding a little known noise and
solving again (Monte Carlo SURE). The error is counted in intensities, so bright areas matter most,
and the patches are drawn where it is largest.
"""

from collections.abc import Callable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from ..noise.model import NoiseModel
from ..noise.spectrum import unit_noise
from ..solver.methods import minimise
from ..solver.operators import Array
from ..solver.problem import Problem, inner
from ..solver.progress import Monitor
from ..solver.weights import Weights
from ..tuning.adaptive import PILOT_TOL, activity

_CROP_SIDE = 64
_PLANE_PIXELS, _VOLUME_PIXELS = 20 * _CROP_SIDE**2, 40 * _CROP_SIDE**2
_MARGIN = 4  # where crops meet, the solution is not typical
_PROBE_SIZE = 0.02
_TOL, _MAX_ITER = 0.01, 60  # enough to rank weights


def crop_windows(shape: tuple[int, ...]) -> list[tuple[slice, ...]]:
    """Cover a window with crops of one shape."""
    along = []
    for length in shape[-2:]:
        side = min(_CROP_SIDE, length)
        starts = np.linspace(0, length - side, round(length / side)).astype(int)
        along.append([slice(start, start + side) for start in starts])
    return [(slice(None),) * (len(shape) - 2) + pair for pair in product(*along)]


def _draw(importance: Array, count: int) -> tuple[Array, Array]:
    """Draw evenly along the ranking by importance; give indices and what each stands for."""
    if np.count_nonzero(importance) <= count:
        chosen = np.flatnonzero(importance)
        return chosen, np.ones(len(chosen))
    order = np.argsort(importance, kind="stable")
    cumulative = np.cumsum(importance[order])
    hits = np.searchsorted(cumulative, (np.arange(count) + 0.5) * cumulative[-1] / count)
    chosen, repeats = np.unique(order[hits], return_counts=True)
    return chosen, repeats / importance[chosen]


class StabilisedCrop(NamedTuple):
    """A plane or volume, as the stages of a pipeline hand it to the model."""

    values: Array  # at unit noise
    intensities: Array
    slope: Array  # the intensity that a step of 1 in the values stands for
    gaps: Array | None
    noise: NoiseModel  # of its own planes


class _Patch(NamedTuple):
    values: Array
    pixel_weight: Array  # what each pixel's squared error counts for, over the square of `unit`
    variance: Array
    unit: float  # an intensity that keeps the weights within float32


def _patches(crop: StabilisedCrop, model: NoiseModel) -> list[_Patch]:
    values, intensities, slope, gaps, local = crop
    drift = np.reshape(local.drift, (-1, 1, 1)) if local.drift else 1.0
    # A plane's error counts against its own noise, or the cleanest would have no say.
    unit = float(model.gain + model.sigma(intensities.max()))
    own_noise = drift * (local.gain / model.gain if model.gain else local.offset / unit**2)
    weight = (slope / unit) ** 2 / own_noise * (True if gaps is None else ~gaps)
    # Photon noise is skewed: take its variance halfway to the pixel's own value.
    own = drift * (local.gain * intensities + local.offset) / slope.astype(np.float64) ** 2
    variance = np.maximum((own + 1 - 0.375 * (drift * local.gain / slope) ** 2) / 2, 0)
    return [_Patch(values[w], weight[w], variance[w], unit) for w in crop_windows(values.shape)]


class Sure:
    """The estimated error on a fixed mosaic of patches, as a function of the weights."""

    def __init__(
        self,
        crops: Sequence[StabilisedCrop],
        model: NoiseModel,
        checkpoint: Callable[[], None],
        share: float = 1.0,
    ) -> None:
        """Draw the patches from the crops: the usual number, or a `share` of it."""
        self.model, self.checkpoint = model, checkpoint
        patches = [patch for crop in crops for patch in _patches(crop, model)]
        self.is_empty = not any(patch.pixel_weight.any() for patch in patches)
        if self.is_empty:
            return
        importance = np.array([p.pixel_weight.mean() * p.unit**2 for p in patches], np.float64)
        shape = patches[0].values.shape
        budget = round(share * (_PLANE_PIXELS if len(shape) == 2 else _VOLUME_PIXELS))
        chosen, stands_for = _draw(importance, max(1, budget // patches[0].values.size))
        core = np.zeros(shape[-2:], np.float32)
        top, left = (_MARGIN * (side > 4 * _MARGIN) for side in shape[-2:])
        core[top : shape[-2] - top, left : shape[-1] - left] = 1
        picked = [patches[k] for k in chosen]
        # Stacked along Y, and levelled so that no large step forms between them.
        self.values = np.concatenate([p.values - p.values.mean() for p in picked], axis=-2)
        pairs = zip(picked, stands_for, strict=True)
        weights = [p.pixel_weight * core * np.float64(count * p.unit**2) for p, count in pairs]
        weight = np.concatenate(weights, axis=-2)
        self.pixel_weight = (weight / max(weight.sum(), 1e-300)).astype(np.float32)
        spread = np.sqrt(np.concatenate([p.variance for p in picked], axis=-2), dtype=np.float32)
        self._probe = unit_noise(self.values.shape, model) * spread
        self.noise_variance = inner(self.pixel_weight, spread**2)
        self._perturbed = self.values + _PROBE_SIZE * self._probe
        self._count = len(picked)

    def apart(self, mosaic: Array) -> Array:
        """View the crops of a mosaic along a new first axis."""
        split = mosaic.reshape(*mosaic.shape[:-2], self._count, -1, mosaic.shape[-1])
        return np.moveaxis(split, -3, 0)

    def typical_activity(self, weights: Weights, spacing: tuple[float, ...], method: str) -> float:
        """Give the geometric mean of `activity`, over the pixels that matter."""
        pilot, _ = self._solve(self.values, weights, spacing, method, PILOT_TOL)
        return float(np.exp(inner(self.pixel_weight, np.log(activity(pilot)))))

    def __call__(self, weights: Weights, spacing: tuple[float, ...]) -> float:
        """Estimate the plain model's mean squared error, in units of the noise variance."""
        image, checks = self._solve(self.values, weights, spacing, "joint", _TOL)
        # The same steps, or the difference would measure where each solve stopped.
        perturbed, _ = self._solve(self._perturbed, weights, spacing, "joint", _TOL, checks)
        distance = inner(self.pixel_weight, (image - self.values) ** 2)
        passed = inner(self.pixel_weight * self._probe, perturbed - image) / _PROBE_SIZE
        return distance + 2 * passed - self.noise_variance

    def _solve(
        self,
        values: Array,
        weights: Weights,
        spacing: tuple[float, ...],
        method: str,
        tol: float,
        checks: dict[int, bool] | None = None,
    ) -> tuple[Array, dict[int, bool]]:
        monitor = Monitor(tol, _MAX_ITER, None, self.checkpoint, values.size, checks)
        return minimise(Problem(values, weights, spacing), method, monitor).image, monitor.checks
