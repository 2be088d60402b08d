"""A denoised layer, whose planes are solved in the background as they come into view."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from math import prod
from queue import Empty, SimpleQueue
from typing import Any

import dask.array as da
import numpy as np
from napari.layers import Image
from napari.utils.events import Event

from ... import __version__
from ...base.arrays import Array, convert
from ...base.lazy_array import LazyArray
from ...base.source import read
from ...base.windows import Window, window_shape
from ...base.workers import Stop
from ...options.as_json import to_json
from ...stack.graph import lazy_tiles
from ..inputs.image import METADATA_KEY
from ..inputs.placement import LOOK, PLACE, apply, options_of
from ..inputs.quirks import Connections, is_napari_slicing, is_shown_flat
from .background import LatestOnlyWorker
from .names import settings_label
from .solving import CANVAS, Piece, Run

_PATIENCE = 0.15  # seconds that the canvas may wait for all channels together
_LARGEST_STAND_IN = 4096**2
_THUMBNAIL = "thumbnail"
_ASKERS = CANVAS, _THUMBNAIL


def metadata_of(run: Run) -> dict[str, object]:
    """Record how a layer was made."""
    settings = to_json(run.stacks[0].fit.chosen)
    record = {"version": __version__, "source": run.source.layer.name, "settings": settings}
    return {METADATA_KEY: record}


class Drawing:
    """Hands a run's pixels to one layer, and the noisy ones until a plane is solved.

    napari reads a layer on the GUI thread, and cannot be told to come back later.
    """

    def __init__(self, run: Run) -> None:
        self.run, self.image = run, None
        self._reader, self._links = LatestOnlyWorker(lambda deliver: deliver()), Connections()

    def attach(self, image: Image) -> None:
        """Redraw this layer whenever its pixels arrive."""
        self.image = image
        for asker in _ASKERS:
            self.run.fetcher.listen(asker, partial(image.refresh, extent=False))
        self._links.add(image.events.visible, lambda _: self._withdraw_unless(image.visible))
        self._links.add(image.events.data, lambda _: self._withdraw_unless(self.levels_of(image)))

    def _withdraw_unless(self, is_drawn: object) -> None:
        if not is_drawn:
            self.run.fetcher.withdraw(*_ASKERS)

    def close(self) -> None:
        """Stop solving. The layer's data stay valid, and whoever reads them waits."""
        self._links.clear()
        self.run.fetcher.leave(*_ASKERS)

    @staticmethod
    def levels_of(image: Image) -> list["DrawnArray"]:
        """Return a layer's data, if they are drawn this way."""
        levels = image.data if image.multiscale else [image.data]
        return [level for level in levels if isinstance(level, DrawnArray)]

    @property
    def error(self) -> Exception | None:
        """Why the plane in view is not denoised."""
        return self.run.fetcher.errors.get(CANVAS)

    @property
    def is_noisy(self) -> bool:
        """Whether the canvas shows the source's pixels in the layer's place."""
        is_missing = self.run.fetcher.is_waiting(CANVAS) or self.error is not None
        return is_missing and self.image is not None and self.image.visible

    def for_canvas(self, level: int, part: LazyArray, key: tuple[slice | int, ...]) -> LazyArray:
        """Return what napari slices from a part of a level."""
        source = self.run.source
        ndim = sum(isinstance(each, range) for each in part.chosen[: source.ndim])
        # Of a pyramid napari crops the view before it picks a plane, but not the thumbnail.
        is_cropped = any(getattr(each, "step", None) == 1 for each in key)
        is_flat = sum(each == slice(None) for each in key) < ndim
        # napari 0.6 asks for all of a single plane too, to draw its thumbnail.
        is_flat |= ndim == 2 and is_shown_flat(source.layer)
        asker = _THUMBNAIL if source.layer.multiscale and is_flat and not is_cropped else CANVAS
        return LazyArray(partial(self._draw, asker, level), part.dtype, part.chosen)[key]

    def _draw(self, asker: str, level: int, window: Window) -> Array:
        stack, fetcher = self.run.stacks[level], self.run.fetcher
        if self.run.post is None or (self.image is not None and not fetcher.knows(asker)):
            return stack.read(window)
        patience = _PATIENCE / self.run.layer_count * (asker == CANVAS)
        pixels = fetcher.get(asker, Piece(level, window), patience)
        if pixels is None and prod(window_shape(window)) <= _LARGEST_STAND_IN:
            pixels = self._soon(partial(read, stack.source, window), patience / 3)
            pixels = None if pixels is None else convert(pixels.astype("f4"), stack.plan.dtype)
        return np.zeros(window_shape(window), stack.plan.dtype) if pixels is None else pixels

    def _soon(self, fetch: Callable[[], Array], seconds: float) -> Array | None:
        """Read the source, unless it is slow: it may itself be computed, or far away."""
        # A layer that is being made takes its contrast from what it gets.
        if isinstance(self.run.source.levels[0], np.ndarray) or self.image is None:
            return fetch()
        answer = SimpleQueue[Array | None]()
        if seconds and not self._reader.is_busy:  # the solve reads them too, and reports an error
            self._reader.start(lambda _: fetch(), answer.put, lambda _: answer.put(None))
            with suppress(Empty):
                return answer.get(timeout=seconds)
        return None


class DrawnArray(da.Array):
    """An ordinary dask array to all but napari's slicing, which never waits for it unseen."""

    drawing: Drawing
    _level: int
    _part: LazyArray  # only gives the shape and type of the level

    @classmethod
    def of(cls, plain: da.Array, drawing: Drawing, level: int, part: LazyArray) -> "DrawnArray":
        """Wrap the dask array of a level."""
        array = cls(plain.dask, plain.name, plain.chunks, plain.dtype)
        array.drawing, array._level, array._part = drawing, level, part
        return array

    def __getitem__(self, key: Any) -> LazyArray | da.Array:
        if is_napari_slicing():
            return self.drawing.for_canvas(self._level, self._part, key)
        return super().__getitem__(key)


class Result:
    """The layer that shows a run. It lies where its source lies, and looks as that looks."""

    def __init__(self, run: Run) -> None:
        self.source, self.drawing, self._links = run.source.layer, Drawing(run), Connections()
        own = options_of(self.source, LOOK) | {
            "name": f"{run.name} {settings_label(run.asked, run.joint.plan.fitted)}",
            "metadata": metadata_of(run),
            "cache": False,
            "visible": False,  # or napari would ask for the first plane
        }
        self.image = Image(self._data(), **(dict(self.source.as_layer_data_tuple()[1]) | own))
        self.image.contrast_limits_range = self.source.contrast_limits_range
        self.drawing.attach(self.image)

    @property
    def run(self) -> Run:
        """What it shows."""
        return self.drawing.run

    def link(self) -> None:
        """From now on, pass each change of place or look between source and result."""

        def copy(name: str, giver: Image, taker: Image, _event: Event) -> None:
            if giver.ndim == taker.ndim:
                apply(taker, options_of(giver, (name,)))

        for name in (*PLACE, *LOOK, "locked_data_level", "auto_contrast", "depiction"):
            for giver, taker in ((self.source, self.image), (self.image, self.source)):
                if name in giver.events:
                    self._links.add(giver.events[name], partial(copy, name, giver, taker))

    def renew(self, run: Run) -> None:
        """Show another run of the same settings, whose source may have changed meanwhile."""
        self.drawing.close()
        self.drawing = Drawing(run)
        self.drawing.attach(self.image)
        self.image.metadata.update(metadata_of(run))
        self.image.data = self._data()

    def close(self) -> None:
        """Leave the layer to itself."""
        self._links.clear()
        self.drawing.close()

    def _data(self) -> Array | DrawnArray | list[DrawnArray]:
        if self.run.is_plane_in_memory:
            return self.run.stacks[0].keep_whole(Stop())
        levels = []
        for level, stack in enumerate(self.run.stacks):
            plain = lazy_tiles(stack.plan, stack.tile)
            whole = LazyArray.of(stack.read, plain.shape, plain.dtype)
            levels.append(DrawnArray.of(plain, self.drawing, level, whole))
        return levels if self.source.multiscale else levels[0]
