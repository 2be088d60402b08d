"""Time an iteration beside its floor, and read the kernels' machine code for spills."""

import os
import platform
import re
import tempfile
import time
from functools import partial
from pathlib import Path

import numba
import numpy as np
from common import header, row, seconds, side_by_side

from napari_tvstokes import Weights
from napari_tvstokes.kernels import dct, spectral
from napari_tvstokes.kernels.processor import WIDTH
from napari_tvstokes.kernels.steered import Guide
from napari_tvstokes.kernels.storage import allocate
from napari_tvstokes.kernels.sweep import sweep
from napari_tvstokes.kernels.tracing import span, traced
from napari_tvstokes.solver import admm
from napari_tvstokes.solver.microscope import MicroscopeProblem
from napari_tvstokes.solver.problem import Problem
from napari_tvstokes.solver.progress import Monitor

SIDE = 512
# Values a pixel that an iteration reads and writes: its sweep, and three passes of transforms.
TRAFFIC = {"plain": 10 + 9 + 12, "microscope": 16 + 10 + 16}


def processor() -> str:
    """Name the processor, what Numba compiles for, and the width."""
    info = Path("/proc/cpuinfo")
    named = info.exists() and re.search(r"model name\s*: (.*)", info.read_text())
    target = numba.core.registry.cpu_target.target_context.codegen().magic_tuple()[1]
    name = named[1] if named else platform.processor()
    return f"{name}, compiled for {target}, with vectors of {32 * WIDTH} bits."


@traced
def bare_ffts(tables: dct.DctTables, line: np.ndarray) -> None:
    """Take as many FFTs as an iteration does, on a line that stays in the cache."""
    for _ in span(0, 4 * SIDE // WIDTH):
        dct.fft(tables, line)


def iteration(name: str, problem: Problem | MicroscopeProblem) -> None:
    """Print one model's row."""
    start = time.perf_counter()
    state = admm.run_admm(problem, Monitor(0.0, 10))
    compiling, step = time.perf_counter() - start, state._step
    linear = partial(state._spectra, spectral.STEP, spectral.System(0.15, *step[:2]))
    sweeping, solving = 1e3 * np.array(
        side_by_side(linear, partial(state._sweep, step, step, 1.0), rounds=50)[::-1]
    )
    (line,) = allocate(np.float32, SIDE * dct.PAIR)
    ffts = 1e3 * seconds(bare_ffts, dct.make_tables(SIDE, np.float32), line, repeats=30)
    source = np.ones(SIDE**2 * 6, np.float32)
    traffic = 1e3 * seconds(np.copyto, source.copy(), source, repeats=30) * TRAFFIC[name] / 12
    row(
        name,
        f"{sweeping:.2f} + {solving:.2f}",
        f"{ffts:.2f} + {traffic:.2f}",
        f"{(sweeping + solving) / (ffts + traffic):.1f}×",
        f"{compiling:.1f}",
    )


def spills() -> None:
    """Print how often the inner loops put a vector on the stack, and their arithmetic. x86 only."""
    header("Kernel", "Vector arithmetic", "Vectors spilled")
    for name, kernel in {
        "Sweep, plain": sweep.variant(deep=False, plain=True),
        "Sweep, microscope": sweep.variant(deep=False, plain=False),
        "Rows, plain": spectral._solve_rows.variant(blurred=False, fixed=False),
        "Rows, microscope": spectral._solve_rows.variant(blurred=True, fixed=False),
        "Columns": spectral._transform_columns.variant(),
    }.items():
        pieces = re.split(r"\n(\.LBB\w+):", kernel.inspect_asm(kernel.signatures[0]))
        # A piece that jumps back to its own label is an innermost loop.
        pairs = zip(pieces[1::2], pieces[2::2], strict=True)
        code = "".join(piece.rpartition(f"{label}\n")[0] for label, piece in pairs)
        arithmetic = re.findall(r"(?:add|sub|mul|div|sqrt|min|max)\d*ps\b", code)
        register = {4: "xmm", 8: "ymm", 16: "zmm"}[WIDTH]
        stores = re.findall(rf"mov[au]ps\s+%{register}\d+, -?\d*\(%rsp\)", code)
        row(name, str(len(arithmetic)), str(len(stores)))


def main() -> None:
    """Print both tables."""
    f = np.random.default_rng(0).normal(size=(SIDE, SIDE)).astype(np.float32)
    weights, even = Weights(0.52, 1, 0.15), Guide(*(np.full_like(f, v) for v in (1, 0, 1, 1, 1, 1)))
    print(processor())
    header("Model", "Sweep + linear step, ms", "FFTs + traffic, ms", "Ratio", "Compiling, s")
    iteration("plain", Problem(f, weights, (1.0, 1.0)))
    iteration("microscope", MicroscopeProblem(f, weights, (1.0, 1.0), 0.8, 0.025, even))
    spills()


if __name__ == "__main__":
    # Machine code that comes from the cache cannot be read.
    with tempfile.TemporaryDirectory() as empty:
        os.environ["NUMBA_CACHE_DIR"] = empty
        numba.core.config.reload_config()
        main()
