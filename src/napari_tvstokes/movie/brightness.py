"""Match a neighbour's brightness to a frame's, against bleaching and a flickering lamp."""

import numpy as np

from ..base.arrays import Array
from ..kernels.smooth import smooth
from .cells import Cells

_WINDOW = 4.0  # cells
_LARGEST_CHANGE = 0.3  # of the contrast; more is an event, not the lamp
_OUTLYING = 3.0  # sigmas of a cell's mean, beyond which the cell loses its weight
_ROUNDS = 3


def matched(neighbour: Array, frame: Array, valid: Array, variance: Array, cells: Cells) -> Array:
    """Fit ``frame ≈ a + b · neighbour`` in wide windows, robustly, and return the right side.

    `variance` is that of a pixel of the frame, for each cell.
    """
    count = cells.sums(valid) + 1e-3
    level, change = (cells.sums(image * valid) / count for image in (neighbour, frame - neighbour))
    noise = 2 * variance / count
    window = (1.0,) * (frame.ndim - 2) + (_WINDOW, _WINDOW)
    robust_weight = np.ones_like(level)
    for _ in range(_ROUNDS):
        weight = robust_weight / noise
        terms = np.array([np.ones_like(level), level, change, level * level, level * change, noise])
        total, *sums = smooth(terms * weight, window)
        mean, shift, square, product, mean_noise = np.array(sums) / total
        spread = np.maximum(square - mean * mean, 0) + 4 * mean_noise + 1e-5 * square
        slope = np.clip((product - mean * shift) / spread, -_LARGEST_CHANGE, _LARGEST_CHANGE)
        start = shift - slope * mean
        robust_weight = 1 / (1 + (change - start - slope * level) ** 2 / (_OUTLYING**2 * noise))
    return neighbour * cells.spread(1 + slope) + cells.spread(start)
