"""Denoise any window of a stack, whatever its tiles are."""

from collections.abc import Callable
from contextlib import closing
from functools import partial
from math import prod

import numpy as np

from ..base.arrays import Array
from ..base.memory import free_memory
from ..base.source import ArraySource
from ..base.windows import Window, pieces_of, relative, window_shape
from ..base.workers import Stop, default_workers, run_tasks
from ..pipeline.pipeline import Request
from ..solver.progress import Progress
from ..verdict.sums import PlaneSums
from .plan import Plan


def solve_window(
    plan: Plan,
    array: ArraySource,
    window: Window,
    request: Request,
    stop: Stop,
    progress: Callable[[int, int], object] = lambda *_: None,
) -> tuple[Array, tuple[Progress, ...], PlaneSums]:
    """Solve it in tile-sized pieces; a whole plane is cut as the final result will be."""
    if (size := prod(window_shape(window)) * plan.dtype.itemsize) > free_memory() / 2:
        raise MemoryError(
            f"That part takes {size / 1e9:.0f} GB, too much to hold. Take a smaller one."
        )
    tiles = pieces_of(window, plan.tile_shape)
    solve = partial(plan.solve, array, request=request)
    workers = plan.affordable_workers(default_workers())
    denoised, records = np.empty(window_shape(window), plan.dtype), []
    with closing(run_tasks(solve, tiles, workers, stop)) as pieces:
        for piece, result in pieces:
            denoised[relative(piece, window)] = result.image
            records.append((result.relative_gap, result.history, result.sums))
            progress(len(records), len(tiles))
    return denoised, max(records)[1], tuple(pair for *_, sums in records for pair in sums)
