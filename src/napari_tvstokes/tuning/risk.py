"""Estimate a denoiser's error from the noisy image alone.

Stein's unbiased risk estimate (SURE) is the squared distance to the noisy image, plus twice the
part of the noise that comes through. That part is measured by adding a little known noise and
solving again. The error is counted in intensities, so bright areas matter most, and the crops
are drawn where it is largest.
"""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

from ..noise.gaps import fill_gaps, find_gaps
from ..noise.model import NoiseModel
from ..noise.outliers import without_outliers
from ..noise.spectrum import unit_noise
from ..noise.stabilise import stabilise
from ..solver.methods import minimise
from ..solver.operators import Array
from ..solver.problem import Problem, inner
from ..solver.progress import Monitor
from ..solver.weights import Weights
from .adaptive import PILOT_TOL, activity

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


class Risk:
    """The estimated error on a fixed mosaic of crops, as a function of the weights."""

    def __init__(
        self,
        windows: Sequence[tuple[Array, NoiseModel]],
        model: NoiseModel,
        checkpoint: Callable[[], None],
        *,
        outliers: bool = False,
        share: float = 1.0,
    ) -> None:
        """Draw the crops from `windows`, float planes or volumes, each with its own noise."""
        self.model, self.checkpoint = model, checkpoint
        crops = []
        for window, local in windows:
            gaps = find_gaps(window, model.skip_flat)
            filled = window if gaps is None else fill_gaps(window, gaps)
            filled = without_outliers(filled, local) if outliers else filled
            values, slope = stabilise(filled, local)
            drift = np.reshape(local.drift, (-1, 1, 1)) if local.drift else 1.0
            # A plane's error counts against its own noise, or the cleanest would have no say.
            unit = float(model.gain + model.sigma(filled.max()))
            own_noise = drift * (local.gain / model.gain if model.gain else local.offset / unit**2)
            worth = (slope / unit) ** 2 / own_noise * (True if gaps is None else ~gaps)
            # Photon noise is skewed: take its variance halfway to the pixel's own value.
            own = drift * (local.gain * filled + local.offset) / slope.astype(np.float64) ** 2
            variance = np.maximum((own + 1 - 0.375 * (drift * local.gain / slope) ** 2) / 2, 0)
            crops += [(values[w], worth[w], variance[w], unit) for w in crop_windows(window.shape)]
        self.is_empty = not any(crop[1].any() for crop in crops)
        if self.is_empty:
            return
        importance = np.array([worth.mean() * unit**2 for _, worth, _, unit in crops], np.float64)
        shape = crops[0][0].shape
        budget = round(share * (_PLANE_PIXELS if len(shape) == 2 else _VOLUME_PIXELS))
        chosen, shares = _draw(importance, max(1, budget // crops[0][0].size))
        core = np.zeros(shape[-2:], np.float32)
        top, left = (_MARGIN * (side > 4 * _MARGIN) for side in shape[-2:])
        core[top : shape[-2] - top, left : shape[-1] - left] = 1
        picked = [crops[k] for k in chosen]
        # Stacked along Y, and levelled so that no large step forms between them.
        self.values = np.concatenate([c[0] - c[0].mean() for c in picked], axis=-2)
        worth = np.concatenate(
            [c[1] * core * np.float64(s * c[3] ** 2) for c, s in zip(picked, shares, strict=True)],
            axis=-2,
        )
        self.worth = (worth / max(worth.sum(), 1e-300)).astype(np.float32)
        spread = np.sqrt(np.concatenate([c[2] for c in picked], axis=-2), dtype=np.float32)
        self._probe = unit_noise(self.values.shape, model) * spread
        self.noise_variance = inner(self.worth, spread**2)
        self.nudged = self.values + _PROBE_SIZE * self._probe
        self._count = len(picked)

    def apart(self, mosaic: Array) -> Array:
        """View the crops of a mosaic along a new first axis."""
        split = mosaic.reshape(*mosaic.shape[:-2], self._count, -1, mosaic.shape[-1])
        return np.moveaxis(split, -3, 0)

    def together(self, crops: Array) -> Array:
        """Undo `apart`."""
        return np.moveaxis(crops, 0, -3).reshape(self.values.shape)

    def score(self, image: Array, nudged: Array) -> float:
        """Estimate the mean squared error, given the results for `values` and for `nudged`."""
        distance = inner(self.worth, (image - self.values) ** 2)
        passed = inner(self.worth * self._probe, nudged - image) / _PROBE_SIZE
        return distance + 2 * passed - self.noise_variance

    def typical_activity(self, weights: Weights, spacing: tuple[float, ...], method: str) -> float:
        """Give the geometric mean of `activity`, over the pixels that matter."""
        pilot, _ = self._solve(self.values, weights, spacing, method, PILOT_TOL)
        return float(np.exp(inner(self.worth, np.log(activity(pilot)))))

    def __call__(self, weights: Weights, spacing: tuple[float, ...], method: str) -> float:
        """Estimate the plain model's mean squared error, in units of the noise variance."""
        image, checks = self._solve(self.values, weights, spacing, method, _TOL)
        # The same steps, or the difference would measure where each solve stopped.
        nudged, _ = self._solve(self.nudged, weights, spacing, method, _TOL, checks)
        return self.score(image, nudged)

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
