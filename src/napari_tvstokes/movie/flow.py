"""The smooth flow from one frame to another: Lucas-Kanade, from coarse to fine.

A flow that follows the noise lines up the noise of both frames, which then does not average out.
So each level fits a wide window and a narrow one, and keeps the narrow one's departure only where
noise cannot explain it. Every step is local, and the coarse grids are fixed to the whole image, so
tiles agree. A volume is coarsened within its planes only.
"""

from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..kernels.smooth import noise_gain, smooth
from .cells import CELL, Cells
from .warp import coordinates, interpolated


class _Effort(NamedTuple):
    """The two windows of a level, in its own pixels, and how often it is fitted."""

    narrow: float
    wide: float
    steps: int


_LEVELS = (_Effort(3.0, 10.0, 2), _Effort(2.5, 6.0, 2), _Effort(2.0, 3.5, 4))  # from a half to CELL
_HALVING_WIDTH, _DEPTH_WIDTH = 1.15, 0.8  # enough smoothing to drop every other pixel
_DEEPEST_WINDOW = 3.0  # slices
_NARROW_RIDGE, _WIDE_RIDGE = 0.005, 0.0015  # times the noise; they hold the flow where all is flat
_BEYOND_CHANCE = 0.75  # of white noise's power; smoothed slopes pick up only about half
_LARGEST_FLICKER = 0.2  # of the contrast


class _Window(NamedTuple):
    """The least-squares system of one window's size, at each pixel."""

    widths: tuple[float, ...]
    tensor: Array
    inverse: Array
    ridge: float

    @classmethod
    def of(cls, slopes: Array, widths: tuple[float, ...], ridge: float) -> "_Window":
        tensor = smooth(slopes[:, None] * slopes, widths)
        firm = tensor.astype(np.float64)
        for k in range(len(slopes)):
            firm[k, k] = firm[k, k] * 1.001 + ridge  # rounding must not make it singular
        return cls(widths, tensor, _inverse(firm).astype(np.float32), ridge)

    def fit(self, evidence: Array, prior: Array) -> Array:
        return _times(self.inverse, smooth(evidence, self.widths) + self.ridge * prior)


class _Level:
    """One resolution of a frame."""

    def __init__(self, image: Array, number: int, depth_step: float) -> None:
        self.image, self._effort, self._depth_step = image, _LEVELS[number], depth_step
        self._noise = 4.0 ** -(number + 1)  # the variance of a mean over one of its pixels

    def _widths(self, width: float) -> tuple[float, ...]:
        along_z = min(2 * width / self._depth_step, _DEEPEST_WINDOW)
        return (along_z, width, width)[-self.image.ndim :]

    @cached_property
    def _slopes(self) -> Array:
        return slopes_of(self.image)

    @cached_property
    def _windows(self) -> tuple[_Window, _Window]:
        narrow, wide, _ = self._effort
        return (
            _Window.of(self._slopes, self._widths(narrow), _NARROW_RIDGE * self._noise),
            _Window.of(self._slopes, self._widths(wide), _WIDE_RIDGE * self._noise),
        )

    @cached_property
    def _contrast(self) -> tuple[Array, Array]:
        """The image less its wide mean, and the mean square of that."""
        wide = self._windows[1].widths
        contrast = self.image - smooth(self.image, wide)
        return contrast, smooth(contrast * contrast, wide) + self._noise

    def _error(self, target: Array, flow: Array) -> Array:
        """Return what the flow leaves, but for a change of the lighting."""
        shape, wide = self.image.shape, self._windows[1].widths
        error, inside = interpolated(target, flow) - self.image, np.ones(shape, bool)
        for part, start, length in zip(flow, coordinates(shape), shape, strict=True):
            inside &= np.abs(part + (start - (length - 1) / 2).astype(np.float32)) <= length / 2
        error *= inside
        contrast, power = self._contrast
        error -= smooth(error, wide)
        flicker = smooth(error * contrast, wide) / power
        error -= contrast * flicker.clip(-_LARGEST_FLICKER, _LARGEST_FLICKER)
        return error * inside

    def refined(self, target: Array, prior: Array) -> Array:
        """Improve a flow to the same level of another frame."""
        narrow, wide = self._windows
        chance = _BEYOND_CHANCE * self._noise * len(prior) * prod(map(noise_gain, narrow.widths))
        flow, prior = prior, smooth(prior, narrow.widths)
        for _ in range(self._effort.steps):
            evidence = self._slopes * (dot(self._slopes, flow) - self._error(target, flow))
            common = wide.fit(evidence, prior)
            departure = narrow.fit(evidence, common) - common
            size = dot(departure, _times(narrow.tensor, departure))
            size = smooth(size, wide.widths)
            departure *= 1 - chance / np.maximum(size, chance)
            flow = np.clip(common + departure, flow - 1, flow + 1)
        return flow


class FlowPyramid:
    """A frame at unit noise, at a half, a quarter and an eighth of its resolution."""

    def __init__(self, values: Array, origin: tuple[int, int], depth_step: float) -> None:
        """`origin` is the first pixel's place in the whole plane."""
        self._cells = Cells(values.shape, origin)
        image, self._levels = np.pad(values, self._cells.padding, "symmetric"), []
        widths = (min(_DEPTH_WIDTH / depth_step, 2), _HALVING_WIDTH, _HALVING_WIDTH)[-values.ndim :]
        for number in range(len(_LEVELS)):
            image = smooth(image, widths)[..., ::2, ::2].copy()
            self._levels.append(_Level(image, number, depth_step))
            widths = widths[-2:]

    def flow_to(self, other: "FlowPyramid", guess: Array | None) -> Array:
        """Find where each pixel of the finest level lies in `other`, in that level's pixels."""
        finest, step = self._levels[0].image, CELL // 2
        guess = np.zeros((finest.ndim, *finest.shape), np.float32) if guess is None else guess
        flow = guess[..., ::step, ::step].copy()
        flow[-2:] /= step
        for number in reversed(range(len(_LEVELS))):
            flow = self._levels[number].refined(other._levels[number].image, flow)
            flow = _doubled(flow) if number else flow
        return flow

    def in_pixels(self, flow: Array) -> Array:
        """Bring a result of `flow_to` to the frame's own grid."""
        return _doubled(flow)[self._cells.crop]


def slopes_of(image: Array) -> Array:
    """Return the central differences along each axis."""
    return np.array(
        [np.gradient(image, axis=k) if n > 1 else 0 * image for k, n in enumerate(image.shape)]
    )


def dot(left: Array, right: Array) -> Array:
    """Multiply two fields of vectors."""
    return np.einsum("k...,k...->...", left, right)


def _times(matrix: Array, vector: Array) -> Array:
    return np.einsum("jk...,k...->j...", matrix, vector)


def _doubled(flow: Array) -> Array:
    wider = np.empty((*flow.shape[:-1], 2 * flow.shape[-1]), np.float32)
    wider[..., ::2] = wider[..., 1::2] = flow
    wider[-2:] *= 2
    return wider.repeat(2, axis=-2)


def _inverse(tensor: Array) -> Array:
    """Invert the symmetric 2x2 or 3x3 matrix at each pixel, by its cofactors."""
    if len(tensor) == 2:
        (a, b), (_, d) = tensor
        cofactors = np.array([[d, -b], [-b, a]])
    else:
        cofactors = np.array([np.cross(tensor[k - 2], tensor[k - 1], axis=0) for k in range(3)])
    return cofactors / np.sum(tensor[0] * cofactors[0], axis=0)
