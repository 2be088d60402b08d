"""Ask whether denoising helps what comes after it: a threshold's mask, and finding spots."""

import warnings

import numpy as np
from common import Pair, cameras, data_folder, fmd, header, row, w2s
from scipy.ndimage import gaussian_filter, gaussian_laplace
from scipy.spatial import KDTree
from skimage.feature import peak_local_max
from skimage.filters import threshold_otsu

from napari_tvstokes import QualityWarning, denoise

_SPOT_WIDTH, _SPOTS, _NEAR = 2.0, 50, 2.0  # pixels; the strongest so many; pixels


def mask_overlap(image: np.ndarray, reference: np.ndarray) -> float:
    """Return the intersection over the union of two masks, each by its own Otsu threshold."""
    found, true = (each > threshold_otsu(each) for each in (image, reference))
    return np.sum(found & true) / np.sum(found | true)


def spots_found(image: np.ndarray, reference: np.ndarray) -> float:
    """Return the share of the reference's strongest spots that are among the image's."""
    found, true = (
        peak_local_max(-gaussian_laplace(each, _SPOT_WIDTH), 3, num_peaks=_SPOTS)
        for each in (image, reference)
    )
    return np.mean(KDTree(found).query(true)[0] <= _NEAR)


def scores(pair: Pair) -> list[list[float]]:
    """Score the raw image, the Gaussian blur that is best on the reference, and ours."""
    raw = pair.noisy.astype(float)
    blurred = max((gaussian_filter(raw, w) for w in np.geomspace(0.5, 8, 17)), key=pair.psnr)
    images = raw, blurred, denoise(pair.noisy).astype(float)
    return [[score(each, pair.truth) for each in images] for score in (mask_overlap, spots_found)]


def main() -> None:
    """Print the table, for one pair of each real scene."""
    data = data_folder(__doc__)
    warnings.simplefilter("ignore", QualityWarning)
    found = np.array([scores(pair) for pair in (*fmd(data, "*_1"), *w2s(data), *cameras(data))])
    header(f"On {len(found)} pairs", "Raw", "Gaussian", "Default", "Better than Gaussian", "Worse")
    for name, each in zip(("Mask overlap", "Spots found"), found.swapaxes(0, 1), strict=True):
        lead = each[:, 2] - each[:, 1]
        row(name, *each.mean(axis=0).round(3), np.sum(lead > 0), np.sum(lead < 0))


if __name__ == "__main__":
    main()
