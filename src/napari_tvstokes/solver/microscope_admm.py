"""Minimise the microscope model's energy, by over-relaxed ADMM.

The splits are the steered Hessian of g and the gradient of ``v = x − g``. The blur is diagonal in
the DCT, so the linear step is still one small system a frequency.
"""

import math

import numpy as np

from .kernels.dct import whole_blocks
from .kernels.frequencies import FINISH, MEASURE, START, STEP, Blur, System, outer_pass
from .kernels.grid import Grid, make_buffers, make_grid, pixels
from .kernels.lanes import WIDTH
from .kernels.steered import GUIDE_PARTS, Split, Sums, sweep
from .kernels.transform import forward_inner, inverse_inner
from .microscope import BLUR_FLOOR, Guide, MicroscopeProblem, gaussian_spectrum
from .operators import Array
from .progress import Monitor, Outcome
from .schedule import RELAXATION, Gap, Schedule


def _blur(grid: Grid, width: float) -> Blur:
    plans, inverses = (grid.z, grid.y, grid.x), (grid.inverse_z, grid.inverse_y, grid.inverse_x)
    z, y, x = (gaussian_spectrum(p.length, width * h) for p, h in zip(plans, inverses, strict=True))
    x = np.pad((1 - BLUR_FLOOR) * x, (0, -len(x) % WIDTH))
    return Blur(BLUR_FLOOR, *(factors.astype(grid.eigen_x.dtype) for factors in (z, y, x)))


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
        self._entries = (0,) * (6 if self._deep else 3)
        self._blur_width = problem.blur / unit
        self._blur = _blur(grid, self._blur_width)
        area = math.prod(shape[:-1]) * whole_blocks(shape[-1])
        self._buffers = make_buffers(grid, area * GUIDE_PARTS)
        self._last_step = np.empty(2 * area, dtype)
        self._sums = np.zeros(len(Sums._fields))
        self._store_guide(problem.guide)
        self._centre = float(problem.f.mean(dtype=np.float64).astype(problem.f.dtype))
        halves = self._buffers.residual.reshape(grid.rows, -1, 2, WIDTH)
        _store_blocks(halves[:, :, 0], np.subtract(problem.f, self._centre, dtype=dtype))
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
        self._transform(FINISH, (1.0, 1.0), keep=True)
        potential = pixels(self._grid, self._buffers.g).reshape(self._shape) + self._centre
        image = potential + pixels(self._grid, self._buffers.v).reshape(self._shape)
        return Outcome(image, potential, converged)

    def run(self, monitor: Monitor) -> bool:
        """Iterate until the gap is small enough, and tell whether it was.

        With a tolerance of 0 the gap is never measured, so the steps do not depend on the image.
        """
        schedule = Schedule(
            self._alpha * self._typical_factor,
            self._beta * self._typical_factor,
            self._blur_width,
            monitor.max_iter,
        )
        unit, rho, relaxation, due = self._energy_scale, schedule.rho(1), 1.0, False
        for iteration in range(1, monitor.max_iter + 1):
            may_end = due or iteration == monitor.max_iter
            misfit, bound = self._transform(STEP if iteration > 1 else START, rho, may_end), 0.0
            if due or monitor.callback is not None:  # a callback wants every gap
                energy, gap = self._measure_gap(rho, relaxation, misfit)
                bound, allowed = (energy - gap.total) * unit, monitor.allowed_gap(energy * unit)
                if due and gap.total * unit <= allowed:
                    monitor.record(iteration, energy * unit, bound)
                    return True
                if due:
                    schedule.correct(iteration, gap, allowed / unit)
            # The best balanced multipliers are those of an unrelaxed step.
            due = bool(monitor.tol) and schedule.is_due(iteration + 1)
            following = schedule.rho(iteration + 1), 1.0 if due else RELAXATION
            energy = self._energy(self._sweep(rho, relaxation, *following), misfit) * unit
            rho, relaxation = following
            monitor.record(iteration, energy, bound)
            schedule.observe(energy / unit, monitor.allowed_gap(energy) / unit)
        return False

    def _transform(self, task: int, rho: tuple[float, float], keep: bool) -> float:
        """Do one of the tasks of `outer_pass`, and leave the residual cleared."""
        grid, buffers = self._grid, self._buffers
        if task != FINISH:
            forward_inner(grid, buffers)
        kept = self._last_step if keep else self._last_step[:0]
        result = outer_pass(grid, buffers, self._blur, System(self._eta1, *rho), task, kept)
        if task == MEASURE:
            buffers.residual.fill(0)
        else:
            inverse_inner(grid, buffers, replace=True)
        return result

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
        sweep(self._grid, self._buffers, first, second, self._entries, self._deep, self._sums)
        return Sums(*self._sums.tolist())

    def _energy(self, sums: Sums, misfit: float) -> float:
        return self._alpha * sums.bend + self._beta * sums.jump + misfit

    def _measure_gap(
        self, rho: tuple[float, float], relaxation: float, misfit: float
    ) -> tuple[float, Gap]:
        """Give the energy, and its distance from the dual value of a trial's multipliers."""
        sums = self._sweep(rho, relaxation, (0.0, 0.0), 1.0)
        softness = self._alpha * self._knee * sums.bend_pull / 2
        energy, dual = self._energy(sums, misfit), self._transform(MEASURE, rho, False) - softness
        bend_slack = self._alpha * sums.bend + softness - rho[0] * sums.bend_work
        jump_slack = self._beta * sums.jump - rho[1] * sums.jump_work
        return energy, Gap(energy - dual, bend_slack, jump_slack)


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
