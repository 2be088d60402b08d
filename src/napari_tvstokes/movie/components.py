"""Local low-rank factorisation: the few pictures that each patch of a movie is made of.

This is principal component analysis of overlapping patches, with the rank taken from the edge of
the Marchenko-Pastur law, as in MP-PCA. ``benchmarks/long_movies.py`` scores the constants.
"""

from collections.abc import Callable, Iterator
from itertools import repeat
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..base.arrays import Array
from ..noise.model import NoiseModel
from ..noise.spectrum import dct_matrix, noise_power
from .events import liveliness
from .lanczos import largest_eigenpairs

SIDE = 32  # of a patch, in pixels
FEWEST_FRAMES, ENOUGH_FRAMES = 24, 48  # below the first, an average of seven is as good
_HIGHEST_RANK = 0.16  # of the frames
_EDGE_MARGIN = 1.04  # the largest eigenvalue of noise scatters about the edge
# Each of these is a range, over which a patch goes from steady to restless, or to mixing its cells.
_OWN_NOISE_KEPT = 0.07, 0.13  # the share of its own noise that a frame keeps: its leverage
_LASTING_RESIDUAL = 0.008, 0.02  # the variance that the pictures miss and the next frame shows too
_NOISE_IN_TRACES = 0.8, 1.6  # the shares of noise in a patch's traces, added up
_MOST_FOR_MIXING = 0.58  # of the liveliness; it is only a risk, unlike events that are left over
_STEADINESS_WINDOW = 12.0  # frames over which the first two are averaged
_FRAMES_AT_ONCE = 16


class Patch(NamedTuple):
    """A square of the aligned movie, which less its mean is about ``traces @ pictures``."""

    row: int
    column: int  # on the grid of patches
    traces: Array  # frames by rank
    pictures: Array  # rank by height by width; each has the noise of one frame


class PatchAxis(NamedTuple):
    """Where patches lie along one axis. They overlap by half or more."""

    spans: list[slice]
    tapers: Array  # patches by pixels; they add up to 1

    @classmethod
    def of(cls, length: int) -> "PatchAxis":
        """Spread patches evenly over some pixels."""
        side = min(SIDE, length)
        count = -(-2 * (length - side) // side) + 1
        spans = [slice(k, k + side) for k in np.linspace(0, length - side, count, dtype=int)]
        tapers = np.zeros((count, length), np.float32)
        for taper, span in zip(tapers, spans, strict=True):
            taper[span] = np.sin(np.pi * (np.arange(side) + 0.5) / side) ** 2
        return cls(spans, tapers / tapers.sum(axis=0))


class Components(NamedTuple):
    """A factorised movie, on a canvas that holds all of its frames once they are aligned."""

    corners: Array  # of each frame on the canvas
    mean: Array
    counts: Array  # of the frames that show each pixel
    axes: tuple[PatchAxis, PatchAxis]
    steadiness: Array  # frames by rows by columns of patches: how far they are used, 0 to 1
    patches: list[Patch]
    liveliness: Array  # where weak events are left over or mixed up, 0 to 1

    @property
    def nbytes(self) -> int:
        """The memory that it holds."""
        arrays = [array for patch in self.patches for array in (patch.traces, patch.pictures)]
        return sum(
            each.nbytes
            for each in (self.mean, self.counts, self.liveliness, self.steadiness, *arrays)
        )

    def frames(self, times: slice, shape: tuple[int, ...]) -> list[Array]:
        """Return for each frame, on its own grid: it times its steadiness; that; the liveliness."""
        changes, share = self.on_canvas(times)
        layers = zip(changes + share * self.mean, share, repeat(self.liveliness))
        places = (_place(corner, shape) for corner in self.corners[times])
        return [
            np.array([each[at] for each in own]) for own, at in zip(layers, places, strict=True)
        ]

    def on_canvas(self, times: slice) -> tuple[Array, Array]:
        """Return aligned frames less their mean, times their steadiness; and that steadiness."""
        (down, across), steadiness = self.axes, self.steadiness[times]
        share = down.tapers.T @ steadiness @ across.tapers
        canvas = np.zeros_like(share)
        for row, column, traces, pictures in self.patches:
            rows, columns = down.spans[row], across.spans[column]
            weights = traces[times] * steadiness[:, row, column, None]
            patch = (weights @ pictures.reshape(len(pictures), -1)).reshape(-1, *pictures.shape[1:])
            patch *= down.tapers[row, rows, None] * across.tapers[column, columns]
            canvas[:, rows, columns] += patch
        return canvas, share


def _ramp(values: Array, none: float, full: float) -> Array:
    return np.clip((values - none) / (full - none), 0, 1, dtype=np.float32)


def _place(corner: Array, shape: tuple[int, ...]) -> tuple[slice, ...]:
    return tuple(slice(start, start + length) for start, length in zip(corner, shape, strict=True))


def _aligned(frames: Array, corners: Array) -> tuple[Array, Array, Array]:
    """Return the frames on one canvas less their mean, 0 without data; the mean; the counts."""
    shape = frames.shape[1:]
    canvas = np.full((len(frames), *(corners.max(axis=0) + shape)), np.nan, np.float32)
    for sheet, frame, corner in zip(canvas, frames, corners, strict=True):
        sheet[_place(corner, shape)] = frame
    is_missing = np.isnan(canvas)
    canvas[is_missing] = 0
    counts = (len(frames) - is_missing.sum(axis=0)).astype(np.float32)
    mean = canvas.sum(axis=0) / np.maximum(counts, 1)
    canvas -= mean
    canvas[is_missing] = 0
    return canvas, mean, counts


def _principal_traces(coefficients: Array, frames: float) -> tuple[Array, Array] | None:
    """Return the eigenvectors that stand above the noise, and a weight for each; None if too many.

    The noise's level is the mean of the other eigenvalues, so an error in its model does no harm.
    """
    size = coefficients.shape[1]
    most = min(int(_HIGHEST_RANK * frames) + 1, size // 2)
    gram = coefficients @ coefficients.T
    (values, vectors), ranks = largest_eigenpairs(gram, most), np.arange(most)
    rows, columns = frames - 1 - ranks, size - ranks
    levels = (np.trace(gram) - np.cumsum(values) + values) / (rows * columns)
    is_noise = values <= _EDGE_MARGIN * levels * (np.sqrt(rows) + np.sqrt(columns)) ** 2
    if not is_noise.any():
        return None
    rank = int(is_noise.argmax())
    # Near the edge an eigenvector is mostly noise. Its weight is its squared cosine with the truth.
    rows, columns = rows[rank], columns[rank]
    excess = values[:rank] / max(levels[rank], 1e-12) - rows - columns
    energy = (excess + np.sqrt(np.maximum(excess**2 - 4 * rows * columns, 0))) / 2
    cosines = np.maximum(1 - rows * columns / energy**2, 0) / (1 + rows / energy)
    return vectors[:, :rank], cosines.astype(np.float32)


def _steadiness(coefficients: Array, traces: Array, pixels: int) -> Array:
    """Say for each frame how well the traces describe a patch's whitened spectra, from 0 to 1."""
    height, width = coefficients.shape[1:]
    coarse = coefficients[:, : height // 2, : width // 2].reshape(len(traces), -1)
    residual = coarse - traces @ (traces.T @ coarse)
    shared = np.einsum("ij,ij->i", residual[1:], residual[:-1]) / pixels
    signs = np.einsum("ij,ij->i", traces, traces), np.append(shared, shared[-1])
    leverage, missed = gaussian_filter1d(signs, _STEADINESS_WINDOW)
    return (1 - _ramp(leverage, *_OWN_NOISE_KEPT)) * (1 - _ramp(missed, *_LASTING_RESIDUAL))


def factorise(
    frames: Array, shifts: Array, noise: NoiseModel, checkpoint: Callable[[], None]
) -> Components:
    """Factorise frames at unit noise, with NaN where they hold no data."""
    corners = shifts.max(axis=0) - shifts
    canvas, mean, counts = _aligned(frames, corners)
    down, across = map(PatchAxis.of, mean.shape)
    shape = [min(SIDE, length) for length in mean.shape]
    # The traces are found in the lower half of each axis's spectrum, where the sample is.
    by_row, by_column = (dct_matrix(side)[: side // 2].astype(np.float32) for side in shape)
    wy, wx = (np.pi * np.arange(side // 2) / side for side in shape)
    whitening = (noise_power(wy, wx, noise.correlation, noise.coarse) ** -0.5).astype(np.float32)
    steadiness = np.zeros((len(frames), len(down.spans), len(across.spans)), np.float32)
    patches, noise_shares = [], np.zeros(steadiness.shape[1:], np.float32)
    for row, rows in enumerate(down.spans):
        band = by_row @ canvas[:, rows]
        for column, columns in enumerate(across.spans):
            checkpoint()
            if (seen := counts[rows, columns].max()) <= FEWEST_FRAMES:
                continue
            spectra = (band[..., columns] @ by_column.T) * whitening
            principal = _principal_traces(spectra.reshape(len(frames), -1), seen)
            if principal is None:
                continue
            traces, weights = principal
            noise_shares[row, column] = np.sum(1 - weights)
            enough = _ramp(seen, FEWEST_FRAMES, ENOUGH_FRAMES)
            steadiness[:, row, column] = enough * _steadiness(spectra, traces, shape[0] * shape[1])
            if weights.size and steadiness[:, row, column].any():
                pictures = (
                    (traces.T @ canvas[:, rows, columns].swapaxes(0, 1)).swapaxes(0, 1).copy()
                )
                patches.append(Patch(row, column, traces * weights, pictures))
    found = Components(corners, mean, counts, (down, across), steadiness, patches, 0 * mean)

    def residuals() -> Iterator[Array]:
        for start in range(0, len(frames), _FRAMES_AT_ONCE):
            checkpoint()
            changes, share = found.on_canvas(times := slice(start, start + _FRAMES_AT_ONCE))
            yield from share * canvas[times] - changes

    # Components that are partly noise mix the activity of neighbouring cells.
    mixing = (
        down.tapers.T @ (_MOST_FOR_MIXING * _ramp(noise_shares, *_NOISE_IN_TRACES)) @ across.tapers
    )
    return found._replace(liveliness=np.maximum(liveliness(residuals(), noise), mixing))
