"""What a solve reports while it runs and when it ends."""

import dataclasses
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from ..base.arrays import Array

_FINEST_TOL = 1e-5  # that the noise can ask for; an image may have none


class ConvergenceWarning(UserWarning):
    """A solve stopped before its duality gap reached the tolerance."""


class Progress(NamedTuple):
    """The state of a solve after one step.

    Attributes
    ----------
    iteration : int
        Counted from 1. Both half steps of an alternating sweep carry the same number.
    energy : float
        The energy at this step.
    gap : float
        `energy` less the best lower bound so far on the minimum.
    seconds : float
        The time since the solve began.
    """

    iteration: int
    energy: float
    gap: float
    seconds: float


@dataclass(frozen=True)
class Solution:
    """The result of `solve`.

    Attributes
    ----------
    image : numpy.ndarray
        The denoised image ``u``.
    field : numpy.ndarray
        The curl-free field ``n``, of shape ``(image.ndim, *image.shape)``.
    energy : float
        The energy of this result.
    gap : float
        The absolute duality gap: the minimum is at least ``energy - gap``.
    iterations : int
        The iterations run; sweeps for the alternating method.
    converged : bool
        Whether the method reached its tolerance.
    history : tuple of Progress
        ``iteration``, ``energy``, ``gap`` and ``seconds`` after each step.
    """

    image: Array = dataclasses.field(repr=False)
    field: Array = dataclasses.field(repr=False)
    energy: float
    gap: float
    iterations: int
    converged: bool
    history: tuple[Progress, ...] = dataclasses.field(repr=False)


class Minimiser(NamedTuple):
    """What a method hands back: the field is the gradient of `potential`."""

    image: Array
    potential: Array
    converged: bool


@dataclass
class Monitor:
    """Keeps one solve's stopping rule and history."""

    tol: float
    max_iter: int
    callback: Callable[[Progress], object] | None = None
    checkpoint: Callable[[], None] = lambda: None  # called often; cancels by raising
    # Strong structure raises the energy, but must not loosen the accuracy against the noise.
    noise_energy: float = math.inf
    history: list[Progress] = dataclasses.field(default_factory=list)
    stopped: bool = False
    lower_bound: float = 0.0
    started: float = dataclasses.field(default_factory=time.perf_counter)

    def allowed_gap(self, energy: float) -> float:
        """Return the gap at which a solve with this energy has converged."""
        return min(self.tol * energy, max(self.tol * self.noise_energy, _FINEST_TOL * energy))

    def record(self, iteration: int, energy: float, lower_bound: float = 0.0) -> None:
        """Note a step, and let the callback set `stopped`."""
        self.checkpoint()
        self.lower_bound = max(self.lower_bound, lower_bound)
        gap = max(energy - self.lower_bound, 0.0)
        self.history.append(Progress(iteration, energy, gap, time.perf_counter() - self.started))
        if self.callback is not None and not self.stopped:
            self.stopped = bool(self.callback(self.history[-1]))

    def tighten(self, lower_bound: float) -> None:
        """Apply a bound that was found after the last step."""
        last = self.history[-1]
        self.history[-1] = last._replace(gap=min(last.gap, max(last.energy - lower_bound, 0.0)))
