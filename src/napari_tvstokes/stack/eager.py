"""Run a plan on an array in memory."""

import numpy as np

from ..base.arrays import Array
from ..base.workers import Stop, default_workers, run_tasks
from ..movie.sector_grid import Index
from ..pipeline.pipeline import Request
from ..verdict.sums import PlaneSums
from .plan import Plan


def eager_result(plan: Plan, source: Array, with_field: bool) -> tuple[list[Array], PlaneSums]:
    """Return the image and any field, and their sums. Local threads write each tile in place."""
    stop, arrays = Stop(), [np.empty(source.shape, plan.dtype)]
    if with_field:
        arrays.append(np.empty((len(plan.layout.couple), *source.shape), plan.field_dtype))

    def fill(index: Index) -> PlaneSums:
        core = plan.core(index)
        result = plan.solve(source, core, Request(with_field, checkpoint=stop.checkpoint))
        arrays[0][core] = result.image
        if with_field:
            arrays[1][(slice(None), *core)] = result.field
        return result.sums

    try:
        if plan.tile_count == 1:  # spares a script the time to import dask
            return arrays, fill((0,) * source.ndim)
        tiles = run_tasks(fill, plan.indices(), plan.affordable_workers(default_workers()), stop)
        return arrays, tuple(pair for _, sums in tiles for pair in sums)
    finally:
        plan.release()
