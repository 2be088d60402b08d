"""Score whether texture, the height of spots and their positions are true to the sample."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tifffile
from common import IMAGES, data_folder, fmd, header, row
from measures import blinking_error, core_kept, fitted_spots, steps_kept
from scipy.ndimage import gaussian_filter, maximum_filter
from trust import draw, lead

from napari_tvstokes import QualityWarning, denoise

TEXTURED = "Confocal_BPAE_G_1", "TwoPhoton_BPAE_R_1"  # actin, and mitochondria


def real_molecules(data: Path, **options: object) -> Iterator[float]:
    """Give the median width of real blinking spots over that in the raw movie: alone; in time."""
    movie = tifffile.imread(data / "particles" / "tyx_storm_scmos.tif").astype(np.float32)
    seen = gaussian_filter(movie - np.median(movie, axis=0), (0, 1.2, 1.2))
    peaks = np.where(seen == maximum_filter(seen, (1, 9, 9)), seen, 0)[:, 5:-5, 5:-5]
    time, y, x = np.unravel_index(np.argsort(-peaks, axis=None)[:300], peaks.shape)
    places = np.full((len(movie), len(time), 2), np.nan)
    places[time, np.arange(len(time))] = np.column_stack([y, x]) + 5
    raw = fitted_spots(movie, places)[..., 2]
    for couple in ("YX", "TYX"):
        result = denoise(movie, couple=couple, **options)
        yield float(np.nanmedian(fitted_spots(result, places)[..., 2] / raw))


def measures(data: Path, **options: object) -> dict[str, str]:
    """Take every measure."""
    found = {}
    for name in TEXTURED:
        (pair,) = fmd(data, name)
        found[f"Lead, {name}"] = f"{lead(pair, denoise(pair.noisy, **options)):+.2f} dB"
    for height in (3, 5, 12):
        kept = [core_kept(height, on, apart, **options) for on in (4, 25) for apart in (14, 40)]
        found[f"Core at {height} sigmas"] = f"{min(kept):.0%} to {max(kept):.0%}"
    for step in (0.3, 0.1):
        kept = [steps_kept(step, count, **options) for count in (20, 60)]
        found[f"Steps of {step}: 20 frames; 60"] = "{:.0%}; {:.0%}".format(*kept)
    errors = [blinking_error(count, **options) for count in (20, 80)]
    found["Blinking: 20 frames; 80"] = "{:.2f}; {:.2f}".format(*errors)
    widths = real_molecules(data, **options)
    return found | {"Width of real molecules: alone; across time": "{:.2f}; {:.2f}".format(*widths)}


def picture(data: Path) -> None:
    """Draw fine actin beside the best Gaussian blur and its reference."""
    (pair,) = fmd(data, TEXTURED[0])
    blurs = (gaussian_filter(pair.noisy.astype(float), w) for w in np.geomspace(0.4, 3, 20))
    shown = {"Noisy": pair.noisy, "Gaussian": max(blurs, key=pair.psnr)}
    shown |= {"Default": denoise(pair.noisy), "Reference": pair.truth}
    draw({"": shown}, IMAGES / "texture.png", (120, 120))


def main() -> None:
    """Print the table and draw the picture."""
    warnings.simplefilter("ignore", QualityWarning)
    data = data_folder(__doc__)
    found = measures(data, give_back=False), measures(data)
    header("Measure", "give_back=False", "Default")
    for name in found[0]:
        row(name, *(each[name] for each in found))
    picture(data)


if __name__ == "__main__":
    main()
