"""Solved tiles, kept so that an image and its field never solve the same tile twice."""

from collections import OrderedDict
from collections.abc import Callable, Iterable
from contextlib import closing
from functools import partial
from math import prod
from threading import Event, Lock
from typing import Any

import numpy as np

from ..solver.operators import Array
from .axes import Window
from .block import Denoised, Request
from .memory import usable_memory
from .plan import Index, Plan, intersection, relative, window_shape
from .workers import Stop, default_workers, run_tasks


def _size(tile: Denoised) -> int:
    return tile.image.nbytes + (0 if tile.field is None else tile.field.nbytes)


class TileCache:
    """Holds the most recently used tiles, up to `budget` bytes. Safe across threads."""

    def __init__(self, budget: int) -> None:
        self.budget, self.used = budget, 0
        self._tiles: OrderedDict[Any, Denoised] = OrderedDict()
        self._under_way: dict[Any, Event] = {}
        self._lock = Lock()

    def __contains__(self, key: Any) -> bool:
        return key in self._tiles

    def get(
        self, key: Any, solve: Callable[[], Denoised], checkpoint: Callable[[], None]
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
                self.used += _size(tile)
                while self.used > self.budget and len(self._tiles) > 1:
                    self.used -= _size(self._tiles.popitem(last=False)[1])
            return tile
        finally:
            with self._lock:
                self._under_way.pop(key).set()

    def forget(self, owner: object) -> None:
        """Drop the tiles whose key starts with `owner`."""
        with self._lock:
            for key in [key for key in self._tiles if key[0] is owner]:
                self.used -= _size(self._tiles.pop(key))


SHARED_CACHE = TileCache(min(usable_memory() // 4, 4 * 2**30))


class CachedStack:
    """A planned run whose tiles are solved on demand."""

    def __init__(self, plan: Plan, source: Any) -> None:
        self.plan, self.source = plan, source
        self._owner = object()  # a key that keeps neither this nor the source alive

    def tile(self, index: Index, checkpoint: Callable[[], None] = lambda: None) -> Denoised:
        """Give one tile's image and field. They belong to the cache: do not change them."""
        request = Request(with_field=True, with_jumps=True, checkpoint=checkpoint)
        solve = partial(self.plan.solve, self.source, self.plan.core(index), request)
        return SHARED_CACHE.get((self._owner, index), solve, checkpoint)

    def image_tile(self, index: Index) -> Array:
        """Give a copy of one tile's image."""
        return self.tile(index).image.copy()

    def unsolved_pixels(self, window: Window) -> int:
        """Count the pixels that showing `window` would have to solve."""
        missing = (i for i in self.plan.indices(window) if (self._owner, i) not in SHARED_CACHE)
        return sum(prod(window_shape(self.plan.window(self.plan.core(i)))) for i in missing)

    def fits_in_cache(self, window: Window, copies: int) -> bool:
        """Tell whether the cache holds the tiles of this many such windows."""
        each = (
            self.plan.dtype.itemsize + len(self.plan.layout.couple) * self.plan.field_dtype.itemsize
        )
        count = sum(1 for _ in self.plan.indices(window))
        return copies * count * prod(self.plan.tile_shape) * each <= SHARED_CACHE.budget

    def solved(self, indices: Iterable[Index], stop: Stop) -> closing[Any]:
        """Solve tiles on all cores; iterate within ``with`` over each index and tile."""
        workers = self.plan.affordable_workers(default_workers())
        return closing(
            run_tasks(partial(self.tile, checkpoint=stop.checkpoint), indices, workers, stop)
        )

    def gather(
        self,
        window: Window,
        part: str,
        stop: Stop,
        progress: Callable[[int, int], object] | None = None,
    ) -> Array:
        """Put together the "image" or the "field" in a window."""
        plan, indices = self.plan, list(self.plan.indices(window))
        components = (len(plan.layout.couple),) if part == "field" else ()
        whole = np.empty(
            components + window_shape(window), plan.field_dtype if components else plan.dtype
        )
        with self.solved(indices, stop) as tiles:
            for done, (index, tile) in enumerate(tiles, 1):
                shared = intersection(window, plan.core(index))
                piece = getattr(tile, part)[(..., *relative(shared, plan.core(index)))]
                place: Any = (..., *relative(shared, window))
                whole[place] = piece
                if progress:
                    progress(done, len(indices))
        return whole

    def release(self) -> None:
        """Free this run's share of the cache."""
        SHARED_CACHE.forget(self._owner)
