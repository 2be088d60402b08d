"""Score denoising across time on movies of a hundred frames and more."""

import sys
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import dask
import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
import tifffile
from common import IMAGES, fmd, header, row, side_by_side
from measures import INNER, alone_and_coupled, crosstalk, held_out_error, photons, rare_event
from scipy.ndimage import gaussian_filter, maximum_filter
from specimens import calcium, diffusing, moved
from time_lapse import spot_shares, summary

from napari_tvstokes import QualityWarning, Settings, choose_settings, denoise
from napari_tvstokes.base.workers import Stop
from napari_tvstokes.stack.cache import CachedStack
from napari_tvstokes.stack.planning import fit_stack

Truths = Iterator[tuple[str, np.ndarray]]


def tissues(data: Path, level: float) -> list[np.ndarray]:
    """Return three FMD truths, smoothed, with a mean of `level` photons in their middle."""
    names = "TwoPhoton_MICE_1", "Confocal_BPAE_G_1", "Confocal_FISH_1"
    found = [gaussian_filter(next(fmd(data, name)).clean, 0.7) for name in names]
    return [level * each / each[192:320, 192:320].mean() for each in found]


def steady(data: Path) -> Truths:
    """Draw movies whose sample stays in place, or moves as one."""
    middle = np.s_[..., 192:320, 192:320]
    for seed, tissue in enumerate(tissues(data, 3)):
        yield "Calcium", calcium(tissue[middle], seed=seed)
        yield "Calcium with jitter", calcium(tissue[middle], jitter=0.7, seed=seed)
    for tissue in tissues(data, 4):
        yield "Long and still", tissue[middle] * np.linspace(1, 2 / 3, 96)[:, None, None]
        steps = np.outer(np.arange(-64, 64), (0.144, 0.192))
        yield "Long and drifting", moved(tissue[160:352, 160:352], steps)[:, 32:-32, 32:-32]


def restless(data: Path) -> Truths:
    """Take real movies for truths, and let spots diffuse over a still scene."""
    for name in ("tyx_migrating_nuclei", "xyt_calibrated_16bit__golgi_bfa_sum_projection"):
        movie = tifffile.imread(data / "stacks" / f"{name}.tif").astype(float)
        movie = gaussian_filter(movie, (0, 0.8, 0.8))
        movie = (movie - movie.min()) / (movie - movie.min()).mean()
        for level in (3, 40):
            yield f"{name[:20]} at {level}", level * movie
    for level in (3, 40):
        yield f"diffusing at {level}", diffusing(tissues(data, level)[0][192:320, 192:320])


def gain(result: np.ndarray, alone: np.ndarray, clean: np.ndarray) -> float:
    """Return the PSNR of a result less that of each frame alone."""
    errors = [np.mean((each - clean)[INNER] ** 2) for each in (alone, result)]
    return float(10 * np.log10(errors[0] / errors[1]))


def gaussians(movie: np.ndarray) -> Iterator[np.ndarray]:
    """Blur in time and space, by many widths."""
    for in_time in (0, 0.6, 1, 2, 4, 8, 16):
        blurred = gaussian_filter(movie.astype(np.float32), (in_time, 0, 0))
        yield from (gaussian_filter(blurred, (0, w, w)) for w in (0.5, 0.7, 1, 1.4, 2, 3))


def shrunk(movie: np.ndarray) -> Iterator[np.ndarray]:
    """Shrink the singular values of the whole movie, by many thresholds."""
    mean = movie.mean(axis=0, dtype=np.float32)
    left, values, right = np.linalg.svd((movie - mean).reshape(len(movie), -1), False)
    for rank in (0, 1, 2, 4, 8, 16, 24, 32, 48, 64):
        kept = np.maximum(values - values[min(rank, len(values) - 1)] ** 2 / (values + 1e-9), 0)
        yield mean + ((left * kept) @ right).reshape(movie.shape)


def gains(data: Path) -> None:
    """Print the gains over each frame alone, beside those of peers that are tuned on the truth."""
    header("Gain, dB", "Default", "Seven frames", "Best Gaussian", "Best SVD")
    raw = tifffile.imread(data / "stacks" / "tyx_calcium_long.tif")[:513].astype(np.float32)
    found: dict[str, list[list[float]]] = {}

    def score(name: str, movie: np.ndarray, error: Callable[[np.ndarray], float]) -> None:
        alone, coupled = map(error, alone_and_coupled(movie))
        errors = [coupled, error(denoise(movie, couple="TYX", time_window=0))]
        errors += [min(map(error, peer(movie))) for peer in (gaussians, shrunk)]
        found.setdefault(name, []).append(10 * np.log10(alone / np.array(errors)))

    score("Real calcium", raw[1::2], lambda result: held_out_error(result, raw))
    for name, clean in (*steady(data), *restless(data)):
        score(name, photons(clean), lambda result, c=clean: np.mean((result - c)[INNER] ** 2))
    for name, each in found.items():
        columns = np.transpose(each)
        row(name, *(summary(c, ".1f") if len(c) > 1 else f"{c[0]:.1f}" for c in columns))


def events(data: Path) -> None:
    """Print what a long movie keeps of things that happen once."""
    header("Measure", "Mean (range)")
    scenes = [np.stack([t[128:384, 128:384]] * 96) for k in (3, 30) for t in tissues(data, k)[:2]]
    flash, fast = (np.array([spot_shares(s, v) for s in scenes]) for v in (0, 4))
    row("Flash", summary(flash[:, 0], ".0%"))
    row("Fast spot", summary(fast[:, 0], ".0%"))
    row("Ghost", summary([*flash[:, 1], *fast[:, 1]], ".1%"))
    for size in (30, 10, 4, 2):
        found = [crosstalk(size, 10, time_window=n) for n in (None, 0)]
        row(
            f"Crosstalk, events of {size} sigmas; with seven frames",
            "{:.3f}; {:.3f}".format(*found),
        )
    once = [rare_event(500, 0.01, k, count=1000)[0, 500] for k in (1, 10)]
    row("One event in a thousand frames: rise kept", summary(once, ".0%"))


def times(data: Path) -> None:
    """Print times on one core, over that of one frame alone."""
    header("Work", "Times one frame alone")
    tissue = tissues(data, 3)[0]
    movie = photons(np.tile(calcium(tissue[128:384, 128:384], cells=160), (1, 2, 2)))
    with dask.config.set(num_workers=1):
        alone, coupled = (choose_settings(movie, couple=c).options() for c in ("YX", "TYX"))
        calls = lambda: denoise(movie[:64], **alone), lambda: denoise(movie, **coupled)
        frame, steady_frame = np.divide(side_by_side(*calls, rounds=1), (64, len(movie)))
        row("A frame of a steady 512² movie", f"{steady_frame / frame:.2f}")
        lazy = da.tile(da.from_array(movie, (1, -1, -1)), (20, 1, 1))[:5000]
        stack = CachedStack(fit_stack(lazy, Settings(couple="TYX")), lazy)
        window = stack.plan.sectors.splits[0].span(10)
        views = {
            "The first in view, of 5,000": [window.start + 100],
            "The next 30": range(window.start + 101, window.start + 131),
            "A first frame where two windows overlap": [stack.plan.sectors.splits[0].span(3).start],
        }
        for name, frames in views.items():
            start = time.perf_counter()
            for k in frames:
                stack.gather((slice(k, k + 1), *stack.plan.whole[1:]), Stop())
            row(name, f"{(time.perf_counter() - start) / frame:.0f}")


def picture(data: Path) -> None:
    """Draw a frame of the real movie and the traces of three cells: raw, per frame, across time."""
    raw = tifffile.imread(data / "stacks" / "tyx_calcium_long.tif").astype(np.float32)
    names = "Raw", "Per frame", "Across time"
    movies = dict(zip(names, (raw, *alone_and_coupled(raw)), strict=True))
    lively = gaussian_filter(raw, (2, 2, 2)).std(axis=0)
    lively[:8] = lively[-8:] = lively[:, :8] = lively[:, -8:] = 0
    peaks = np.argwhere(lively == maximum_filter(lively, 21))
    peaks = sorted(peaks, key=lambda at: -lively[tuple(at)])[:3]
    layout = [list(names), *([k] * 3 for k in range(3))]
    figure = plt.figure(figsize=(9, 7), layout="constrained")
    axes = figure.subplot_mosaic(layout, height_ratios=[2.4, 1, 1, 1])
    shown, limits = len(raw) // 2, np.quantile(movies["Across time"], (0.002, 0.998))
    for name, movie in movies.items():
        axes[name].imshow(movie[shown], "gray", vmin=limits[0], vmax=limits[1])
        axes[name].set(title=name, xticks=[], yticks=[])
    for k, (y, x) in enumerate(peaks):
        axes["Across time"].annotate(k + 1, (x + 5, y - 5), color="yellow")
        cell = np.hypot(*(np.indices(lively.shape) - np.reshape((y, x), (2, 1, 1)))) < 3
        for (name, movie), style in zip(movies.items(), ("k.", "C0-", "C1-"), strict=True):
            axes[k].plot(movie[:, cell].mean(axis=1), style, label=name, linewidth=1, markersize=2)
        axes[k].set(ylabel=f"cell {k + 1}", xlim=(0, len(raw)))
    axes[0].legend(ncols=3)
    axes[2].set(xlabel="frame")
    figure.savefig(IMAGES / "traces.png", dpi=90)


def main() -> None:
    """Take the folder of data, and then the names of some parts; by default all are run."""
    warnings.simplefilter("ignore", QualityWarning)
    for part in (gains, events, times, picture):
        if part.__name__ in sys.argv[2:] or len(sys.argv) == 2:
            part(Path(sys.argv[1]))


if __name__ == "__main__":
    main()
