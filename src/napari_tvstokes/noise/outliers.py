"""Pixels that no optics could have drawn: hot, dead, or far out in the noise's tail.

Light from a point also lifts the point's neighbours above the ring around them. A pixel may stand
out by its noise plus what that lift accounts for. One that is far beyond this is a fault of the
sensor and is replaced. A smaller excess is taken for noise: it is spread over the surroundings, so
that it cannot become a speck and no light is lost.
"""

import numpy as np

from ..base.arrays import Array
from ..kernels.outlier_scores import RING, outlier_scores
from ..kernels.smooth import smooth
from .model import NoiseModel, in_plane, normalised

_SPREAD = 3.0  # pixels
_DETAIL_WINDOW, _SHARP_DETAIL = 2.5, 4.0  # pixels; times the variance, which no noise reaches
_PEAK_PER_DETAIL = 60.0  # times its rms; of a spot with a width of a third of a pixel
_DIP_PER_DETAIL = 10.0  # light makes no dark points, only gaps in a texture
_PASSES = 3  # a fault can hide the one beside it


def _share_of_detail(
    cleaned: Array, at: tuple[Array, ...], sizes: Array, noise: NoiseModel
) -> Array:
    """Say how far some outliers, from 0 to 1, are just more of the sharp detail around them."""
    blurred = smooth(cleaned, (1.0, 1.0))
    detail = smooth(np.square(cleaned - blurred), (_DETAIL_WINDOW, _DETAIL_WINDOW))[at]
    variance = (
        np.maximum(noise.gain * blurred[at] + noise.offset, noise.least) + 0.375 * noise.gain**2
    )
    of_peaks = (sizes / np.where(sizes > 0, _PEAK_PER_DETAIL, _DIP_PER_DETAIL)) ** 2
    ratio = np.minimum(detail / np.maximum(_SHARP_DETAIL * variance, of_peaks), 1e3) ** 6
    return ratio / (1 + ratio)


def _cut_spots(is_fault: Array) -> Array:
    """Mark runs of faults along the border: they are a spot whose other flanks lie outside."""
    found = np.zeros_like(is_fault)
    for rim in np.s_[0, :], np.s_[-1, :], np.s_[:, 0], np.s_[:, -1]:
        pairs = is_fault[rim][1:] & is_fault[rim][:-1]
        found[rim][1:] |= pairs
        found[rim][:-1] |= pairs
    return found


def find_outliers(
    image: Array, model: NoiseModel, variance: Array | None = None, *, spare_detail: bool = False
) -> tuple[Array, Array]:
    """Return the image without faults, which is itself if it has none, and each pixel's excess."""
    centre = float(np.median(image.ravel()[:: image.size // 512 + 1]))
    mended, excess = image, np.empty(image.shape, image.dtype)
    for index in np.ndindex(image.shape[:-2]):
        unit, noise = normalised(in_plane(model, index), centre)
        scaled = ((image[index] - centre) / unit).astype(np.float32, copy=False)
        for _ in range(_PASSES):
            fault, stand_in, beyond = outlier_scores(
                scaled,
                noise.gain,
                noise.offset,
                noise.least,
                None if variance is None else variance[index],
            )
            if fault.max() <= 0:
                break
            found = np.nonzero(fault > 0)
            mended = image.copy() if mended is image else mended
            scaled[found], beyond[found] = stand_in[found], 0
            mended[index][found] = stand_in[found].astype(np.float64) * unit + centre
        if spare_detail:
            is_fault = mended[index] != image[index]
            at = np.nonzero((beyond != 0) | is_fault)
            faults = image[index][at] - mended[index][at]
            share = _share_of_detail(scaled - beyond, at, faults / unit, noise)
            share[_cut_spots(is_fault)[at]] = 1
            beyond[at] *= 1 - share
            if mended is not image:
                mended[index][at] += share * faults
        np.multiply(beyond, image.dtype.type(unit), out=excess[index])
    return mended, excess


def without_outliers(image: Array, model: NoiseModel, variance: Array | None = None) -> Array:
    """Replace the faults of a finite plane or volume, and spread the noise's extremes.

    `variance` is the share of the noise's that is left, in float32. An extreme among sharp detail
    is taken for more of that.
    """
    if min(image.shape[-2:]) <= RING:
        return image
    mended, excess = find_outliers(image, model, variance, spare_detail=True)
    size = max(float(excess.max()), -float(excess.min())) or 1.0
    result = mended - excess
    excess /= size  # float32 must hold it
    result += smooth(excess, (_SPREAD, _SPREAD)) * image.dtype.type(size)
    return result
