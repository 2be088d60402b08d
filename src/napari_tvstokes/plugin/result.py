"""A denoised layer, whose planes are solved in the background as they come into view."""

from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from math import prod
from threading import Lock, Thread

import numpy as np
from napari.layers import Image
from napari.utils.events import Event

from .. import __version__
from ..files.settings_file import to_json
from ..solver.operators import Array
from ..stack.axes import Window
from ..stack.block import convert
from ..stack.graph import lazy_tiles
from ..stack.plan import window_shape
from ..stack.source import read
from ..stack.workers import Stop
from .background import Post
from .events import Connections
from .fetcher import CANVAS, Fetcher, Piece
from .header import METADATA_KEY
from .lazy import DrawnArray, LazyArray
from .placement import LOOK, PLACE, apply, options_of
from .run import Run
from .words import result_name
from .workarounds import is_shown_flat

_THUMBNAIL = "thumbnail"
_PATIENCE = 0.15  # seconds that the canvas may wait for all channels together
_LARGEST_STAND_IN = 4096**2


def metadata_of(run: Run) -> dict[str, object]:
    """Record how a layer was made."""
    settings = to_json(run.stacks[0].plan.settings)
    record = {"version": __version__, "source": run.source.layer.name, "settings": settings}
    return {METADATA_KEY: record}


class Result:
    """Owns the layer, and keeps it lying where its source lies and looking as that looks.

    napari reads a layer on the GUI thread. Until a plane is solved it is handed the noisy one.
    Everyone else who reads the layer's data waits, and gets the denoised pixels.
    """

    def __init__(self, run: Run, post: Post | None) -> None:
        self.run, self.source, self._post = run, run.source.layer, post
        self.fetcher = Fetcher(run.stacks, post, run.layer_count)
        self._reading, self._links = Lock(), Connections()
        own = options_of(self.source, LOOK) | {
            "name": result_name(self.source.name, run.asked),
            "metadata": metadata_of(run),
            "cache": False,
            "visible": False,  # or napari would ask for the first plane
        }
        self.image = Image(self._data(), **(dict(self.source.as_layer_data_tuple()[1]) | own))
        self.image.contrast_limits_range = self.source.contrast_limits_range
        self._listen_to_fetcher()

    def link(self) -> None:
        """From now on, pass each change of place or look between source and result."""

        def copy(name: str, giver: Image, taker: Image, _event: Event) -> None:
            if giver.ndim == taker.ndim:
                apply(taker, options_of(giver, (name,)))

        for name in (*PLACE, *LOOK, "locked_data_level", "auto_contrast", "depiction"):
            for giver, taker in ((self.source, self.image), (self.image, self.source)):
                if name in giver.events:
                    self._links.add(giver.events[name], partial(copy, name, giver, taker))
        self._links.add(self.image.events.visible, self._on_visible)

    def renew(self, run: Run) -> None:
        """Show another run of the same settings, whose source may have changed meanwhile."""
        previous, self.run = self.fetcher, run
        previous.close()
        self.fetcher = Fetcher(run.stacks, self._post, run.layer_count)
        self.fetcher.on_change = previous.on_change
        self._listen_to_fetcher()
        self.image.metadata.update(metadata_of(run))
        self.image.data = self._data()

    def hold_in_memory(self, levels: list[Array]) -> None:
        """Replace the lazy data by arrays."""
        self.fetcher.withdraw(CANVAS, _THUMBNAIL)
        self.image.data = levels if self.image.multiscale else levels[0]

    def close(self) -> None:
        """Stop solving, and free the cache. The layer's data stay valid."""
        self._links.clear()
        self.fetcher.close()
        self._post = None
        for stack in self.run.stacks:
            stack.release()

    @property
    def is_noisy(self) -> bool:
        """Whether the canvas shows the source's pixels in its place."""
        fetcher = self.fetcher
        return self.image.visible and (fetcher.is_waiting(CANVAS) or fetcher.error is not None)

    def _listen_to_fetcher(self) -> None:
        redraw = partial(self.image.refresh, extent=False)
        self.fetcher.on_arrival |= {CANVAS: redraw, _THUMBNAIL: redraw}

    def _on_visible(self, _event: Event) -> None:
        if not self.image.visible:
            self.fetcher.withdraw(CANVAS, _THUMBNAIL)

    def _data(self) -> Array | DrawnArray | list[DrawnArray]:
        if self.run.is_plane_in_memory:
            return self.run.stacks[0].keep_whole(Stop())
        levels = [self._lazy_level(level) for level in range(len(self.run.stacks))]
        return levels if self.source.multiscale else levels[0]

    def _lazy_level(self, level: int) -> DrawnArray:
        stack = self.run.stacks[level]
        plan = stack.plan
        plain = lazy_tiles(plan, lambda index: stack.read(plan.core(index)))
        data = DrawnArray(plain.dask, plain.name, plain.chunks, plain.dtype)

        def for_canvas(key: tuple[slice | int, ...]) -> LazyArray:
            # Of a pyramid napari crops the view before it picks a plane, but not the thumbnail.
            is_cropped = any(getattr(part, "step", None) == 1 for part in key)
            is_flat = sum(part == slice(None) for part in key) < self.source.ndim
            # napari 0.6 asks for all of a single plane too, to draw its thumbnail.
            is_flat |= self.source.ndim == 2 and is_shown_flat(self.source)
            asker = _THUMBNAIL if self.source.multiscale and is_flat and not is_cropped else CANVAS
            draw = partial(self._draw, asker, level)
            return LazyArray.of(draw, plan.layout.shape, plan.dtype)[key]

        data.for_canvas = for_canvas
        return data

    def _draw(self, asker: str, level: int, window: Window) -> Array:
        stack = self.run.stacks[level]
        if self._post is None:
            return stack.read(window)
        patience = _PATIENCE / self.run.layer_count if asker == CANVAS else 0
        pixels = self.fetcher.get(asker, Piece(level, window), patience)
        if pixels is None and prod(window_shape(window)) <= _LARGEST_STAND_IN:
            pixels = self._soon(partial(read, stack.source, window), patience / 3)
            pixels = None if pixels is None else convert(pixels.astype("f4"), stack.plan.dtype)
        return np.zeros(window_shape(window), stack.plan.dtype) if pixels is None else pixels

    def _soon(self, fetch: Callable[[], Array], seconds: float) -> Array | None:
        """Read the source, unless it is slow: it may itself be computed, or far away."""
        if isinstance(self.run.source.levels[0], np.ndarray):
            return fetch()
        if not seconds or not self._reading.acquire(blocking=False):
            return None
        future = Future[Array | None]()

        def work() -> None:
            try:
                pixels = fetch()
            except Exception:  # the solve reads the same pixels, and reports it
                pixels = None
            self._reading.release()
            future.set_result(pixels)

        thread = Thread(target=work, name="tvstokes-stand-in")
        thread.start()
        thread.join(seconds)
        return future.result() if future.done() else None
