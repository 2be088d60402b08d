"""How far tiles overlap: as far as a cut can be felt, for the smoothest channel."""

import math
from dataclasses import replace
from operator import add, sub

from ..motion.average import RADIUS
from ..noise import stabilise
from ..tuning import adaptive, guide, survey
from .channel import Channel
from .fit import Fit
from .settings import Settings

_WIDEST = 192
_TYPICAL_RISE = 2.0  # of alpha, through the microscope model's local factor
# Added across time, for the windows of the flow, of the tests of agreement, and of both along Z.
_FOLLOWING, _COMPARING, _THROUGH_SLICES = 120, 48, 6


def _felt(channel: Channel, factor: float, pixel: float) -> float:
    """Give the distance over which the variation terms act, in the units of the spacing.

    A term flattens features up to a size that grows with its weight over the noise: in proportion
    for the first-order term, as the square root for the second-order one. A stiff field also
    carries the effect of a corner far along a straight edge.
    """
    factor /= channel.weights.eta2
    w = channel.scaled(factor / channel.sigma if channel.sigma else factor)
    return 14 * math.sqrt(w.alpha) + 6 * w.beta + 2 * w.alpha / pixel


def _reach(channel: Channel, strength: float, spacing: tuple[float, ...], axis: int) -> float:
    step, pixel, in_plane = spacing[axis], min(spacing[-2:]), axis >= len(spacing) - 2
    if channel.parts.is_microscope and channel.parts.scale is not None:
        surveyed = survey.reach(channel.parts.scale) * pixel
        # Empty areas raise alpha; a larger beta than that only switches its term off.
        w = channel.weights
        alpha = _TYPICAL_RISE * w.alpha + guide.LEAST_ALPHA * channel.sigma * pixel**2
        stiffer = replace(
            channel, weights=replace(w, alpha=alpha, beta=min(w.beta, alpha / pixel / 4))
        )
        return max(_felt(stiffer, strength, pixel), surveyed) / step + in_plane * stabilise.REACH
    varies = channel.typical_activity is not None
    felt = _felt(channel, strength * (adaptive.LARGEST_FACTOR if varies else 1), pixel)
    return felt / step + in_plane * (stabilise.REACH + varies * adaptive.REACH)


def _of_solve(fit: Fit, settings: Settings) -> list[int]:
    spacing = fit.spacing[settings.averages_frames :]
    return [
        math.ceil(max(_reach(each, settings.strength, spacing, axis) for each in fit.channels)) + 1
        for axis in range(len(spacing))
    ]


def _of_average(settings: Settings, in_plane: int) -> tuple[int, ...]:
    if settings.couple == "TZYX":  # its flow rests on many more pixels, and overlap costs far more
        return _THROUGH_SLICES, _COMPARING, _COMPARING
    return (_COMPARING if settings.motion is False else in_plane,) * 2


def default_overlap(fit: Fit, settings: Settings) -> tuple[int, ...]:
    """Give the overlap along each coupled axis."""
    overlaps = _of_solve(fit, settings)
    if settings.averages_frames:
        # One more frame, for the field along time.
        overlaps = [RADIUS + 1, *map(add, overlaps, _of_average(settings, _FOLLOWING))]
    return tuple(min(overlap, _WIDEST) for overlap in overlaps)


def nested_overlaps(fit: Fit, settings: Settings) -> tuple[list[int], list[int]]:
    """Give how much of a frame's overlap is solved, and how much averaged; the flow needs all."""
    spare = map(sub, settings.overlap[1:], _of_average(settings, _FOLLOWING))
    solved = list(map(max, _of_solve(fit, settings), spare))
    return solved, list(map(add, solved, _of_average(settings, _COMPARING)))
