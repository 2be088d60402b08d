"""Score what PSNR hides in one frame: specks, faint spots, hot pixels and the strength."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import tifffile
from common import IMAGES, OUT, TRAINING, Pair, cameras, data_folder, fmd, header, row, w2s
from measures import faint_spots, specks
from PIL import Image
from scipy.ndimage import gaussian_filter

from napari_tvstokes import choose_settings, denoise

STRENGTHS = (0.6, 1, 1.5, 2.2, 3.3)
MODELS = {"Plain": {"model": "plain"}, "Default": {}}
SHOWN = ("scmos_nucleus_010ms", "scmos_mito_010ms", "scmos_tubulin_200Hz", "widefield_actin")


def lead(pair: Pair, result: np.ndarray) -> float:
    """Return the PSNR less that of the Gaussian blur whose width is best on the truth."""
    blurs = (gaussian_filter(pair.noisy.astype(float), w) for w in np.geomspace(0.5, 8, 33))
    return pair.psnr(result) - max(map(pair.psnr, blurs))


def hot_pixel_loss(pair: Pair, method: Callable[[np.ndarray], np.ndarray]) -> float:
    """Return the PSNR lost when one pixel in a thousand is at 16 times the frame's range."""
    frame = pair.noisy.astype(np.float32)
    is_hot = np.random.default_rng(0).random(frame.shape) < 1e-3
    hot = np.where(is_hot, frame.min() + 16 * np.ptp(frame), frame)
    unclipped = pair._replace(gain=pair.gain or 1.0)
    return unclipped.psnr(method(frame)) - unclipped.psnr(method(hot))


def strength_loss(pair: Pair, options: dict[str, str]) -> float:
    """Return the PSNR lost against the best of some strengths."""
    chosen = choose_settings(pair.noisy, **options).options()
    scores = {s: pair.psnr(denoise(pair.noisy, **chosen | {"strength": s})) for s in STRENGTHS}
    return max(scores.values()) - scores[1]


def mean_and_least(leads: np.ndarray) -> str:
    """Sum up some leads."""
    return f"{leads.mean():+.2f}; {leads.min():+.2f} dB"


def measures(data: Path, options: dict[str, str]) -> dict[str, str]:
    """Take every measure for one model."""
    method = partial(denoise, **options)
    sets = [list(load(data)) for load in (cameras, fmd, w2s)]
    results = {pair.name: method(pair.noisy) for pairs in sets for pair in pairs}
    leads = np.array([lead(pair, results[pair.name]) for pair in sets[0]])
    is_unseen = np.array([pair.name not in TRAINING for pair in sets[0]])
    counts = [
        [specks(results[pair.name], pair.noisy, pair.truth) for pair in pairs] for pairs in sets[:2]
    ]
    shares = [faint_spots(background, method) for background in (3, 25)]
    hot = [hot_pixel_loss(pair, method) for pair in (*sets[0], *fmd(data, "*_1"))]
    strength = max(strength_loss(pair, options) for pair in fmd(data, "WideField*"))
    scores = (np.mean([pair.psnr(results[pair.name]) for pair in pairs]) for pairs in sets[1:])
    return {
        "Lead on the cameras: mean; worst": mean_and_least(leads),
        "The same, outside the training set": mean_and_least(leads[is_unseen]),
        "Lead of each": " ".join(f"{value:+.2f}" for value in leads),
        "False specks, cameras: mean; worst": f"{np.mean(counts[0]):.1f}; {max(counts[0])}",
        "False specks, FMD: mean; worst": f"{np.mean(counts[1]):.1f}; {max(counts[1])}",
        "Faint spot on 3 photons: peak; sum": "{:.0%}; {:.0%}".format(*shares[0]),
        "Faint spot on 25 photons: peak; sum": "{:.0%}; {:.0%}".format(*shares[1]),
        "Hot pixels: mean; worst": f"{np.mean(hot):.2f}; {max(hot):.2f} dB",
        "Strength, FMD wide-field: worst": f"{strength:.2f} dB",
        "FMD; W2S": "{:.2f}; {:.2f} dB".format(*scores),
    }


def busiest(image: np.ndarray, height: int, width: int) -> tuple[slice, slice]:
    """Find a crop with much detail."""
    detail = gaussian_filter(np.abs(gaussian_filter(image, 2) - gaussian_filter(image, 8)), 25)
    y, x = np.unravel_index(detail.argmax(), detail.shape)
    top = np.clip(y - height // 2, 0, image.shape[0] - height)
    left = np.clip(x - width // 2, 0, image.shape[1] - width)
    return slice(top, top + height), slice(left, left + width)


def draw(rows: dict[str, dict[str, np.ndarray]], path: Path, crop: tuple[int, int]) -> None:
    """Draw a crop of each image, with one grey scale to a row."""
    columns = max(map(len, rows.values()))
    size = 2.8 * columns, 2.8 * crop[0] / crop[1] * len(rows) + 0.3
    _, grid = plt.subplots(len(rows), columns, figsize=size, layout="constrained", squeeze=False)
    for number, (axes, (name, images)) in enumerate(zip(grid, rows.items(), strict=True)):
        window = busiest(images["Default"], *crop)
        low, high = np.quantile(images["Default"][window], (0.001, 0.999))
        for axis in axes[len(images) :]:
            axis.set_axis_off()
        for axis, (title, image) in zip(axes, images.items(), strict=False):
            axis.imshow(image[window], cmap="gray", vmin=low - 0.05 * (high - low), vmax=high)
            axis.set(xticks=[], yticks=[], title="" if number else title)
        axes[0].set_ylabel(name)
    plt.savefig(path, dpi=110)
    Image.open(path).convert("L").save(path, optimize=True)


def pictures(data: Path) -> None:
    """Draw every camera for a look, and the pictures of the docs."""

    def compared(image: np.ndarray, **options: str) -> dict[str, np.ndarray]:
        return {"Noisy": image} | {n: denoise(image, **o, **options) for n, o in MODELS.items()}

    rows = {pair.name: compared(pair.noisy) | {"Reference": pair.truth} for pair in cameras(data)}
    rows["RNA spots"] = compared(tifffile.imread(data / "stacks" / "yx_rna_spots.tif"))
    beads = compared(tifffile.imread(data / "stacks" / "zyx_beads.tif"), couple="ZYX")
    rows["beads, in 3D"] = {name: volume[len(volume) // 2] for name, volume in beads.items()}
    OUT.mkdir(exist_ok=True)
    for part in (0, 1):
        draw(dict(list(rows.items())[6 * part :][:6]), OUT / f"cameras{part}.png", (96, 140))
    draw({name: rows[name] for name in SHOWN}, IMAGES / "cameras.png", (96, 140))
    print(f"\nCrops are in {OUT} and {IMAGES}")


def main() -> None:
    """Print the table and draw the crops."""
    data = data_folder(__doc__)
    found = [measures(data, options) for options in MODELS.values()]
    header("Measure", *MODELS)
    for name in found[0]:
        row(name, *(each[name] for each in found))
    pictures(data)


if __name__ == "__main__":
    main()
