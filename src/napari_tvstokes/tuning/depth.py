"""Choose how far apart a volume's slices count, by the error that each distance would leave."""

from collections.abc import Callable
from functools import cache

from .plain import descend

APART = 1000.0  # pixels; slices this far apart are each solved alone
_USUAL_STEP = 3.0
_NEAREST, _FARTHEST = 0.5, 24.0
_CLEAR_GAIN = 0.02  # of the error, or a tenth of a decibel; the estimate is no more exact


def choose_depth_step(error: Callable[[float], float], calibrated: float | None) -> float:
    """Give the step in pixels with the least `error`, or `APART` if none is clearly better."""
    start = min(max(calibrated or _USUAL_STEP, _NEAREST), _FARTHEST)
    powers = [k for k in range(-6, 7) if _NEAREST <= start * 2.0**k <= _FARTHEST]
    cost = cache(lambda power: error(start * 2.0**power))
    best = descend(cost, (powers[0], powers[-1]))
    alone = error(APART)
    if cost(round(best)) > alone - _CLEAR_GAIN * abs(alone):
        return APART
    return float(f"{start * 2.0**best:.2g}")
