"""Choose the weights, and the coupling across time, that minimise the estimated error."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache

from ..solver.weights import Weights
from .risk import Risk

NO_SMOOTHING = Weights(0.0, 0.0, 1.0)
_ETA1 = 0.1  # from 0 to 0.2 the error hardly changes, and the solver is faster above 0
_ETA1_FOR_STEPS = 0.04  # more would pull high steps into the field, and blur them
_CAUTION = 0.94  # texture can only inflate a noise estimate, so lean toward less smoothing
_STEP = 1.6
_START = 0.6
_ALPHA_RANGE = (-8, 7)  # in steps from the start: 0.014 to 16
_TIME_STEP_RANGE = (-2, 5)  # in powers of 2


def descend(
    cost: Callable[[float], float], limits: tuple[int, int], start: int = 0, first: int = 1
) -> float:
    """Walk downhill in whole steps, trying `first` first; then fit a parabola to three costs."""
    at = start
    for direction in (first, -first):
        while limits[0] <= at + direction <= limits[1] and cost(at + direction) < cost(at):
            at += direction
    if at in limits:
        return at
    before, here, after = cost(at - 1), cost(at), cost(at + 1)
    bend = before - 2 * here + after
    return at + (before - after) / (2 * bend) if bend > 0 else at


def _weights(alpha_steps: float, beta_steps: float) -> Weights:
    """Map search coordinates to weights. With `beta_steps` 0, beta suits soft, blurred detail."""
    alpha = _START * _STEP**alpha_steps
    eta1 = _ETA1 if beta_steps == 0 else _ETA1_FOR_STEPS
    return Weights(alpha, 1.45 * alpha**0.3 * _STEP**beta_steps, eta1)


def _search(risk: Risk, spacing: tuple[float, ...], method: str, workers: int) -> Weights:
    @cache
    def cost(alpha_steps: float, beta_steps: float) -> float:
        return risk(_weights(alpha_steps, beta_steps), spacing, method)

    if method == "rof":
        return _weights(0, descend(lambda steps: cost(0, steps), (-9, 4), -1))
    # Most searches need just these, so they are tried side by side.
    with ThreadPoolExecutor(workers, "tvstokes") as pool:
        list(pool.map(cost, (3, 1, 0, -1), (-2, 0, 0, 0)))
    soft = descend(lambda steps: cost(steps, 0), _ALPHA_RANGE)
    # Sharp steps between flat areas want a stiff field and a weak tie to it instead.
    stiff = round(soft) + 3
    if cost(stiff, -2) >= cost(round(soft), 0):
        return _weights(soft, 0)
    return _weights(stiff, descend(lambda steps: cost(stiff, steps), (-6, 1), -2))


def choose_weights(risk: Risk, spacing: tuple[float, ...], method: str, workers: int) -> Weights:
    """Give the weights for unit noise, in the units of `spacing`, to three digits."""
    if risk.is_empty:
        return NO_SMOOTHING
    pixel = min(spacing[-2:])
    found = _search(
        risk, tuple(s / pixel for s in spacing), "rof" if method == "rof" else "joint", workers
    )
    if method == "alternating":
        # It stalls unless the field is held to the data far more firmly than to the image.
        found = Weights(min(5.5 * found.alpha, 6.0), 0.6 * found.beta, 3.0)
    scaled = _CAUTION * found.alpha * pixel**2, _CAUTION * found.beta * pixel, found.eta1 * pixel**2
    return Weights(*(float(f"{weight:.3g}") for weight in scaled))


def least_cost(risk: Risk, spacing: tuple[float, ...]) -> float:
    """Give the error at the best alpha for a spacing, read off the parabola."""
    cost = cache(lambda steps: risk(_weights(steps, 0), spacing, "joint"))
    best = descend(cost, _ALPHA_RANGE, -1)
    at = round(best)
    if at in _ALPHA_RANGE:
        return cost(at)
    return cost(at) - (cost(at - 1) - cost(at + 1)) * (best - at) / 4


def choose_time_step(risk: Risk) -> float:
    """Give the distance between frames, in pixels: the more they change, the larger."""
    if risk.is_empty:
        return 0.0
    cost = cache(lambda power: least_cost(risk, (2.0**power, 1.0, 1.0)))
    return float(f"{2.0 ** descend(cost, _TIME_STEP_RANGE):.2g}")
