"""Where napari's releases differ, where the plugin leans on its internals, and its events."""

import re
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar
from weakref import WeakMethod

from napari.components import Camera, ViewerModel
from napari.layers import Layer
from napari.utils.events import Event, EventEmitter

_Item = TypeVar("_Item")
_SLICING_MODULE = re.compile(r"napari\.layers\..*\._slice")


class SliceCarrier:
    """Brings napari's async slices to the GUI thread by `post`, for as long as we need a viewer.

    napari's own way, superqt's ``ensure_main_thread``, makes and breaks a Qt connection on the
    slicing thread. On PySide6 that deadlocks if a widget is restyled meanwhile.
    """

    def __init__(self, viewer: ViewerModel, post: Callable[[Callable[[], None]], None]) -> None:
        self._viewer, self._post = viewer, post
        self._handler: Callable[[], Callable[[Event], None] | None] = lambda: None  # weak
        self._is_carrying = False

    def take_over(self) -> None:
        """Stand in for napari's handler, unless that has been done."""
        # There may be no window, or a release that slices otherwise.
        with suppress(AttributeError):
            if not self._is_carrying:
                ready = self._viewer._layer_slicer.events.ready
                handler = self._viewer.window._qt_viewer._on_slice_ready
                self._handler, self._is_carrying = WeakMethod(handler), True
                ready.connect(self._carry)
                ready.disconnect(handler)

    def give_back(self) -> None:
        """Connect napari's handler again."""
        if self._is_carrying and (handler := self._handler()) is not None:
            ready = self._viewer._layer_slicer.events.ready
            ready.connect(handler)
            ready.disconnect(self._carry)
        self._is_carrying = False

    def _carry(self, event: Event) -> None:
        def deliver() -> None:
            if (handler := self._handler()) is not None:
                handler(event)

        self._post(deliver)


def unwrapped(item: _Item) -> _Item:
    """See through the proxy that napari hands to plugins, so that layers compare by identity."""
    return getattr(item, "__wrapped__", item)


def camera_of(viewer: ViewerModel) -> Camera:
    """Return the camera, which moved in napari 0.9."""
    return getattr(viewer, "scene", viewer).camera


def grid_of(viewer: ViewerModel) -> Any:
    """Return the settings of grid mode, which moved in napari 0.9."""
    return getattr(viewer, "canvas", viewer).grid


def text_overlay_of(viewer: ViewerModel) -> Any:
    """Return the text on the canvas, which moved in napari 0.9."""
    return viewer.canvas.overlays.text if hasattr(viewer, "canvas") else viewer.text_overlay


def canvas_size(viewer: ViewerModel) -> tuple[int, int]:
    """Return the canvas's height and width, which are public only from napari 0.9."""
    if hasattr(viewer, "canvas"):
        return viewer.canvas.size
    return getattr(viewer, "_canvas_size", (2000, 2000))


def is_shown_flat(layer: Layer) -> bool:
    """Tell whether napari shows a layer in its 2D view."""
    return getattr(getattr(layer, "_slice_input", None), "ndisplay", 2) == 2


def is_napari_slicing() -> bool:
    """Tell whether the caller was itself called by napari, to fetch pixels for the canvas.

    napari has no way to say "not yet" to it, and no event before it reads. If its modules are
    renamed, this is false, and the window waits for each plane to be solved.
    """
    return bool(_SLICING_MODULE.fullmatch(sys._getframe(2).f_globals.get("__name__", "")))


class _ContextGuard:
    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer

    def __call__(self, _event: object) -> None:
        with suppress(AttributeError, RuntimeError):  # no window, or one that is gone
            self._viewer.window._qt_viewer.canvas.native.makeCurrent()


def guard_layer_removal(viewer: ViewerModel) -> None:
    """Keep napari from crashing when layers are removed in quick succession.

    On removing a layer, napari flushes its OpenGL commands without making its canvas's context
    current, and with Mesa a later draw is then a segmentation fault. This plugin removes layers
    by itself, so it makes the context current first.
    """
    viewer.layers.events.removing.connect(_ContextGuard(viewer))


class Connections:
    """Keeps each listener alive for as long as its emitter lives, or until `clear`."""

    def __init__(self) -> None:
        self._made: list[tuple[EventEmitter, Callable[[Event], None]]] = []

    def __bool__(self) -> bool:
        return bool(self._made)

    def add(self, emitter: EventEmitter, listener: Callable[[Event], object]) -> None:
        """Call `listener` with each event."""

        def handler(event: Event) -> None:  # a function, as napari holds methods only weakly
            listener(event)

        emitter.connect(handler, position="last")
        self._made.append((emitter, handler))

    def clear(self) -> None:
        """Disconnect every listener."""
        while self._made:
            emitter, handler = self._made.pop()
            emitter.disconnect(handler)
