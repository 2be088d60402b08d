"""Before and after side by side in the preview, with a line between them to drag."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image

from ...base.arrays import Array
from ..inputs.placement import Placement
from ..inputs.quirks import camera_of
from ..inputs.view import View, to_data

_GRIP, _THICKNESS = 10, 1.5  # screen pixels


class SplitLine:
    """The raw image lies to its left. It keeps its share of the preview as the view moves."""

    def __init__(
        self, viewer: ViewerModel, previews: list[Image], redraw: Callable[[], None]
    ) -> None:
        self.share, self._is_mirrored = 0.5, False
        self._viewer, self._previews, self._redraw = viewer, previews, redraw
        viewer.mouse_drag_callbacks.append(self._drag)

    def close(self) -> None:
        """Leave the mouse to napari."""
        self._viewer.mouse_drag_callbacks.remove(self._drag)

    def _on_screen(self, layer: Image, axis: int) -> float:
        """Return the screen pixels that one of a layer's pixels spans."""
        return float(camera_of(self._viewer).zoom * Placement.of(layer).steps[axis])

    def compose(self, before: Array, after: Array, layer: Image, view: View) -> Array:
        """Join two pictures, and draw the line in the layer's brightest colour."""
        axis, joined = view.displayed[-1], after.copy()
        at = min(round(self.share * after.shape[axis]), after.shape[axis] - 1)
        size = self._on_screen(layer, axis) * layer.downsample_factors[view.level][axis]
        to_screen = view.to_screen(Placement.of(layer).to_world, view.displayed[-2:])
        self._is_mirrored = to_screen[1, 1] < 0
        from_left = slice(None, None, -1 if self._is_mirrored else 1)
        columns = np.moveaxis(joined, axis, 0)[from_left]
        columns[:at] = np.moveaxis(before, axis, 0)[from_left][:at]
        columns[at : at + max(round(_THICKNESS / size), 1)] = layer.contrast_limits[1]
        return joined

    def _drag(self, viewer: ViewerModel, event: Any) -> Iterator[None]:
        if not self._previews or not (layer := self._previews[-1]).visible:
            return
        axis = viewer.dims.displayed[-1] - (viewer.dims.ndim - layer.ndim)
        width, camera = layer.data.shape[axis], camera_of(viewer)

        def pointer() -> float:
            along = float(to_data(viewer, layer, event.position)[axis] / width)
            return 1 - along if self._is_mirrored else along

        if abs(pointer() - self.share) * width * self._on_screen(layer, axis) > _GRIP:
            return
        could_pan, camera.mouse_pan = camera.mouse_pan, False
        try:
            yield
            while event.type == "mouse_move":
                self.share = float(np.clip(pointer(), 0, 1))
                self._redraw()
                yield
        finally:
            camera.mouse_pan = could_pan
