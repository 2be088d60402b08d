"""Show that memory does not grow with the input, and time no faster than it. Needs Unix."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import dask.array as da
import numpy as np
import tifffile
from common import header, row, seconds

from napari_tvstokes import denoise, denoise_file

Y, X = np.indices((512, 512))
SCENE = 10 + 60 * (np.sin(np.pi * Y / 32) * np.sin(np.pi * X / 64)).clip(0) ** 2


def pieces(count: int) -> Iterator[np.ndarray]:
    """Yield noisy 512² copies of the scene."""
    rng = np.random.default_rng(0)
    return (rng.poisson(SCENE).astype(np.uint16) for _ in range(count))


def write(path: Path, shape: tuple[int, ...]) -> None:
    """Write a noisy input in the format that its suffix names."""
    if path.suffix == ".tif":
        layout = {"tile": (512, 512)} if shape[-1] > 512 else {}
        tifffile.imwrite(path, pieces(np.prod(shape) // 512**2), shape=shape, dtype="u2", **layout)
        return
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    import vendor_files

    frames = np.stack(list(pieces(shape[0])))
    {
        ".nd2": lambda: vendor_files.write_nd2(path, frames[..., None], "T"),
        ".lif": lambda: vendor_files.write_lif(path, [("movie", frames, "TYX")]),
        ".dv": lambda: vendor_files.write_dv(path, frames[:, None, None], "TZCYX"),
        ".czi": lambda: vendor_files.write_czi(
            path, frames[None, :, None, None, ..., None], compression="zstd1:ExplicitLevel=1"
        ),
    }.get(path.suffix, lambda: vendor_files.write_stack(path, frames))()


def job(
    shape: tuple[int, ...], suffix: str, source_suffix: str = ".tif", *flags: str
) -> tuple[float, float]:
    """Denoise a new file in a new process; give the seconds and the peak memory in MB."""
    with tempfile.TemporaryDirectory() as folder:
        source, output = Path(folder, "in" + source_suffix), Path(folder, "out" + suffix)
        with ProcessPoolExecutor(1) as pool:  # or the job would inherit this process's peak
            pool.submit(write, source, shape).result()
        command = [sys.executable, "-m", "napari_tvstokes.cli", "denoise", source, output]
        start = time.perf_counter()
        process = subprocess.Popen([*command, "--quiet", *flags])
        _, process.returncode, usage = os.wait4(process.pid, 0)
        if process.returncode:
            sys.exit("The job failed.")
        return time.perf_counter() - start, usage.ru_maxrss / (
            1e6 if sys.platform == "darwin" else 1e3
        )


def terabyte() -> None:
    """Time the graph of a 1 TB stack, and one frame from it."""
    frame = np.random.default_rng(0).poisson(np.tile(SCENE, (4, 4))).astype(np.uint16)
    stack = da.broadcast_to(da.from_array(frame), (120_000, 2048, 2048), (1, 2048, 2048))
    start = time.perf_counter()
    result = denoise(stack)
    built = time.perf_counter()
    result[60_000].compute()
    print(
        f"\n{stack.nbytes / 1e12:.2f} TB in {result.npartitions:,} tiles: fitted and built in "
        f"{built - start:.1f} s; one frame takes {time.perf_counter() - built:.1f} s."
    )


def formats() -> None:
    """Print the peak memory for each format, written as compressed TIFF, and the time."""
    header("Input", "Peak MB, 40 frames", "400 frames", "Ratio", "Time, over that from TIFF")
    flags = "--compress", "--axes=TYX"
    usual = job((400, 512, 512), ".tif", ".tif", *flags)[0]
    for suffix in (
        ".nd2",
        ".czi",
        ".lif",
        ".dv",
        ".h5",
        ".ims",
        ".mrc",
        ".npy",
        ".avi",
        ".zarr.zip",
    ):
        (_, small), (time, large) = (job((n, 512, 512), ".tif", suffix, *flags) for n in (40, 400))
        row(suffix, f"{small:.0f}", f"{large:.0f}", f"{large / small:.2f}", f"{time / usual:.2f}")


def report() -> None:
    """Print what a report adds to 100 frames. It is timed apart: runs vary by more than that."""
    header("100 frames", "Run, s", "Report, s", "Share")
    for side, couple in ((512, "YX"), (128, "YX"), (256, "TYX"), (256, "ZYX")):
        with tempfile.TemporaryDirectory() as folder:
            source, results = Path(folder, "in.tif"), Path(folder, "results")
            tifffile.imwrite(source, np.stack(list(pieces(100)))[:, :side, :side])
            call = partial(denoise_file, source, results, axes=couple.rjust(3, "T"), couple=couple)
            run = seconds(call, repeats=1)
            more = seconds(call, resume=True, report=Path(folder, "a.html"), repeats=1)
        row(f"{side}², {couple}", f"{run:.2f}", f"{more:.3f}", f"{more / run:.1%}")


def across_time() -> None:
    """Print the memory across time: of large frames, and of movies of several windows."""
    header("Across time", "Seconds", "Peak MB")
    for count, side in ((12, 2048), (36, 2048), (500, 512), (1500, 512)):
        seconds, peak = job((count, side, side), ".zarr", ".tif", "--axes=TYX", "--couple=TYX")
        row(f"{count} frames of {side}²", f"{seconds:.0f}", f"{peak:.0f}")


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parts = {"formats": formats, "report": report, "across-time": across_time}
    for name, part in parts.items():
        parser.add_argument(f"--{name}", dest="part", action="store_const", const=part)
    args = parser.parse_args()
    job((2, 512, 512), ".zarr")  # fills Numba's cache
    if args.part:
        args.part()
        return
    header("Job", "Seconds", "Peak MB", "Time ratio", "Memory ratio")
    for name, small, large, suffix in (
        ("100 and 1,000 frames to OME-Zarr", (100, 512, 512), (1000, 512, 512), ".zarr"),
        ("100 and 1,000 frames to TIFF", (100, 512, 512), (1000, 512, 512), ".tif"),
        ("A plane of 4096×5120 and 10240×20480 to OME-Zarr", (4096, 5120), (10240, 20480), ".zarr"),
    ):
        (t1, m1), (t2, m2) = job(small, suffix), job(large, suffix)
        row(name, f"{t1:.1f}; {t2:.1f}", f"{m1:.0f}; {m2:.0f}", f"{t2 / t1:.1f}", f"{m2 / m1:.2f}")
    terabyte()


if __name__ == "__main__":
    main()
