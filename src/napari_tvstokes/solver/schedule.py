"""When the microscope model's ADMM measures its gap, and with which penalties it steps.

Neither changes the minimiser. The constants give the fewest iterations on crops of real frames at
unit noise, with strengths from 0.4 to 3.
"""

import math
from typing import NamedTuple

RELAXATION = 1.95
_FALL, _FALL_ITERATIONS = 0.08, 14  # a large first penalty settles flat areas, a small one edges
_NEAR = 2.2  # allowed gaps; once the energy falls by less in two steps, measuring may pay
_FIRST_CHECK_BY = 40
_GAP_POWER = 4.2  # the gap falls about as this power of the iteration count
_LAST_ADAPTING_ITERATION = 1000  # fixed penalties from here on guarantee convergence


class Gap(NamedTuple):
    """A duality gap, and the parts that a larger penalty on each split would shrink."""

    total: float
    bend_slack: float
    jump_slack: float


def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


class Schedule:
    """The penalties on the Hessian and on the gradient."""

    def __init__(self, alpha: float, beta: float, blur: float, max_iter: int) -> None:
        """`alpha` and `beta` include the typical local factor."""
        # The wider the blur, the more loosely the data hold the latent image.
        hold = math.exp(-1.5 * (_clip(blur, 0.5, 1.3) - 0.8))
        self._start = [9.0 * alpha**1.1 * hold, 4.5 * alpha**0.8 * beta**1.3]
        self._max_iter = max_iter
        self._next_check: int | None = None
        self._energies = (math.inf, math.inf)
        self._is_near = False

    def rho(self, iteration: int) -> tuple[float, float]:
        """Give the penalties for an iteration."""
        fallen = _FALL ** min(iteration / min(_FALL_ITERATIONS, self._max_iter), 1.0)
        return _clip(self._start[0] * fallen, 1e-7, 1e9), _clip(self._start[1], 1e-7, 1e9)

    def observe(self, energy: float, allowed: float) -> None:
        """Note an iteration's energy, and the gap that would end the solve."""
        self._is_near = abs(self._energies[0] - energy) < _NEAR * allowed
        self._energies = (self._energies[1], energy)

    def is_due(self, iteration: int) -> bool:
        """Tell whether to measure the gap, which costs most of an iteration."""
        if iteration >= self._max_iter:
            return True
        if self._next_check is None:
            return self._is_near or iteration >= _FIRST_CHECK_BY
        return iteration >= self._next_check

    def correct(self, iteration: int, gap: Gap, allowed: float) -> None:
        """Act on a gap that was too large: even out each slack against the rest."""
        expected = iteration * (gap.total / allowed) ** (1 / _GAP_POWER)
        self._next_check = math.ceil(_clip(expected, iteration + 2, 1.5 * iteration + 2))
        if iteration < _LAST_ADAPTING_ITERATION:
            rest = max(gap.total - gap.bend_slack - gap.jump_slack, 0.02 * gap.total)
            for k, slack in enumerate(gap[1:]):
                self._start[k] *= _clip((2.6 * max(slack, 0.0) / rest) ** 0.35, 0.4, 2.3)
