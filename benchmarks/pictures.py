"""Draw the manual's pictures of a movie, stripes, texture and a spectrum, before and after."""

import warnings
from pathlib import Path

import numpy as np
import tifffile
from common import IMAGES, cameras, data_folder
from matplotlib.figure import Figure
from stripes import KINDS

from napari_tvstokes import denoise


def save(name: str, rows: list[dict[str, np.ndarray]], *, by_column: bool) -> None:
    """Draw a grid. The last picture of each row, or column, sets its contrast."""
    shape = (len(rows[0]), len(rows)) if by_column else (len(rows), len(rows[0]))
    figure = Figure((3.3 * shape[1], 3.65 * shape[0]), layout="constrained")
    grid = figure.subplots(*shape, squeeze=False)
    for line, pictures in zip(grid.T if by_column else grid, rows, strict=True):
        low, high = np.quantile([*pictures.values()][-1], (0.002, 0.998))
        for axes, (title, picture) in zip(line, pictures.items(), strict=True):
            axes.imshow(picture, "gray", vmin=low - 0.1 * (high - low), vmax=high)
            axes.set(title=title, xticks=[], yticks=[])
    figure.savefig(IMAGES / name, dpi=85)


def middle(image: np.ndarray, side: int = 200) -> np.ndarray:
    """Crop a plane."""
    return image[tuple(slice(max(n - side, 0) // 2, (n + side) // 2) for n in image.shape)]


def first_screen(data: Path) -> None:
    """Draw a movie, stripes and texture."""
    pairs = {pair.name: pair for pair in cameras(data)}
    movie = tifffile.imread(data / "stacks" / "tyx_scmos_tubulin_200Hz.tif")
    mito, actin = pairs["scmos_mito_100ms"], pairs["scmos_actin_100ms"].noisy
    striped = mito.noisy + 2 * (KINDS["Columns"][1](mito) + KINDS["Rows"][1](mito))
    rows = [
        {"A movie": movie[10], "Across time": denoise(movie, couple="TYX")[10]},
        {"Stripes": striped, 'stripes="both"': denoise(striped, stripes="both")},
        {"Fine texture": actin, "No options": denoise(actin)},
    ]
    save("before-after.png", [{k: middle(v) for k, v in r.items()} for r in rows], by_column=True)


def spectrum(data: Path) -> None:
    """Draw one channel of a real wavelength scan, exposed to three photons in a bright pixel."""
    scan = np.squeeze(tifffile.imread(data / "spectra" / "spectral_five_dyes.lsm")).astype(float)
    noisy = np.random.default_rng(0).poisson(3 * scan / np.quantile(scan, 0.99))
    shown = np.argsort(scan.sum(axis=(1, 2)))[len(scan) // 2]
    row = {"One channel of 28": noisy, "Alone": denoise(noisy, axes="CYX", find_spectra=False)}
    row["Together"] = denoise(noisy, axes="CYX")
    save("spectrum.png", [{k: middle(v[shown], 256) for k, v in row.items()}], by_column=False)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder = data_folder(__doc__)
    first_screen(folder)
    spectrum(folder)
