"""Score denoising across time: what it gains, and that it erases no event."""

from itertools import product
from pathlib import Path

import dask
import matplotlib.pyplot as plt
import numpy as np
import tifffile
from common import OUT, cameras, data_folder, fmd, header, row, side_by_side
from measures import alone_and_coupled, frame_gains, photons, rare_event, spot_grid
from scipy.ndimage import gaussian_filter, map_coordinates
from specimens import firing

from napari_tvstokes import choose_settings, denoise

PEAKS = np.s_[48:-32:32, 48:-32:32]


def flowing(scene: np.ndarray, count: int, speed: float) -> np.ndarray:
    """Carry a scene along a smooth random flow, by `speed` pixels rms a frame."""
    noise = np.random.default_rng(0).normal(size=(scene.ndim, *scene.shape))
    flow = gaussian_filter(noise, (0, *[30] * scene.ndim), mode="wrap")
    flow *= speed / np.sqrt(np.mean(np.sum(flow**2, axis=0)))
    places = (np.indices(scene.shape) + (t - count // 2) * flow for t in range(count))
    return np.stack([map_coordinates(scene, at, mode="reflect") for at in places]).clip(0)


def spot_shares(scene: np.ndarray, speed: float) -> tuple[float, float]:
    """Return the height kept against per frame, and the ghost. A speed of 0 is a flash."""
    middle, height = len(scene) // 2, 6 * np.sqrt(gaussian_filter(scene.mean(axis=0), 3) + 0.2)
    steps = np.arange(len(scene)) - middle
    added = (
        np.stack([spot_grid(height.shape, shift=speed * k) * (bool(speed) or not k) for k in steps])
        * height
    )
    alone, coupled = (result - scene for result in alone_and_coupled(photons(scene + added)))
    ghost = (coupled - added)[middle + 1][PEAKS].sum() / added[middle][PEAKS].sum()
    return coupled[middle][PEAKS].sum() / alone[middle][PEAKS].sum(), ghost


def weak_events() -> None:
    """Print what traces keep of events that no single frame proves."""
    layouts = {
        "Weak event": {},
        "The same, cells that nearly touch": {"apart": 14, "side": 112},
        "The same, cells of radius 3.5": {"radius": 3.5, "apart": 20, "side": 100},
    }
    for name, layout in layouts.items():
        kinds = enumerate(product((3, 4), (0.01, 5)))
        movies = (firing(*kind, seed=seed, **layout) for seed, kind in kinds)
        shares = np.transpose([each.shares(*alone_and_coupled(each.movie)) for each in movies])
        row(
            f"{name}: kept; early; tail off",
            "; ".join(summary(each, ".0%") for each in shares),
        )
    # Events with no shape at rest, in a texture that quadruples the variance.
    cells = firing(7, 5, rest=3)
    texture = np.exp(3 * gaussian_filter(np.random.default_rng(0).normal(size=(128, 128)), 2))
    movie = cells.movie + photons(np.stack([8 * texture] * len(cells.movie)), 1)
    for width in (8, 2):
        shares = cells.shares(denoise(movie), denoise(movie, couple="TYX", keep_light=width))
        row(f"The same, in tissue, keep_light={width}", "; ".join(f"{s:.0%}" for s in shares))


def cost(scene: np.ndarray, side: int) -> float:
    """Return the time across time over that per frame, on one core and with the settings given."""
    wide = np.pad(scene, (0, side), "symmetric")
    movie = np.stack([photons(wide[t:, 2 * t :][:side, :side], t) for t in range(12)])
    with dask.config.set(num_workers=1):
        chosen = (choose_settings(movie, couple=couple).options() for couple in ("YX", "TYX"))
        calls = (lambda o=o: denoise(movie, **o) for o in chosen)
        alone, coupled = side_by_side(*calls, rounds=1024 // side + 1)
    return coupled / alone


def summary(values: list[float], form: str) -> str:
    """Return the mean and the range."""
    return f"{np.mean(values):{form}} ({min(values):{form}} to {max(values):{form}})"


def scores(data: Path) -> None:
    """Print the table."""
    firsts = [pair for pair in fmd(data, "*_1") if not pair.name.startswith("WideField")]
    movies = [np.stack([p.noisy for p in fmd(data, f"{first.name[:-1]}?")]) for first in firsts]
    scenes = [flowing(gaussian_filter(p.clean, 0.7)[96:416, 96:416] / 8, 11, 2) for p in firsts]

    def drifted(frames: np.ndarray) -> np.ndarray:
        return np.stack([frames[t, 5 * t :, 5 * t :][:480, :480] for t in range(4)])

    header("Measure", "Mean (range)")
    kinds = [(when, decay, k) for when in (0, 20, 119) for decay in (0.01, 5) for k in (1, 10)]
    row("Rare event: rise kept", summary([rare_event(*kind)[0, kind[0]] for kind in kinds], ".0%"))
    weak_events()
    flash, fast = (np.array([spot_shares(s[2:9], v) for s in scenes]) for v in (0, 4))
    row("Flash", summary(flash[:, 0], ".0%"))
    row("Fast spot", summary(fast[:, 0], ".0%"))
    row("Ghost", summary([*flash[:, 1], *fast[:, 1]], ".1%"))
    stills = [(np.stack([p.clean] * 4), m) for m, p in zip(movies, firsts, strict=True)]
    row("Gain, still, dB", summary([frame_gains(*still).mean() for still in stills], ".2f"))
    row(
        "Gain, drift, dB",
        summary([frame_gains(*map(drifted, still)).mean() for still in stills], ".2f"),
    )
    row("Gain, flow, dB", summary([frame_gains(scene).mean() for scene in scenes], ".2f"))
    narrow = [frame_gains(scene, keep_light=2).mean() for scene in scenes]
    row("The same, keep_light=2", summary(narrow, ".2f"))
    (pair,) = (pair for pair in cameras(data) if pair.name == "scmos_tubulin_200Hz")
    results = alone_and_coupled(tifffile.imread(data / "stacks" / "tyx_scmos_tubulin_200Hz.tif"))
    alone, coupled = (np.mean([pair.psnr(frame) for frame in result]) for result in results)
    row("Tubulin at 200 Hz: per frame; across time, dB", f"{alone:.2f}; {coupled:.2f}")
    for side in (512, 2048):
        row(f"Time a {side}² frame, against per frame", f"{cost(scenes[-1][5], side):.1f}×")


def strips(data: Path) -> None:
    """Draw consecutive frames of two real movies: raw, per frame and across time."""
    OUT.mkdir(exist_ok=True)
    for name in ("tyx_migrating_nuclei", "tyx_calcium_two_photon"):
        raw = tifffile.imread(data / "stacks" / f"{name}.tif")
        rows = [np.hstack(m[len(m) // 2 :][:5, :160, :160]) for m in (raw, *alone_and_coupled(raw))]
        low, high = np.quantile(rows[2], (0.001, 0.995))
        picture = np.kron(np.vstack(rows), np.ones((2, 2)))
        plt.imsave(OUT / f"{name}.png", picture, vmin=low, vmax=high, cmap="gray")
    print(f"\nFrames are in {OUT}")


def main() -> None:
    """Print the table and draw the pictures."""
    data = data_folder(__doc__)
    scores(data)
    strips(data)


if __name__ == "__main__":
    main()
