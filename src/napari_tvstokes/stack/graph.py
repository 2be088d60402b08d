"""The dask graph of a run. Its tasks are made on demand, so a terabyte costs no more to set up."""

from collections.abc import Callable, Collection, Hashable, Iterator, Set
from functools import partial
from itertools import accumulate, product
from math import prod
from operator import attrgetter
from typing import Any, NamedTuple, cast
from uuid import uuid4

import dask.array as da
import numpy as np
from dask.base import clone_key
from dask.highlevelgraph import HighLevelGraph, Layer, MaterializedLayer
from dask.task_spec import List, Task, TaskRef
from dask.typing import DaskCollection, Key

from ..base.arrays import Array
from ..base.lazy_array import Read
from ..base.source import ArraySource, is_dask, read
from ..base.windows import Window, intersection, relative, window_shape
from ..movie.sector import Sector
from ..movie.sector_grid import Index
from ..pipeline.pipeline import Denoised, Request
from .plan import Plan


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

    def clone(
        self, keys: set[Key], seed: Hashable, bind_to: Key | None = None
    ) -> tuple[Layer, bool]:
        """Rename the keys within each task too, which dask's own method does only for tuples."""
        tasks, is_bound = {}, False
        for key, task in self.items():
            renamed = {each: clone_key(each, seed) for each in task.dependencies & keys}
            copy = task.substitute(renamed, key=(name := clone_key(key, seed)))
            if bind_to is not None and not renamed:
                copy, is_bound = Task(name, _first, copy, TaskRef(bind_to)), True
            tasks[name] = copy
        return MaterializedLayer(tasks), is_bound


def _first(value: object, _waited_for: object) -> object:
    return value


class _Reader(NamedTuple):
    """Gives tasks their windows of a source: from its chunks if it has any, or else directly."""

    source: ArraySource
    edges: list[Array]  # of a dask array's chunks

    def _chunks_in(self, window: Window) -> Iterator[Index]:
        spans = (
            range(np.searchsorted(along, s.start, "right") - 1, np.searchsorted(along, s.stop))
            for along, s in zip(self.edges, window, strict=True)
        )
        return product(*spans)

    def task(
        self, key: Key, function: Callable[..., object], windows: list[Window], *more: TaskRef
    ) -> Task:
        """Make a task that calls `function` with a way to read the windows, and with `more`."""
        if not is_dask(self.source):
            return Task(key, partial(function, partial(read, self.source)), *more)
        chunks = sorted({chunk for window in windows for chunk in self._chunks_in(window)})
        places = [
            tuple(slice(e[k], e[k + 1]) for e, k in zip(self.edges, c, strict=True)) for c in chunks
        ]
        inputs = List(*(TaskRef((self.source.name, *chunk)) for chunk in chunks))
        return Task(key, partial(_on_chunks, function, self.source.dtype, places), inputs, *more)


def _on_chunks(
    function: Callable[..., object],
    dtype: np.dtype,
    places: list[Window],
    chunks: list[Array],
    *more: object,
) -> object:
    def pixels_in(window: Window) -> Array:
        block = np.empty(window_shape(window), dtype)
        for place, chunk in zip(places, chunks, strict=True):
            if min(window_shape(shared := intersection(place, window))) > 0:
                block[relative(shared, window)] = np.asarray(chunk[relative(shared, place)])
        return block

    return function(pixels_in, *more)


def _solve_tile(
    plan: Plan, core: Window, request: Request, pixels_in: Read, *sectors: Sector
) -> Denoised:
    by_index = dict(zip(plan.sectors_of(core, request.with_field), sectors, strict=True))
    return plan.process(core, pixels_in, by_index, request)


def _task_on_tile(plan: Plan, request: Request, reader: _Reader, key: Key, index: Index) -> Task:
    core, name = plan.core(index), f"tvstokes-sector-{plan.token}"
    sectors = (TaskRef((name, *k)) for k in plan.sectors_of(core, request.with_field))
    return reader.task(
        key, partial(_solve_tile, plan, core, request), plan.widened(plan.window(core)), *sectors
    )


def _task_on_sector(plan: Plan, reader: _Reader, key: Key, index: Index) -> Task:
    solve = partial(plan.sector, index=index, request=Request())
    return reader.task(key, solve, plan.widened(plan.sectors.window(index)))


def _task_on_function(function: Callable[[Index], Array], key: Key, index: Index) -> Task:
    return Task(key, partial(function, index))


def _task_on_solved(name: str, part: str, key: Key, index: Index) -> Task:
    tile = index[1:] if part == "field" else index
    return Task(key, attrgetter(part), TaskRef((name, *tile)))


def _chunks(plan: Plan) -> tuple[tuple[int, ...], ...]:
    sides = zip(plan.layout.shape, plan.tile_shape, strict=True)
    return tuple((side,) * (n // side) + ((n % side,) if n % side > 0 else ()) for n, side in sides)


def lazy_result(plan: Plan, source: ArraySource, with_field: bool) -> list[da.Array]:
    """Return the image, and the field if asked, as dask arrays that share one solve per tile."""
    token, request = uuid4().hex, Request(with_field)
    solved = f"tvstokes-solve-{token}"
    edges = (
        [np.array([0, *accumulate(sizes)]) for sizes in source.chunks] if is_dask(source) else []
    )
    reader = _Reader(source, edges)
    # dask's own Array does not fit its DaskCollection protocol.
    inputs = cast(list[DaskCollection], [source] if is_dask(source) else [])
    tiles = _OnDemandLayer(solved, plan.grid, partial(_task_on_tile, plan, request, reader))
    graph = HighLevelGraph.from_collections(solved, tiles, inputs)
    if plan.sectors.splits:
        shared, needs = f"tvstokes-sector-{plan.token}", graph.dependencies[solved]
        sectors = _OnDemandLayer(shared, plan.sectors.grid, partial(_task_on_sector, plan, reader))
        dependencies = {**graph.dependencies, shared: needs, solved: {*needs, shared}}
        graph = HighLevelGraph({**graph.layers, shared: sectors}, dependencies)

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
    """Return a dask array whose chunks come from a function of the tile's index."""
    name = f"tvstokes-image-{uuid4().hex}"
    layer = _OnDemandLayer(name, plan.grid, partial(_task_on_function, tile_at))
    meta = np.empty((0,) * len(plan.grid), plan.dtype)
    return da.Array(HighLevelGraph({name: layer}, {name: set()}), name, _chunks(plan), meta=meta)
