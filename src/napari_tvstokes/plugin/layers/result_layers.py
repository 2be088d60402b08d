"""Which version of each picture is on screen: its source, a result or the preview."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from weakref import WeakKeyDictionary, WeakValueDictionary

from napari.components import ViewerModel
from napari.layers import Image, Layer
from napari.utils.events import Event

from ...base.workers import CancelledError
from ...measure.arrows import ArrowStyle
from ...options.settings import Settings
from ..inputs.channels import channels_of, is_original, is_part_of
from ..inputs.image import give_true_depth, notes_of
from ..inputs.quirks import Connections, SliceCarrier, grid_of, guard_layer_removal, text_overlay_of
from .arrow_layer import ArrowLayer
from .background import Post
from .denoised import Drawing, Result
from .solving import Run

_OF_VIEWERS: "WeakValueDictionary[int, ResultLayers]" = WeakValueDictionary()


class Caption:
    """Borrows the viewer's text overlay, and gives it back as it was."""

    def __init__(self, viewer: ViewerModel) -> None:
        self._overlay = text_overlay_of(viewer)
        self._borrowed: dict[str, object] | None = None
        self._text = ""

    def show(self, text: str) -> None:
        """Put up a text."""
        overlay = self._overlay
        if self._borrowed is None or overlay.text != self._text:
            is_visible = (self._borrowed or {}).get("visible", overlay.visible)
            self._borrowed = {"text": overlay.text, "visible": is_visible}
        self._text = overlay.text = text
        overlay.visible = True

    def hide(self) -> None:
        """Take it down. A text that the user has set meanwhile stays."""
        if self._borrowed is not None:
            if self._overlay.text == self._text:
                self._overlay.text = self._borrowed["text"]
            self._overlay.visible, self._borrowed = self._borrowed["visible"], None


class ResultLayers:
    """Lives as long as its viewer, so a reopened panel and the console find the same results.

    Of a source and its results only one is visible at a time: blended, they would add up.
    """

    def __init__(self, viewer: ViewerModel, post: Post | None) -> None:
        self.viewer, self.post = viewer, post
        self.results: list[Result] = []  # the one shown last is last
        self.arrows: list[ArrowLayer] = []  # one for each picture
        self.previews: list[Image] = []
        self._parts = WeakKeyDictionary[Image, Run]()  # what Split Stack has made of a result
        self._just_removed: Result | None = None
        self._hidden_in_3d: list[Layer] = []
        self._listeners: list[Callable[[], None]] = []
        self.last_settings: Settings | None = None  # of a panel that was closed
        self.corrections = WeakKeyDictionary[Image, tuple[str | None, str | None]]()
        """The axes and the mode that the user has set for a layer."""
        self._caption, self._connections = Caption(viewer), Connections()
        self._is_arranging = self._is_announcing = False
        self._slices = post and SliceCarrier(viewer, post)
        guard_layer_removal(viewer)
        self._connections.add(viewer.layers.events.removed, self._on_removed)
        self._connections.add(viewer.layers.events.inserted, self._on_inserted)
        self._connections.add(viewer.layers.events, self._on_layer_event)
        self._connections.add(viewer.layers.selection.events.active, self._on_selected)
        self._connections.add(viewer.dims.events.ndisplay, self._on_display_changed)
        self._connections.add(grid_of(viewer).events.enabled, self._on_grid_toggled)

    @classmethod
    def of(cls, viewer: ViewerModel, post: Post | None) -> "ResultLayers":
        """Return those of a viewer, whose events keep them alive."""
        if (result_layers := _OF_VIEWERS.get(id(viewer))) is None:
            result_layers = _OF_VIEWERS[id(viewer)] = cls(viewer, post)
        return result_layers

    @classmethod
    def result_showing(cls, data: object) -> Result | None:
        """Find the result, in any viewer, whose layer holds these data."""
        results = (
            result for result_layers in _OF_VIEWERS.values() for result in result_layers.results
        )
        return next((result for result in results if result.image.data is data), None)

    @property
    def is_busy(self) -> bool:
        """Whether anything in view is still being solved or drawn."""
        is_solving = any(run.fetcher.is_waiting() for run in self.runs)
        return is_solving or any(arrows.is_busy for arrows in self.arrows)

    @property
    def drawings(self) -> list[Drawing]:
        """Those of the results."""
        return [result.drawing for result in self.results]

    @property
    def runs(self) -> list[Run]:
        """The runs that layers show."""
        return list(dict.fromkeys(drawing.run for drawing in self.drawings))

    @property
    def is_arranging(self) -> bool:
        """Whether it is the plugin, and not the user, that is changing the layers."""
        return self._is_arranging

    @property
    def originals(self) -> list[Image]:
        """The images that can be denoised, with those that only live on in a result."""
        present = [layer for layer in self.viewer.layers if is_original(layer)]
        return list(dict.fromkeys([*present, *(result.source for result in self.results)]))

    def add_listener(self, listener: Callable[[], None]) -> None:
        """Tell a panel of each change."""
        self._listeners.append(listener)
        if self._slices:
            self._slices.take_over()

    def remove_listener(self, listener: Callable[[], None]) -> None:
        """Undo `add_listener`."""
        self._listeners.remove(listener)
        self.announce()

    def channels(self, layer: Image) -> list[Image]:
        """List a layer and its fellow channels."""
        return channels_of(layer, self.originals)

    def original_of(self, layer: Layer | None) -> Image | None:
        """Return the image that a layer is, or was made from."""
        made = {result.image: result.source for result in self.results}
        made |= {arrows.layer: arrows.result.source for arrows in self.arrows}
        return made.get(layer) or (layer if layer is not None and is_original(layer) else None)

    def result_of(self, source: Image) -> Result | None:
        """Return the result of a source that is on screen, or else was so last."""
        own = [result for result in self.results if result.source is source]
        return max(reversed(own), key=lambda result: result.image.visible, default=None)

    def run_of(self, source: Image) -> Run | None:
        """Return the run that is shown for a source, be it in one layer or split by the user."""
        result, parts = self.result_of(source), self._parts_of(source)
        if result and not any(part.visible for part in parts):
            return result.run
        return self._parts[max(parts, key=lambda part: part.visible)] if parts else None

    def is_on_screen(self, source: Image) -> bool:
        """Tell whether a source, or a result in its place, is visible."""
        return any(layer.visible for layer in self._all_of(source))

    @contextmanager
    def arranging(self) -> Iterator[None]:
        """Change layers without that being taken for the user's doing."""
        was, self._is_arranging = self._is_arranging, True
        try:
            yield
        finally:
            self._is_arranging = was
            self.announce()

    def add(
        self, runs: Sequence[Run], focus: Image, style: ArrowStyle, *, with_arrows: bool = True
    ) -> tuple[list[Result], ArrowLayer]:
        """Put each run in its source's place, with the arrows of `focus` on top."""
        if self._slices:
            self._slices.take_over()
        channels = self.channels(focus)
        is_dark = not any(self.is_on_screen(run.source.layer) for run in runs)
        with self.arranging():
            for old in [arrows for arrows in self.arrows if arrows.result.source in channels]:
                self._remove_arrows(old)
            self._hide_results_of_whole(focus)
            results = []
            for run in runs:
                is_shown = is_dark or self.is_on_screen(run.source.layer)
                results.append(result := self._result_for(run))
                if is_shown:
                    self._show(result.image, result.source)
            chosen = next(result for result in results if result.source is focus)
            arrows = self._add_arrows(chosen, style, with_arrows)
            self.viewer.layers.selection.active = chosen.image
        self._on_display_changed()
        return results, arrows

    def restore_arrows(self, source: Image, style: ArrowStyle) -> None:
        """Give arrows to a denoised picture that has none."""
        result, channels = self.result_of(source), self.channels(source)
        if result and not any(arrows.result.source in channels for arrows in self.arrows):
            with self.arranging():
                self._add_arrows(result, style, is_visible=True)
                self.viewer.layers.selection.active = result.image

    @property
    def shows_original(self) -> bool:
        """Whether there is something denoised to show, and none of it is shown."""
        denoised = [*self.previews, *(result.image for result in self.results)]
        return bool(denoised) and not any(layer.visible for layer in denoised)

    def show_original(self, is_wanted: bool) -> None:
        """Flip every picture between before and after."""
        with self.arranging():
            for source in dict.fromkeys(result.source for result in self.results):
                result = self.result_of(source)
                if result and self.is_on_screen(source) and source in self.viewer.layers:
                    self._show(source if is_wanted else result.image, source)
            for layer in self.previews:
                layer.visible = not is_wanted

    def put_away(self, source: Image) -> None:
        """Take a source out of the viewer; but only hide it if it has been denoised."""
        with self.arranging():
            for arrows in [arrows for arrows in self.arrows if arrows.result.source is source]:
                self._remove_arrows(arrows)
            for layer in self._all_of(source):
                layer.visible = False
        if not self.run_of(source):
            self.viewer.layers.remove(source)

    def announce(self) -> None:
        """Bring the caption up to date, and the listeners once napari has finished its step."""
        # At once: a script may take a screenshot before the event loop has had a turn.
        if noisy := [drawing.error for drawing in self.drawings if drawing.is_noisy]:
            has_failed = any(e and not isinstance(e, CancelledError) for e in noisy)
            self._caption.show("Could not be denoised" if has_failed else "Not denoised yet…")
        else:
            self._caption.hide()

        def tell() -> None:
            self._is_announcing, self._just_removed = False, None
            for listener in list(self._listeners):
                listener()
            if self._slices and not (self.results or self._listeners):
                self._slices.give_back()

        if not self._is_announcing:
            self._is_announcing = True
            self.post(tell) if self.post else tell()

    def _all_of(self, source: Image) -> list[Image]:
        results = [result.image for result in self.results if result.source is source]
        versions = source, *results, *self._parts_of(source)
        return [layer for layer in versions if layer in self.viewer.layers]

    def _parts_of(self, source: Image) -> list[Image]:
        parts = (part for part, run in self._parts.items() if run.source.layer is source)
        return [part for part in parts if part in self.viewer.layers]

    def _hide_results_of_whole(self, channel: Image) -> None:
        """Hide what was made of a stack before it was split, or the channels would add onto it."""
        for result in self.results:
            if result.source not in self.viewer.layers and is_part_of(channel, result.source):
                result.image.visible = False
                for arrows in [arrows for arrows in self.arrows if arrows.result is result]:
                    self._remove_arrows(arrows)

    def _result_for(self, run: Run) -> Result:
        """Add a layer just above its source, or use again one that has the same settings."""
        source, layers = run.source.layer, self.viewer.layers
        wanted, run.fetcher.on_change = (run.settings, run.source.shape), self.announce
        for result in self.results:
            if result.source is source and (result.run.settings, result.run.source.shape) == wanted:
                result.renew(run)
                self.results.sort(key=lambda other: other is result)
                return result
        result = Result(run)
        below = max(map(layers.index, self._all_of(source)), default=len(layers) - 1)
        self.results.append(result)
        layers.insert(below + 1, result.image)
        result.link()
        return result

    def _show(self, layer: Image, source: Image) -> None:
        """Make one version of a source the visible one."""
        with self.arranging():
            if not layer.visible:
                layer.visible = True
            if not grid_of(self.viewer).enabled:  # in a grid they lie side by side
                for other in self._all_of(source):
                    if other is not layer and other.visible:
                        other.visible = False
            self.results.sort(key=lambda result: result.image is layer)
            self._aim_arrows(source, only_if_there=True)

    def _uncover(self, layer: Image, source: Image) -> None:
        if layer in self.viewer.layers and not self.is_on_screen(source):
            self._show(layer, source)

    def _aim_arrows(self, source: Image, *, only_if_there: bool = False) -> None:
        """Hand a picture's arrows to the result of this channel."""
        result = self.result_of(source)
        picture = [source] if only_if_there else self.channels(source)
        for arrows in self.arrows:
            if result and arrows.result is not result and arrows.result.source in picture:
                arrows.follow(result)

    def _on_layer_event(self, event: Event) -> None:
        if event.type != "visible" or self._is_arranging:
            return
        layer, source = event.sources[0], self.original_of(event.sources[0])
        if isinstance(layer, Image) and source is not None and self.result_of(source):
            if layer.visible:
                self._show(layer, source)
            # Among channels, hiding one means that the user wants to see the others alone.
            elif layer is not source and len(self.channels(source)) == 1:
                self._uncover(source, source)
        self.announce()

    def _on_selected(self, event: Event) -> None:
        if not self._is_arranging and (source := self.original_of(event.value)) is not None:
            self._aim_arrows(source)

    def _on_display_changed(self, _event: Event | None = None) -> None:
        """In 3D, hide the arrows, which would bury the volume, and give it its true depth."""
        if self.viewer.dims.ndisplay == 2:
            hidden, self._hidden_in_3d = self._hidden_in_3d, []
            for layer in hidden:
                layer.visible = True
            return
        self._hidden_in_3d += [arrows.layer for arrows in self.arrows if arrows.layer.visible]
        for layer in self._hidden_in_3d:
            layer.visible = False
        for run in self.runs:
            give_true_depth(self.viewer, run.source, run.settings.axes or "")

    def _on_grid_toggled(self, _event: Event) -> None:
        for source in dict.fromkeys(result.source for result in self.results):
            if (result := self.result_of(source)) and result.image.visible:
                self._show(result.image, source)
                if grid_of(self.viewer).enabled:
                    self._show(source, source)

    def _add_arrows(self, result: Result, style: ArrowStyle, is_visible: bool) -> ArrowLayer:
        arrows = ArrowLayer(self.viewer, result, style)
        arrows.layer.visible, arrows.on_change = is_visible, self.announce
        self.arrows.append(arrows)
        self.viewer.layers.append(arrows.layer)
        arrows.start()
        return arrows

    def _remove_arrows(self, arrows: ArrowLayer) -> None:
        arrows.close()
        self.arrows = [other for other in self.arrows if other is not arrows]
        if arrows.layer in self.viewer.layers:
            self.viewer.layers.remove(arrows.layer)

    def _on_inserted(self, event: Event) -> None:
        """Split Stack removes a result, uncovering its source, and adds its parts."""
        gone, layer = self._just_removed, event.value
        if gone and isinstance(layer, Image) and notes_of(layer) is notes_of(gone.image):
            self._parts[layer] = gone.run
            with self.arranging():
                for other in self._all_of(gone.source):
                    if layer.visible and other.visible and self._parts.get(other) is not gone.run:
                        other.visible = False

    def _on_removed(self, event: Event) -> None:
        for arrows in [arrows for arrows in self.arrows if arrows.layer is event.value]:
            self._remove_arrows(arrows)
        for result in [result for result in self.results if result.image is event.value]:
            self.results.remove(result)
            result.close()
            self._replace(result)
            self._just_removed = result
        self.announce()

    def _replace(self, gone: Result) -> None:
        """Show an earlier result, or the source, where a deleted one was."""
        source, earlier = gone.source, self.result_of(gone.source)
        for arrows in [arrows for arrows in self.arrows if arrows.result is gone]:
            heirs = (self.result_of(layer) for layer in (source, *self.channels(source)))
            if heir := next(filter(None, heirs), None):
                arrows.follow(heir)
            else:  # not now: napari may be going through a list of layers to delete
                arrows.close()
                if self.post is not None:
                    self.post(partial(self._remove_arrows, arrows))
        if gone.image.visible:
            with suppress(RuntimeError):  # a closing viewer slices no more
                self._uncover(earlier.image if earlier else source, source)
