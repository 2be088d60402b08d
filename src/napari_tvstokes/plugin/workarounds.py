"""The two places where the plugin leans on napari 0.9's internals. Both fail soft."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any


def connect_before_napari(event: Any, handler: Callable[[Any], None]) -> None:
    """Have a function hear an event before napari acts on it.

    napari runs callbacks from its own modules first, whatever position is asked for, and has no
    event for "about to slice". If that changes, a jump to an unsolved plane blocks until solved.
    """
    handler.__module__ = "napari.on_behalf_of_tvstokes"
    event.connect(handler, position="first")


class _ContextGuard:
    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer

    def __call__(self, _event: Any) -> None:
        with suppress(AttributeError, RuntimeError):  # no window, or one that is gone
            self._viewer.window._qt_viewer.canvas.native.makeCurrent()


def guard_layer_removal(viewer: Any) -> None:
    """Keep napari from crashing when layers are removed in quick succession.

    On removing a layer, napari flushes its OpenGL commands without making its canvas's context
    current, and with Mesa a later draw is then a segmentation fault. This plugin adds layers in
    pairs and removes its preview by itself, so it makes the context current first.
    """
    removing = viewer.layers.events.removing
    if not any(isinstance(callback, _ContextGuard) for callback in removing.callbacks):
        removing.connect(_ContextGuard(viewer))
