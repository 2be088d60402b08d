"""Solved tiles, kept so that looking, drawing arrows and saving never solve one twice."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from functools import partial
from itertools import count, filterfalse
from math import prod
from typing import TypeVar

import numpy as np

from ..base.arrays import Array
from ..base.lru import LruCache
from ..base.memory import usable_memory
from ..base.source import ArraySource, read
from ..base.windows import Window, intersection, relative, window_shape
from ..base.workers import Stop, default_workers, run_tasks
from ..movie.sector_grid import Index
from ..pipeline.pipeline import Denoised, Request
from ..solver.progress import Progress
from ..verdict.sums import PlaneSums
from .planning import StackFit

_Result = TypeVar("_Result")
# By a tile's owner and its place.
SHARED_CACHE = LruCache[tuple[object, Index], Denoised](
    min(usable_memory() // 4, 4 * 2**30), lambda tile: tile.image.nbytes
)


class CachedStack:
    """A planned run whose tiles are solved on demand."""

    def __init__(self, fit: StackFit, source: ArraySource) -> None:
        self.fit, self.plan, self.source = fit, fit.plan, source
        self.worst = Denoised(np.empty(0), None, (Progress(0, 0.0, 0.0, 0.0),), True)
        """The record, without pixels, of the solve that has ended on the largest gap."""
        self._owner = object()  # a key that keeps neither this nor the source alive
        self._whole: Array | None = None
        self.sums_by_tile: dict[Index, PlaneSums] = {}  # also of those that are no longer kept

    def sums(self) -> PlaneSums:
        """Return the sums of all that has been solved."""
        return tuple(pair for tile in list(self.sums_by_tile.values()) for pair in tile)

    def _solve(self, index: Index, checkpoint: Callable[[], None]) -> Denoised:
        tile = self.plan.solve(self.source, self.plan.core(index), Request(checkpoint=checkpoint))
        if tile.relative_gap >= self.worst.relative_gap:
            self.worst = tile._replace(image=np.empty(0))
        self.sums_by_tile[index] = tile.sums
        return tile._replace(image=tile.image.copy())  # a view would keep its overlap alive

    def _tile(self, index: Index, checkpoint: Callable[[], None]) -> Array:
        solve = partial(self._solve, index, checkpoint)
        return SHARED_CACHE.get((self._owner, index), solve, checkpoint).image

    def tile(self, index: Index) -> Array:
        """Return a copy of one tile."""
        return self.read(self.plan.core(index))

    def _assembled(self, window: Window, tiles: Iterable[tuple[Index, Array]]) -> Array:
        pixels = np.empty(window_shape(window), self.plan.dtype)
        for index, tile in tiles:
            core = self.plan.core(index)
            shared = intersection(window, core)
            pixels[relative(shared, window)] = tile[relative(shared, core)]
        return pixels

    def read(self, window: Window, checkpoint: Callable[[], None] = lambda: None) -> Array:
        """Return a copy of a window, solving what is missing in the calling thread."""
        if self._whole is not None:
            return self._whole[window].copy()
        indices = self.plan.indices(window)
        return self._assembled(window, ((k, self._tile(k, checkpoint)) for k in indices))

    def peek(self, window: Window) -> Array | None:
        """Return a window if that takes no solve."""
        if self._whole is not None:
            return self._whole[window]
        tiles = []
        for index in self.plan.indices(window):
            if (tile := SHARED_CACHE.peek((self._owner, index))) is None:
                return None
            tiles.append((index, tile.image))
        return self._assembled(window, tiles)

    def gather(
        self,
        window: Window,
        stop: Stop,
        progress: Callable[[int, int], object] | None = None,
        *,
        workers: int | None = None,
    ) -> Array:
        """Return a window, solving what is missing on so many threads, or on all cores."""
        if self._whole is not None:
            return self._whole[window]
        indices = list(self.plan.indices(window))
        workers = self.plan.affordable_workers(workers or default_workers())

        sectors, done = self._unsolved_sectors(window), count(1)

        def counted(results: Iterable[_Result]) -> Iterator[_Result]:
            for result in results:
                yield result
                if progress:
                    progress(next(done), len(sectors) + len(indices))

        prepare = partial(
            self.plan.sector,
            partial(read, self.source),
            request=Request(checkpoint=stop.checkpoint),
        )
        with closing(run_tasks(prepare, sectors, workers, stop)) as prepared:
            deque(counted(prepared), maxlen=0)
        solve = partial(self._tile, checkpoint=stop.checkpoint)
        with closing(run_tasks(solve, indices, workers, stop)) as tiles:
            return self._assembled(window, counted(tiles))

    def keep_whole(self, stop: Stop, progress: Callable[[int, int], object] | None = None) -> Array:
        """Solve everything into one array, which serves all reads from then on."""
        self._whole = self.gather(self.plan.whole, stop, progress)
        self.release()
        return self._whole

    def unsolved_pixels(self, window: Window) -> int:
        """Estimate the pixels that showing `window` would have to solve."""
        if self._whole is not None:
            return 0
        missing = sum((self._owner, k) not in SHARED_CACHE for k in self.plan.indices(window))
        shared = (self.plan.sectors.window(k) for k in self._unsolved_sectors(window))
        return missing * prod(self.plan.tile_shape) + sum(map(prod, map(window_shape, shared)))

    def _unsolved_sectors(self, window: Window) -> list[Index]:
        """List the sectors that one frame waits for. Those of more might not stay cached."""
        if not self.plan.sectors.splits or window_shape(window)[self.plan.layout.coupled[0]] > 1:
            return []
        tiles = (k for k in self.plan.indices(window) if (self._owner, k) not in SHARED_CACHE)
        needed = {k for tile in tiles for k in self.plan.sectors_of(self.plan.core(tile), False)}
        return sorted(filterfalse(self.plan.has_sector, needed))

    def fits_in_cache(self, window: Window, copies: int) -> bool:
        """Tell whether the cache holds the tiles of this many such windows."""
        pixels = sum(1 for _ in self.plan.indices(window)) * prod(self.plan.tile_shape)
        return copies * pixels * self.plan.dtype.itemsize <= SHARED_CACHE.budget

    def release(self) -> None:
        """Free this run's share of the cache."""
        SHARED_CACHE.forget(lambda key: key[0] is self._owner)
        self.plan.release()
