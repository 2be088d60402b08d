"""Find stripes in a plane: offsets of whole lines, those that fade along them, and pickup.

A stripe gives the differences between neighbouring columns a sign that lasts along the column.
What the sample and the noise put there by chance shows in the same sums with alternating signs.
``benchmarks/stripes.py`` scores the constants.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.fft import fftfreq, irfft, rfft, rfft2, rfftfreq
from numpy.lib.stride_tricks import sliding_window_view

from ..base.arrays import Array
from ..kernels.smooth import smooth
from .gaps import find_gaps

LEAST_SIDE = 16  # pixels of a plane in which stripes can be told
_POWER_WIDTH = 2.0  # pixels, over which the power of the differences is taken
_QUIETEST = 0.1  # of the usual power: the least that a place counts with
_CHANCE_MODES = 6
_BY_CHANCE = 2.0  # times the chance power, that stays in the image
_SAMPLE_WIDTH = 22.0  # pixels; the sample has more and more wider lines of its own
_SPECTRUM_WIDTH = 12.0  # frequencies
_WIDEST = 24.0  # pixels; a wider stripe cannot be told from uneven light
_EDGE_REACH, _EDGE_STEP = 4, 8.0  # pixels; times the usual step
_MIDDLING, _MOST_WIDE = (1.5, 5.0), 8.0  # pixels; times their power, that wider ones can have
_SHORTEST_FADING = 48  # pixels; half a period
_WIDEST_FADING, _FADING_SPECTRUM_WIDTHS = 8.0, (1.0, 6.0)
_EVIDENCE_OF_NONE = 0.3  # of the mean evidence, so that a stripe ends where nothing shows it
_SAMPLE_FALL = 2.0  # the power of the squared frequency by which the sample is taken to fall
_MOST_WAVES, _LONGEST_WAVE = 6, 48  # pixels
_LEAST_PROMINENCE = 30.0  # over the power around it; noise reaches 16 once in a million


class Pattern(NamedTuple):
    """A plane of low rank: a sum of outer products."""

    down: Array  # (rank, height)
    across: Array  # (rank, width)

    def within(self, rows: slice = slice(None), columns: slice = slice(None)) -> Array:
        """Return its pixels in some rows and columns."""
        down, across = self.down[:, rows], self.across[:, columns]
        return np.einsum("ky,kx->yx", down, across)  # BLAS would start threads, which then spin


def scaled_plane(plane: Array) -> tuple[Array, Array, tuple[float, float]]:
    """Scale floats to 0 to 1; mark those that are no gaps and not clipped; give their range."""
    gaps = find_gaps(plane, skip_flat=True)
    has_data = np.ones(plane.shape, bool) if gaps is None else ~gaps
    low = plane.min(where=has_data, initial=np.inf)
    high = plane.max(where=has_data, initial=-np.inf)
    usable = has_data & (plane > low) & (plane < high)
    scaled = np.zeros(plane.shape, np.float32)
    if usable.any():
        np.divide(np.where(usable, plane, low) - low, high - low, out=scaled, casting="unsafe")
    return scaled, usable, (float(low), float(high))


def _cosines(count: int, length: int) -> Array:
    return np.cos(np.pi / length * np.outer(np.arange(count), np.arange(length) + 0.5), dtype="f4")


def _inverse_power(detail: Array, usable: Array) -> Array:
    """Weight each pixel, so that edges and bright spots count little, and gaps not at all."""
    power = smooth(detail * detail, (_POWER_WIDTH,) * 2)
    if not usable.all():
        power /= smooth(usable, (_POWER_WIDTH,) * 2) + 1e-3
    usual = np.median(power[::5, ::5][usable[::5, ::5]]) if usable[::5, ::5].any() else 1
    return usable / (power + np.float32(_QUIETEST * usual + 1e-12))


def _steps(plane: Array, usable: Array) -> tuple[Array, Array]:
    """Return the differences between neighbouring columns, and their weights."""
    usable = usable[:, 1:] & usable[:, :-1]
    steps = np.diff(plane, axis=1) * usable
    return steps, _inverse_power(steps, usable)


def _sine_spectrum(steps: Array) -> Array:
    """Transform rows of differences, less their slope: mirrored, uneven light would have a kink."""
    taper = 1 - np.linspace(-1, 1, steps.shape[1] + 2, dtype=steps.dtype)[1:-1] ** 2
    steps = steps - (steps @ taper / taper.sum())[:, None]  # as by a line through the offsets
    zeros = np.zeros((len(steps), 1), steps.dtype)
    return rfft(np.hstack([zeros, steps, zeros, -steps[:, ::-1]])).imag


def _summed(spectrum: Array, widest: float) -> Array:
    """Go from the sine spectrum of differences to offsets, less their blur."""
    width = spectrum.shape[1] - 1
    narrow = -np.expm1(-0.5 * (widest * np.pi * np.arange(width + 1) / width) ** 2)
    offsets = np.cumsum(irfft(1j * narrow * spectrum)[:, :width], axis=1)
    return (offsets - offsets.mean(axis=1, keepdims=True)).astype(np.float32)


def _mean_steps(plane: Array, usable: Array) -> Array:
    """Return the mean step to each next column, and below it what chance gives in its place."""
    steps, weights = _steps(plane, usable)
    total = weights.sum(axis=0) + 1e-30
    means = np.einsum("yx,yx->x", weights, steps) / total
    signs = 2**0.5 * _cosines(1 + _CHANCE_MODES, len(plane))[1:]
    return np.vstack([means, np.einsum("ky,yx->kx", signs, weights * (steps - means)) / total])


def usual_column_step(plane: Array, usable: Array) -> tuple[float, float]:
    """Return how far most columns stand out from those around, and how far they would by chance."""
    steps = _mean_steps(plane, usable)
    sizes = np.abs(steps - smooth(steps, (0.0, 3.0)))
    return float(np.median(sizes[0])), float(np.median(sizes[1:]))


def _without_edges(steps: Array) -> Array:
    """Leave out a step that is far beyond the usual and not taken back, as at a chamber's wall."""
    offsets = np.pad(np.cumsum(np.r_[0, steps]), _EDGE_REACH, "symmetric")
    lasting = np.diff(np.median(sliding_window_view(offsets, 2 * _EDGE_REACH + 1), axis=1))
    usual = _EDGE_STEP * np.median(np.abs(steps)) + 1e-12
    return steps - lasting * (np.abs(lasting) / usual - 1).clip(0, 1)


def column_offsets(plane: Array, usable: Array) -> tuple[Pattern, ...]:
    """Find an offset for each whole column, and apart the wide ones that may be the sample's."""
    steps = _mean_steps(plane, usable)
    steps[0] = _without_edges(steps[0])
    spectra = _sine_spectrum(steps)
    power = np.array([spectra[0] ** 2, np.mean(spectra[1:] ** 2, axis=0)])
    own, chance = smooth(power, (0.0, _SPECTRUM_WIDTH))
    width = plane.shape[1] / np.pi / np.arange(1, len(own) + 1)
    kept = np.maximum(1 - (_BY_CHANCE + (width / _SAMPLE_WIDTH) ** 2) * chance / (own + 1e-30), 0)
    # A glow that fills the image is far beyond chance too, but has no narrower lines to match.
    of_offsets = spectra[0] ** 2 * width**2
    is_middling = (width > _MIDDLING[0]) & (width < _MIDDLING[1])
    most = _MOST_WIDE * np.mean((kept * of_offsets)[is_middling])
    wide = smooth(of_offsets[None], (0.0, 1.5))[0] * (width >= _MIDDLING[1])
    sure = np.minimum(most + 1e-30, wide + 1e-30) / (wide + 1e-30)
    offsets = _summed(kept * spectra[0] * np.array([sure, 1 - sure]), _WIDEST)
    return tuple(Pattern(_cosines(1, len(plane)), each[None]) for each in offsets)


def fading_columns(plane: Array, usable: Array) -> tuple[Pattern, ...]:
    """Find offsets that change slowly along the columns."""
    (height, width), (steps, weights) = plane.shape, _steps(plane, usable)
    evidence = smooth(weights, (_SHORTEST_FADING / 2, 1.0))
    evidence += np.float32(_EVIDENCE_OF_NONE * evidence.mean() + 1e-30)
    count = height // _SHORTEST_FADING + 2
    cosines = _cosines(2 * count, height)
    cosines[0] *= 0.5**0.5
    spectra = _sine_spectrum(
        np.einsum("ky,yx->kx", cosines, weights * steps / evidence) * (2 / height)
    )
    own = smooth(spectra[:count] ** 2, _FADING_SPECTRUM_WIDTHS)
    chance = np.mean(spectra[count:] ** 2, axis=0, keepdims=True)
    chance = smooth(chance, (0.0, _FADING_SPECTRUM_WIDTHS[1]))
    # The sample's own power falls with the frequency in any direction.
    across, down = np.arange(width + 1) / width, np.arange(count)[:, None] / height
    rise = (across**2 + (1.5 * count / height) ** 2) / (across**2 + down**2 + 1e-9)
    kept = np.maximum(1 - _BY_CHANCE * chance * rise**_SAMPLE_FALL / (own + 1e-30), 0)
    return (Pattern(cosines[:count], _summed(kept * spectra[:count], _WIDEST_FADING)),)


def _waves(frequencies: Array, length: int) -> Array:
    return np.exp(2j * np.pi * np.outer(frequencies, np.arange(length))).astype(np.complex64)


def pickup(plane: Array, usable: Array) -> tuple[Pattern, ...]:
    """Find waves that cross the whole plane at one frequency, in any direction."""
    (height, width), blur = plane.shape, (_LONGEST_WAVE / 6,) * 2
    detail = usable * (plane - smooth(plane * usable, blur) / (smooth(usable, blur) + 1e-6))
    weights = _inverse_power(detail, usable)
    weights /= weights.sum() + 1e-30
    rows, columns, near = fftfreq(height), rfftfreq(width), np.linspace(-0.6, 0.6, 25)
    power = np.abs(rfft2(weights * detail)) ** 2
    # Of the logarithm, which a peak hardly lifts; that of an exponential is 0.58 too low.
    around = np.exp(smooth(np.log(power + 1e-30), (4.0, 4.0)) + 0.58)
    prominence = power / around * (np.hypot(rows[:, None], columns) > 1 / _LONGEST_WAVE)
    down, across = [np.zeros(height)], [np.zeros(width)]
    for _ in range(_MOST_WAVES):
        y, x = np.unravel_index(prominence.argmax(), power.shape)
        if prominence[y, x] <= _LEAST_PROMINENCE:
            break
        prominence[np.arange(y - 2, y + 3) % height, max(x - 2, 0) : x + 3] = 0
        of_rows = _waves(rows[y] + near / height, height)
        of_columns = _waves(columns[x] + near / width, width)
        fits = of_rows.conj() @ (weights * detail) @ of_columns.conj().T
        j, k = np.unravel_index(np.abs(fits).argmax(), fits.shape)
        share = max(1 - (_LEAST_PROMINENCE * around[y, x] / abs(fits[j, k]) ** 2) ** 2, 0)
        wave = 2 * share * fits[j, k] * of_rows[j]
        down += [wave.real, -wave.imag]
        across += [of_columns[k].real, of_columns[k].imag]
        detail -= np.array(down[-2:], "f4").T @ np.array(across[-2:])
    return (Pattern(np.array(down, "f4"), np.array(across, "f4")),)


Finder = Callable[[Array, Array], tuple[Pattern, ...]]


def _turned(find: Finder, plane: Array, usable: Array) -> tuple[Pattern, ...]:
    found = find(np.ascontiguousarray(plane.T), np.ascontiguousarray(usable.T))
    return tuple(Pattern(down, across) for across, down in found)


# By the values of the option.
FINDERS: dict[str, tuple[Finder, ...]] = {
    "rows": (partial(_turned, column_offsets),),
    "columns": (column_offsets,),
    "both": (partial(_turned, column_offsets), column_offsets),
    "fading-rows": (partial(_turned, fading_columns),),
    "fading-columns": (fading_columns,),
    "slanted": (pickup,),
}
