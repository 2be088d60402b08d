"""Which way fibres and edges run, from the structure tensor of a denoised plane's gradient."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from ..base.arrays import Array

USUAL_WINDOW = 4.0  # pixels
_SLOPE_WIDTH = 1.0  # pixels; a plain difference would favour the axes and the diagonals
_PATCH_REACH = 12  # pixels: three windows
_BINS = 36
_LEAST_COHERENCE = 0.2  # a plane of round cells, or of noise, stays under it


def _products(planes: Array, to_screen: Array) -> tuple[Array, Array, Array]:
    """Return 0 beside a pixel without a value."""
    values = np.where(np.isfinite(planes), planes, np.nan).astype(np.float64)
    slopes = [gaussian_filter(values, _SLOPE_WIDTH, k, axes=(-2, -1)) for k in ((1, 0), (0, 1))]
    down, right = np.tensordot(np.linalg.inv(to_screen).T, np.nan_to_num(slopes), 1)
    return right * right, -right * down, down * down


class Tensors(NamedTuple):
    """The products of a gradient's components, with X to the right and Y up, at some places."""

    xx: Array
    xy: Array
    yy: Array

    @classmethod
    def of(cls, plane: Array, window: float, to_screen: Array) -> "Tensors":
        """Average them over a window. `to_screen` takes rows and columns to down and right."""
        averaged = (gaussian_filter(each, window) for each in _products(plane, to_screen))
        return cls(*(np.where(np.isfinite(plane), each, np.nan) for each in averaged))

    @classmethod
    def around(
        cls, image: Array, places: Array, axes: Sequence[int], to_screen: Array
    ) -> "Tensors":
        """Return them at a few places only, each within its plane along two axes."""
        steps = np.arange(-_PATCH_REACH, _PATCH_REACH + 1)
        index = list(places.T[..., None, None])
        for axis, offsets in zip(axes, np.ix_(steps, steps), strict=True):
            index[axis] = np.clip(index[axis] + offsets, 0, image.shape[axis] - 1)
        bell = np.exp(-0.5 * (steps / USUAL_WINDOW) ** 2)
        bell /= bell.sum()
        return cls(*(each @ bell @ bell for each in _products(image[tuple(index)], to_screen)))

    @property
    def orientation(self) -> Array:
        """Along the fibre or edge, in degrees from 0 to 180, anticlockwise from X."""
        return (np.degrees(np.arctan2(2 * self.xy, self.xx - self.yy)) / 2 + 90) % 180

    @property
    def magnitude(self) -> Array:
        """The rms slope."""
        return np.sqrt(self.xx + self.yy)

    @property
    def coherence(self) -> Array:
        """The eigenvalues' difference over their sum: 1 for one orientation, 0 for all alike."""
        return np.hypot(2 * self.xy, self.xx - self.yy) / np.maximum(self.xx + self.yy, 1e-300)

    def at(self, index: tuple[slice, ...]) -> "Tensors":
        """View a part."""
        return Tensors(*(each[index] for each in self))

    def histogram(self) -> Array:
        """Add up slope times coherence by orientation, so that flat places count little."""
        weights = np.nan_to_num(self.magnitude * self.coherence)
        return np.histogram(np.nan_to_num(self.orientation), _BINS, (0, 180), weights=weights)[0]

    def summary(self, weights: Array) -> dict[str, float]:
        """Describe all places together, by their mean tensor. A flat one has no orientation."""
        weights = weights * np.isfinite(self.xx)
        mean = Tensors(*(np.nansum(weights * each) / (weights.sum() or 1) for each in self))
        found = {n: float(getattr(mean, n)) for n in ("orientation", "magnitude", "coherence")}
        return found if found["coherence"] else found | {"orientation": np.nan}


def describe_orientation(summary: dict[str, float]) -> str:
    """Put a summary into words."""
    coherence = f"{summary['coherence']:.2f} (1 is all parallel)"
    if summary["coherence"] < _LEAST_COHERENCE:
        return f"There is no preferred direction: the coherence is {coherence}."
    return (
        f"The mean orientation is {summary['orientation']:.0f}°, with a coherence of {coherence}."
    )


def as_shares(histogram: Array) -> tuple[Array, Array]:
    """Return the middle of each bin in degrees, and its share of the whole."""
    return (np.arange(_BINS) + 0.5) * 180 / _BINS, histogram / (histogram.sum() or 1)


def orientation_colours(degrees: Array) -> Array:
    """Go once around the hues in 180 degrees, in RGBA."""
    rgb = 0.6 + 0.4 * np.cos(np.radians(2 * degrees)[:, None] - np.array([0, 2, 4]) * np.pi / 3)
    return np.column_stack([rgb, np.ones(len(rgb))])
