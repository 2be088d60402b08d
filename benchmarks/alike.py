"""Score whether a part of an image is treated the same, whatever else is in view."""

from itertools import product
from pathlib import Path

import numpy as np
import tifffile
from common import cameras, data_folder, header, row
from measures import peak_heights, photons, rms
from specimens import spots_in_company, with_bead

from napari_tvstokes import denoise

# Width and height. A negative width is the side of a square.
OBJECTS = (*product((1.5, 3), (65535, 1e6)), *product((-2, -3), (4095, 65535)))
COMPANIES = ("empty", "puncta", "haze")


def loss_to_a_speck(noisy: np.ndarray, truth: np.ndarray, objects: tuple = OBJECTS) -> list[float]:
    """Return the gain in dB that each bright object takes from what is over 40 pixels away."""
    at = noisy.shape[0] // 3, noisy.shape[1] // 2
    is_far = np.hypot(*(np.indices(noisy.shape) - np.reshape(at, (2, 1, 1)))) > 40
    images = noisy, *(with_bead(noisy.astype(float), *each, at) for each in objects)
    alone, *errors = (rms((denoise(image) - truth)[is_far]) for image in images)
    return [20 * np.log10(error / alone) for error in errors]


def light_of_spots(company: str, width: float, draws: int = 6) -> float:
    """Return the share of the faint spots' sum in 9x9 that is kept."""
    kept = true = 0.0
    for seed in range(draws):
        scene, faint = spots_in_company(company, width, seed)
        around = (
            image[28:37].reshape(9, 12, 32)[..., 12:21]
            for image in (denoise(photons(scene, seed)) - 10, faint)
        )
        kept, true = np.add((kept, true), [each.sum() for each in around])
    return kept / true


def lone_peaks(data: Path) -> list[int]:
    """Count, in crops of one series, the pixels that stand 7 beyond all eight neighbours."""
    counts = []
    for path in sorted((data / "stacks").glob("yx_live_nuclei_*")):
        frame = tifffile.imread(path)
        for side in (128, 256, *frame.shape[:1]):
            starts = (range(0, length - side + 1, side // 2) for length in frame.shape)
            crops = (frame[y : y + side, x : x + side] for y, x in product(*starts))
            counts += [int(np.sum(peak_heights(denoise(crop)) >= 7)) for crop in crops]
    return counts


def main() -> None:
    """Print the table."""
    data = data_folder(__doc__)
    header("Measure", "Default")
    losses = np.ravel([loss_to_a_speck(pair.noisy, pair.truth) for pair in cameras(data)])
    row("Bright speck: gain lost, mean; worst", f"{losses.mean():.2f}; {losses.max():.2f} dB")
    for width in (1.2, 1.5):
        shares = (f"{light_of_spots(company, width):.0%}" for company in COMPANIES)
        row(f"Same spots, {width} wide: light kept, {'; '.join(COMPANIES)}", "; ".join(shares))
    counts = lone_peaks(data)
    row(
        f"One look, {len(counts)} crops: lone peaks, mean; worst",
        f"{np.mean(counts):.1f}; {max(counts)}",
    )


if __name__ == "__main__":
    main()
