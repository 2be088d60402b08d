"""Score whether noise is found that is correlated, cropped, or beneath a sample that moves."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
import tifffile
from common import cameras, data_folder, fmd, header, row, w2s
from draw_scenes import scene
from harm import as_shot, warned, worst
from measures import rms, share_found
from scipy.ndimage import gaussian_filter
from simulator import DETECTORS, Shot, detected, processed
from specimens import moved, renewed

from napari_tvstokes import estimate_noise

Cases = Iterator[tuple[str, Shot]]
_ICE = 22.0  # the standard deviation of the tomogram's empty ice


def two_photon(data: Path) -> Shot:
    """Load 30 frames of the registered movie; the mean of the other 70 is their truth."""
    movie = tifffile.imread(data / "grain" / "tyx_registered_two_photon.tif")
    return as_shot(movie[:30], np.broadcast_to(movie[30:].mean(axis=0), movie[:30].shape))


def line_scan(data: Path) -> Shot:
    """Load the confocal frame whose noise is correlated along X."""
    names = "yx_line_scan_confocal.tif", "yx_line_scan_confocal_reference.tif"
    noisy, truth = (tifffile.imread(data / "grain" / name) for name in names)
    return as_shot(noisy, truth.astype(float))


def crops(data: Path) -> Cases:
    """Tile every real pair with crops of 128 and of 256 pixels."""
    pairs = {p.name: as_shot(p.noisy, p.truth) for p in (*fmd(data), *w2s(data), *cameras(data))}
    for (name, shot), side in product((pairs | {"line scan": line_scan(data)}).items(), (128, 256)):
        for y, x in product(*(range(0, n - side + 1, side) for n in shot.noisy.shape)):
            part = np.s_[y : y + side, x : x + side]
            yield f"{name}, {side} at {y} {x}", as_shot(shot.noisy[part], shot.clean[part])


def registered(data: Path) -> Cases:
    """Interpolate real repeats and sparse photons, with their truths."""
    stacks = {}
    for first in fmd(data, "[CT]*_1"):
        repeats = list(fmd(data, f"{first.name[:-1]}?"))
        stacks[first.name[:-2]] = np.array([(p.noisy, p.clean) for p in repeats]).swapaxes(0, 1)
    for kind in ("cells", "mixture"):
        light = scene(kind, 0.01, 1.5, (192, 192)) + 0.02
        shot = detected(np.stack([0.15 * light / light.mean()] * 12), "photomultiplier", 500)
        stacks[f"photons of {kind}"] = shot[:2]
    ways = ("shifted", "registered")
    for seed, (name, how) in enumerate(product(stacks, ways)):
        yield f"{name}, {how}", as_shot(*(processed(each, how, seed) for each in stacks[name]))


def restless(data: Path) -> Cases:
    """Film bright samples that move by 0.6 or 2 pixels a frame, and stacks of unrelated fields."""
    truths = {p.name[:-2]: gaussian_filter(p.clean, 0.7) for p in fmd(data, "[CT]*_1")}
    truths |= {kind: scene(kind, 0.02, 1.0, (512, 512)) for kind in ("spots", "fibres", "texture")}
    for (name, truth), peak in product(truths.items(), (400, 4000)):
        light = 5 + peak * truth / np.quantile(truth, 0.99)
        for speed in (0.6, 2):
            movie = moved(light, np.outer(np.arange(8), (0.6 * speed, 0.8 * speed)))
            yield f"{name} at {peak}, by {speed}", detected(movie[:, 160:352, 160:352])
        fields = light.reshape(4, 128, 4, 128).swapaxes(1, 2).reshape(16, 128, 128)
        yield f"{name} at {peak}, unrelated", detected(fields)


def dense_and_new(count: int = 200) -> Cases:
    """Draw stacks of dense detail that is new in each plane, or moves by more than its width."""
    for seed in range(count):
        rng = np.random.default_rng([seed, 6])
        limits = np.log([(0.02, 0.55, 20, 0.15, 2.5), (0.1, 1.6, 10000, 0.8, 8)])
        density, optics, peak, contrast, speed = np.exp(rng.uniform(*limits))
        kind = str(rng.choice(["fibres", "spots", "texture", "mixture"]))
        frames = np.array(
            [scene(kind, density, optics, (160, 160), 5 * seed + k) for k in range(5)]
        )
        if seed % 3 == 0:
            frames = moved(frames[0], np.outer(np.arange(5), (0.6 * speed, 0.8 * speed)))
        light, detector = renewed(frames, peak, contrast, seed), str(rng.choice(DETECTORS))
        name = f"{kind}, optics {optics:.2f}, {peak:.0f} photons"
        yield name, detected(light, detector, 100, seed)


def leads(cases: Cases) -> dict[str, float]:
    """Return the lead of the default on each."""
    return {name: shot.lead_of(warned(shot.noisy)[0]) for name, shot in cases}


def main() -> None:
    """Print the table."""
    data = data_folder(__doc__)
    header("Measure", "Default")
    for name, load in (("Registered two-photon movie", two_photon), ("Line scan", line_scan)):
        row(f"{name}: lead", f"{(shot := load(data)).lead_of(warned(shot.noisy)[0]):+.2f} dB")
    volume = tifffile.imread(data / "grain" / "zyx_cryo_tomogram.tif")
    row("Tomogram: removed, over the ice's grain", f"{rms(warned(volume)[0] - volume) / _ICE:.0%}")
    scores = leads(registered(data))
    row("Registered: mean lead; worst", f"{np.mean([*scores.values()]):+.2f}; {worst(scores)}")
    scores = leads(crops(data))
    share = np.mean(np.less([*scores.values()], -2))
    row(f"{len(scores)} crops: lead below -2 dB; worst", f"{share:.1%}; {worst(scores)}")
    ratios, gains = [], {}
    for name, shot in restless(data):
        ratios.append(share_found(estimate_noise(shot.noisy), *shot[:2]) ** 2)
        gains[name] = shot.gain_of(warned(shot.noisy)[0])
    row("Moving or unrelated: variance, over the truth", f"{min(ratios):.2f} to {max(ratios):.2f}")
    row("Moving or unrelated: worst gain", worst(gains))
    gains = {name: shot.gain_of(warned(shot.noisy)[0]) for name, shot in dense_and_new()}
    harmed = sum(gain < -0.2 for gain in gains.values())
    row(f"{len(gains)} stacks, dense and new: harmed; worst gain", f"{harmed}; {worst(gains)}")


if __name__ == "__main__":
    main()
