"""Follow noise that changes through a stack: with bleaching or depth, or with a new exposure."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from .network import Line, fit_line

_KNOTS, _MOST_KNOTS = 9, 1025  # of a smooth curve; of one with a jump
_LEAST_CHANGE = np.log(1.6)  # of the variance; less may come from what the planes show
_PLANE_ERROR = 0.08  # in logs, by which planes with the same noise differ
_COST_OF_A_BEND, _COST_OF_A_JUMP = 9.0, 25.0  # in chi-square
_MOST_OVERSHOOT = np.log(1.7)  # of the model over a plane; from 2 on, denoising would do harm
_ROUNDS = 3

Drift = tuple[tuple[float, ...], ...]


class Stack(NamedTuple):
    """Where the windows of a sample lie, along the axes that count planes."""

    lengths: tuple[int, ...]
    indices: Array  # a row for each window
    read: Callable[[int, int, int], Array]  # a window, moved along an axis to an index

    @property
    def places(self) -> Array:
        """The indices, from 0 to 1."""
        return self.indices / np.subtract(self.lengths, 1)


class _Term(NamedTuple):
    """A power of the place along an axis or, at a power of 0, a jump after an index."""

    axis: int
    power: int
    after: int = 0

    def at(self, index: Array, length: int) -> Array:
        return (index / (length - 1)) ** self.power if self.power else 1.0 * (index > self.after)


def drift_at(drift: Drift, places: Array) -> Array:
    """Return the factor at places whose last axis holds a number from 0 to 1 for each curve."""
    logs = (
        np.interp(at, np.linspace(0, 1, len(curve)), np.log(curve))
        for curve, at in zip(drift, np.moveaxis(places, -1, 0), strict=False)
    )
    return np.exp(sum(logs, np.zeros(places.shape[:-1])))


def _select_terms(stack: Stack, logs: Array) -> tuple[dict[_Term, float], Array]:
    """Add the term that helps most, while one pays. Return their sizes, and their sum."""
    left = []
    for axis, indices in enumerate(stack.indices.T):
        left += [_Term(axis, power) for power in (1, 2, 3)]
        left += [_Term(axis, 0, int(index)) for index in np.unique(indices)[:-1]]

    def fitted(terms: list[_Term]) -> tuple[float, dict[_Term, float], Array]:
        columns = [t.at(stack.indices[:, t.axis], stack.lengths[t.axis]) for t in terms]
        design = np.column_stack([np.ones(len(logs)), *columns])
        sizes = np.linalg.lstsq(design, logs)[0]
        # By the error that is left, so that planes which scatter do not pass for a bend.
        error = _PLANE_ERROR**2 + np.mean((design @ sizes - logs) ** 2)
        cost = sum(_COST_OF_A_BEND if term.power else _COST_OF_A_JUMP for term in terms)
        score = 2 * max(len(logs), 6) * np.log(error) + cost
        return score, dict(zip(terms, sizes[1:], strict=True)), design @ sizes

    best = fitted([])
    while left:
        may_follow = [t for t in left if t.power < 2 or t._replace(power=t.power - 1) not in left]
        trial = min((fitted([*best[1], term]) for term in may_follow), key=lambda each: each[0])
        if trial[0] >= best[0]:
            break
        best, left = trial, [term for term in left if term not in trial[1]]
    return best[1:]


def _located(jump: _Term, stack: Stack, excess_of: Callable[[Array], float]) -> _Term:
    """Find the very plane of a jump, by bisection between the windows on either side."""
    along = stack.indices[:, jump.axis]
    first, last = jump.after, int(along[along > jump.after].min())
    window = partial(stack.read, int(np.argmax(along == first)), jump.axis)
    before, after = (excess_of(window(index)) for index in (first, last))
    while last - first > 1:
        found = excess_of(window(middle := (first + last) // 2))
        is_before = abs(found - before) < abs(found - after)
        first, last = (middle, last) if is_before else (first, middle)
    return jump._replace(after=first)


def _curve(terms: dict[_Term, float], measured: Array, length: int) -> Array:
    """Return the logs of one axis's factors."""
    has_jump = any(not term.power for term in terms)
    knots = np.linspace(0, length - 1, min(length, _MOST_KNOTS) if has_jump else _KNOTS)
    # Beyond the planes that were measured, it goes on for a tenth of the axis at most.
    knots = knots.clip(measured.min() - length / 10, measured.max() + length / 10).round(6)
    # Where planes share a knot, a jump between them errs toward the smaller noise.
    reach = (length - 1) / (_MOST_KNOTS - 1) * (length > _MOST_KNOTS)
    parts = (
        np.min([size * term.at(knots + side, length) for side in (-reach, reach)], axis=0)
        for term, size in terms.items()
    )
    curve = sum(parts, np.zeros(len(knots)))
    return curve - curve.min() if np.ptp(curve) > _LEAST_CHANGE else np.zeros(1)


def fit_drift(
    stack: Stack,
    window: Array,
    level: Array,
    log_variance: Array,
    weight: Array,
    excess_of: Callable[[Line, Array], float],
) -> tuple[Drift, float]:
    """Find how the tiles' variance changes with their place, beyond what brightness explains.

    The second value, a log, lowers the variance where no curve stays near every window.
    """
    windows, window = np.unique(window, return_inverse=True)
    read = stack.read
    stack = Stack(stack.lengths, stack.indices[windows], lambda k, *at: read(windows[k], *at))
    explained = np.zeros(len(windows))
    for _ in range(_ROUNDS):
        line = fit_line(level, log_variance - explained[window], weight)
        excess = weight * (log_variance - line.log_variance(level))
        logs = np.bincount(window, excess) / np.bincount(window, weight)
        terms, explained = _select_terms(stack, logs)
    located = partial(_located, stack=stack, excess_of=partial(excess_of, line))
    terms = {term if term.power else located(term): size for term, size in terms.items()}
    curves = [
        _curve({t: size for t, size in terms.items() if t.axis == axis}, measured, length)
        for axis, (measured, length) in enumerate(zip(stack.indices.T, stack.lengths, strict=True))
    ]
    drift = tuple(tuple(float(f"{factor:.4g}") for factor in np.exp(curve)) for curve in curves)
    over = np.log(drift_at(drift, stack.places)) - logs
    # The windows of one plane count as one.
    plane = np.unique(stack.indices, axis=0, return_inverse=True)[1].ravel()[window]
    over = np.bincount(plane, weight * over[window]) / np.bincount(plane, weight)
    excess = over.max() - np.average(over[plane], weights=weight) - _MOST_OVERSHOOT
    return drift if max(map(len, drift)) > 1 else (), -max(float(excess), 0.0)
