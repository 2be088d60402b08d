"""The dask graph of a run. Its tasks are made on demand, so a terabyte costs no more to set up."""

from collections.abc import Callable, Collection, Iterator, Set
from functools import partial
from itertools import accumulate, product
from math import prod
from operator import attrgetter
from typing import Any, cast
from uuid import uuid4

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph, Layer, MaterializedLayer
from dask.task_spec import Task, TaskRef
from dask.typing import DaskCollection, Key

from ..solver.operators import Array
from .axes import Window, relative
from .block import Denoised, Request
from .plan import Index, Plan, intersection, window_shape
from .source import ArraySource, is_dask


class _OnDemandLayer(Layer):
    """One task for each index of a grid, made when a computation asks for it."""

    def __init__(self, name: str, grid: Index, make_task: Callable[[Key, Index], Task]) -> None:
        super().__init__()
        self._name, self._grid, self._make_task = name, grid, make_task

    def __contains__(self, key: object) -> bool:
        return (
            isinstance(key, tuple)
            and len(key) == len(self._grid) + 1
            and key[0] == self._name
            and all(0 <= k < count for k, count in zip(key[1:], self._grid, strict=True))
        )

    def __getitem__(self, key: Any) -> Task:
        if key not in self:
            raise KeyError(key)
        return self._make_task(key, tuple(map(int, key[1:])))

    def __iter__(self) -> Iterator[Key]:
        return product([self._name], *map(range, self._grid))

    def __len__(self) -> int:
        return prod(self._grid)

    @property
    def has_legacy_tasks(self) -> bool:
        return False

    def is_materialized(self) -> bool:
        return False

    def get_output_keys(self) -> Set[Key]:
        return self.keys()

    def cull(
        self, keys: Set[Key], all_hlg_keys: Collection[Key]
    ) -> tuple[Layer, dict[Key, set[Key]]]:
        tasks = {key: self[key] for key in keys if key in self}
        layer = MaterializedLayer(tasks, annotations=self.annotations)
        return layer, {key: set(task.dependencies) for key, task in tasks.items()}


def _solve_from_chunks(
    plan: Plan, core: Window, request: Request, places: list[Window], *chunks: Array
) -> Denoised:
    window = plan.window(core)
    block = np.empty(window_shape(window), plan.source_dtype)
    for place, chunk in zip(places, chunks, strict=True):
        shared = intersection(place, window)
        block[relative(shared, window)] = np.asarray(chunk[relative(shared, place)])
    return plan.process(core, block, request)


def _task_on_chunks(
    plan: Plan, request: Request, name: str, edges: list[Array], key: Key, index: Index
) -> Task:
    core = plan.core(index)
    spans = [
        range(np.searchsorted(along, part.start, "right") - 1, np.searchsorted(along, part.stop))
        for along, part in zip(edges, plan.window(core), strict=True)
    ]
    chunks = list(product(*spans))
    places = [tuple(slice(e[k], e[k + 1]) for e, k in zip(edges, c, strict=True)) for c in chunks]
    solve = partial(_solve_from_chunks, plan, core, request, places)
    return Task(key, solve, *(TaskRef((name, *chunk)) for chunk in chunks))


def _task_on_array(
    plan: Plan, request: Request, source: ArraySource, key: Key, index: Index
) -> Task:
    return Task(key, partial(plan.solve, source, plan.core(index), request))


def _task_on_function(function: Callable[[Index], Array], key: Key, index: Index) -> Task:
    return Task(key, partial(function, index))


def _task_on_solved(name: str, part: str, key: Key, index: Index) -> Task:
    tile = index[1:] if part == "field" else index
    return Task(key, attrgetter(part), TaskRef((name, *tile)))


def _chunks(plan: Plan) -> tuple[tuple[int, ...], ...]:
    sides = zip(plan.layout.shape, plan.tile_shape, strict=True)
    return tuple((side,) * (n // side) + (n % side,) * (n % side > 0) for n, side in sides)


def lazy_result(plan: Plan, source: ArraySource, with_field: bool) -> list[da.Array]:
    """Give the image, and the field if asked, as dask arrays that share one solve per tile."""
    token, request = uuid4().hex, Request(with_field)
    solved = f"tvstokes-solve-{token}"
    if is_dask(source):
        edges = [np.array([0, *accumulate(sizes)]) for sizes in source.chunks]
        make_task = partial(_task_on_chunks, plan, request, source.name, edges)
    else:
        make_task = partial(_task_on_array, plan, request, source)
    # dask's own Array does not fit its DaskCollection protocol.
    inputs = cast(list[DaskCollection], [source] if is_dask(source) else [])
    graph = HighLevelGraph.from_collections(
        solved, _OnDemandLayer(solved, plan.grid, make_task), inputs
    )

    def output(part: str, chunks: tuple[tuple[int, ...], ...], dtype: np.dtype) -> da.Array:
        name = f"tvstokes-{part}-{token}"
        layer = _OnDemandLayer(
            name, tuple(map(len, chunks)), partial(_task_on_solved, solved, part)
        )
        whole = HighLevelGraph(
            {**graph.layers, name: layer}, {**graph.dependencies, name: {solved}}
        )
        return da.Array(whole, name, chunks, meta=np.empty((0,) * len(chunks), dtype))

    arrays = [output("image", _chunks(plan), plan.dtype)]
    if with_field:
        components = (len(plan.layout.couple),)
        arrays.append(output("field", (components, *_chunks(plan)), plan.field_dtype))
    return arrays


def lazy_tiles(plan: Plan, tile_at: Callable[[Index], Array]) -> da.Array:
    """Give a dask array whose chunks come from a function of the tile's index."""
    name = f"tvstokes-image-{uuid4().hex}"
    layer = _OnDemandLayer(name, plan.grid, partial(_task_on_function, tile_at))
    meta = np.empty((0,) * len(plan.grid), plan.dtype)
    return da.Array(HighLevelGraph({name: layer}, {name: set()}), name, _chunks(plan), meta=meta)
