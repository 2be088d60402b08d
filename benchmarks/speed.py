"""Time the solver and the pipeline beside their peers. Run it on an idle machine."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import dask
import numpy as np
import tifffile
from common import Pair, data_folder, fmd, header, row, seconds, side_by_side
from kernels import processor
from measures import rms
from skimage.restoration import denoise_nl_means, denoise_tv_chambolle

from napari_tvstokes import Settings, Weights, choose_settings, denoise, denoise_file, solve
from napari_tvstokes.pipeline import models
from napari_tvstokes.pipeline.pipeline import Request
from napari_tvstokes.stack.planning import fit_stack
from napari_tvstokes.verdict.judge import plane_sums

TYPICAL, STRONG = Weights(0.52, 1, 0.15), Weights(5, 2, 0.1)


def error(frame: np.ndarray, weights: Weights) -> float:
    """Measure the default solve's distance from the minimiser, in sigmas."""
    return rms(solve(frame, weights).image - solve(frame.astype(float), weights, tol=1e-5).image)


def chambolle(frame: np.ndarray) -> tuple[int, float]:
    """Return the iterations to come within 0.01 sigma of its limit, and its default's error."""

    def run(iterations: int) -> np.ndarray:
        return denoise_tv_chambolle(frame, 0.8, eps=0, max_num_iter=iterations)

    limit, low, high = run(3000), 0, 1024
    while high - low > 4:
        middle = (low + high) // 2
        low, high = (low, middle) if rms(run(middle) - limit) < 0.01 else (middle, high)
    return high, rms(denoise_tv_chambolle(frame, 0.8) - limit)


def single_frames(frames: list[np.ndarray]) -> str:
    """Print the rows on one frame, as means over the scenes; return a remark."""
    counts, early_errors = zip(*map(chambolle, frames), strict=True)
    times = [
        side_by_side(
            partial(solve, frame, TYPICAL),
            partial(solve, frame, STRONG),
            partial(denoise_tv_chambolle, frame, 0.8, eps=0, max_num_iter=count),
            partial(denoise_tv_chambolle, frame, 0.8),
            partial(denoise, frame),
            partial(denoise, frame, **choose_settings(frame).options()),
            partial(denoise_nl_means, frame, 7, 11, 0.8),
            partial(denoise, np.stack([frame] * 5), **given(frame)),
            rounds=3,
        )
        for frame, count in zip(frames, counts, strict=True)
    ]
    ours, strong, theirs, early, whole, one, means, five = 1e3 * np.mean(times, axis=0)
    further = (five - one) / 4
    ratios = [each[2] / each[0] for each in times]
    errors = [max(error(frame, weights) for frame in frames) for weights in (TYPICAL, STRONG)]
    row(
        "`solve` against scikit-image's TV",
        f"{ours:.0f} ms, error ≤ {errors[0]:.4f} σ; {theirs:.0f} ms",
        f"{theirs / ours:.1f}× faster ({min(ratios):.1f} to {max(ratios):.1f})",
    )
    row(
        "A first frame, all automatic, against non-local means",
        f"{whole:.0f} ms; {means:.0f} ms",
        f"{means / whole:.1f}× faster",
    )
    row(
        "A further frame against the same",
        f"{further:.0f} ms",
        f"{means / further:.1f}× faster",
    )
    row(
        "That frame as a call of its own, which also checks the settings",
        f"{one:.0f} ms",
        f"{means / one:.1f}× faster",
    )
    row(
        "Strong smoothing against the first row",
        f"{strong:.0f} ms, error ≤ {errors[1]:.4f} σ",
        f"{strong / ours:.2f}×",
    )
    off = np.mean(early_errors)
    return f"scikit-image's TV at its default stop: {early:.0f} ms, {off:.3f} σ from its limit."


def given(frame: np.ndarray) -> dict[str, Any]:
    """Return a frame's automatic choices as options that suit any shape."""
    return choose_settings(frame).options() | dict.fromkeys(("axes", "spacing", "tile", "overlap"))


def sizes(frames: list[np.ndarray]) -> None:
    """Print the rows on other shapes, each made by mirroring the same frames."""
    for (height, width), name, make in (
        ((509, 521), "solve", lambda _: partial(solve, weights=TYPICAL)),
        ((4096, 4096), "denoise", lambda frame: partial(denoise, **given(frame))),
    ):
        times = []
        for frame in frames[:: 1 + 3 * (height > 512)]:
            other = np.pad(frame, (0, width - 512), "symmetric")[:height, :width].copy()
            call = make(frame)
            times.append(side_by_side(partial(call, frame), partial(call, other), rounds=2))
        square, odd = 1e9 * np.mean(times, axis=0) / (512**2, height * width)
        row(
            f"Time per pixel of `{name}`, {height}×{width} against 512²",
            f"{odd:.0f} ns; {square:.0f} ns",
            f"{odd / square:.2f}×",
        )


def stacks(pairs: list[Pair]) -> None:
    """Print the rows on stacks, made of one scene's frames."""
    frames = np.stack([pair.at_unit_noise() for pair in pairs])
    chosen = given(frames[0])
    volume = np.stack([frames[z % 4, z : z + 256, 128:384] for z in range(64)])
    coupled, slices = side_by_side(
        *(partial(denoise, volume, **chosen | {"couple": c}) for c in ("ZYX", "YX"))
    )
    row(
        "64×256×256 as a volume against per slice",
        f"{coupled:.2f} s; {slices:.2f} s",
        f"{coupled / slices:.2f}×",
    )

    def on_cores(count: int, options: dict[str, Any]) -> None:
        with dask.config.set(num_workers=count):
            denoise(stack, **options)

    stack = np.concatenate([frames] * 6)
    for name, options in (("settings given", chosen), ("all automatic", {})):
        one, two = side_by_side(*(partial(on_cores, count, options) for count in (1, 2)), rounds=3)
        row(
            f"24 frames on two cores against one, {name}",
            f"{two:.2f} s; {one:.2f} s",
            f"{one / two:.2f}× faster",
        )


def pipeline(pairs: list[Pair]) -> None:
    """Print the share of a long file job's processor time that is not the solver's."""
    spent, real = [], models.minimise_jointly

    def timed(*args: Any) -> Any:
        start = time.thread_time()
        outcome = real(*args)
        spent.append(time.thread_time() - start)
        return outcome

    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "in.tif")
        tifffile.imwrite(source, np.stack([pair.noisy for pair in pairs] * 40).astype(np.uint16))
        denoise_file(source, Path(folder, "warm.zarr"), strength=0)
        models.minimise_jointly, start = timed, time.process_time()
        denoise_file(source, Path(folder, "out.zarr"))
        total, models.minimise_jointly = time.process_time() - start, real
    share = 1 - sum(spent) / total
    row(
        "All but the solver, 160 frames from TIFF to OME-Zarr",
        f"{total - sum(spent):.1f} s of {total:.1f} s",
        f"{share:.0%}",
    )


def verdict(scenes: list[Pair]) -> None:
    """Print the share of a tile's time that the sums for the verdict take."""
    shares = []
    for pair in scenes:
        plan = fit_stack(pair.noisy, Settings(dtype=pair.noisy.dtype)).plan
        tile = partial(plan.solve, pair.noisy, plan.whole, Request())
        sums = partial(
            plane_sums,
            pair.noisy,
            tile().image,
            plan.fitted.channels[0].noise,
            removes_outliers=True,
        )
        shares.append(side_by_side(sums, tile, rounds=9))
    own, whole = 1e3 * np.mean(shares, axis=0)
    row(
        "The verdict's sums against their tile",
        f"{own:.2f} ms; {whole:.0f} ms",
        f"{own / whole:.1%} (at most {max(a / b for a, b in shares):.1%})",
    )


def start_up(frame: np.ndarray) -> None:
    """Print the times of new processes, the interpreter's start included."""
    command: list[Any] = [sys.executable, "-c", "import napari_tvstokes"]
    row("`import napari_tvstokes`", f"{seconds(subprocess.check_call, command):.2f} s", "")
    with tempfile.TemporaryDirectory() as folder:
        paths = Path(folder, "in.tif"), Path(folder, "out.tif")
        tifffile.imwrite(paths[0], frame)
        command = [
            sys.executable,
            "-m",
            "napari_tvstokes.cli",
            "denoise",
            *paths,
            "--overwrite",
            "--quiet",
        ]
        run = partial(subprocess.check_call, command, env=os.environ | {"NUMBA_CACHE_DIR": folder})
        cold, warm = seconds(run, repeats=1), seconds(run)
    row(
        "`tvstokes denoise` on one frame with nothing compiled, against a second run",
        f"{cold:.1f} s; {warm:.1f} s",
        f"{cold / warm:.1f}×",
    )


def papers_method(frame: np.ndarray) -> list[str]:
    """Measure memory, and the paper's own method."""
    tracemalloc.start()
    solve(frame, TYPICAL)
    memory = tracemalloc.get_traced_memory()[1] / frame.size
    tracemalloc.stop()
    with warnings.catch_warnings(action="ignore"):
        suited = choose_settings(frame, method="alternating", noise=1.0).weights
        papers = {w: solve(frame, w, method="alternating") for w in (TYPICAL, suited)}
    return [
        f"Peak memory of solve: {memory:.0f} bytes a pixel.",
        *(
            f"The alternating method with {w}: {paper.history[-1].seconds:.0f} s, stalling "
            f"{paper.energy / solve(frame, w).energy - 1:.1%} above the minimum."
            for w, paper in papers.items()
        ),
    ]


def main() -> None:
    """Print the table and the remarks."""
    data = data_folder(__doc__)
    scenes, series = list(fmd(data, "*_1")), list(fmd(data, "TwoPhoton_MICE_*"))
    denoise(scenes[0].noisy)
    print(processor())
    header("Work", "Measured", "Ratio")
    with dask.config.set(num_workers=1):
        frames = [pair.at_unit_noise() for pair in scenes]
        remark = single_frames(frames)
        sizes(frames)
        stacks(series)
        pipeline(series)
        verdict(scenes)
    start_up(scenes[0].noisy)
    print("", remark, *papers_method(series[0].at_unit_noise()), sep="\n")


if __name__ == "__main__":
    main()
