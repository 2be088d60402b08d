"""How strong correlated noise is at coarse scales, of which its fine detail says little."""

from collections.abc import Sequence

import numpy as np

from ..solver.operators import Array
from .gaps import find_gaps
from .model import NoiseModel
from .spectrum import coarseness, dct_matrix, noise_power

_WINDOW, _COUNT = 64, 14  # the side on which it is measured, and the coefficients along it
_RISE_OF_BACKGROUND = (1.5, 1.9)  # per octave, from surely empty to surely not
_DETAIL_BANDS = ((1.5, 5, 20), (4.9, 7, 5))  # radii, and how far an image's power falls from them
# A colour camera's red and blue reach a factor of about 1.7. Far more is image, and says nothing.
_BELIEF = ((0.0, 1.7, 3.0), (0.0, 1.7, 1.0))


def _coarse_spectra(planes: Sequence[Array], factors: Array, model: NoiseModel) -> Array:
    """Give the first DCT powers of each window without gaps, over its noise variance."""
    basis, found = dct_matrix(_WINDOW)[:_COUNT], [np.empty((0, _COUNT, _COUNT))]
    for plane, factor in zip(planes, factors, strict=True):
        if min(plane.shape) < _WINDOW:
            continue
        gaps = find_gaps(plane, model.skip_flat)
        masked = plane if gaps is None else np.where(gaps, np.nan, plane)
        windows = np.lib.stride_tricks.sliding_window_view(masked, (_WINDOW, _WINDOW))
        windows = windows[:: _WINDOW // 2, :: _WINDOW // 2].reshape(-1, _WINDOW, _WINDOW)
        variance = factor * model.sigma(windows.mean(axis=(1, 2))) ** 2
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
    factor = 1 + (power - 1) / coarseness((np.pi / _WINDOW * radius[middle]) ** 2).mean()
    return float(np.interp(factor, *_BELIEF))


def fit_coarse(planes: Sequence[Array], factors: Array, model: NoiseModel) -> float:
    """Find the factor on coarse noise, given the `factors` by which the variance drifts.

    It can be measured only in empty background, which shows as a spectrum that levels off
    toward the coarsest scales, where any image keeps rising. Without background, assume that the
    noise stops rising a little beyond the coarsest scale at which it was measured, or that it is
    what lies beneath the image's detail.
    """
    steps = np.pi / 8 * np.arange(4)
    shape = noise_power(steps, steps, model.correlation, 1.0)
    cautious = 1.3 * np.fliplr(shape).diagonal().mean() / shape[0, 0]
    if cautious > 0.9:  # nearly white
        return 1.0
    k = np.arange(_COUNT)
    spectra = _coarse_spectra(planes, factors, model)
    if len(spectra) < 30:
        return float(cautious)
    spectra /= noise_power(np.pi * k / _WINDOW, np.pi * k / _WINDOW, model.correlation, 1.0)
    radius = np.hypot(k[:, None], k)
    coarsest, coarse = (radius > 1.5) & (radius < 5), (radius >= 5) & (radius < 10)
    emptiest = _emptiest(spectra, coarsest | coarse)
    measured = emptiest[coarse].mean()
    rise = emptiest[coarsest].mean() / measured
    trusted = min(measured, 4.0)
    factor = float(np.interp(rise, _RISE_OF_BACKGROUND, (trusted, min(trusted, cautious))))
    return max(factor, _beneath_detail(spectra))
