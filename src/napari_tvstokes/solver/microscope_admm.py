"""Minimise the microscope model's energy, by over-relaxed ADMM.

The splits are the steered Hessian of g and the gradient of ``v = x − g``. The blur is diagonal in
the DCT, so the linear step is still one small system a frequency.
"""

import math
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from .kernels.dct import whole_blocks
from .kernels.frequencies import dual_terms, in_spectral_order, solve_frequencies
from .kernels.grid import make_buffers, make_grid, pixels
from .kernels.lanes import WIDTH
from .kernels.steered import GUIDE_PARTS, Split, Sums, sweep
from .kernels.transform import from_spectra, to_spectra
from .microscope import BLUR_FLOOR, Guide, MicroscopeProblem, blur_spectrum
from .operators import Array, laplacian_eigenvalues
from .progress import Monitor, Outcome
from .schedule import RELAXATION, Gap, Schedule

# For the ellipsoid. The gap is true with any number, but too few keep it from closing.
_NEWTON_STEPS, _MOST_NEWTON_STEPS = 2, 6


class _Spectra(NamedTuple):
    blur: Array
    weight: Array  # the blur's square
    eigen: Array  # of the negative Laplacian


@lru_cache(maxsize=4)
def _spectra(
    shape: tuple[int, ...], spacing: tuple[float, ...], blur: float, dtype: np.dtype
) -> _Spectra:
    passed = in_spectral_order(blur_spectrum(shape, spacing, blur).astype(dtype), 1.0)
    eigen = reduce(np.add.outer, map(laplacian_eigenvalues, shape, spacing)).astype(dtype)
    return _Spectra(passed, passed * passed, in_spectral_order(eigen, 1.0))


def _store_blocks(blocks: Array, values: Array) -> None:
    """Copy rows of pixels into a view with the axes row, block and lane."""
    rows = values.reshape(-1, values.shape[-1])
    whole, rest = divmod(rows.shape[1], WIDTH)
    blocks[: len(rows), :whole] = rows[:, : whole * WIDTH].reshape(len(rows), whole, WIDTH)
    if rest:
        blocks[: len(rows), whole, :rest] = rows[:, whole * WIDTH :]


class MicroscopeAdmm:
    """One run. It works on a copy scaled to eta2 = 1, a mean of 0 and an in-plane spacing of 1."""

    def __init__(self, problem: MicroscopeProblem, dtype: np.dtype) -> None:
        w, unit = problem.weights, min(problem.spacing[-2:])
        self._shape = problem.f.shape
        shape = self._shape[1:] if self._shape[:-2] == (1,) else self._shape
        spacing = tuple(step / unit for step in problem.spacing[-len(shape) :])
        self._energy_scale, self._knee = w.eta2, problem.knee * unit**2
        self._alpha, self._beta = w.alpha / (w.eta2 * unit**2), w.beta / (w.eta2 * unit)
        self._eta1 = w.eta1 / (w.eta2 * unit**2)
        self._grid = grid = make_grid(shape, spacing, dtype)
        self._deep = True if len(shape) == 3 else None
        self._blur = problem.blur / unit
        self._fixed = _spectra(shape, spacing, self._blur, dtype)
        area = math.prod(shape[:-1]) * whole_blocks(shape[-1])
        self._buffers = make_buffers(grid, area * GUIDE_PARTS)
        self._step, self._trial = np.zeros((2, 2 * area), dtype)
        self._sums = np.zeros(len(Sums._fields))
        self._newton = _NEWTON_STEPS
        self._store_guide(problem.guide)
        self._centre = float(problem.f.mean(dtype=np.float64).astype(problem.f.dtype))
        halves = self._buffers.residual.reshape(grid.rows, -1, 2, WIDTH)
        _store_blocks(halves[:, :, 0], np.subtract(problem.f, self._centre, dtype=dtype))
        to_spectra(grid, self._buffers, self._trial)
        self._aim = self._trial.reshape(-1, 2, WIDTH)[:, 0].ravel() / self._fixed.blur
        factors = problem.guide.factor.ravel()[::61]
        self._typical_factor = float(np.exp(np.log(factors).mean()))

    def _store_guide(self, guide: Guide) -> None:
        blocks = whole_blocks(self._shape[-1]) // WIDTH
        parts = self._buffers.local.reshape(-1, blocks, GUIDE_PARTS, WIDTH)
        parts[:, -1, 2:4] = 1  # the lanes beyond a row need a proper ellipsoid too
        for number, values in enumerate(guide):
            _store_blocks(parts[:, :, number], values)

    def outcome(self, converged: bool) -> Outcome:
        """Blur the latent pair into the image and the field's potential. Ends the run."""
        pairs = self._step.reshape(-1, 2, WIDTH)
        pairs *= self._fixed.blur.reshape(-1, 1, WIDTH)
        from_spectra(self._grid, self._buffers, self._step)
        potential = pixels(self._grid, self._buffers.g).reshape(self._shape) + self._centre
        image = potential + pixels(self._grid, self._buffers.v).reshape(self._shape)
        return Outcome(image, potential, converged)

    def run(self, monitor: Monitor) -> bool:
        """Iterate until the gap is small enough, and tell whether it was.

        With a tolerance of 0 the gap is never measured, so the steps do not depend on the image.
        """
        schedule = Schedule(self._alpha * self._typical_factor, self._blur, monitor.max_iter)
        unit, rho, relaxation, due = self._energy_scale, schedule.rho(1), 1.0, False
        for iteration in range(1, monitor.max_iter + 1):
            misfit = self._linear_step(rho, is_first=iteration == 1)
            bound = 0.0
            if due:
                energy, gap = self._measure_gap(rho, misfit)
                bound, allowed = (energy - gap.total) * unit, monitor.allowed_gap(energy * unit)
                if gap.total * unit <= allowed:
                    monitor.record(iteration, energy * unit, bound)
                    return True
                self._newton = min(self._newton + 1, _MOST_NEWTON_STEPS)
                schedule.correct(iteration, gap, allowed / unit)
            # The best balanced multipliers are those of an unrelaxed step.
            due = bool(monitor.tol) and schedule.is_due(iteration + 1)
            following = schedule.rho(iteration + 1), 1.0 if due else RELAXATION
            sums = self._sweep(rho, relaxation, *following)
            rho, relaxation = following
            energy = self._energy(sums, misfit) * unit
            monitor.record(iteration, energy, bound)
            schedule.observe(energy / unit, monitor.allowed_gap(energy) / unit)
            if monitor.stopped:
                break
        return False

    def _linear_step(self, rho: tuple[float, float], *, is_first: bool) -> float:
        if not is_first:
            to_spectra(self._grid, self._buffers, self._step)
        _, weight, eigen = self._fixed
        misfit = solve_frequencies(self._step, self._aim, weight, eigen, self._eta1, *rho)
        from_spectra(self._grid, self._buffers, self._step)
        return float(misfit) / 2

    def _sweep(
        self,
        rho: tuple[float, float],
        relaxation: float,
        next_rho: tuple[float, float],
        next_relaxation: float,
    ) -> Sums:
        first = Split(
            self._alpha / rho[0], rho[0], relaxation, next_rho[0], next_relaxation, self._knee
        )
        second = Split(self._beta / rho[1], rho[1], relaxation, next_rho[1], next_relaxation)
        sweep(self._grid, self._buffers, first, second, self._newton, self._deep, self._sums)
        return Sums(*self._sums.tolist())

    def _energy(self, sums: Sums, misfit: float) -> float:
        return self._alpha * sums.bend + self._beta * sums.jump + misfit

    def _measure_gap(self, rho: tuple[float, float], misfit: float) -> tuple[float, Gap]:
        """Give the energy, and its distance from the dual value of a trial's multipliers."""
        sums = self._sweep(rho, 1.0, (0.0, 0.0), 1.0)
        to_spectra(self._grid, self._buffers, self._trial)
        self._buffers.residual.fill(0)
        gain, image_cost, field_cost = dual_terms(self._trial, self._aim, *self._fixed[1:])
        softness = self._alpha * self._knee * sums.bend_pull / 2
        dual = gain - softness - image_cost / 2 - field_cost / (2 * self._eta1)
        energy = self._energy(sums, misfit)
        bend_slack = self._alpha * sums.bend + softness - rho[0] * sums.bend_work
        return energy, Gap(
            energy - dual, bend_slack, self._beta * sums.jump - rho[1] * sums.jump_work
        )


def _precision(problem: MicroscopeProblem, tol: float) -> np.dtype:
    """Choose float64 where rounding the image to float32 would cost a share of the tolerance."""
    f, w, unit = problem.f, problem.weights, min(problem.spacing)
    error = float(np.finfo(np.float32).eps) * float(f.ravel()[::7].std(dtype=np.float64))
    cost = error * (4 * w.alpha / unit**2 + 2 * w.beta / unit) / (w.eta2 * BLUR_FLOOR)
    return np.dtype(np.float64) if 0 < tol < max(cost, 2e-5) else f.dtype


def minimise_microscope(problem: MicroscopeProblem, monitor: Monitor) -> Outcome:
    """Solve for an image at about unit noise, with alpha, beta and eta1 above 0."""
    admm = MicroscopeAdmm(problem, _precision(problem, monitor.tol))
    image, potential, converged = admm.outcome(admm.run(monitor))
    return Outcome(image.astype(problem.f.dtype, copy=False), potential, converged)
