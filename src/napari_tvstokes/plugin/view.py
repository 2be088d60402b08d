"""Which part of a layer the viewer shows."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ..stack.axes import Window


class View(NamedTuple):
    """A window of one pyramid level, over all its axes, and the axes that are on screen."""

    level: int
    window: Window
    displayed: tuple[int, ...]

    def stepped(self, axis: int, steps: int, length: int) -> "View | None":
        """Give the view some planes further along an axis, if it exists."""
        start = self.window[axis].start + steps
        window = (*self.window[:axis], slice(start, start + 1), *self.window[axis + 1 :])
        return self._replace(window=window) if 0 <= start < length else None


def _on_canvas(viewer: Any, layer: Any) -> Any:
    """Give the data coordinates of the canvas's corners."""
    camera, corners = viewer.scene.camera, []
    half = np.array(viewer.canvas.size) / (2 * camera.zoom)
    for signs in product((-1, 1), repeat=2):
        point = np.array(viewer.dims.point, float)
        point[list(viewer.dims.displayed)] = np.array(camera.center[-2:]) + half * signs
        corners.append(_to_data(viewer, layer, point))
    return np.array(corners)


def _to_data(viewer: Any, layer: Any, point: Any) -> Any:
    """Map a point from the viewer's units, which may differ from the layer's, to data."""
    point = np.array(point, float)[-layer.ndim :]
    for axis, (own, shown) in enumerate(
        zip(layer.units, (viewer.dims.units or ())[-layer.ndim :], strict=False)
    ):
        if own != shown and own.dimensionality == shown.dimensionality:
            point[axis] *= (1 * shown).to(own).magnitude
    return np.array(layer.world_to_data(point))


def _first_plane(layer: Any) -> View:
    level = len(layer.data) - 1 if layer.multiscale else 0
    shape = (layer.data[level] if layer.multiscale else layer.data).shape
    window = tuple(slice(0, n if axis >= layer.ndim - 2 else 1) for axis, n in enumerate(shape))
    return View(level, window, (layer.ndim - 2, layer.ndim - 1))


def current_view(viewer: Any, layer: Any, *, visible_only: bool = False) -> View | None:
    """Give the plane or volume that napari slices, or None if the layer has none there.

    A multiscale layer is cropped as napari crops it; `visible_only` crops any to the canvas.
    """
    if viewer is None or viewer.dims.ndim < layer.ndim:
        return _first_plane(layer)
    dims, extra = viewer.dims, viewer.dims.ndim - layer.ndim
    displayed = tuple(axis - extra for axis in dims.order if axis >= extra)[-dims.ndisplay :]
    is_flat = dims.ndisplay == 2
    level = 0 if not layer.multiscale else layer.data_level if is_flat else len(layer.data) - 1
    shape = np.array(layer.data[level].shape if layer.multiscale else layer.data.shape)
    downsampling = np.divide(layer.data.shape, shape)[: layer.ndim]
    position = _to_data(viewer, layer, dims.point) / downsampling
    low, high = np.zeros(len(shape), int), shape.copy()
    if visible_only and is_flat:
        corners = _on_canvas(viewer, layer) / downsampling
        bounds = np.floor([corners.min(axis=0) + 0.5, corners.max(axis=0) + 1.5])
    elif layer.multiscale and is_flat:
        bounds = layer.corner_pixels + np.array([[0], [1]])
    else:
        bounds = np.array([low, high])
    for axis in range(layer.ndim):
        index = round(position[axis])
        start, stop = bounds[:, axis] if axis in displayed else (index, index + 1)
        low[axis], high[axis] = max(start, 0), min(stop, shape[axis])
    if np.any(low >= high):
        return None
    return View(level, tuple(map(slice, low.tolist(), high.tolist())), displayed)
