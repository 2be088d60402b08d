"""Algorithm 1 of the paper: alternate between field and image, each through its dual.

The paper uses Chambolle's dual iteration; Nesterov's momentum reaches the same solutions in far
fewer steps. It converges when the step is at most 1 over the Lipschitz constant
of the dual gradient. With ``L = Σ 4/h²`` bounding the squared norm of both the gradient and the
Jacobian, that constant is ``L/eta2`` for the image. For the field there are two multipliers;
as ``‖Π‖ = 1`` and ``‖a + b‖² ≤ 2‖a‖² + 2‖b‖²``, ``2L/eta1`` and ``2/eta1`` are safe.
"""

import numpy as np

from ..base.arrays import Array
from . import operators as op
from .problem import Problem, inner
from .progress import Minimiser, Monitor

_INNER_SHARE = 0.25  # of the tolerance, for each sub-problem
_MAX_INNER_ITERATIONS = 20_000


def _operator_bound(problem: Problem) -> float:
    return sum(4 / step**2 for step in problem.spacing)


class _Ascent:
    """Raises one term's multiplier, in place, by projected gradient steps with momentum."""

    def __init__(self, problem: Problem, multiplier: Array, weight: float, step: float) -> None:
        self._multiplier, self._step, self._ndim = multiplier, step, problem.f.ndim
        self._radius = weight * (np.float32(1) if problem.local is None else problem.local)
        self._is_off, self._count = not weight, 0
        self._last: Array | None = None

    def __call__(self, direction: Array) -> tuple[float, float]:
        """Take one step; return the term's energy and slack before it. Spoils `direction`."""
        if self._is_off:
            return 0.0, 0.0
        size = float(np.sum(self._radius * op.magnitude(direction, self._ndim), dtype=np.float64))
        slack = size - inner(self._multiplier, direction)
        # The direction is affine in the multiplier, so whole steps can be extrapolated.
        direction *= self._step
        direction += self._multiplier
        ahead = direction if self._last is None else self._last
        if self._last is not None:
            ahead -= direction
            ahead *= -self._count / (self._count + 3)
            ahead += direction
        shrink = self._radius / np.maximum(op.magnitude(ahead, self._ndim), self._radius)
        np.multiply(ahead, shrink, out=self._multiplier)
        self._last, self._count = direction, self._count + 1
        return size, slack


def solve_field(problem: Problem, image: Array, p: Array, q: Array, monitor: Monitor) -> Array:
    """Solve sub-problem 1 for a fixed image; return the field's potential. Updates p and q."""
    w, h = problem.weights, problem.spacing
    noisy, target = op.gradient(problem.f, h), op.gradient(image, h)
    raise_p = _Ascent(problem, p, w.alpha, w.eta1 / (2 * _operator_bound(problem)))
    raise_q = _Ascent(problem, q, w.beta, w.eta1 / 2)
    for _ in range(_MAX_INNER_ITERATIONS):
        monitor.checkpoint()
        pull = op.gradient_adjoint(op.jacobian_adjoint(p, h) - q, h)
        correction = op.solve_poisson(pull, h) / w.eta1
        misfit = op.gradient(correction, h)  # the projector Π applied to the multipliers
        field = noisy - misfit
        bending, p_slack = raise_p(op.jacobian(field, h))
        mismatch, q_slack = raise_q(target - field)
        energy = bending + mismatch + w.eta1 / 2 * inner(misfit, misfit)
        if p_slack + q_slack <= _INNER_SHARE * monitor.allowed_gap(energy):
            break
    return problem.f - correction


def solve_image(problem: Problem, field: Array, s: Array, monitor: Monitor) -> Array:
    """Solve sub-problem 2 for a fixed field; return the image. Updates s."""
    w, h = problem.weights, problem.spacing
    raise_s = _Ascent(problem, s, w.beta, w.eta2 / _operator_bound(problem))
    noisy = op.gradient(problem.f, h) - field
    for _ in range(_MAX_INNER_ITERATIONS):
        monitor.checkpoint()
        misfit = op.gradient_adjoint(s, h) / w.eta2
        mismatch, slack = raise_s(noisy - op.gradient(misfit, h))
        energy = mismatch + w.eta2 / 2 * inner(misfit, misfit)
        if slack <= _INNER_SHARE * monitor.allowed_gap(energy):
            break
    return problem.f - misfit


def alternating(problem: Problem, monitor: Monitor) -> Minimiser:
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
            return Minimiser(image, potential, True)
        if monitor.stopped or previous - energy <= _INNER_SHARE * monitor.allowed_gap(energy):
            break
        previous = energy
    return Minimiser(image, potential, False)
