"""Score channels that are denoised together: lifetime bins, a stained section, and ghosts."""

import warnings
from pathlib import Path

import imagecodecs
import numpy as np
import tifffile
from common import data_folder, header, row, side_by_side
from measures import ghost_of_a_dye, rms
from scipy.ndimage import gaussian_filter

from napari_tvstokes import choose_settings, denoise


def gain(noisy: np.ndarray, result: np.ndarray, truth: np.ndarray) -> float:
    """Return the gain in dB."""
    return 20 * np.log10(rms(noisy - truth) / rms(result - truth))


def bins(data: Path) -> None:
    """Thin the real bins. The other photons are the truth."""
    counts = tifffile.imread(data / "spectra" / "cyx_flim_32bins.tif").astype(int)
    header("Photons", "Bins alone", "Together", "Their sum alone", "Together", "Time")
    for photons in (100, 1000):
        share = photons / np.quantile(counts.sum(axis=0), 0.99)
        noisy = np.random.default_rng(0).binomial(counts, share)
        truth = (counts - noisy) * share / (1 - share)
        calls = [lambda s=s, n=noisy: denoise(n, axes="CYX", find_spectra=s) for s in (False, None)]
        results = [call() for call in calls]
        gains = [gain(noisy, each, truth) for each in results]
        gains += [gain(noisy.sum(0), each.sum(0), truth.sum(0)) for each in results]
        alone, together = side_by_side(*calls, rounds=1)
        row(photons, *(f"{each:.2f}" for each in (*gains, together / alone)))


def stain(data: Path) -> None:
    """Expose the real section to so many photons where it is white."""
    picture = imagecodecs.imread(data / "spectra" / "yxs_stained_section.png")[..., :3] / 255
    header("Photons", "Colours alone", "Together", "Time")
    for photons in (20, 200):
        noisy = np.random.default_rng(0).poisson(truth := photons * picture)
        calls = [lambda c=c, n=noisy: denoise(n, axes="YXS", couple=c) for c in ("YX", "CYX")]
        gains = [gain(noisy, call(), truth) for call in calls]
        alone, together = side_by_side(*calls, rounds=3)
        row(photons, *(f"{each:.2f}" for each in (*gains, together / alone)))


def dyes(data: Path) -> None:
    """Print the ghosts, and the mode that real and simulated channels get by default."""
    for couple, copies in (("YX", 1), ("CYX", 1), ("YX", 8)):
        ghost = ghost_of_a_dye(lambda a, c=couple: denoise(a, axes="CYX", couple=c), copies)
        print(f"Ghost with {couple}, among {copies + 1} channels: {ghost:.1%}")
    rng = np.random.default_rng(0)
    cells = gaussian_filter(rng.normal(size=(41, 256, 256)), (0, 3, 3)) / 0.094
    markers = rng.poisson(20 * (cells[0] > 0) * np.exp(0.5 * cells[1:]) + 2)
    print("Forty markers in the same cells:", choose_settings(markers, axes="CYX").couple)
    scan = np.squeeze(tifffile.imread(data / "spectra" / "spectral_five_dyes.lsm"))
    for photons in (1, 3, 10):
        noisy = rng.poisson(truth := photons * scan / np.quantile(scan, 0.99))
        gains = (
            gain(noisy, denoise(noisy, axes="CYX", find_spectra=s), truth) for s in (False, None)
        )
        print(
            f"Five dyes at {photons} photons, alone and by default:", *(f"{g:.2f}" for g in gains)
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder = data_folder(__doc__)
    for part in (bins, stain, dyes):
        part(folder)
