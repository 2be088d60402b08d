"""The methods that run on ADMM, and the choice among all four."""

from dataclasses import replace

import numpy as np

from . import operators as op
from .admm import run_admm
from .alternating import alternating
from .microscope import MicroscopeProblem
from .problem import Problem
from .progress import Minimiser, Monitor


def minimise_jointly(problem: Problem | MicroscopeProblem, monitor: Monitor) -> Minimiser:
    """Solve either model. The microscope's needs about unit noise, and weights above 0."""
    return run_admm(problem, monitor).outcome()


def _rof(problem: Problem, monitor: Monitor) -> Minimiser:
    image, _, converged = run_admm(problem, monitor, field_is_fixed=True).outcome()
    return Minimiser(image, image, converged)


def _two_step(problem: Problem, monitor: Monitor) -> Minimiser:
    """Smooth the field, then fit the image to it: ROF on what the field's potential leaves."""
    f, w, h = problem.f, problem.weights, problem.spacing
    first = run_admm(
        replace(problem, weights=replace(w, beta=0.0)),
        monitor,
        rest_of_energy=lambda admm: (
            w.beta * problem.variation(op.gradient(f - admm.outcome().potential, h))
        ),
    )
    potential = first.outcome().potential
    if monitor.stopped:
        return Minimiser(f.copy(), potential, False)
    field, remainder = op.gradient(potential, h), f - potential
    field_energy = problem.energy(f, field) - w.beta * problem.variation(op.gradient(remainder, h))
    second = run_admm(
        replace(problem, f=remainder),
        monitor,
        field_is_fixed=True,
        rest_of_energy=lambda _: field_energy,
    )
    monitor.tighten(problem.lower_bound(first.multipliers()[0], second.multipliers()[1], field))
    return Minimiser(
        potential + second.outcome().image, potential, first.converged and second.converged
    )


METHODS = {
    "joint": minimise_jointly,
    "alternating": alternating,
    "two-step": _two_step,
    "rof": _rof,
}
DEFAULT_TOL = 7e-4
DEFAULT_MAX_ITER = 5000


def _energy_if_optimal(problem: Problem, method: str) -> float | None:
    """Return the input's energy if it is 0 but for the input's own rounding, as for a ramp."""
    f, w = problem.f, problem.weights
    if not w.beta and method == "rof":
        return 0.0
    if not w.alpha and method != "rof":
        return 0.0
    rounding = 2 * float(np.finfo(f.dtype).eps)
    for part in (f[(slice(0, 8),) * f.ndim], f):  # a corner settles it for any noisy image
        values = part.astype(np.float64)
        derivative = op.gradient(values, problem.spacing)
        error = rounding * np.abs(values).mean() / min(problem.spacing)
        if method != "rof":
            derivative = op.jacobian(derivative, problem.spacing)
            error = error / min(problem.spacing)
        if op.magnitude(derivative, f.ndim).mean() > error:
            return None
    return (w.beta if method == "rof" else w.alpha) * problem.variation(derivative)


def minimise(problem: Problem, method: str, monitor: Monitor) -> Minimiser:
    """Run a method on checked input. The monitor's last record describes the outcome."""
    f = problem.f
    energy = _energy_if_optimal(problem, method)
    if energy is not None:
        monitor.record(0, energy)
        return Minimiser(f.copy(), f, True)
    image, potential, converged = METHODS[method](problem, monitor)
    return Minimiser(image.astype(f.dtype, copy=False), potential, converged)
