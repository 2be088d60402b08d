"""Solve tiles and write each where it was solved, so that memory stays bounded."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass
from math import prod
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from ..stack.block import Request
from ..stack.plan import Plan
from ..stack.source import ArraySource
from ..stack.workers import Stop, default_workers, run_tasks
from .journal import Journal
from .writers.target import Sink, Target, Writer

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

    def __call__(self, number: int) -> float:
        plan, layout = self.plan, self.plan.layout
        cores = [plan.core(tuple(map(int, np.unravel_index(number, self.grid))))]
        if self._together in layout.axes:
            axis, core = layout.axes.index(self._together), cores[0]
            cores = [
                (*core[:axis], slice(k, k + 1), *core[axis + 1 :])
                for k in range(layout.shape[axis])
            ]
        results = [plan.solve(self.source, core, self.request) for core in cores]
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
        return max(result.relative_gap for result in results)


def stream(
    writers: list[Writer],
    sinks: list[list[Sink]],
    journal: Journal | None,
    progress: ProgressCallback | None,
    stop: Stop,
    client: "Client | None",
) -> list[float]:
    """Fill the outputs, but for what the journal lists; give each series' worst relative gap."""
    request = Request(with_field=len(writers) > 1)
    if client is None:
        request = request._replace(checkpoint=stop.checkpoint)
    tasks = []
    for k, image in enumerate(writers[0].targets):
        outputs = [(w.targets[k], s[k]) for w, s in zip(writers, sinks, strict=True)]
        tasks.append(_TileTask(image.series.array, image.plan, outputs, request))
    finished = [np.zeros(prod(task.grid), bool) for task in tasks]
    gaps = [0.0] * len(tasks)
    for series, tile, gap in journal.entries() if journal else ():
        finished[series][tile], gaps[series] = True, max(gaps[series], gap)
    passes = [later for writer in writers for later in writer.later_passes()]
    done = sum(int(flags.sum()) for flags in finished)
    total = sum(map(len, finished)) + sum(each.length // each.items_per_step for each in passes)
    workers = min(task.plan.affordable_workers(default_workers()) for task in tasks)

    def run(
        function: Callable[[_Item], _Result], items: Iterator[_Item]
    ) -> AbstractContextManager[Iterator[tuple[_Item, _Result]]]:
        return closing(run_tasks(function, items, workers, stop, client))

    report = progress or (lambda *_: None)
    report(done, total)
    for series, (task, flags) in enumerate(zip(tasks, finished, strict=True)):
        with run(task, (k for k, flag in enumerate(flags) if not flag)) as results:
            for tile, gap in results:
                gaps[series] = max(gaps[series], gap)
                if journal:
                    journal.add(series, tile, gap)
                report(done := done + 1, total)
    for later in passes:
        with run(later.function, later.items) as outcomes:
            for count, (_, result) in enumerate(outcomes, 1):
                later.collect(result)
                if count % later.items_per_step == 0:
                    report(done := done + 1, total)
    return gaps
