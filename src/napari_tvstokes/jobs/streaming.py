"""Solve tiles and write each where it was solved, so that memory stays bounded."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass
from itertools import chain, product, starmap
from math import prod
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from ..base.arrays import Array
from ..base.source import ArraySource
from ..base.windows import Window
from ..base.workers import Stop, default_workers, run_tasks
from ..formats.writers.target import Sink, Target, Writer
from ..pipeline.pipeline import Request
from ..stack.plan import Plan
from ..verdict.sums import PlaneIndex, PlaneSums, Sums, add_to
from .journal import Journal

if TYPE_CHECKING:
    from distributed import Client

ProgressCallback = Callable[[int, int], object]
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class _TileTask:
    """Solves and stores one tile. Samples or channels that a TIFF interleaves go together."""

    source: ArraySource
    plan: Plan
    outputs: list[tuple[Target, Sink]]
    request: Request

    @property
    def _together(self) -> str:
        return "C" if self.outputs[0][0].order.endswith("C") else "S"

    @property
    def grid(self) -> tuple[int, ...]:
        pairs = zip(self.plan.layout.axes, self.plan.grid, strict=True)
        return tuple(1 if letter == self._together else count for letter, count in pairs)

    def groups(self, is_done: Array, *, are_whole: bool) -> Iterator[list[int]]:
        """List the tiles that are left: one by one, or in whole runs that share their sectors."""
        region = tuple(
            slice(0, 1) if letter == self._together else part
            for letter, part in zip(self.plan.layout.axes, self.plan.whole, strict=True)
        )
        for group in self.plan.tile_groups(region):
            numbers = (int(np.ravel_multi_index(index, self.grid)) for index in group)
            if left := [number for number in numbers if not is_done[number]]:
                yield from [left] if are_whole else ([number] for number in left)

    def __call__(self, numbers: list[int]) -> list[tuple[float, PlaneSums]]:
        return list(map(self._solve, numbers))

    def _cores(self, number: int) -> list[Window]:
        layout = self.plan.layout
        core = self.plan.core(tuple(map(int, np.unravel_index(number, self.grid))))
        if self._together not in layout.axes:
            return [core]
        axis = layout.axes.index(self._together)
        return [
            (*core[:axis], slice(k, k + 1), *core[axis + 1 :]) for k in range(layout.shape[axis])
        ]

    def is_stored(self, number: int) -> bool:
        """Tell whether a tile is intact in every output."""
        pairs = product(self.outputs, self._cores(number))
        return all(sink.holds(target.window(core)) for (target, sink), core in pairs)

    def _solve(self, number: int) -> tuple[float, PlaneSums]:
        cores = self._cores(number)
        results = [self.plan.solve(self.source, core, self.request) for core in cores]
        for target, sink in self.outputs:
            arrays = (result.field if target.is_field else result.image for result in results)
            placed = [
                target.place(core, np.asarray(a)) for core, a in zip(cores, arrays, strict=True)
            ]
            if target.order.endswith(self._together):
                window = (*placed[0][0][:-1], slice(0, len(cores)))
                placed = [(window, np.concatenate([block for _, block in placed], axis=-1))]
            for window, block in placed:
                sink(window, block)
        sums = tuple(pair for result in results for pair in result.sums)
        return max(result.relative_gap for result in results), sums


def stream(
    plans: list[Plan],
    writers: list[Writer],
    sinks: list[list[Sink]],
    journal: Journal | None,
    progress: ProgressCallback,
    stop: Stop,
    client: "Client | None",
) -> list[tuple[float, PlaneSums]]:
    """Fill the outputs but for what the journal lists; return each series' worst gap and sums."""
    request = Request(with_field=len(writers) > 1)
    if client is None:
        request = request._replace(checkpoint=stop.checkpoint)
    tasks = []
    for k, (image, plan) in enumerate(zip(writers[0].targets, plans, strict=True)):
        outputs = [(w.targets[k], s[k]) for w, s in zip(writers, sinks, strict=True)]
        tasks.append(_TileTask(image.series.array, plan, outputs, request))
    finished = [np.zeros(prod(task.grid), bool) for task in tasks]
    gaps, tallies = [0.0] * len(tasks), [dict[PlaneIndex, Sums]() for _ in tasks]

    def count_in(series: int, tile: int, gap: float, sums: PlaneSums) -> None:
        finished[series][tile], gaps[series] = True, max(gaps[series], gap)
        add_to(tallies[series], sums)

    for series, tile, gap, sums in journal.entries() if journal else ():
        stop.checkpoint()
        # A tile that was lost once and solved again is listed twice.
        if not finished[series][tile] and tasks[series].is_stored(tile):
            count_in(series, tile, gap, sums)
    passes = [later for writer in writers for later in writer.later_passes()]
    done = sum(int(flags.sum()) for flags in finished)
    total = sum(map(len, finished)) + sum(each.length // each.items_per_step for each in passes)
    workers = min(task.plan.affordable_workers(default_workers()) for task in tasks)

    def run(
        function: Callable[[_Item], _Result], items: Iterator[_Item]
    ) -> AbstractContextManager[Iterator[tuple[_Item, _Result]]]:
        return closing(run_tasks(function, items, workers, stop, client))

    progress(done, total)
    for series, (task, flags) in enumerate(zip(tasks, finished, strict=True)):
        # The workers of a cluster share no memory, so each takes all tiles of its sectors.
        with run(task, task.groups(flags, are_whole=client is not None)) as results:
            for tile, solved in chain.from_iterable(starmap(zip, results)):
                count_in(series, tile, *solved)
                if journal:
                    journal.add(series, tile, *solved)
                progress(done := done + 1, total)
        task.plan.release()
    for later in passes:
        with run(later.function, later.items) as outcomes:
            for count, (_, result) in enumerate(outcomes, 1):
                later.collect(result)
                if count % later.items_per_step == 0:
                    progress(done := done + 1, total)
    return [(gap, tuple(tally.items())) for gap, tally in zip(gaps, tallies, strict=True)]
