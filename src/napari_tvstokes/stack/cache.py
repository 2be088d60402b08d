"""Solved tiles, kept so that looking, drawing arrows and saving never solve one twice."""

from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from functools import partial
from math import prod
from threading import Event, Lock

import numpy as np

from ..solver.operators import Array
from ..solver.progress import Progress
from .axes import Window, relative
from .block import Denoised, Request
from .memory import usable_memory
from .plan import Index, Plan, intersection, window_shape
from .source import ArraySource
from .workers import Stop, default_workers, run_tasks

Key = tuple[object, Index]  # a tile's owner, and its place


class TileCache:
    """Holds the most recently used tiles, up to `budget` bytes. Safe across threads."""

    def __init__(self, budget: int) -> None:
        self.budget, self.used = budget, 0
        self._tiles: OrderedDict[Key, Denoised] = OrderedDict()
        self._under_way: dict[Key, Event] = {}
        self._lock = Lock()

    def __contains__(self, key: Key) -> bool:
        return key in self._tiles

    def peek(self, key: Key) -> Denoised | None:
        """Give a tile if it is there, without waiting for it."""
        with self._lock:
            if key in self._tiles:
                self._tiles.move_to_end(key)
            return self._tiles.get(key)

    def get(
        self, key: Key, solve: Callable[[], Denoised], checkpoint: Callable[[], None]
    ) -> Denoised:
        """Give a tile: from the cache, from a thread that is solving it, or from `solve`."""
        while True:
            with self._lock:
                if key in self._tiles:
                    self._tiles.move_to_end(key)
                    return self._tiles[key]
                other = self._under_way.get(key)
                if other is None:
                    self._under_way[key] = Event()
                    break
            other.wait(0.1)
            checkpoint()
        try:
            tile = solve()
            with self._lock:
                self._tiles[key] = tile
                self.used += tile.image.nbytes
                while self.used > self.budget and len(self._tiles) > 1:
                    self.used -= self._tiles.popitem(last=False)[1].image.nbytes
            return tile
        finally:
            with self._lock:
                self._under_way.pop(key).set()

    def forget(self, owner: object) -> None:
        """Drop the tiles whose key starts with `owner`."""
        with self._lock:
            for key in [key for key in self._tiles if key[0] is owner]:
                self.used -= self._tiles.pop(key).image.nbytes


SHARED_CACHE = TileCache(min(usable_memory() // 4, 4 * 2**30))


class CachedStack:
    """A planned run whose tiles are solved on demand."""

    def __init__(self, plan: Plan, source: ArraySource) -> None:
        self.plan, self.source = plan, source
        self.worst = Denoised(np.empty(0), None, (Progress(0, 0.0, 0.0, 0.0),), True)
        """The record, without pixels, of the solve that has ended on the largest gap."""
        self._owner = object()  # a key that keeps neither this nor the source alive
        self._whole: Array | None = None

    def _solve(self, index: Index, checkpoint: Callable[[], None]) -> Denoised:
        tile = self.plan.solve(self.source, self.plan.core(index), Request(checkpoint=checkpoint))
        if tile.relative_gap >= self.worst.relative_gap:
            self.worst = tile._replace(image=np.empty(0))
        return tile._replace(image=tile.image.copy())  # a view would keep its overlap alive

    def _tile(self, index: Index, checkpoint: Callable[[], None]) -> Array:
        solve = partial(self._solve, index, checkpoint)
        return SHARED_CACHE.get((self._owner, index), solve, checkpoint).image

    def tile(self, index: Index) -> Array:
        """Give a copy of one tile."""
        return self.read(self.plan.core(index))

    def _assembled(self, window: Window, tiles: Iterable[tuple[Index, Array]]) -> Array:
        pixels = np.empty(window_shape(window), self.plan.dtype)
        for index, tile in tiles:
            core = self.plan.core(index)
            shared = intersection(window, core)
            pixels[relative(shared, window)] = tile[relative(shared, core)]
        return pixels

    def read(self, window: Window, checkpoint: Callable[[], None] = lambda: None) -> Array:
        """Give a copy of a window, solving what is missing in the calling thread."""
        if self._whole is not None:
            return self._whole[window].copy()
        indices = self.plan.indices(window)
        return self._assembled(window, ((k, self._tile(k, checkpoint)) for k in indices))

    def peek(self, window: Window) -> Array | None:
        """Give a window if that takes no solve."""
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
        """Give a window, solving what is missing on so many threads, or on all cores."""
        if self._whole is not None:
            return self._whole[window]
        indices = list(self.plan.indices(window))
        workers = self.plan.affordable_workers(workers or default_workers())

        def counted(tiles: Iterable[tuple[Index, Array]]) -> Iterator[tuple[Index, Array]]:
            for done, tile in enumerate(tiles, 1):
                yield tile
                if progress:
                    progress(done, len(indices))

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
        return missing * prod(self.plan.tile_shape)

    def fits_in_cache(self, window: Window, copies: int) -> bool:
        """Tell whether the cache holds the tiles of this many such windows."""
        pixels = sum(1 for _ in self.plan.indices(window)) * prod(self.plan.tile_shape)
        return copies * pixels * self.plan.dtype.itemsize <= SHARED_CACHE.budget

    def release(self) -> None:
        """Free this run's share of the cache."""
        SHARED_CACHE.forget(self._owner)
