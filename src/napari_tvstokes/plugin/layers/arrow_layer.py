"""A Vectors layer that shows the slopes of a result, in the plane that is in view."""

from collections.abc import Callable
from math import prod

from napari.components import ViewerModel
from napari.layers import Vectors

from ...base.windows import window_shape
from ...measure.arrows import Arrows, ArrowStyle
from ..inputs.placement import PLACE, Placement, apply, options_of
from ..inputs.quirks import Connections, camera_of
from ..inputs.view import View, current_view
from .background import LatestOnlyWorker
from .denoised import Result, metadata_of
from .slopes_in_view import why_no_arrows
from .solving import QUICK_PIXELS, Piece

_ASKER = "arrows"
_LOOKS = {"normals": "arrow", "tangents": "line"}


class ArrowLayer:
    """Follows the viewer. It can be handed from one result to another of the same picture."""

    def __init__(self, viewer: ViewerModel | None, result: Result, style: ArrowStyle) -> None:
        self.result, self.style = result, style
        self.note = ""  # why there are no arrows
        self.on_change: Callable[[], None] = lambda: None
        self._viewer = viewer
        self._post = result.run.post
        self._worker = LatestOnlyWorker(result.run.post)
        self._connections, self._of_result = Connections(), Connections()
        self._view: View | None = None
        self._undrawn: Arrows | None = None
        ndim = result.image.ndim
        self.layer = Vectors(
            Arrows.none(ndim).vectors,
            ndim=ndim,
            name=self._name(),
            metadata=metadata_of(result.run),
            vector_style=_LOOKS[style.kind],
            opacity=0.8,
            blending="translucent_no_depth",
            projection_mode="none",
            **options_of(result.image, PLACE),
        )

    @property
    def is_busy(self) -> bool:
        """Whether the arrows of the view are still to come."""
        is_waiting = self.result.run.fetcher.is_waiting(_ASKER) or self._worker.is_busy
        return is_waiting or (self._undrawn is not None and self.layer.visible)

    @property
    def _is_flat_in_3d(self) -> bool:
        return self._viewer is not None and self._viewer.dims.ndisplay > self.layer.ndim

    def start(self) -> None:
        """Draw the arrows, and from now on follow the view."""
        if self._viewer is not None:
            dims = self._viewer.dims.events
            for name in ("point", "order", "margin_left", "margin_right"):
                self._connections.add(dims[name], lambda _: self._follow_view())
            for event in (dims.ndisplay, self.layer.events.visible):
                self._connections.add(event, lambda _: self.refresh())
            flipped = camera_of(self._viewer).events.orientation
            self._connections.add(flipped, lambda _: self._follow_view())
            self._connections.add(self.layer.events.set_data, lambda _: self._on_sliced())
        self.follow(self.result)

    def follow(self, result: Result) -> None:
        """Show the slopes of this result."""
        self._leave_result()
        is_renamed = not self.layer.name.startswith(self._name())
        previous, self.result = self.result, result
        if not is_renamed and previous.source is not result.source:
            self.layer.name = self._name()
        self.layer.metadata.update(metadata_of(result.run))
        result.run.fetcher.listen(_ASKER, self.refresh)
        for name in PLACE:
            self._of_result.add(result.image.events[name], lambda _: self._on_moved())
        for name in ("set_data", "projection_mode"):
            self._of_result.add(result.image.events[name], lambda _: self._follow_view())
        self._on_moved()

    def restyle(self, style: ArrowStyle) -> None:
        """Draw the arrows another way."""
        self.style = style
        self.refresh()

    def close(self) -> None:
        """Leave the layer as it is from now on."""
        self._connections.clear()
        self._leave_result()
        self._undrawn = None

    def refresh(self) -> None:
        """Draw the arrows for the current view."""
        self._worker.cancel()
        result, style = self.result, self.style
        self._view = view = current_view(self._viewer, result.image)
        self._say(why_no_arrows(result.run.stacks[view.level].plan.layout, view) if view else "")
        if view is None or self.note or not self.layer.visible:
            result.run.fetcher.withdraw(_ASKER)
            if self.layer.visible:
                self._draw(Arrows.none(self.layer.ndim))
            return
        if not len(self.layer.data) and self._is_flat_in_3d:
            self._draw(Arrows.none(2))
        field, to_world = result.run.fields[view.level], Placement.of(result.image).to_space
        window = field.window(view)
        if (pixels := result.run.fetcher.get(_ASKER, Piece(view.level, window))) is None:
            return
        is_quick = field.is_measured(view) and prod(window_shape(window)) <= QUICK_PIXELS
        worker = LatestOnlyWorker(None) if is_quick else self._worker
        worker.start(lambda _: field.arrows(view, pixels, to_world, style), self._draw, self._fail)

    def draw_now(self) -> None:
        """Work out the arrows in this thread, for a script that is about to read them."""
        view, run = self._view, self.result.run
        if view is not None and self.is_busy:
            self._worker.cancel()
            self.result.run.fetcher.withdraw(_ASKER)
            field, to_world = run.fields[view.level], Placement.of(self.result.image).to_space
            pixels = run.stacks[view.level].read(field.window(view))
            self._draw(field.arrows(view, pixels, to_world, self.style))

    def _name(self) -> str:
        return f"{self.result.run.name} gradient"

    def _leave_result(self) -> None:
        self._worker.cancel()
        self._of_result.clear()
        self.result.run.fetcher.leave(_ASKER)

    def _on_moved(self) -> None:
        apply(self.layer, options_of(self.result.image, PLACE))
        self.refresh()

    def _follow_view(self) -> None:
        if current_view(self._viewer, self.result.image) != self._view:
            self.refresh()

    def _say(self, note: str) -> None:
        if note != self.note:
            self.note = note
            self.on_change()

    def _fail(self, error: Exception) -> None:
        self._draw(Arrows.none(self.layer.ndim))
        self._say(f"No arrows: {error}")

    def _on_sliced(self) -> None:
        if self._undrawn is not None and self._post is not None:
            self._post(lambda: None if self._undrawn is None else self._draw(self._undrawn))

    def _draw(self, arrows: Arrows) -> None:
        if not len(arrows.vectors) and self._is_flat_in_3d:  # napari raises if this one is empty
            arrows = Arrows.none(2, count=1)
        # With async slicing, napari applies the indices of an old slice to the new data. So the
        # data change only while no slice is under way, and are sliced before anything is drawn.
        is_safe = self.layer.loaded or self._post is None or not len(self.layer.data)
        self._undrawn = None if is_safe else arrows
        if self._undrawn is None:
            self.layer.data = arrows.vectors
            self.layer.features = arrows.features
            self.layer.set_view_slice()
            if self.layer.vector_style != (look := _LOOKS[self.style.kind]):
                self.layer.vector_style = look
            if len(arrows.vectors):
                if self.layer.edge_width != arrows.width:
                    self.layer.edge_width = arrows.width
                self.layer.edge_color = arrows.colours
