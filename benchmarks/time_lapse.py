"""Score denoising across time: what it gains, and that it erases no event."""

from itertools import product
from pathlib import Path

import dask
import matplotlib.pyplot as plt
import numpy as np
import tifffile
from common import IMAGES, OUT, cameras, data_folder, fmd, header, photons, row, side_by_side, spots
from scipy.ndimage import gaussian_filter, map_coordinates, maximum_filter
from specimens import firing

from napari_tvstokes import choose_settings, denoise

INNER, PEAKS = np.s_[..., 12:-12, 12:-12], np.s_[48:-32:32, 48:-32:32]


def both(movie: np.ndarray, couple: str = "TYX", **options: float) -> tuple[np.ndarray, np.ndarray]:
    """Denoise each frame alone, and across time."""
    return denoise(movie, couple=couple[1:]), denoise(movie, couple=couple, **options)


def gain(movie: np.ndarray, clean: np.ndarray, couple: str = "TYX", **options: float) -> float:
    """Give the mean over the frames of the PSNR that time adds."""
    errors = (
        ((r - clean)[INNER] ** 2).reshape(len(movie), -1) for r in both(movie, couple, **options)
    )
    alone, coupled = (error.mean(axis=1) for error in errors)
    return float(np.mean(10 * np.log10(alone / coupled)))


def flowing(scene: np.ndarray, count: int, speed: float) -> np.ndarray:
    """Carry a scene along a smooth random flow, by `speed` pixels rms a frame."""
    noise = np.random.default_rng(0).normal(size=(scene.ndim, *scene.shape))
    flow = gaussian_filter(noise, (0, *[30] * scene.ndim), mode="wrap")
    flow *= speed / np.sqrt(np.mean(np.sum(flow**2, axis=0)))
    places = (np.indices(scene.shape) + (t - count // 2) * flow for t in range(count))
    return np.stack([map_coordinates(scene, at, mode="reflect") for at in places]).clip(0)


def spot_shares(scene: np.ndarray, speed: float) -> tuple[float, float]:
    """Give the height kept against per frame, and the ghost. A speed of 0 is a flash."""
    middle, height = len(scene) // 2, 6 * np.sqrt(gaussian_filter(scene.mean(axis=0), 3) + 0.2)
    steps = np.arange(len(scene)) - middle
    added = (
        np.stack([spots(height.shape, speed * k) * (bool(speed) or not k) for k in steps]) * height
    )
    alone, coupled = (result - scene for result in both(photons(scene + added)))
    ghost = (coupled - added)[middle + 1][PEAKS].sum() / added[middle][PEAKS].sum()
    return coupled[middle][PEAKS].sum() / alone[middle][PEAKS].sum(), ghost


def rare_event(when: int, decay: float, brightness: float) -> float:
    """Give the share kept of a disc's rise from 8 to 20 photons, in one frame of 120."""
    disc, time = np.hypot(*(np.indices((64, 64)) - 32)) < 10, np.arange(120)
    rise = 12 * np.exp(-np.abs(time - when) / decay) * (time >= when)
    movie = photons(brightness * (2 + disc * (6 + rise[:, None, None])), when)
    trace = denoise(movie, couple="TYX")[:, disc].mean(axis=1) / brightness
    return (trace[when] - np.median(trace)) / 12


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
        shares = np.transpose([each.shares(*both(each.movie)) for each in movies])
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
    """Give the time across time over that per frame, on one core and with the settings given."""
    wide = np.pad(scene, (0, side), "symmetric")
    movie = np.stack([photons(wide[t:, 2 * t :][:side, :side], t) for t in range(12)])
    with dask.config.set(num_workers=1):
        chosen = (choose_settings(movie, couple=couple).options() for couple in ("YX", "TYX"))
        calls = (lambda o=o: denoise(movie, **o) for o in chosen)
        alone, coupled = side_by_side(*calls, rounds=1024 // side + 1)
    return coupled / alone


def summary(values: list[float], form: str) -> str:
    """Give the mean and the range."""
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
    row("Rare event: rise kept", summary([rare_event(*kind) for kind in kinds], ".0%"))
    weak_events()
    flash, fast = (np.array([spot_shares(s[2:9], v) for s in scenes]) for v in (0, 4))
    row("Flash", summary(flash[:, 0], ".0%"))
    row("Fast spot", summary(fast[:, 0], ".0%"))
    row("Ghost", summary([*flash[:, 1], *fast[:, 1]], ".1%"))
    stills = [(m, np.stack([p.clean] * 4)) for m, p in zip(movies, firsts, strict=True)]
    row("Gain, still, dB", summary([gain(*still) for still in stills], ".2f"))
    row("Gain, drift, dB", summary([gain(*map(drifted, still)) for still in stills], ".2f"))
    row("Gain, flow, dB", summary([gain(photons(scene), scene) for scene in scenes], ".2f"))
    narrow = [gain(photons(scene), scene, keep_light=2) for scene in scenes]
    row("The same, keep_light=2", summary(narrow, ".2f"))
    (pair,) = (pair for pair in cameras(data) if pair.name == "scmos_tubulin_200Hz")
    results = both(tifffile.imread(data / "stacks" / "tyx_scmos_tubulin_200Hz.tif"))
    alone, coupled = (np.mean([pair.psnr(frame) for frame in result]) for result in results)
    row("Tubulin at 200 Hz: per frame; across time, dB", f"{alone:.2f}; {coupled:.2f}")
    for side in (512, 2048):
        row(f"Time a {side}² frame, against per frame", f"{cost(scenes[-1][5], side):.1f}×")


def traces(data: Path) -> None:
    """Plot the three liveliest cells of a calcium movie."""
    raw = tifffile.imread(data / "stacks" / "tyx_calcium_two_photon.tif").astype(np.float32)
    movies = dict(zip(("Raw", "Per frame", "Across time"), (raw, *both(raw)), strict=True))
    lively = gaussian_filter(raw, (0, 3, 3)).std(axis=0) / np.sqrt(
        gaussian_filter(raw.mean(axis=0), 3)
    )
    peaks = np.argwhere(lively == maximum_filter(lively, 21))
    y, x = np.indices(lively.shape)
    _, grid = plt.subplots(3, figsize=(9, 5.4), layout="constrained", sharex=True)
    for axis, at in zip(grid, sorted(peaks, key=lambda at: -lively[tuple(at)]), strict=False):
        cell = np.hypot(y - at[0], x - at[1]) < 4
        for (name, movie), style in zip(movies.items(), ("k.", "C0-", "C1-"), strict=True):
            axis.plot(movie[:, cell].mean(axis=1), style, label=name, linewidth=1)
        axis.set_ylabel("intensity")
    grid[0].legend(ncols=3)
    grid[-1].set(xlabel="frame", xticks=range(0, len(raw), 2))
    plt.savefig(IMAGES / "traces.png", dpi=90)


def strips(data: Path) -> None:
    """Draw consecutive frames of two real movies: raw, per frame and across time."""
    OUT.mkdir(exist_ok=True)
    for name in ("tyx_migrating_nuclei", "tyx_calcium_two_photon"):
        raw = tifffile.imread(data / "stacks" / f"{name}.tif")
        rows = [np.hstack(m[len(m) // 2 :][:5, :160, :160]) for m in (raw, *both(raw))]
        low, high = np.quantile(rows[2], (0.001, 0.995))
        picture = np.kron(np.vstack(rows), np.ones((2, 2)))
        plt.imsave(OUT / f"{name}.png", picture, vmin=low, vmax=high, cmap="gray")
    print(f"\nFrames are in {OUT}")


def main() -> None:
    """Print the table and draw the pictures."""
    data = data_folder(__doc__)
    scores(data)
    traces(data)
    strips(data)


if __name__ == "__main__":
    main()
