"""The shape of noise that is correlated between neighbours.

Interpolation and binning blur the noise. The model is a Gaussian autocorrelation along each axis,
``correlation ** distance²``, over a faint white floor. Fine detail fixes that shape, but says
little about the noise at coarse scales, so a separate factor applies there.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from ..solver.operators import Array
from .gaps import find_gaps
from .model import MAX_CORRELATION, NoiseModel

BLOCK = 8
RING = np.add.outer(np.arange(BLOCK), np.arange(BLOCK))  # how fine each DCT coefficient is
FIRST_NOISE_RING = 3  # coarser coefficients judge flatness, so they cannot also measure noise
_FLOOR = 0.08  # the white share of the variance
_CANDIDATES = np.linspace(0, MAX_CORRELATION, 33)
_NEGLIGIBLE = 0.04
_WINDOW = 64  # the side on which coarse noise is measured
_RISE_OF_BACKGROUND = (1.5, 1.9)  # per octave, from surely empty to surely not
_COARSE_FREQUENCY = 0.75  # radians per pixel; periods beyond about 8 pixels are coarse
_DETAIL_BANDS = ((1.5, 5, 20), (4.9, 7, 5))  # radii, and how far an image's power falls from them
# A colour camera's red and blue reach a factor of about 1.7. Far more is image, and says nothing.
_BELIEF = ((0.0, 1.7, 3.0), (0.0, 1.7, 1.0))


@cache
def dct_matrix(side: int = BLOCK) -> Array:
    """Give the orthonormal DCT-II as a matrix."""
    k = np.arange(side)
    matrix = np.cos(np.pi * np.outer(k, k + 0.5) / side)
    return matrix / np.linalg.norm(matrix, axis=1, keepdims=True)


def _axis_power(correlation: float) -> Array:
    distance = np.subtract.outer(np.arange(BLOCK), np.arange(BLOCK))
    return np.diag(dct_matrix() @ correlation ** (distance**2) @ dct_matrix().T)


def block_power(correlation: tuple[float, float]) -> Array:
    """Give the power in each DCT coefficient of a block of unit noise."""
    return (1 - _FLOOR) * np.outer(*map(_axis_power, correlation)) + _FLOOR


@cache
def _candidate_spectra() -> Array:
    """Give the block spectrum for each pair of correlations and each share of image detail."""
    used = RING >= FIRST_NOISE_RING
    frequency = np.arange(BLOCK) ** 2
    detail = np.add.outer(frequency, frequency)[used] ** -2.0
    along = np.array([_axis_power(c) for c in _CANDIDATES])
    noise = (1 - _FLOOR) * np.einsum("ak,bl->abkl", along, along)[..., used] + _FLOOR
    shares = np.r_[0, np.geomspace(2.5, 2500, 10)]
    return noise[..., None, :] + shares[:, None] * detail


def fit_correlation(power: Array) -> tuple[float, float]:
    """Explain a block spectrum as noise plus the steeply falling spectrum of image detail."""
    used = RING >= FIRST_NOISE_RING
    observed = np.maximum(power[used], 1e-6 * power[used].max())
    excess = np.log(observed / _candidate_spectra())
    weight = observed / observed.sum()  # the strong coefficients are the noise that matters
    misfit = (excess - (excess @ weight)[..., None]) ** 2 @ weight
    y, x, _ = np.unravel_index(np.argmin(misfit), misfit.shape)
    # Both simpler and safer: overrated correlation inflates the variance, and so smooths too much.
    if misfit[0, 0].min() < 1.3 * misfit.min():
        return 0.0, 0.0
    found = np.where(_CANDIDATES < _NEGLIGIBLE, 0, _CANDIDATES).round(3)
    return float(found[y]), float(found[x])


def _is_coarse(squared_frequency: Array) -> Array:
    return np.exp(-((squared_frequency / _COARSE_FREQUENCY**2) ** 2))


def _power(wy: Array, wx: Array, correlation: tuple[float, float], coarse: float) -> Array:
    """Give the power at each pair of frequencies; its mean is 1 if `coarse` is."""
    lags = np.arange(-8, 9)
    along = [
        np.maximum(np.cos(np.outer(w, lags)) @ value ** (lags**2), 0)
        for w, value in zip((wy, wx), correlation, strict=True)
    ]
    is_coarse = _is_coarse(np.add.outer(wy**2, wx**2))
    return ((1 - _FLOOR) * np.outer(*along) + _FLOOR) * (1 + (coarse - 1) * is_coarse)


def total_power(correlation: tuple[float, float], coarse: float) -> float:
    """Give the factor by which the coarse noise changes the variance."""
    frequencies = np.pi * (np.arange(_WINDOW) + 0.5) / _WINDOW
    return float(_power(frequencies, frequencies, correlation, coarse).mean())


def noise_power(wy: Array, wx: Array, correlation: tuple[float, float], coarse: float) -> Array:
    """Give the power of noise of variance 1 at each pair of frequencies."""
    return _power(wy, wx, correlation, coarse) / total_power(correlation, coarse)


def _coarse_spectra(planes: Sequence[Array], model: NoiseModel, count: int) -> Array:
    """Give the first DCT powers of each window without gaps, over its noise variance."""
    basis, found = dct_matrix(_WINDOW)[:count], [np.empty((0, count, count))]
    for plane in (plane for plane in planes if min(plane.shape) >= _WINDOW):
        gaps = find_gaps(plane, model.skip_flat)
        masked = plane if gaps is None else np.where(gaps, np.nan, plane)
        windows = np.lib.stride_tricks.sliding_window_view(masked, (_WINDOW, _WINDOW))
        windows = windows[:: _WINDOW // 2, :: _WINDOW // 2].reshape(-1, _WINDOW, _WINDOW)
        variance = model.sigma(windows.mean(axis=(1, 2))) ** 2
        usable = variance > 0
        found.append((basis @ windows[usable] @ basis.T) ** 2 / variance[usable, None, None])
    return np.concatenate(found)


def _emptiest(spectra: Array, judged: Array) -> Array:
    """Average the windows with the least power in a band, without the bias of choosing them."""
    k = np.arange(len(judged))
    judging, found = np.add.outer(k, k) % 2 == 0, np.zeros(judged.shape)
    # Half the coefficients choose the emptiest windows and the other half measure them, in turn.
    for half in (judging, ~judging):
        order = np.argsort(spectra[:, half & judged].sum(axis=1), kind="stable")
        found += spectra[order[: len(order) // 3]].mean(axis=0) * ~half
    return found


def _beneath_detail(spectra: Array) -> float:
    """Read the factor from periods of 9 to 18 pixels, less the image that coarser ones imply."""
    k = np.arange(spectra.shape[-1])
    radius = np.hypot(k[:, None], k)
    middle = (radius >= 7) & (radius < len(k))
    emptiest = _emptiest(spectra, (radius > 1.5) & (radius < 10))
    power = emptiest[middle].mean()
    coarser = ((emptiest[(radius > a) & (radius < b)].mean(), fall) for a, b, fall in _DETAIL_BANDS)
    power -= max(min((more - power) / fall for more, fall in coarser), 0)
    factor = 1 + (power - 1) / _is_coarse((np.pi / _WINDOW * radius[middle]) ** 2).mean()
    return float(np.interp(factor, *_BELIEF))


def fit_coarse(planes: Sequence[Array], model: NoiseModel, as_first_released: bool) -> float:
    """Find the factor on coarse noise.

    It can be measured only in empty background, which shows as a spectrum that levels off
    toward the coarsest scales, where any image keeps rising. Without background, assume that the
    noise stops rising a little beyond the coarsest scale at which it was measured, or that it is
    what lies beneath the image's detail. The last is left out `as_first_released`.
    """
    shape = block_power(model.correlation)
    cautious = 1.3 * shape[RING == FIRST_NOISE_RING].mean() / shape[0, 0]
    if cautious > 0.9:  # nearly white
        return 1.0
    k = np.arange(10 if as_first_released else 14)
    spectra = _coarse_spectra(planes, model, len(k))
    if len(spectra) < 30:
        return float(cautious)
    spectra /= _power(np.pi * k / _WINDOW, np.pi * k / _WINDOW, model.correlation, 1.0)
    radius = np.hypot(k[:, None], k)
    coarsest, coarse = (radius > 1.5) & (radius < 5), (radius >= 5) & (radius < 10)
    emptiest = _emptiest(spectra, coarsest | coarse)
    measured = emptiest[coarse].mean()
    rise = emptiest[coarsest].mean() / measured
    trusted = min(measured, 4.0)
    factor = float(np.interp(rise, _RISE_OF_BACKGROUND, (trusted, min(trusted, cautious))))
    return factor if as_first_released else max(factor, _beneath_detail(spectra))


def unit_noise(shape: tuple[int, ...], model: NoiseModel) -> Array:
    """Make the same noise of variance 1 every time, shaped along the last two axes."""
    noise = np.random.default_rng(0).choice(np.array([-1, 1], np.float32), shape)
    if not any(model.correlation) and model.coarse == 1:
        return noise
    wy, wx = 2 * np.pi * np.fft.fftfreq(shape[-2]), 2 * np.pi * np.fft.rfftfreq(shape[-1])
    power = noise_power(wy, wx, model.correlation, model.coarse)
    return np.fft.irfft2(np.fft.rfft2(noise) * np.sqrt(power), shape[-2:]).astype(np.float32)
