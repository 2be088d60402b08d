"""Give a frame back its own light, cell by cell, so that an event too weak to detect stays in it.

A spike of three times a trace's noise cannot be told from chance within seven frames. So the
part of what averaging changed that a trace would show is always taken out: its mean in a window,
and whatever has the shape of the structures there. Signs of events only narrow the window.
"""

import numpy as np

from ..base.arrays import Array
from ..kernels.smooth import smooth
from ..noise.model import NoiseModel
from ..pipeline.light import FEWEST_PHOTONS
from ..pipeline.structure import widths
from .agreement import noise_left
from .cells import Cells
from .warp import coordinates

_DEEPEST = 1.5  # slices
_SHAPE_WIDTH = 0.75  # tames the noise of the average, whose shapes are used
_FAINTEST_SHAPE = 0.03  # of a pixel's noise variance
_FINE_AND_COARSE = (1.5, 3.0)  # pixels
_POOL = 20.0  # pixels; many weak events together show what none does alone
_CALM, _CROWDED = 1.07, 1.15  # coarse change over fine, which is 1 for noise
_UNLIKELY, _SPREAD = 3.0, 4.0  # standard deviations of the scatter; a factor that reaches the rim
_LOUDEST = 4.0  # of the noise's variance; one strong event must not decide for the whole pool


class Activity:
    """How much the frames differ at a scale finer than a cell, and at one as large."""

    def __init__(
        self, shape: tuple[int, ...], noise: NoiseModel, spacing: tuple[float, ...]
    ) -> None:
        self._sums, self._squares = np.zeros((2, 2, *shape), np.float32)
        self._widths = [widths(width, spacing) for width in _FINE_AND_COARSE]
        self._noise, self._count = noise, 0

    def add(self, difference: Array) -> None:
        """Count a neighbour, less the frame."""
        self._count += 1
        for k, along in enumerate(self._widths):
            seen = smooth(difference, along)
            self._sums[k] += seen
            self._squares[k] += seen * seen

    def liveliness(self, frame: Array, cells: Cells) -> Array:
        """Return 0 where all change is like noise; 1 around an event or among many weak ones."""
        scatter, noise = self._squares - self._sums**2 / (self._count + 1), self._noise
        for each, along in zip(scatter, self._widths, strict=True):
            each /= max(self._count, 1) * noise_left(along, noise.correlation, noise.coarse)
            for at, width in zip(coordinates(each.shape), along, strict=True):
                # Smoothing meets the same noise again beyond a border.
                twice = np.exp(-(((at + 0.5) / width) ** 2), dtype=np.float32)
                each /= 1 + twice + np.flip(twice)
        variance = noise.gain * smooth(frame, [w / 2**0.5 for w in self._widths[1]]) + noise.offset
        scatter /= np.maximum(variance, 0) + np.float32(FEWEST_PHOTONS * noise.gain**2 + 1e-12)
        fine, coarse = np.minimum(scatter, _LOUDEST)
        together = (cells.ratio(coarse, fine, _POOL) - _CALM) / (_CROWDED - _CALM)
        level = cells.ratio(fine, np.ones_like(fine), _POOL) + np.float32(1e-12)
        excess = (scatter[1] / level - 1) * np.float32(np.sqrt(self._count / 2))
        alone = _SPREAD * smooth(np.clip(excess - _UNLIKELY, 0, 2), self._widths[1])
        return np.clip(np.maximum(together, alone), 0, 1)


def _in_traces(
    change: Array, borrowed: Array, shapes: Array, noise: NoiseModel, window: tuple[float, ...]
) -> Array:
    """Fit ``change ≈ borrowed · (a + b · shapes)`` around each pixel, and return the right side."""
    total = smooth(borrowed, window) + np.float32(1e-3)
    weighted = borrowed * shapes
    terms = weighted, weighted * shapes, change, change * shapes
    mean, square, shift, product = (smooth(term, window) / total for term in terms)
    faintest = _FAINTEST_SHAPE * (np.maximum(noise.gain * mean + noise.offset, 0) + noise.gain**2)
    spread = np.maximum(square - mean * mean, 0) + faintest + 1e-5 * square
    return borrowed * (shift + (product - mean * shift) / spread * (shapes - mean))


def preserve_transients(
    change: Array,
    borrowed: Array,
    estimate: Array,
    liveliness: Array,
    noise: NoiseModel,
    depth: float,
    width: float,
    narrow: float,
) -> Array:
    """Return what is left of a frame's `change`, of which a share was `borrowed` from neighbours.

    The shapes come from an `estimate` of the frame, which must hold little of its noise. `depth` is
    the distance between a volume's slices and `width` that of the window, in pixels. Where the
    movie is lively, the window is `narrow`.
    """

    def window(width: float) -> tuple[float, ...]:
        return (min(width / depth, _DEEPEST), width, width)[-change.ndim :]

    shapes = smooth(estimate, window(_SHAPE_WIDTH))
    if liveliness.any():
        lively = window(min(width, narrow))
        change = change - liveliness * _in_traces(change, borrowed, shapes, noise, lively)
    return change - _in_traces(change, borrowed, shapes, noise, window(width))
