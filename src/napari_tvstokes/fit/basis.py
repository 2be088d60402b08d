"""Tell whether channels show one picture, and find the few components that they share."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..base.arrays import Array
from ..kernels.smooth import smooth
from ..noise.model import NoiseModel
from ..noise.spectrum import unit_noise
from ..options.fitted import Loadings, Parameters
from ..options.mode import FEWEST_IN_A_SPECTRUM, Mode
from ..pipeline.pipeline import Request
from ..solver.weights import NO_SMOOTHING
from .build import build_pipeline
from .sample import Sample

_DETAIL = 1.0, 4.0  # pixels: the widths of the two Gaussians between which it lies
_ALIKE = 0.87  # the correlation of neighbours in a scan, once their noise is taken out
_QUIETEST = 0.25  # the least noise that a channel counts with; its lone photons would be spots
_BY_CHANCE = 1.5  # times the noise's power, that a component has without any of the sample
_LEAST_NOISE = 0.8, 0.05  # of its finest detail, that a component is expected to have; may have


def _bands(plane: Array) -> Array:
    """Return the finest detail, and that which the sample shows in."""
    fine, wide = (smooth(plane, (width, width)) for width in _DETAIL)
    return np.array([plane - fine, fine - wide]).reshape(2, -1)


def _noise_in_bands(noise: NoiseModel | None) -> Array:
    return np.mean(_bands(unit_noise((128, 128), noise or NoiseModel(0, 1))) ** 2, axis=1)


def _covariances(channels: dict[int, Parameters], sample: Sample, mode: Mode) -> Array:
    """Return those between the channels in both bands, as multiples of the noise's power."""
    pipelines = {k: build_pipeline(each.at_unit_noise(), mode) for k, each in channels.items()}
    sums, count = np.zeros((2, len(channels), len(channels))), 0
    for crops in sample.with_other_channels():
        blocks = (own.preprocess(crops[k].block(own, Request())) for k, own in pipelines.items())
        bands = np.stack([_bands(block.values) for block in blocks], axis=1)
        sums, count = sums + bands @ bands.swapaxes(1, 2), count + bands.shape[-1]
    of_noise = np.mean([_noise_in_bands(each.noise) for each in channels.values()], axis=0)
    return sums / (of_noise[:, None, None] * max(count, 1))


def _show_one_picture(covariance: Array, of_noise: Array) -> bool:
    """Tell whether neighbours agree, as far as they show anything; each pair has one vote."""
    signal = np.maximum(np.diag(covariance) - of_noise, 1e-9)
    both = np.sqrt(signal[1:] * signal[:-1])
    votes = np.minimum(signal[1:], signal[:-1]).clip(0, 1) ** 2
    correlations = np.minimum(np.diag(covariance, 1) / both, 1)
    return bool(votes @ correlations > _ALIKE * votes.sum() + 1e-4)


def _basis(finest: Array, covariance: Array) -> tuple[Array, Array]:
    """Return the components that show anything, a column each, and the size of their noise."""
    powers, vectors = (each[..., ::-1] for each in np.linalg.eigh(covariance))
    # Noise that channels share, as colours do after demosaicing, is missing from the others.
    shown = np.einsum("ck,cd,dk->k", vectors, finest, vectors)
    variances = np.clip(shown / _LEAST_NOISE[0], _LEAST_NOISE[1], 1)
    variances[0] = max(min(len(shown) - variances[1:].sum(), shown[0]), variances[0])
    count = max(np.count_nonzero(powers > _BY_CHANCE * variances), 1)
    vectors = vectors * np.where(vectors.sum(axis=0) < 0, -1, 1)  # so that spots are peaks
    return vectors[:, :count], np.sqrt(variances[:count])


def with_loadings(
    channels: Sequence[Parameters], samples: Sequence[Sample], mode: Mode
) -> list[Parameters]:
    """Give loadings to the channels that are to be denoised together."""
    noisy = {
        k: each
        for k, each in enumerate(channels)
        if each.weights != NO_SMOOTHING
        and each.sigma
        and not (each.noise and each.noise.is_noiseless)
    }
    found = list(channels)
    if mode.together is False or len(noisy) < (2 if mode.together else FEWEST_IN_A_SPECTRUM):
        return found
    finest, covariance = _covariances(noisy, samples[min(noisy)], replace(mode, strength=1.0))
    of_noise = np.minimum(np.diag(finest), 1)  # under a photon a pixel, it stays below its unit
    if mode.together or _show_one_picture(covariance, of_noise):
        sizes = np.sqrt(np.maximum(of_noise, _QUIETEST))
        vectors, sigmas = _basis(*np.array([finest, covariance]) / np.outer(sizes, sizes))
        for k, own, unit in zip(noisy, vectors, np.outer(sizes, sigmas), strict=True):
            pair = (tuple(each.round(6).tolist()) for each in (own / unit, own * unit))
            found[k] = replace(found[k], loadings=Loadings(*pair))
    return found
