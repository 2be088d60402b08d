"""The ADMM penalties, which decide its speed and never its result.

A small penalty settles pixels with large derivatives, a large one settles flat areas. Each
penalty is steered so that its term's slack, which a larger penalty shrinks, stays in proportion
to its dual residual, which a smaller one shrinks. Only ratios enter, so the rule is the same at
any intensity scale. The constants minimise the iteration count over crops of real frames, with
weights from (0.1, 0.2, 0.1) to (15, 4, 0.1) at unit noise, while the default tolerance still
lands within 0.01 sigma of the minimiser.
"""

import math

from .kernels.sweep import Sums
from .weights import Weights

RELAXATION = 1.68
SLOW_SOLVE = 50  # iterations; from here on, measured gaps steer instead of estimates
_LAST_ADAPTING_ITERATION = 3000  # fixed penalties from here on guarantee convergence
_SETTLED = 0.019  # a term with less than this share of the gap keeps its penalty
_TINY = 1e-60


def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


def dual_residuals(sums: Sums, rho: tuple[float, float]) -> tuple[float, float]:
    """Estimate each term's squared dual residual from a sweep made with `rho`."""
    # The larger the first penalty, the smoother its residual, and the less that weighs.
    smoothness = (1 + rho[0] / 30) ** 0.71
    return rho[0] ** 2 * sums.curvature_change / smoothness, 1.6 * rho[
        1
    ] ** 2 * sums.mismatch_change


class Penalties:
    """The penalties `rho`, on the Hessian and on the gradient, for weights with eta2 = 1."""

    def __init__(self, weights: Weights, roughness: float) -> None:
        """Start from the weights' size against `roughness`, the image's mean absolute Hessian."""
        b = _clip(weights.beta / roughness, 1e-6, 1e4)
        a = _clip(weights.alpha / roughness, 1e-6, 1e4) if weights.alpha else b
        usual = _clip(a, 0.05, 3)  # the range that the constants come from
        first = 5.3 * usual**1.68 * (a / usual) ** 0.8 * _clip(weights.eta1, 0.003, 100) ** 0.27
        self.rho = (first, 3.1 * b**0.56 * _clip(b / a, 0.1, 10) ** 0.87)
        self._stiffness = math.log(usual / 0.2)

    def adapt(self, iteration: int, sums: Sums | None, residuals: tuple[float, float]) -> None:
        """Set the penalties for the step after `iteration`, from the sweep before it."""
        if sums is None:
            self._scale(0.43, 0.75)
        elif iteration < SLOW_SOLVE:
            slacks = max(sums.curvature_slack, _TINY), max(sums.mismatch_slack, _TINY)
            age, stiffness = math.log(iteration), self._stiffness
            targets = 5.39 - 1.7 * age + 0.16 * stiffness, -1.52 - 0.26 * age + 0.73 * stiffness
            gain = 1.9 / iteration  # the estimates lag, so a lasting gain would oscillate
            factors = []
            for slack, residual, target, most in zip(
                slacks, residuals, targets, (1.24, 0.91), strict=True
            ):
                error = target + math.log(slack / (residual + _TINY))
                error = min(error, max(math.log(slack / (_SETTLED * sum(slacks))), 0))
                factors.append(math.exp(gain * _clip(0.6 * error, -1.47, most)))
            self._scale(*factors)

    def balance(self, iteration: int, sums: Sums, flux: float, gap: float) -> None:
        """Even out each term's two parts of a gap that was measured and found too large."""
        if iteration >= _LAST_ADAPTING_ITERATION:
            return
        slacks = max(sums.curvature_slack, _TINY), max(sums.mismatch_slack, _TINY)
        imbalance = max(gap - sum(slacks), _TINY)
        second = min(self.rho[1] ** 2 * sums.mismatch_change / (flux + _TINY), 1.0)
        factors = []
        for slack, share in zip(slacks, (1 - second, second), strict=True):
            part = share * imbalance + _TINY
            settled = slack + part < 3 * _SETTLED * gap
            factors.append(1.0 if settled else _clip((slack / (2 * part)) ** 0.3, 1 / 3, 3))
        self._scale(*factors)

    def _scale(self, first: float, second: float) -> None:
        self.rho = (_clip(self.rho[0] * first, 1e-7, 1e9), _clip(self.rho[1] * second, 1e-7, 1e9))
