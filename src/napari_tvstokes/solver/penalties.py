"""The ADMM penalties, which decide its speed and never its result.

A small penalty settles pixels with large derivatives, a large one settles flat areas. Each
penalty is steered so that its term's slack, which a larger penalty shrinks, stays in proportion
to its dual residual, which a smaller one shrinks. Only ratios enter, so the rule is the same at
any intensity scale. The constants minimise the iteration count over crops of real frames, with
weights from (0.1, 0.2, 0.1) to (10, 3, 0.03) at unit noise.
"""

import math

from .sweep import Sums
from .weights import Weights

RELAXATION = 1.74
SLOW_SOLVE = 50  # iterations; from here on, measured gaps steer instead of estimates
_FULL_GAIN_ITERATIONS = 6  # the estimates lag, so a lasting high gain would oscillate
_LAST_ADAPTING_ITERATION = 3000  # fixed penalties from here on guarantee convergence
_SETTLED = 0.01  # a term with less than this share of the gap keeps its penalty
_TINY = 1e-60


def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


def dual_residuals(sums: Sums, rho: tuple[float, float]) -> tuple[float, float]:
    """Estimate each term's squared dual residual from a sweep made with `rho`."""
    # The larger the first penalty, the smoother its residual, and the less that weighs.
    smoothness = math.sqrt(1 + rho[0] / 30)
    return rho[0] ** 2 * sums.curvature_change / smoothness, 1.6 * rho[
        1
    ] ** 2 * sums.mismatch_change


class Penalties:
    """The penalties `rho`, on the Hessian and on the gradient, for weights with eta2 = 1."""

    def __init__(self, weights: Weights, roughness: float) -> None:
        """Start from the weights' size against `roughness`, the image's mean absolute Hessian."""
        b = _clip(weights.beta / roughness, 1e-6, 1e4)
        a = _clip(weights.alpha / roughness, 1e-6, 1e4) if weights.alpha else b
        first = 2.16 * a**0.83 * _clip(weights.eta1, 0.003, 100) ** 0.58
        self.rho = (first, 0.87 * b**0.56 * _clip(b / a, 0.1, 10))

    def adapt(self, iteration: int, sums: Sums | None, residuals: tuple[float, float]) -> None:
        """Set the penalties for the step after `iteration`, from the sweep before it."""
        if sums is None:
            self._scale(0.17, 0.87)
        elif iteration < SLOW_SOLVE:
            slacks = max(sums.curvature_slack, _TINY), max(sums.mismatch_slack, _TINY)
            targets = (5.07 - 1.63 * math.log(iteration), -1.95)
            gain = min(1, _FULL_GAIN_ITERATIONS / iteration)
            factors = []
            for slack, residual, target in zip(slacks, residuals, targets, strict=True):
                error = target + math.log(slack / (residual + _TINY))
                error = min(error, max(math.log(slack / (_SETTLED * sum(slacks))), 0))
                factors.append(math.exp(gain * _clip(0.39 * error, -1.15, 1.4)))
            self._scale(*factors)

    def balance(self, iteration: int, sums: Sums, flux: float, gap: float) -> None:
        """Late in a slow solve, even out each term's two parts of a measured gap."""
        if not SLOW_SOLVE <= iteration < _LAST_ADAPTING_ITERATION:
            return
        slacks = max(sums.curvature_slack, _TINY), max(sums.mismatch_slack, _TINY)
        imbalance = max(gap - sum(slacks), _TINY)
        second = min(self.rho[1] ** 2 * sums.mismatch_change / (flux + _TINY), 1.0)
        factors = []
        for slack, share in zip(slacks, (1 - second, second), strict=True):
            part = share * imbalance + _TINY
            settled = slack + part < 5 * _SETTLED * gap
            factors.append(1.0 if settled else _clip((slack / (2 * part)) ** 0.3, 1 / 3, 3))
        self._scale(*factors)

    def _scale(self, first: float, second: float) -> None:
        self.rho = (_clip(self.rho[0] * first, 1e-7, 1e9), _clip(self.rho[1] * second, 1e-7, 1e9))
