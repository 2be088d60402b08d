"""With which penalties ADMM steps, and when it measures its gap. Neither changes the minimiser.

A small penalty settles pixels with large derivatives, and a large one settles flat areas. So each
penalty first follows a curve, which depends on the weights and on its derivative's mean size. If a
gap is then measured and found too large, its parts say which way to go on.

The constants give the fewest iterations on crops of real frames, with weights from a tenth to
twenty times the usual, while the default tolerance lands within about 0.01 sigma of the minimiser.
``benchmarks/fit_schedule.py`` fits and scores them.
"""

import math
from typing import NamedTuple

from .weights import Weights


class _Curve(NamedTuple):
    """A penalty's logarithm is the sum of these, each times the logarithm that it is named for."""

    constant: float
    alpha: float
    beta: float
    eta1: float
    size: float  # of the derivative, as the last sweep found it
    age: float
    age_squared: float
    age_alpha: float
    first: float  # added in the first iteration
    blur: float = 0.0  # times the width itself


class _Rule(NamedTuple):
    curves: tuple[_Curve, _Curve]
    relaxations: tuple[float, float]  # in the first iteration, and later
    first_check: int  # at the earliest; in a dim frame, the gap closes before faint spots settle


_WITHOUT_BLUR = _Rule(
    (
        _Curve(1.1, 0.81, -0.11, 0.14, -0.41, 0.66, -0.46, -0.09, 0.64),
        _Curve(1.01, -0.8, 1.43, -0.25, -0.49, -0.76, 0.34, 0.34, 0.23),
    ),
    (1.91, 1.57),
    1,
)
# The data hardly hold a latent image's finest detail, so only small penalties balance it.
_WITH_BLUR = _Rule(
    (
        _Curve(0.69, 1.35, -0.15, 0.0, 0.05, -1.66, -0.66, -0.14, 0.0, -1.98),
        _Curve(2.51, 0.36, 1.54, 0.0, 1.01, -0.81, -1.18, -1.09, 0.0),
    ),
    (1.12, 1.85),
    18,
)
_USUAL_ETA1, _USUAL_SIZE, _USUAL_AGE, _USUAL_BLUR = 0.3, 0.2, 7, 0.8
_FITTED_WEIGHTS = (0.03, 12.0)  # beyond them a penalty just goes with its own weight
_CURVE_ENDS, _FIRST_CHECK_BY = 16, 32  # iterations
_HEAD_START_ENDS, _FADES_FOR = 12, 5  # iterations
_RELAXED_FOR = 50  # then ever less: with the steered, inexact projection it can go in circles
_GAP_POWER = 6.0  # the gap falls about as this power of the iteration count
_SETTLED = 0.06  # a term with less than this share of the gap keeps its penalty
_LAST_ADAPTING_ITERATION = 3000  # fixed penalties from here on guarantee convergence
_BALANCE, _PACE = 0.5, 0.3  # the rest that is aimed at, per slack; the power of a correction

Both = tuple[float, float]  # for the Hessian's split, and for the gradient's


class Step(NamedTuple):
    """The penalties on the Hessian and on the gradient, and the over-relaxation."""

    rho1: float
    rho2: float
    relaxation: float


class Gap(NamedTuple):
    """A duality gap. A larger penalty shrinks its split's slack, and a smaller one its rest."""

    total: float
    slacks: Both
    first_share: float  # of the rest


def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


class Schedule:
    """Steers one solve."""

    def __init__(self, weights: Weights, blur: float, max_iter: int, head_start: float) -> None:
        """Take weights for unit noise, with their typical local factor, and a blur in pixels.

        `head_start` is how much larger still alpha is where a frame is mostly empty. The first
        penalty starts out that much larger, to settle those areas. It must not stay so: the few
        spots among them would end far from their minimiser, and are too few to show in the gap.
        """
        self._head_start = head_start
        self._rule, self._max_iter = _WITH_BLUR if blur else _WITHOUT_BLUR, max_iter
        own = weights.alpha, weights.beta
        fitted = [_clip(weight or max(own), *_FITTED_WEIGHTS) for weight in own]
        self._factors = [weight / usual for weight, usual in zip(own, fitted, strict=True)]
        eta1 = _clip(weights.eta1, 0.01, 10) / _USUAL_ETA1 if weights.alpha else 1.0
        self._logs = math.log(fitted[0]), math.log(fitted[1]), math.log(eta1)
        self._blur = _clip(blur, 0.5, 1.3) - _USUAL_BLUR
        self._sizes: Both = (_USUAL_SIZE, _USUAL_SIZE)
        self._is_near = False
        self._next_check: int | None = None

    def step(self, iteration: int, is_measured: bool) -> Step:
        """Return an iteration's settings. An unrelaxed step has the best balanced multipliers."""
        progress = min(iteration / min(_CURVE_ENDS, self._max_iter), 1.0)
        age, penalties = math.log(progress * _CURVE_ENDS / _USUAL_AGE), []
        for curve, size, factor in zip(self._rule.curves, self._sizes, self._factors, strict=True):
            ages = age, age * age, age * self._logs[0], iteration == 1
            size = math.log(max(size, 1e-4) / _USUAL_SIZE)
            terms = zip(curve, (1, *self._logs, size, *ages, self._blur), strict=True)
            penalties.append(_clip(factor * math.exp(sum(a * b for a, b in terms)), 1e-7, 1e9))
        penalties[0] *= self._head_start ** _clip((_HEAD_START_ENDS - iteration) / _FADES_FOR, 0, 1)
        over = (self._rule.relaxations[iteration > 1] - 1) * min(_RELAXED_FOR / iteration, 1.0)
        return Step(penalties[0], penalties[1], 1.0 if is_measured else 1 + over)

    def observe(self, slacks: Both, sizes: Both, allowed: float) -> None:
        """Note what a sweep measured, and the gap that would end the solve."""
        self._is_near = sum(slacks) < allowed
        if self._next_check is None:
            self._sizes = sizes

    def is_due(self, iteration: int) -> bool:
        """Tell whether to measure the gap, which costs most of an iteration."""
        if iteration >= self._max_iter:
            return True
        if self._next_check is None:
            return iteration >= (self._rule.first_check if self._is_near else _FIRST_CHECK_BY)
        return iteration >= self._next_check

    def correct(self, iteration: int, gap: Gap, allowed: float, *, is_costly: bool) -> None:
        """Act on a gap that was too large: even out each split's two parts of it."""
        expected = iteration * (gap.total / (allowed + 1e-300)) ** (1 / _GAP_POWER)
        earliest = iteration + (10 if is_costly else 1) + iteration // 20
        self._next_check = math.ceil(max(min(expected, 1.2 * iteration + 6), earliest))
        rest = max(gap.total - sum(gap.slacks), 0.0) + 1e-300
        for k, share in enumerate((gap.first_share, 1 - gap.first_share)):
            slack, part = gap.slacks[k], share * rest + 1e-300
            if slack + part > _SETTLED * gap.total and iteration < _LAST_ADAPTING_ITERATION:
                self._factors[k] *= _clip(_BALANCE * slack / part, 0.03, 30) ** _PACE
