"""Minimise either model's energy over image and field together, by over-relaxed ADMM.

With ``n = ∇g`` and ``v = u − g``, the splits are ``∇∇g`` and ``∇v``. An iteration is a linear step
and a `sweep`. The paper's model is the microscope model with no blur and no steering, and with
borders that are free, not mirrored. `reference` has the same method in the form of its equations.
"""

import math
from collections.abc import Callable

import numpy as np

from ..base.arrays import Array
from ..kernels import storage as layout
from ..kernels.fallback import with_fallback
from ..kernels.processor import CACHE_LINE
from ..kernels.spectral import BLUR, MEASURE, START, STEP, Spectra, System
from ..kernels.steered import Guide
from ..kernels.stencil import ENTRIES
from ..kernels.sweep import LINES, Images, SweepSums, Term, sweep
from . import operators as op
from .microscope import MicroscopeProblem
from .problem import Problem
from .progress import Minimiser, Monitor
from .schedule import Gap, Schedule, Step
from .weights import Weights

_SMALL_ETA1 = 0.01  # below this, the bound that repairs the multipliers can be the sharper one
_MOST_TYPICAL = 4.0  # of a local factor; about that of a busy frame
_ROUNDINGS_ALLOWED = 4  # a tolerance below so many needs double precision


class _PrecisionError(Exception):
    """Rounding in float32 would keep the gap above the tolerance."""


class Admm:
    """One run. It works on a copy with eta2 = 1, a mean of 0, a pixel of 1 and about unit noise.

    With `field_is_fixed` the field stays 0, which leaves the ROF model.
    """

    def __init__(
        self, problem: Problem | MicroscopeProblem, dtype: np.dtype, field_is_fixed: bool = False
    ) -> None:
        f, w, pixel = problem.f, problem.weights, min(problem.spacing[-2:])
        self.converged, self._problem, self._fixed = False, problem, field_is_fixed
        self._is_plain = isinstance(problem, Problem)
        spacing = op.in_pixels(problem.spacing)
        self._grid = grid = layout.make_grid(f.shape, spacing, not self._is_plain, dtype)
        self._factors: list[Array | None]
        if isinstance(problem, Problem):
            sigma, blur, knee = _roughness(f, spacing), 0.0, 0.0
            local = on_jumps = problem.local
            self._guide = Guide(*[grid.x_factors] * 6)
            self._factors = [None if local is None else layout.with_slack(grid, local)] * 2
        else:
            sigma, blur, knee = 1.0, problem.blur / pixel, problem.knee * pixel**2
            local, on_jumps = problem.guide.factor, problem.guide.jump_factor
            self._guide = Guide(*(layout.with_slack(grid, field) for field in problem.guide))
            self._factors = list(self._guide[4:])
        self._scale = scale = 2.0 ** round(math.log2(sigma))  # which loses no digit
        self._energy_unit, self._knee = w.eta2 * scale**2, knee
        self._units = w.eta2 * scale * pixel**2, w.eta2 * scale * pixel  # of the multipliers
        alpha, eta1 = w.alpha / self._units[0], w.eta1 / (w.eta2 * pixel**2)
        self._weights = Weights(
            alpha * (not field_is_fixed), w.beta / self._units[1], eta1 * (not field_is_fixed)
        )
        typical, of_jumps = (_typical_factor(each, _MOST_TYPICAL) for each in (local, on_jumps))
        self._head_start = _typical_factor(local) / typical
        self._typical = typical * scale / sigma, of_jumps * scale / sigma, blur
        self._allocate(dtype, blur)
        self._centre = float(f.mean(dtype=np.float64).astype(f.dtype))
        self._fill(typical * self._head_start)

    def _allocate(self, dtype: np.dtype, blur: float) -> None:
        grid, deep = self._grid, self._grid.shape[0] > 1
        counts = 3 + 3 * deep + (not self._is_plain), 2 + deep
        image, area = layout.image_size(grid), math.prod(grid.shape[:2]) * grid.width
        f, g, v, for_g, for_image, lines, self._discarded, latent, *self._states = layout.allocate(
            dtype,
            image * self._is_plain,
            *[image] * 4,
            CACHE_LINE + LINES * grid.pitch,
            counts[0] * grid.width,
            2 * grid.rows * grid.padded[2] * (not self._is_plain),
            *(count * area for count in counts),
        )
        self._images = Images(f, g, v, (for_g, for_image), lines)
        self._spectra = Spectra(grid, self._images.residual, latent, blur, self._fixed)

    def _fill(self, typical_factor: float) -> None:
        """Start from the image, and work out the energy that rounding it explains."""
        grid, images, w = self._grid, self._images, self._weights
        first = images.v if self._fixed else images.g
        values = layout.pixels(grid, first)
        np.subtract(self._problem.f, self._centre, out=values, dtype=values.dtype)
        if self._is_plain:
            first /= self._scale
            images.f[:] = first
        # Zero padding would hold the border back in the first step, the only large one.
        images.residual[self._fixed][:] = first
        layout.mirror_into_padding(grid, images.residual[self._fixed])
        size = math.sqrt(np.einsum("i,i", first, first) * values.size)
        error = float(np.finfo(first.dtype).eps) * size
        self._rounding = error * (2 * w.alpha + w.beta) * typical_factor

    def _pixels(self, image: Array) -> Array:
        return layout.pixels(self._grid, image).reshape(self._problem.f.shape)

    def outcome(self) -> Minimiser:
        """Copy out the current image and its field's potential. With a blur, this ends the run."""
        f, images = self._problem.f, self._images
        if self._is_plain:
            potential, image = (self._pixels(a) * self._scale for a in (images.g, images.v))
            potential += self._centre
            image += potential
        else:
            self._spectra(BLUR, System(0.0, 0.0, 0.0))
            potential = f + self._pixels(images.residual[0])
            image = potential + self._pixels(images.residual[1])
        return Minimiser(image.astype(f.dtype, copy=False), potential, self.converged)

    def multipliers(self) -> tuple[Array, Array]:
        """Return the plain model's feasible p and q, laid out as the Jacobian and the field."""
        problem, targets = self._problem, [np.empty_like(state) for state in self._states]
        assert isinstance(problem, Problem)
        self._sweep(self._step, None, 0.0, targets)
        shape, ndim = problem.f.shape, problem.f.ndim
        p, q = np.zeros((ndim, ndim, *shape)), np.zeros((ndim, *shape))
        hessians, jumps = (layout.unblocked(self._grid, a).reshape(-1, *shape) for a in targets)
        for (k, m), entry in zip(ENTRIES, hessians, strict=False):
            p[k, m] = p[m, k] = entry if k == m else entry / math.sqrt(2)
        q[ndim - len(jumps) :] = jumps[::-1]
        weights = problem.weights.alpha, problem.weights.beta
        for values, weight, unit in zip((p, q), weights, self._units, strict=True):
            values *= unit
            radius = weight * (1.0 if problem.local is None else problem.local)
            values *= radius / np.maximum(op.magnitude(values, ndim), radius + 1e-300)
        return p, q

    def run(self, monitor: Monitor, rest_of_energy: Callable[["Admm"], float] | None) -> None:
        """Iterate until the gap is small enough. A callback only adds bounds to the record.

        `rest_of_energy` adds the terms that a subproblem of the two-step or alternating method
        omits. Its bounds then do not count.
        """
        w, unit, (typical, of_jumps, blur) = self._weights, self._energy_unit, self._typical
        schedule = Schedule(
            Weights(w.alpha * typical, w.beta * of_jumps, w.eta1),
            blur,
            monitor.max_iter,
            self._head_start,
        )
        pixels = self._problem.f.size
        done = monitor.history[-1].iteration if monitor.history else 0
        wants_every_gap = monitor.callback is not None and rest_of_energy is None
        is_due = schedule.is_due(1)
        self._step = schedule.step(1, is_measured=is_due)
        for iteration in range(1, monitor.max_iter + 1):
            misfit, *_ = self._spectra(
                STEP if iteration > 1 else START, System(w.eta1, self._step.rho1, self._step.rho2)
            )
            bound, share = 0.0, 1.0  # the dual bound; the share of the linear step still to take
            if is_due or wants_every_gap:
                energy, gap = self._measure_gap(misfit)
                allowed = monitor.allowed_gap(energy * unit) / unit + self._rounding
                share = 0.0  # measuring has taken the linear step
                if is_due and gap.total > allowed and self._is_repairable():
                    gap = gap._replace(total=min(gap.total, energy - self._repaired_bound() / unit))
                bound = energy - gap.total
                self.converged = is_due and gap.total <= allowed
                if is_due and not self.converged:
                    schedule.correct(iteration, gap, allowed, is_costly=self._is_repairable())
            if not self.converged:
                is_due = schedule.is_due(iteration + 1)
                step, self._step = self._step, schedule.step(iteration + 1, is_measured=is_due)
                sums = self._sweep(step, self._step, share)
                energy, slacks = self._energy(sums, step, misfit)
                allowed = monitor.allowed_gap(energy * unit) / unit
                sizes = sums.hessian * typical / pixels, sums.jump * of_jumps / pixels
                schedule.observe(slacks, sizes, allowed + self._rounding)
                if (
                    self._images.g.dtype == np.float32
                    and 0 < allowed < _ROUNDINGS_ALLOWED * self._rounding
                ):
                    raise _PrecisionError
            if rest_of_energy is None:
                monitor.record(done + iteration, energy * unit, bound * unit)
            else:
                monitor.record(done + iteration, energy * unit + rest_of_energy(self))
            if self.converged or monitor.stopped:
                break

    def _sweep(
        self, step: Step, following: Step | None, share: float, targets: list[Array] | None = None
    ) -> SweepSums:
        """Take a share of the linear step, and sweep. With no step to follow it is a trial.

        A trial leaves the splits as they are, and puts the multipliers in `targets` if given.
        """
        grid, w, terms, totals = self._grid, self._weights, [], np.zeros(len(SweepSums._fields))
        for k, (weight, state, factor) in enumerate(
            zip((w.alpha, w.beta), self._states, self._factors, strict=True)
        ):
            rho = step[k]
            if following is None:
                target, mix = targets[k] if targets else self._discarded, (0.0, 0.0, rho)
            else:
                target, mix = state, (following[k], 1 - following.relaxation, rho / following[k])
            is_kept, is_local = target is not self._discarded, factor is not None
            arrays = state, target, is_kept, grid.x_factors if factor is None else factor, is_local
            terms.append(Term(*arrays, weight / rho, rho, step.relaxation, *mix))
        numbers = self._knee, w.eta1, share
        variant = {"deep": grid.shape[0] > 1, "plain": self._is_plain}
        sweep(grid, self._images, (terms[0], terms[1]), self._guide, *numbers, totals, **variant)
        return SweepSums(*totals.tolist())

    def _energy(
        self, sums: SweepSums, step: Step, misfit: float
    ) -> tuple[float, tuple[float, float]]:
        """Return the energy, and each variation term's share of the gap."""
        w = self._weights
        energy = w.alpha * sums.hessian + w.beta * sums.jump + (sums.misfit + misfit) / 2
        return energy, (max(step.rho1 * sums.hessian_slack, 0), max(step.rho2 * sums.jump_slack, 0))

    def _measure_gap(self, misfit: float) -> tuple[float, Gap]:
        """Take the linear step; return the energy, and the gap to a trial's multipliers.

        Written as a sum of terms that are never negative, the gap keeps its digits in float32.
        """
        grid, eta1 = self._grid, self._weights.eta1
        energy, slacks = self._energy(self._sweep(self._step, None, 1.0), self._step, misfit)
        residual, flux, *parts = self._spectra(MEASURE, System(eta1, 0.0, 0.0))
        # Mirroring the padding's flux back inside keeps the divergence, and at most doubles it.
        flux *= 2 ** sum(padded > n for padded, n in zip(grid.padded, grid.shape, strict=True))
        imbalance = 0.0 if self._fixed else flux / eta1 if eta1 else math.inf
        return energy, Gap(
            sum(slacks) + (residual + imbalance) / 2, slacks, parts[0] / (sum(parts) + 1e-300)
        )

    def _is_repairable(self) -> bool:
        return self._is_plain and self._weights.eta1 < _SMALL_ETA1 and not self._fixed

    def _repaired_bound(self) -> float:
        problem = self._problem
        assert isinstance(problem, Problem)
        field = op.gradient(self.outcome().potential.astype(np.float64), problem.spacing)
        return problem.lower_bound(*self.multipliers(), field)


def _typical_factor(local: Array | None, most: float = math.inf) -> float:
    """Return the geometric mean of a local factor, capped at `most`."""
    if local is None:
        return 1.0
    return float(np.exp(np.log(np.minimum(local.ravel()[::61], most)).mean()))


def _roughness(f: Array, spacing: tuple[float, ...]) -> float:
    """Measure second differences on some lines of each axis; unit white noise gives about 1."""
    span, sizes = float(f.max()) - float(f.min()), [0.0]
    for axis, step in enumerate(spacing):
        lines = np.moveaxis(f, axis, -1)[..., :: f.size // 2**13 + 1, :].astype(np.float64)
        if f.shape[axis] > 2:
            sizes.append(float(np.abs(np.diff(lines, 2)).mean()) / step**2)
    return max(math.hypot(*sizes) / 2.76, 1e-6 * span) or 1.0


def _run_reference(
    problem: Problem | MicroscopeProblem,
    monitor: Monitor,
    *,
    field_is_fixed: bool = False,
    rest_of_energy: Callable[[Admm], float] | None = None,
) -> object:
    from .reference import ReferenceAdmm  # SciPy's transforms are slow to import

    admm = ReferenceAdmm(problem, field_is_fixed)
    admm.run(monitor, rest_of_energy)
    return admm


@with_fallback(_run_reference)
def run_admm(
    problem: Problem | MicroscopeProblem,
    monitor: Monitor,
    *,
    field_is_fixed: bool = False,
    rest_of_energy: Callable[[Admm], float] | None = None,
) -> Admm:
    """Run in the image's precision, or again in double precision if that is too coarse."""
    try:
        admm = Admm(problem, problem.f.dtype, field_is_fixed)
        admm.run(monitor, rest_of_energy)
    except _PrecisionError:
        del admm
    else:
        return admm
    admm = Admm(problem, np.dtype(np.float64), field_is_fixed)
    admm.run(monitor, rest_of_energy)
    return admm
