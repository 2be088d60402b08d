"""Run a plan on an array in memory."""

from functools import partial

import numpy as np

from ..solver.operators import Array
from .block import Request
from .plan import Index, Plan
from .workers import default_workers


def eager_result(plan: Plan, source: Array, with_field: bool) -> list[Array]:
    """Give the image, and the field if asked. Each tile is written in place, by local threads."""
    image = np.empty(source.shape, plan.dtype)
    field = np.empty((len(plan.layout.couple) * with_field, *source.shape), plan.field_dtype)

    def fill(index: Index) -> None:
        core = plan.core(index)
        result = plan.solve(source, core, Request(with_field))
        image[core] = result.image
        if with_field:
            field[(slice(None), *core)] = result.field

    if plan.tile_count == 1:  # spares a script the time to import dask
        fill((0,) * source.ndim)
    else:
        import dask.threaded
        from dask.typing import Key

        tasks: dict[Key, object] = {
            ("tile", *index): (partial(fill, index),) for index in plan.indices()
        }
        workers = plan.affordable_workers(default_workers())
        dask.threaded.get(tasks, list(tasks), num_workers=workers)
    return [image, field] if with_field else [image]
