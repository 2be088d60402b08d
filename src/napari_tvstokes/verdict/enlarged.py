"""Recognise an image that was enlarged, whose noise is then coarser than its pixels."""

from collections.abc import Sequence

import numpy as np

from ..base.arrays import Array

_LONGEST_PERIOD, _PATTERN_PERIOD, _FEWEST_PERIODS = 8.5, 17, 4
_LEAST_DEPTH, _LEAST_PROMINENCE = 0.12, 5.0  # of a rhythm: over the mean; over other periods


def _rhythm(planes: Sequence[Array], axis: int, order: int) -> float:
    """Return the frequency at which differences along an axis rise and fall, or 0."""
    steps = (np.abs(np.diff(plane.swapaxes(axis, 0)[:, ::2], order, axis=0)) for plane in planes)
    profiles = np.array([np.sqrt(np.nan_to_num(each, posinf=0)).mean(axis=1) for each in steps])
    profiles = profiles[profiles.any(axis=1)]
    if not len(profiles):
        return 0.0
    window = np.hanning(profiles.shape[1])
    relative = (profiles / profiles.mean(axis=1, keepdims=True) - 1) * window
    depth = 2 * np.abs(np.fft.rfft(relative, 1024)).mean(axis=0) / window.sum()
    first, slowest = round(1024 / _LONGEST_PERIOD), round(1024 / _PATTERN_PERIOD)
    peak = first + int(np.argmax(depth[first:]))
    is_clear = depth[peak] > max(_LEAST_DEPTH, _LEAST_PROMINENCE * np.median(depth[first:]))
    is_overtone = depth[slowest:first].max() > 0.8 * depth[peak]  # of a grid in the sample
    return peak / 1024 * bool(is_clear and not is_overtone)


def is_enlarged(planes: Sequence[Array], may_be_mosaic: bool) -> bool:
    """Tell whether some pixels are smoother than others, in one rhythm along both axes."""
    side = min(planes[0].shape)
    for order in (1, 2, 3) if side >= _FEWEST_PERIODS * _LONGEST_PERIOD else ():
        down, across = (_rhythm(planes, axis, order) for axis in (0, 1))
        # A colour camera fills in every second pixel itself, and the noise model allows for that.
        is_mosaic = may_be_mosaic and order == 2 and down == 0.5
        if down and abs(down - across) < 1.5 / side and not is_mosaic:
            return True
    return False
