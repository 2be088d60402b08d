"""Minimise the energy over image and field together, by over-relaxed ADMM.

With ``n = ∇g`` and ``v = u − g``, the splits are ``∇∇g`` and ``∇v``. An iteration is a
`linear_step` and a `sweep`. The duality gap costs about another iteration, so it is measured
only when the part that each sweep yields for free says that the tolerance is near.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from . import operators as op
from .kernels.grid import (
    Grid,
    image_size,
    make_buffers,
    make_grid,
    mirror_into_padding,
    pixels,
    split_components,
    split_counts,
    with_padding,
)
from .kernels.spectral import System, flux_bound, linear_step
from .kernels.sweep import Sums, Term, image_residual_norm, sweep
from .operators import Array
from .penalties import RELAXATION, SLOW_SOLVE, Penalties, dual_residuals
from .problem import Problem
from .weights import Weights

_SMALL_ETA1 = 0.01  # below this, the bound that repairs the multipliers can be the sharper one


class PrecisionError(Exception):
    """Rounding in float32 would keep the gap above the tolerance."""


class _GapForecast:
    """Extrapolates a free estimate of the gap, to say when to measure the true one."""

    def __init__(self, max_iter: int) -> None:
        self._estimates = (math.inf, math.inf)
        self._factor = 1.0
        self._max_iter = max_iter
        self._earliest, self._latest = 3, SLOW_SOLVE

    def add(self, estimate: float) -> None:
        self._estimates = (self._estimates[1], max(estimate, 1e-300))

    def _expected(self) -> float:
        before, last = self._estimates
        return last * min(max(last / before, 0.5), 1.0)

    def is_due(self, iteration: int, allowed: float) -> bool:
        if iteration >= min(self._latest, self._max_iter):
            return True
        return iteration >= self._earliest and self._factor * self._expected() <= allowed

    def correct(self, iteration: int, gap: float, *, costly: bool) -> None:
        self._factor = 1.05 * gap / self._expected()
        self._earliest = iteration + (10 if costly else 1) + iteration // 20
        self._latest = max(iteration + 12 + iteration // 15, SLOW_SOLVE)


class Admm:
    """One run. It works on a copy scaled to eta2 = 1, a unit range and a finest spacing of 1.

    With `field_is_fixed` the field stays 0, which leaves the ROF model.
    """

    def __init__(self, problem: Problem, *, field_is_fixed: bool = False) -> None:
        f, w = problem.f, problem.weights
        low, high = float(f.min()), float(f.max())
        unit = min(problem.spacing)
        self.converged = False
        self._shape, self._fixed = f.shape, field_is_fixed
        self._centre = float(f.mean(dtype=np.float64).astype(f.dtype))
        self._scale = 2.0 ** math.frexp(high - low)[1]
        self._energy_scale = w.eta2 * self._scale**2
        self._multiplier_scales = (w.eta2 * self._scale * unit**2, w.eta2 * self._scale * unit)
        self._weights = Weights(
            0.0 if field_is_fixed else w.alpha / self._multiplier_scales[0],
            w.beta / self._multiplier_scales[1],
            0.0 if field_is_fixed else w.eta1 / (w.eta2 * unit**2),
        )
        self._problem = problem
        spacing = tuple(step / unit for step in problem.spacing)
        self._grid = grid = make_grid(f.shape, spacing, f.dtype)
        self._padded = with_padding(grid, spacing)
        self._buffers = buffers = make_buffers(
            grid, 0 if problem.local is None else image_size(grid)
        )
        np.subtract(f, self._centre, out=pixels(grid, buffers.f))
        np.divide(buffers.f, self._scale, out=buffers.f)
        buffers.g[:] = buffers.f
        if problem.local is not None:
            pixels(grid, buffers.local)[:] = problem.local
        self._sums = np.zeros(len(Sums._fields))
        self._rho = (1.0, 1.0)

    def image(self) -> Array:
        """Copy out the current image."""
        return self._unscaled(self._buffers.g + self._buffers.v)

    def potential(self) -> Array:
        """Copy out the potential of the current field."""
        return self._unscaled(self._buffers.g)

    def multipliers(self) -> tuple[Array, Array]:
        """Copy out feasible multipliers p and q, laid out as the Jacobian and the field."""
        w, ndim = self._problem.weights, len(self._shape)
        splits = split_components(self._grid, self._buffers.splits).astype(np.float64)
        count, axes = split_counts(self._grid)
        p, q = np.zeros((ndim, ndim, *self._shape)), np.zeros((ndim, *self._shape))
        entries = [(1, 1), (2, 2), (1, 2), (3, 3), (1, 3), (2, 3)][:count]  # axes from the last
        for (k, m), entry in zip(entries, splits.reshape(-1, *self._shape), strict=False):
            p[-k, -m] = p[-m, -k] = entry if k == m else entry / math.sqrt(2)
        q[ndim - axes :] = splits[count:][::-1].reshape(axes, *self._shape)
        local = 1.0 if self._problem.local is None else self._problem.local
        for values, weight, rho, scale in zip(
            (p, q), (w.alpha, w.beta), self._rho, self._multiplier_scales, strict=True
        ):
            values *= rho * scale
            radius = weight * local
            values *= radius / np.maximum(op.magnitude(values, ndim), radius + 1e-300)
        return p, q

    def run(
        self, allowed_gap: Callable[[float], float], max_iter: int, check_always: bool
    ) -> Iterator[tuple[float, float]]:
        """Iterate until converged; yield each step's energy and a lower bound, or 0.

        `check_always` only adds bounds: the iterates and the stopping point stay the same.
        """
        w, unit = self._weights, self._energy_scale
        penalties, rounding = self._start()
        repairing = w.eta1 < _SMALL_ETA1 and not self._fixed
        forecast = _GapForecast(max_iter)
        sums, residuals, allowed = None, (0.0, 0.0), 0.0
        for iteration in range(1, max_iter + 1):
            if iteration > 1:
                self._step(self._grid)
            penalties.adapt(iteration, sums, residuals)
            due, bound = forecast.is_due(iteration, allowed), 0.0
            if due or check_always:
                trial, flux, gap = self._measure_gap()
                energy = self._energy(trial)
                bound = energy - gap
                allowed = allowed_gap(energy * unit) / unit + rounding
                if due and repairing and energy - bound > allowed:
                    bound = max(bound, self._repaired_bound() / unit)
                if due and energy - bound <= allowed:
                    self.converged = True
                    yield energy * unit, bound * unit
                    return
                if due:
                    forecast.correct(iteration, energy - bound, costly=repairing)
                    penalties.balance(iteration, trial, flux, energy - max(bound, 0))
                self._buffers.residual.fill(0)
            rho = self._rho
            sums = self._sweep(RELAXATION, penalties.rho)
            residuals = dual_residuals(sums, rho)
            forecast.add(sums.curvature_slack + sums.mismatch_slack + 2 * sum(residuals))
            energy = self._energy(sums)
            allowed = allowed_gap(energy * unit) / unit + rounding
            if self._buffers.f.dtype == np.float32 and 0 < allowed - rounding < 4 * rounding:
                raise PrecisionError
            yield energy * unit, bound * unit

    def _start(self) -> tuple[Penalties, float]:
        """Take the first linear step; give the penalties and the energy that rounding explains.

        That step is a plain smoothing, and the only large one. It runs on the mirrored padding,
        as zero padding would hold the border back and leave kinks there that are slow to go.
        """
        w, buffers, count = self._weights, self._buffers, math.prod(self._shape)
        sums = self._sweep(0.0, None)
        buffers.residual.fill(0)
        penalties = Penalties(w, max(sums.curvature / count, 1e-9))
        mirror_into_padding(self._grid, self._padded, buffers.f)
        buffers.g[:], buffers.v[:] = (0, buffers.f) if self._fixed else (buffers.f, 0)
        self._sweep(0.0, penalties.rho, self._padded)
        self._step(self._padded)
        for image in (buffers.f, buffers.g, buffers.v):  # sweeps count on zeros beside each row
            pixels(self._padded, image)[..., self._shape[-1] :] = 0
        typical = math.sqrt(np.einsum("i,i", buffers.f, buffers.f) / count)
        error = float(np.finfo(buffers.f.dtype).eps) * typical
        return penalties, count * error * (2 * w.alpha + w.beta)

    def _step(self, grid: Grid) -> None:
        linear_step(grid, self._buffers, System(self._weights.eta1, *self._rho, self._fixed))

    def _sweep(
        self, relaxation: float, next_rho: tuple[float, float] | None, grid: Grid | None = None
    ) -> Sums:
        """Sweep and move on to `next_rho`; without it, only try the step."""
        w = self._weights
        first, second = (
            Term(weight, rho, weight / rho, relaxation, rho / (new or rho), new)
            if weight
            else Term(0.0, 0.0, 0.0, 0.0, 1.0, 0.0)
            for weight, rho, new in zip(
                (w.alpha, w.beta), self._rho, next_rho or (0.0, 0.0), strict=True
            )
        )
        sweep(grid or self._grid, self._buffers, first, second, w.eta1, self._sums)
        self._rho = next_rho or self._rho
        return Sums(*self._sums.tolist())

    def _energy(self, sums: Sums) -> float:
        w = self._weights
        return w.alpha * sums.curvature + w.beta * sums.mismatch + sums.misfit / 2

    def _measure_gap(self) -> tuple[Sums, float, float]:
        """Give a trial sweep's sums, the flux that would balance it, and the gap.

        Written as a sum of non-negative terms, the gap keeps its digits in float32. The
        multipliers are those of an unrelaxed step, which are the best balanced. Spoils the
        residual.
        """
        eta1, flux = self._weights.eta1, 0.0
        sums = self._sweep(1.0, None)
        gap = max(sums.curvature_slack + sums.mismatch_slack, 0.0)
        gap += image_residual_norm(self._buffers) / 2
        if not self._fixed:
            flux = flux_bound(self._grid, self._buffers)
            gap += flux / (2 * eta1) if eta1 else math.inf
        return sums, flux, gap

    def _repaired_bound(self) -> float:
        field = op.gradient(self.potential().astype(np.float64), self._problem.spacing)
        return self._problem.lower_bound(*self.multipliers(), field)

    def _unscaled(self, flat: Array) -> Array:
        result = pixels(self._grid, flat).reshape(self._shape) * self._scale
        result += self._centre
        return result
