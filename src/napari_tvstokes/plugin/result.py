"""A denoised layer with its arrows, kept in step with the viewer. Needs no Qt."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from napari.layers import Image, Vectors
from napari.utils.notifications import show_error

from .. import __version__
from ..files.settings_file import to_json
from ..stack.cache import CachedStack
from ..stack.graph import lazy_tiles
from ..stack.plan import window_shape
from ..stack.settings import Settings
from ..stack.workers import Stop
from .arrows import Arrows, ArrowStyle, make_arrows, why_no_arrows
from .background import Lane, Post
from .source import METADATA_KEY, Placement, Source, appearance
from .view import View, current_view
from .workarounds import connect_before_napari, guard_layer_removal

_INSTANT_PIXELS = 600**2  # solved in about the time of a few screen refreshes
_PLANES_AHEAD = (1, -1, 2)


@dataclass
class Run:
    """Everything about a result but its layers. `prepare` and `arrows` are for any thread."""

    source: Source
    settings: Settings
    placement: Placement
    stacks: list[CachedStack] = field(default_factory=list)

    def prepare(self, view: View | None, style: ArrowStyle, stop: Stop) -> Arrows:
        """Fit each level, and solve all that adding the layers will ask for."""
        self.stacks = [
            CachedStack(self.source.plan(self.settings, level, stop), array)
            for level, array in enumerate(self.source.levels)
        ]
        return self.arrows(view, style, stop)

    def needs(self, view: View) -> list[View]:
        """List what napari reads to show a view: of a pyramid, the thumbnail's plane as well."""
        top = len(self.stacks) - 1
        if not top:
            return [view]
        shape = self.stacks[top].plan.layout.shape
        ratios = self.source.downsampling(view.level) / self.source.downsampling(top)
        window = [slice(0, length) for length in shape]
        for axis, ratio in enumerate(ratios):
            if axis not in view.displayed:
                index = min(round(view.window[axis].start * ratio), shape[axis] - 1)
                window[axis] = slice(index, index + 1)
        return [view, View(top, tuple(window), view.displayed)]

    def fetch(self, view: View, stop: Stop) -> None:
        """Bring a view's tiles into the cache."""
        for level, window, _ in self.needs(view):
            with self.stacks[level].solved(self.stacks[level].plan.indices(window), stop) as tiles:
                for _ in tiles:
                    pass

    def arrows(self, view: View | None, style: ArrowStyle, stop: Stop) -> Arrows:
        """Solve a view, and draw its field."""
        if view is None:
            return Arrows.none(self.source.ndim)
        self.fetch(view, stop)
        stack = self.stacks[view.level]
        if why_no_arrows(stack.plan.layout, view):
            return Arrows.none(self.source.ndim)
        values, downsampling = (
            stack.gather(view.window, "field", stop),
            self.source.downsampling(view.level),
        )
        return make_arrows(
            values, stack.plan.layout, view, self.placement.to_world, downsampling, style
        )


def _layers(run: Run) -> tuple[Any, Any]:
    """Make both layers. The image starts hidden, so that napari does not solve plane 0."""
    layer, first = run.source.layer, run.stacks[0]
    levels = [lazy_tiles(stack.plan, stack.image_tile) for stack in run.stacks]
    data = levels if layer.multiscale else levels[0]
    if run.source.ndim == 2 and not layer.multiscale and isinstance(first.source, np.ndarray):
        data = first.gather(first.plan.whole, "image", Stop())

    def shared() -> dict[str, Any]:
        record = {
            "version": __version__,
            "source": layer.name,
            "settings": to_json(first.plan.settings),
        }
        return {"metadata": {METADATA_KEY: record}, **run.placement.options}

    kind = {"rgb": layer.rgb, "multiscale": layer.multiscale, "cache": False, "visible": False}
    image = Image(data, name=f"{layer.name} denoised", **kind, **shared(), **appearance(layer))
    image.contrast_limits_range = layer.contrast_limits_range
    look = {"vector_style": "arrow", "opacity": 0.9, "ndim": layer.ndim}
    vectors = Vectors(
        Arrows.none(layer.ndim).vectors, name=f"{layer.name} gradient", **look, **shared()
    )
    return image, vectors


class Result:
    """Adds a prepared run's layers to a viewer, which keeps this alive for as long as they stay.

    napari slices on the GUI thread, but skips hidden layers. So before a slow, unsolved plane is
    sliced, the image is hidden; it is shown again once that plane is in the cache.
    """

    def __init__(
        self,
        viewer: Any,
        run: Run,
        style: ArrowStyle,
        prepared: tuple[View | None, Arrows],
        post: Post | None,
    ) -> None:
        self.viewer, self.run, self.style = viewer, run, style
        self.image, self.vectors = _layers(run)
        self.on_note: Callable[[str], None] = lambda _: None
        self._note = ""
        self._lane, self._ahead, self._has_gui = Lane(post), Lane(post), post is not None
        self._view, self._is_held = prepared[0], True
        self._connections: list[tuple[Any, Callable[[Any], None]]] = []
        self._draw(prepared[1])
        if viewer is None:
            self.image.visible = True
            return
        guard_layer_removal(viewer)
        viewer.add_layer(self.image)
        viewer.add_layer(self.vectors)
        viewer.layers.selection.active = self.image
        dims = viewer.dims.events
        for event in (dims.point, dims.current_step, dims.order, dims.ndisplay):
            self._connect(event, self._hold_if_slow, before_napari=True)
            self._connect(event, self._follow)
        self._connect(viewer.layers.events.removed, self._on_removed)
        self._connect(self.vectors.events.visible, self.refresh)
        if self.image.multiscale:
            self._connect(self.image.events.set_data, self._follow)
        if self._current() == self._view or self.image.multiscale:
            self._release()
            self._fetch_ahead(self._view, None)
        self._follow()

    def _connect(self, event: Any, method: Callable[[], None], before_napari: bool = False) -> None:
        def handler(_event: Any) -> None:  # a function, as napari holds methods only weakly
            method()

        if before_napari:
            connect_before_napari(event, handler)
        else:
            event.connect(handler)
        self._connections.append((event, handler))

    @property
    def is_alive(self) -> bool:
        """Whether either layer is still in the viewer."""
        return bool(self._connections)

    @property
    def is_busy(self) -> bool:
        """Whether the view is still being solved."""
        return self._lane.is_busy

    def restyle(self, style: ArrowStyle) -> None:
        """Draw the arrows another way."""
        self.style = style
        self.refresh()

    def refresh(self) -> None:
        """Draw the arrows for the current view."""
        view, style = self._current(), self.style
        previous, self._view = self._view, view
        self._lane.cancel()
        if not self.is_alive or not (self._is_held or self.image.visible or self.vectors.visible):
            return
        is_slow = self._is_slow(view)
        if is_slow:
            self._ahead.cancel()
            self._say("Denoising the plane in view…")

        def show(arrows: Arrows) -> None:
            self._release()
            self._draw(arrows)
            self.explain_view()
            self._fetch_ahead(view, previous)

        is_small = view is None or np.prod(window_shape(view.window)) <= _INSTANT_PIXELS
        lane = Lane(None) if is_small and not is_slow else self._lane
        lane.start(lambda stop: self.run.arrows(view, style, stop), show, self._on_error)

    def explain_view(self) -> None:
        """Say why the view has no arrows, or withdraw what was said last."""
        view = self._view
        self._say(why_no_arrows(self.run.stacks[view.level].plan.layout, view) if view else "")

    def _say(self, note: str) -> None:
        if note != self._note:
            self._note = note
            self.on_note(note)

    def _current(self) -> View | None:
        return current_view(self.viewer, self.image)

    def _is_slow(self, view: View | None) -> bool:
        if view is None or not self._has_gui:
            return False
        unsolved = sum(
            self.run.stacks[v.level].unsolved_pixels(v.window) for v in self.run.needs(view)
        )
        settings = self.run.settings
        return unsolved > (
            _INSTANT_PIXELS if (settings.method, settings.couple) == ("joint", "YX") else 0
        )

    def _hold_if_slow(self) -> None:
        is_lazy = not isinstance(self.image.data, np.ndarray)
        if is_lazy and self.image.visible and self._is_slow(self._current()):
            self._is_held, self.image.visible = True, False

    def _release(self) -> None:
        if self._is_held:
            self._is_held, self.image.visible = False, True

    def _follow(self) -> None:
        if self._current() != self._view or (self._is_held and not self.is_busy):
            self.refresh()

    def _draw(self, arrows: Arrows) -> None:
        self.vectors.data = arrows.vectors
        if len(arrows.vectors):
            self.vectors.edge_width, self.vectors.edge_color = arrows.width, arrows.colours

    def _fetch_ahead(self, view: View | None, previous: View | None) -> None:
        """Solve the planes beside the view, first along the axis and the way that it last moved."""
        if view is None or not self._has_gui:
            return
        stack = self.run.stacks[view.level]
        sliders = [axis for axis in range(self.run.source.ndim) if axis not in view.displayed]
        if not sliders or not stack.fits_in_cache(view.window, 2 * len(_PLANES_AHEAD)):
            return
        moves = {a: view.window[a].start - (previous or view).window[a].start for a in sliders}
        axis = max(sliders, key=lambda a: (moves[a] != 0, stack.plan.layout.shape[a]))
        way, length = -1 if moves[axis] < 0 else 1, stack.plan.layout.shape[axis]

        def fetch(stop: Stop) -> None:
            for neighbour in filter(
                None, (view.stepped(axis, way * k, length) for k in _PLANES_AHEAD)
            ):
                self.run.fetch(neighbour, stop)

        self._ahead.start(fetch, lambda _: None, lambda _: None)  # an error shows on arrival

    def _on_error(self, error: Exception) -> None:
        self._draw(Arrows.none(self.run.source.ndim))
        self._say(str(error))
        show_error(f"This plane could not be denoised: {error}")

    def _on_removed(self) -> None:
        if self.image in self.viewer.layers or self.vectors in self.viewer.layers:
            return
        self._lane.cancel()
        self._ahead.cancel()
        while self._connections:
            event, handler = self._connections.pop()
            event.disconnect(handler)
        for stack in self.run.stacks:
            stack.release()
