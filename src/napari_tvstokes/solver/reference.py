"""The ADMM of `admm`, in plain NumPy and SciPy. Tests hold the kernels to it.

With a blur ``K``, the field is ``∇Kg`` and the image ``K(g + v)``. Both models minimise

    alpha Σ w huber|S ∇∇g| + beta Σ w' |∇v| + eta1/2 ‖∇(Kg − f)‖² + eta2/2 ‖K(g + v) − f‖²

The paper's has no blur and no knee, and its ``S`` only drops the differences that cross the
border. ADMM splits off ``∇∇g`` and ``∇v``. What is left is a 2x2 system at each DCT frequency.
"""

from collections.abc import Callable
from functools import partial, reduce
from itertools import product

import numpy as np
from scipy import fft

from ..base.arrays import Array
from ..kernels.frequencies import BLUR_FLOOR, gaussian_spectrum
from ..kernels.steered import Guide
from . import operators as op
from .microscope import MicroscopeProblem
from .problem import Problem, inner
from .progress import Minimiser, Monitor

_RELAXATION = 1.7
_CHECK_EVERY = 5  # iterations
_NEWTON_STEPS = 5
_TINY = 1e-100

dct, idct = partial(fft.dctn, norm="ortho"), partial(fft.idctn, norm="ortho")


def _with_mirrors(image: Array, k: int, m: int, spacing: tuple[float, ...], adjoint: bool) -> Array:
    """Differentiate along two axes. Over all pairs, the operator's square is the Laplacian's."""
    forward, backward = op.difference, op.difference_adjoint
    if k == m:
        return -backward(forward(image, k, spacing[k]), k, spacing[k])
    step = backward if adjoint else forward
    return step(step(image, k, spacing[k]), m, spacing[m])


def _frames(guide: Guide | None, shape: tuple[int, ...]) -> Array:
    """Return each pixel's axes as rows: any depth, then along the structure, then across it."""
    frames = np.multiply.outer(np.eye(len(shape)), np.ones(shape))
    if guide is not None:
        angle = np.arctan2(guide.sin, guide.cos) / 2
        frames[-2:, -2:] = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
    return frames


class _Term:
    """``Σ radius · huber(sqrt(Σ metric · split²))``, with its split, multiplier and penalty."""

    def __init__(self, start: Array, ndim: int, radius: Array, metric: Array, knee: float) -> None:
        self.radius, self.metric, self.knee = radius + _TINY, metric, knee
        self._entries = tuple(range(start.ndim - ndim))
        self.split, self.multiplier, self.penalty = start, np.zeros_like(start), 1.0

    def _size(self, squares: Array) -> Array:
        return np.sqrt(squares.sum(axis=self._entries)) + _TINY

    def energy(self, values: Array) -> float:
        size = self._size(self.metric * values**2)
        below = np.minimum(size, self.knee)
        return inner(self.radius, size - below + below**2 / (2 * self.knee + _TINY))

    def conjugate(self) -> float:
        size = self._size(self.multiplier**2 / (self.metric + _TINY))
        return inner(self.knee / (2 * self.radius), size**2)

    def update(self, values: Array, adapt: bool) -> None:
        """Project the multiplier on its ellipsoid, by Newton's method; the split is the rest."""
        relaxed = _RELAXATION * values + (1 - _RELAXATION) * self.split
        target = self.multiplier + self.penalty * relaxed
        shift = np.minimum(self.penalty * self.knee / self.radius, 1e30) + 1e-30
        for _ in range(_NEWTON_STEPS):
            squares = self.metric * (target / (self.metric + shift)) ** 2
            size, slope = self._size(squares), self._size(squares / (self.metric + shift))
            shift = shift + np.clip(size / self.radius - 1, 0, 1e30) * (size / slope) ** 2
        size = self._size(self.metric * (target / (self.metric + shift)) ** 2)
        multiplier = (
            target * self.metric / (self.metric + shift) * np.minimum(self.radius / size, 1)
        )
        split = (target - multiplier) / self.penalty
        if adapt:  # toward equal changes in both
            moves = np.linalg.norm(multiplier - self.multiplier), np.linalg.norm(split - self.split)
            balance = (moves[0] + _TINY) / (self.penalty * moves[1] + _TINY)
            self.penalty = float(
                np.clip(self.penalty * np.clip(balance, 0.25, 4) ** 0.5, 1e-6, 1e6)
            )
        self.split, self.multiplier = split, multiplier


class ReferenceAdmm:
    """One run, in double precision. With `field_is_fixed`, ``g`` stays 0, which leaves ROF."""

    def __init__(self, problem: Problem | MicroscopeProblem, field_is_fixed: bool = False) -> None:
        self.converged, self._problem, self._is_fixed = False, problem, field_is_fixed
        f, w, spacing = problem.f.astype(np.float64), problem.weights, problem.spacing
        self._mean, self._f = f.mean(), dct(f - f.mean())
        self._laplacian = reduce(np.add.outer, map(op.laplacian_eigenvalues, f.shape, spacing))
        metric, blur, knee, guide = np.ones((f.ndim, f.ndim, *f.shape)), 0.0, 0.0, None
        if isinstance(problem, Problem):
            on_alpha = on_beta = np.ones(f.shape) if problem.local is None else problem.local
            for axis in range(f.ndim):
                np.moveaxis(metric[axis, axis], axis, 0)[[0, -1]] = 0
        else:
            blur, knee, guide = problem.blur, problem.knee, problem.guide
            on_alpha, on_beta = guide.factor, guide.jump_factor
            metric[-2, -2], metric[-1, -1] = guide.along, guide.across
        gaussian = reduce(np.multiply.outer, map(gaussian_spectrum, f.shape, blur / np.r_[spacing]))
        self._blur, self._frames = BLUR_FLOOR + (1 - BLUR_FLOOR) * gaussian, _frames(guide, f.shape)
        self._g = self._v = np.zeros(f.shape)  # their spectra
        alpha, beta = w.alpha * on_alpha.astype(np.float64), w.beta * on_beta.astype(np.float64)
        self._second = _Term(np.zeros_like(metric), f.ndim, alpha, metric, knee)
        self._first = _Term(np.zeros_like(metric[0]), f.ndim, beta, np.ones(1), 0.0)

    def _hessian(self, image: Array) -> Array:
        axes, spacing, frames = range(image.ndim), self._problem.spacing, self._frames
        entries = np.array(
            [[_with_mirrors(image, k, m, spacing, False) for m in axes] for k in axes]
        )
        return np.einsum("ak...,km...,bm...->ab...", frames, entries, frames)

    def _adjoints(self, tensor: Array, field: Array) -> tuple[Array, Array]:
        """Return the spectra of the adjoints of `_hessian` and of the gradient."""
        pairs, spacing = product(range(len(field)), repeat=2), self._problem.spacing
        entries = np.einsum("ak...,ab...,bm...->km...", self._frames, tensor, self._frames)
        summed = sum(_with_mirrors(entries[k, m], k, m, spacing, True) for k, m in pairs)
        return dct(summed), dct(op.gradient_adjoint(field, spacing))

    def _linear_step(self) -> None:
        w, k, eigen = self._problem.weights, self._blur, self._laplacian
        terms = self._second, self._first
        for_g, for_v = self._adjoints(*(t.penalty * t.split - t.multiplier for t in terms))
        for_g += (w.eta1 * eigen + w.eta2) * k * self._f
        for_v += w.eta2 * k * self._f
        shared = w.eta2 * k**2
        of_g = w.eta1 * eigen * k**2 + self._second.penalty * eigen**2
        of_v = self._first.penalty * eigen + (eigen == 0)  # g takes the mean
        if not self._is_fixed:
            determinant = of_g * of_v + shared * (of_g + of_v)
            self._g = ((shared + of_v) * for_g - shared * for_v) / determinant
        self._v = (for_v - shared * self._g) / (shared + of_v)

    def _energy(self, hessian: Array, gradient: Array) -> float:
        w, k = self._problem.weights, self._blur
        of_image, of_field = k * (self._g + self._v) - self._f, k * self._g - self._f
        energy = self._first.energy(gradient) + w.eta2 / 2 * inner(of_image, of_image)
        if self._is_fixed:
            return energy
        return (
            energy + self._second.energy(hessian) + w.eta1 / 2 * inner(self._laplacian, of_field**2)
        )

    def _lower_bound(self) -> float:
        """Evaluate the dual function, which the minimum cannot be below."""
        problem, w = self._problem, self._problem.weights
        if isinstance(problem, Problem) and not self._is_fixed:  # this one allows an eta1 of 0
            field = op.gradient(idct(self._g), problem.spacing)
            return problem.lower_bound(*self.multipliers(), field)
        p, q = (spectrum / self._blur for spectrum in self._adjoints(*self.multipliers()))
        bound = inner(q, self._f) - inner(q, q) / (2 * w.eta2)
        if self._is_fixed:
            return bound
        stiffness = w.eta1 * np.where(self._laplacian > 0, self._laplacian, np.inf)
        return bound + inner(p - q, self._f - (p - q) / (2 * stiffness)) - self._second.conjugate()

    def run(self, monitor: Monitor, rest_of_energy: Callable[..., float] | None = None) -> None:
        """Iterate until the gap is small enough. A step of a method adds its other energy."""
        done = monitor.history[-1].iteration if monitor.history else 0
        for iteration in range(1, monitor.max_iter + 1):
            self._linear_step()
            hessian = self._hessian(idct(self._g))
            gradient = op.gradient(idct(self._v), self._problem.spacing)
            is_check = iteration % _CHECK_EVERY == 0
            self._second.update(hessian, adapt=is_check)
            self._first.update(gradient, adapt=is_check)
            energy, bound = self._energy(hessian, gradient), 0.0
            if is_check:
                bound = self._lower_bound()
                self.converged = energy - bound <= monitor.allowed_gap(energy) + 1e-50
            if rest_of_energy is not None:
                energy, bound = energy + rest_of_energy(self), 0.0
            monitor.record(done + iteration, energy, bound)
            if self.converged or monitor.stopped:
                break

    def outcome(self) -> Minimiser:
        """Return the current image, and its field's potential."""
        spectra, dtype = (self._g + self._v, self._g), self._problem.f.dtype
        image, potential = ((idct(self._blur * s) + self._mean).astype(dtype) for s in spectra)
        return Minimiser(image, potential, self.converged)

    def multipliers(self) -> tuple[Array, Array]:
        """Return those of the Hessian's term and of the gradient's."""
        return self._second.multiplier, self._first.multiplier
