"""Score whether the default makes images worse that are unlike those it was tuned on."""

import warnings
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
import tifffile
from common import Pair, cameras, data_folder, fmd, header, row, w2s
from draw_scenes import scene
from measures import rms, specks
from scipy.fft import dctn
from scipy.ndimage import gaussian_filter, zoom
from simulator import PULSES, Shot, detected
from specimens import binned, dim_cells, faded

from napari_tvstokes import NoiseModel, QualityWarning, denoise


def warned(image: np.ndarray, **options: object) -> tuple[np.ndarray, str]:
    """Denoise, and give what the user was warned of."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", QualityWarning)
        return denoise(image, **options), " ".join(str(each.message) for each in caught)


def as_shot(noisy: np.ndarray, truth: np.ndarray) -> Shot:
    """Wrap a real pair, whose detector is not known."""
    return Shot(noisy, truth, 0.0, 0.0, 0.0)


def white_pairs(data: Path) -> list[Pair]:
    """Load one pair of each real scene whose noise is white."""
    return [*fmd(data, "[CT]*_1"), *w2s(data), *cameras(data)]


def coarse_pairs(data: Path) -> Iterator[Pair]:
    """Sum those pairs over 2, 3 and 4 pixels a side."""
    for pair in white_pairs(data):
        for side in (2, 3, 4):
            yield Pair(f"{pair.name}/{side}", binned(pair.noisy, side), binned(pair.truth, side), 1)


def bright_frame(data: Path) -> None:
    """Print what is removed from the actin frame, over its noise."""
    image = tifffile.imread(data / "stacks" / "yx_bright_actin.tif")
    noise = rms(dctn(image, norm="ortho")[400:, 400:])
    ratios = (rms(warned(f := binned(image, k))[0] - f) / (k * noise) for k in (1, 2))
    row("Bright frame: removed, over the noise; binned", "{:.2f}; {:.2f}".format(*ratios))


def coarse_pixels(data: Path) -> None:
    """Print the scores of binned pairs, and the specks of those and of the frames as recorded."""
    gains, leads, counts = {}, [], {}
    for pair in coarse_pairs(data):
        shot, result = as_shot(pair.noisy, pair.truth), warned(pair.noisy)[0]
        gains[pair.name], counts[pair.name] = (
            shot.gain_of(result),
            specks(result, pair.noisy, pair.truth),
        )
        leads.append(shot.lead_of(result))
    row(f"Coarse pixels, {len(gains)} frames: worst gain", worst(gains))
    row("Coarse pixels: mean lead", f"{np.mean(leads):+.2f} dB")
    whole = (*fmd(data), *w2s(data), *cameras(data))
    unbinned = {pair.name: specks(warned(pair.noisy)[0], pair.noisy, pair.truth) for pair in whole}
    for title, each in (("as recorded", unbinned), ("binned too", counts | unbinned)):
        most, mean = max(each, key=each.get), np.mean(list(each.values()))
        row(f"False specks, {len(each)} frames {title}", f"{mean:.1f}; {each[most]} ({most})")


def crowded_scenes(data: Path) -> None:
    """Print the gain on frames that are full of structure, also against the true noise."""
    drawn = {"spots": scene("spots", 1 / 40, 1.3), "fibres": scene("fibres", 1 / 40, 0.9)}
    real = {pair.name: binned(pair.clean, 2) for pair in fmd(data, "*_1")}
    for title, scenes in (("spots and fibres", drawn), ("binned FMD truths", real)):
        gains, losses = {}, {}
        for (name, image), peak in product(scenes.items(), (30, 300, 3000, 30000)):
            shot, name = detected(5 + peak * image / image.max()), f"{name} at {peak}"
            told = warned(shot.noisy, noise=NoiseModel.from_camera(1, 0, shot.read_noise))[0]
            gains[name] = shot.gain_of(warned(shot.noisy)[0])
            losses[name] = gains[name] - shot.gain_of(told)
        for measure, scores, least in (("gain", gains, -0.2), ("against true noise", losses, -1)):
            count = f"{sum(score < least for score in scores.values())} of {len(scores)}"
            row(f"Crowded, {title}: {measure}, worst; under {least}", f"{worst(scores)}; {count}")


def dim_detectors(_: Path) -> None:
    """Print the light that is kept, and the lead."""
    kept, leads = [], {}
    for detector in PULSES:
        for seed, level in enumerate((0.03, 0.1, 0.3, 1, 2)):
            shot = dim_cells(level, detector, seed=seed)
            result = warned(shot.noisy)[0]
            kept.append(shot.light_kept(result))
            leads[f"{detector} at {level}"] = shot.lead_of(result)
    row("Dim detector: light kept", f"{min(kept):.1%} to {max(kept):.1%}")
    row("Dim detector: worst lead", worst(leads))


def changing_noise(data: Path) -> None:
    """Print the loss of a faded movie's planes against each alone."""
    losses = {}
    for pair in fmd(data, "[CT]*_1"):
        for brightness in (0.25, 4):
            clean = brightness * gaussian_filter(pair.clean, 0.7)[128:384, 128:384]
            movie = faded(clean, 30)
            result = warned(movie)[0]
            for k in (0, 15, 29):
                shot, name = as_shot(movie[k], clean), f"{pair.name} × {brightness}, plane {k}"
                losses[name] = shot.gain_of(result[k]) - shot.gain_of(warned(movie[k])[0])
    row("Changing noise: against each plane alone, at worst", worst(losses))


def enlarged(data: Path) -> None:
    """Print how many enlarged pairs are recognised, and the worst gain."""
    gains, named = {}, 0
    for pair in white_pairs(data):
        for factor, order in ((2, 0), (3, 0), (4, 1), (4, 3)):
            noisy, truth = (
                zoom(a[64:192, 64:192], factor, order=order, mode="reflect", grid_mode=True)
                for a in (pair.noisy, pair.truth)
            )
            result, message = warned(noisy)
            gains[f"{pair.name} × {factor}"] = as_shot(noisy, truth).gain_of(result)
            named += "enlarged" in message
    row("Enlarged: recognised, with a warning", f"{named} of {4 * len(white_pairs(data))}")
    row("Enlarged: worst gain", worst(gains))


def worst(scores: dict[str, float]) -> str:
    """Name the lowest of some scores."""
    name = min(scores, key=scores.get)
    return f"{scores[name]:+.2f} dB ({name})"


def main() -> None:
    """Print the table."""
    data = data_folder(__doc__)
    header("Measure", "Default")
    for measure in (
        *(bright_frame, coarse_pixels, crowded_scenes),
        *(dim_detectors, changing_noise, enlarged),
    ):
        measure(data)


if __name__ == "__main__":
    main()
