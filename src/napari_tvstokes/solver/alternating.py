"""Algorithm 1 of the paper: alternate between field and image, by Chambolle's dual iteration.

Step sizes. Chambolle's iteration converges when the step is at most 1 over the Lipschitz constant
of the dual gradient. With ``L = Σ 4/h²`` bounding the squared norm of both the gradient and the
Jacobian, that constant is ``L/eta2`` for the image. For the field there are two multipliers;
as ``‖Π‖ = 1`` and ``‖a + b‖² ≤ 2‖a‖² + 2‖b‖²``, ``2L/eta1`` and ``2/eta1`` are safe.
"""

import numpy as np

from . import operators as op
from .operators import Array
from .problem import Problem, inner
from .progress import Monitor, Outcome

_INNER_SHARE = 0.25  # of the tolerance, for each sub-problem
_MAX_INNER_ITERATIONS = 20_000


def _operator_bound(problem: Problem) -> float:
    return sum(4 / step**2 for step in problem.spacing)


def _ascend(
    problem: Problem, multiplier: Array, direction: Array, weight: float, step: float
) -> tuple[float, float]:
    """Take one semi-implicit step in place; return the term's energy and slack before it."""
    if not weight:
        return 0.0, 0.0
    norms = op.magnitude(direction, problem.f.ndim)
    radius = weight * (1.0 if problem.local is None else problem.local)
    size = float(np.sum(radius * norms, dtype=np.float64))
    slack = size - inner(multiplier, direction)
    multiplier += step * direction
    multiplier /= 1 + step / radius * norms
    return size, slack


def solve_field(problem: Problem, image: Array, p: Array, q: Array, monitor: Monitor) -> Array:
    """Solve sub-problem 1 for a fixed image; return the field's potential. Updates p and q."""
    w, h = problem.weights, problem.spacing
    noisy, target = op.gradient(problem.f, h), op.gradient(image, h)
    p_step = w.eta1 / (2 * _operator_bound(problem))
    for _ in range(_MAX_INNER_ITERATIONS):
        monitor.checkpoint()
        pull = op.gradient_adjoint(op.jacobian_adjoint(p, h) - q, h)
        correction = op.solve_poisson(pull, h) / w.eta1
        misfit = op.gradient(correction, h)  # the projector Π applied to the multipliers
        field = noisy - misfit
        bending, p_slack = _ascend(problem, p, op.jacobian(field, h), w.alpha, p_step)
        mismatch, q_slack = _ascend(problem, q, target - field, w.beta, w.eta1 / 2)
        energy = bending + mismatch + w.eta1 / 2 * inner(misfit, misfit)
        if p_slack + q_slack <= _INNER_SHARE * monitor.allowed_gap(energy):
            break
    return problem.f - correction


def solve_image(problem: Problem, field: Array, s: Array, monitor: Monitor) -> Array:
    """Solve sub-problem 2 for a fixed field; return the image. Updates s."""
    w, h = problem.weights, problem.spacing
    step = w.eta2 / _operator_bound(problem)
    noisy = op.gradient(problem.f, h) - field
    for _ in range(_MAX_INNER_ITERATIONS):
        monitor.checkpoint()
        misfit = op.gradient_adjoint(s, h) / w.eta2
        mismatch, slack = _ascend(problem, s, noisy - op.gradient(misfit, h), w.beta, step)
        energy = mismatch + w.eta2 / 2 * inner(misfit, misfit)
        if slack <= _INNER_SHARE * monitor.allowed_gap(energy):
            break
    return problem.f - misfit


def alternating(problem: Problem, monitor: Monitor) -> Outcome:
    """Sweep from u = f until the joint gap closes or the energy stalls."""
    f, h = problem.f, problem.spacing
    p = np.zeros((f.ndim, f.ndim, *f.shape), f.dtype)
    q, s = np.zeros_like(p[0]), np.zeros_like(p[0])
    image, previous = f.copy(), np.inf
    for sweep in range(1, monitor.max_iter + 1):
        potential = solve_field(problem, image, p, q, monitor)
        field = op.gradient(potential, h)
        monitor.record(sweep, problem.energy(image, field), problem.lower_bound(p, q, field))
        if monitor.stopped:
            break
        image = solve_image(problem, field, s, monitor)
        energy = problem.energy(image, field)
        monitor.record(sweep, energy, problem.lower_bound(p, s, field))
        if monitor.history[-1].gap <= monitor.allowed_gap(energy):
            return Outcome(image, potential, True)
        if monitor.stopped or previous - energy <= _INNER_SHARE * monitor.allowed_gap(energy):
            break
        previous = energy
    return Outcome(image, potential, False)
