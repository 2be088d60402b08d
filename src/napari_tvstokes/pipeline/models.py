"""The two models at the end of a pipeline: the paper's, and the microscope's."""

import math
from dataclasses import dataclass, replace

from ..base.arrays import Array
from ..solver.methods import DEFAULT_MAX_ITER, minimise, minimise_jointly
from ..solver.operators import gradient, in_pixels
from ..solver.problem import Problem
from ..solver.progress import Minimiser, Monitor
from ..solver.weights import Weights, in_units_of, with_strength
from . import adaptive, guide
from .pipeline import Block, Denoised, Halo
from .structure_tensor import GuideParameters, StructureTensor, effective_variance

_NEGLIGIBLE = 1e-4  # with a smaller weight the result is the input, in either model
_LEAST_ENERGY = 1 / 3  # of a frame's, that an average of frames counts with
_MOST_TIGHTENED = 2.5  # times, that a high strength lowers the tolerance
_TYPICAL_RISE = 4.0  # of alpha, through the guide's factor
_LEAST_ALPHA = 0.21  # in sigmas; the halo is sized for at least this much
_PLAIN_VARIANCE_POWER = 1.85  # in an average of frames; benchmarks/time_lapse.py scores it


def _gap_relaxation(variance: Array | None) -> float:
    """Return the factor by which the gap tolerance is relaxed for an averaged frame."""
    return 1.0 if variance is None else 1 / max(float(variance.mean()), _LEAST_ENERGY)


def _monitor(block: Block, tol: float, noise_energy: float) -> Monitor:
    request = block.request
    callback = (lambda _: None) if request.with_every_gap else None
    tol *= _gap_relaxation(block.variance_ratio)  # callers keep the absolute tolerance as it is
    return Monitor(tol, DEFAULT_MAX_ITER, callback, request.checkpoint, noise_energy)


def _denoised(block: Block, found: Minimiser, monitor: Monitor) -> Denoised:
    """Crop any padding, and take the field from its potential."""
    real, field = tuple(map(slice, block.values.shape)), None
    if block.request.with_field:
        field = gradient(found.potential[real], (1.0,) * block.values.ndim)
    return Denoised(found.image[real], field, tuple(monitor.history), found.converged)


def _reach(weights: Weights, pixel: float) -> float:
    """Return the distance over which the variation terms act at unit noise, in the spacing's unit.

    A term flattens features up to a size that grows with its weight: in proportion for the
    first-order term, as the square root for the second-order one. A stiff field also carries the
    effect of a corner far along a straight edge.
    """
    alpha, beta = weights.alpha / weights.eta2, weights.beta / weights.eta2
    return 14 * math.sqrt(alpha) + 6 * beta + 2 * alpha / pixel


def _halo(reach: float, spacing: tuple[float, ...]) -> Halo:
    return tuple(math.ceil(reach / step) + 1 for step in spacing)


def smooths(weights: Weights, spacing: tuple[float, ...]) -> bool:
    """Tell whether weights change an image at all."""
    pixel = min(spacing[-2:])
    return min(weights.alpha / pixel**2, weights.beta / pixel) > _NEGLIGIBLE * weights.eta2


@dataclass(frozen=True)
class PlainModel:
    """The TV-Stokes energy of Wu, Tai and Rahman, or one of the methods that it is compared to."""

    weights: Weights
    spacing: tuple[float, ...]
    method: str
    sigma: float = 1.0  # the noise level in the units of the weights
    is_adaptive: bool = False  # a pilot solve raises the weights in flat areas

    @property
    def halo(self) -> Halo:
        """The reach of the largest weights."""
        factor = (adaptive.LARGEST_FACTOR if self.is_adaptive else 1) / (self.sigma or 1)
        reach = _reach(with_strength(self.weights, factor), min(self.spacing[-2:]))
        *depth, down, across = _halo(reach, self.spacing)
        pilot = adaptive.REACH if self.is_adaptive else 0
        return *depth, down + pilot, across + pilot

    def solve(self, block: Block) -> Denoised:
        """Minimise over the block's axes."""
        values, variance = block.values, block.variance_ratio
        local = None if variance is None else effective_variance(variance) ** _PLAIN_VARIANCE_POWER
        problem = Problem(values, self.weights, self.spacing[-values.ndim :], local)
        if block.noise is None:
            noise_energy = problem.noise_energy()
        else:  # it is known, so that all tiles are solved to the same accuracy
            noise_energy = values.size * self.weights.eta2 / _gap_relaxation(variance)
        if self.is_adaptive:
            pilot = minimise(
                problem, self.method, _monitor(block, adaptive.PILOT_TOL, noise_energy)
            )
            factor = adaptive.local_factor(pilot.image / (self.sigma or 1))
            problem = replace(problem, local=factor if local is None else factor * local)
        monitor = _monitor(block, block.request.tol, noise_energy)
        return _denoised(block, minimise(problem, self.method, monitor), monitor)


@dataclass(frozen=True)
class MicroscopeModel:
    """The same terms behind a blur, steered and weighted by a guide. It needs unit noise."""

    weights: Weights  # at strength 1
    strength: float
    spacing: tuple[float, ...]
    guide: GuideParameters

    @property
    def halo(self) -> Halo:
        """The reach of the weights in an empty area, or that of the guide."""
        pixel = min(self.spacing[-2:])
        alpha = _TYPICAL_RISE * self.weights.alpha + _LEAST_ALPHA * pixel**2
        beta = min(self.weights.beta, alpha / pixel / 4)  # a larger one only switches its term off
        stiffest = with_strength(replace(self.weights, alpha=alpha, beta=beta), self.strength)
        of_guide = guide.reach(self.guide.scale) * pixel
        return _halo(max(_reach(stiffest, pixel), of_guide), self.spacing)

    def solve(self, block: Block) -> Denoised:
        """Measure the guide on the block, and minimise with it."""
        assert block.noise is not None
        spacing = in_pixels(self.spacing[-block.values.ndim :])
        weights = in_units_of(self.weights, 1 / min(self.spacing[-2:]))
        tensor = StructureTensor(
            block.values, block.noise, spacing, self.guide, block.variance_ratio
        )
        problem = guide.build_problem(tensor, with_strength(weights, self.strength))
        del tensor  # the solve needs the memory
        noise_energy = problem.noise_energy() / _gap_relaxation(block.variance_ratio)
        # Larger weights converge more slowly, and tiles would then differ at the same gap.
        tol = block.request.tol / min(max(self.strength, 1), _MOST_TIGHTENED)
        monitor = _monitor(block, tol, noise_energy)
        return _denoised(block, minimise_jointly(problem, monitor), monitor)
