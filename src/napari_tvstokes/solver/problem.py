"""One instance of the model: its energy, and lower bounds on its minimum."""

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array
from . import operators as op
from .weights import Weights


def inner(left: Array, right: Array) -> float:
    """Take a scalar product, summed in double precision."""
    return float(np.sum(left * right, dtype=np.float64))


@dataclass(frozen=True)
class Problem:
    """An image to denoise. `local` multiplies alpha and beta at each pixel."""

    f: Array
    weights: Weights
    spacing: tuple[float, ...]
    local: Array | None = None

    def variation(self, values: Array) -> float:
        """Sum the pixel norms of a field or tensor, with the local factor."""
        norms = op.magnitude(values, self.f.ndim)
        return float(np.sum(norms if self.local is None else norms * self.local, dtype=np.float64))

    def noise_energy(self) -> float:
        """Estimate, generously, the least energy if the image held nothing but its noise."""
        lag, rows = 2, max(self.f.size // 2**15, 1)  # a lag of 2 also sees correlated noise
        across = self.f[..., lag::rows, :] - self.f[..., :-lag:rows, :].astype(np.float64)
        mixed = np.abs(across[..., lag:] - across[..., :-lag])
        if not mixed.any():
            return np.inf
        sigma = float(np.median(mixed[mixed > 0])) / 2 / 0.6745
        return 1.5 * self.weights.eta2 * sigma**2 * self.f.size

    def energy(self, image: Array, field: Array) -> float:
        """Evaluate H(u, n)."""
        w, h = self.weights, self.spacing
        field_misfit, image_misfit = field - op.gradient(self.f, h), image - self.f
        return (
            w.alpha * self.variation(op.jacobian(field, h))
            + w.beta * self.variation(op.gradient(image, h) - field)
            + w.eta1 / 2 * inner(field_misfit, field_misfit)
            + w.eta2 / 2 * inner(image_misfit, image_misfit)
        )

    def lower_bound(self, p: Array, q: Array, field: Array) -> float:
        """Bound the minimum of H from below, given multipliers within alpha and beta.

        Their imbalance is either paid for through eta1 or, which also works when eta1 is 0,
        moved into `q`; both are then scaled back to fit. `field` only sharpens the second way.
        """
        w, h = self.weights, self.spacing
        f = self.f.astype(np.float64)
        f -= f.mean()
        bending = op.gradient_adjoint(op.jacobian_adjoint(p.astype(np.float64), h), h)
        gain = inner(bending, f)

        def best(cost: float, largest_scale: float) -> float:
            scale = float(np.clip(gain / (2 * cost), 0, largest_scale)) if cost else 0.0
            return scale * gain - scale**2 * cost

        shift = op.gradient_adjoint(q.astype(np.float64), h)
        imbalance = op.gradient(op.solve_poisson(bending - shift, h), h)
        bound = 0.0
        if w.eta1:
            cost = inner(imbalance, imbalance) / (2 * w.eta1) + inner(shift, shift) / (2 * w.eta2)
            bound = best(cost, 1.0)
        if w.beta:
            misfit = field - op.gradient(f, h)
            repaired = q + imbalance + w.eta1 * misfit
            shift = op.gradient_adjoint(repaired, h)
            cost = w.eta1 / 2 * inner(misfit, misfit) + inner(shift, shift) / (2 * w.eta2)
            room = w.beta * (1.0 if self.local is None else self.local)
            excess = float(np.max(op.magnitude(repaired, f.ndim) / room))
            bound = max(bound, best(cost, 1 / max(excess, 1.0)))
        return bound
