"""Which part of a layer the viewer shows."""

from collections.abc import Callable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

from ...base.arrays import Array
from ...base.windows import Window
from .quirks import camera_of, canvas_size

_PROJECTIONS: dict[str, Callable[..., Array]] = {
    "sum": np.sum,
    "mean": np.mean,
    "max": np.max,
    "min": np.min,
}


class View(NamedTuple):
    """A window of one pyramid level, over all its axes, and how it gets onto the screen."""

    level: int
    window: Window
    displayed: tuple[int, ...]
    plane: tuple[int, ...]  # the full-resolution index that each slider points at
    projection: str = "none"  # of a thick slice
    signs: tuple[int, int] = (1, 1)  # -1 where the camera turns an axis up, or to the left

    @property
    def sliders(self) -> tuple[int, ...]:
        """The axes that are not on screen."""
        return tuple(axis for axis in range(len(self.plane)) if axis not in self.displayed)

    def to_screen(self, to_world: Array, axes: Sequence[int]) -> Array:
        """Return the matrix that takes steps along two axes to steps down and to the right."""
        on_screen = self.displayed if set(self.displayed) == set(axes) else axes
        return np.reshape(self.signs, (2, 1)) * to_world[np.ix_(on_screen, axes)]

    def projected(self, pixels: Array, projection: str | None = None) -> Array:
        """Flatten the pixels of a thick slice as napari does, keeping the number of axes."""
        if self.projection == "none":
            return pixels
        return _PROJECTIONS[projection or self.projection](pixels, self.sliders, keepdims=True)


def unit_factors(viewer: ViewerModel, layer: Layer) -> Array:
    """Return the viewer's unit in the layer's, along each axis: napari takes the smallest."""
    factors, units = np.ones(layer.ndim), (getattr(viewer.dims, "units", None) or ())[-layer.ndim :]
    for axis, (own, shown) in enumerate(zip(layer.units, units, strict=False)):
        if own != shown and own.dimensionality == shown.dimensionality:
            factors[axis] = (1 * shown).to(own).magnitude
    return factors


def to_data(viewer: ViewerModel, layer: Image, point: Sequence[float] | Array) -> Array:
    """Map a point from the viewer's units to data."""
    world = np.array(point, float)[-layer.ndim :] * unit_factors(viewer, layer)
    return np.array(layer.world_to_data(world))


def _on_canvas(viewer: ViewerModel, layer: Image) -> Array:
    """Return the data coordinates of the canvas's corners."""
    camera, corners = camera_of(viewer), []
    half = np.array(canvas_size(viewer)) / (2 * camera.zoom)
    for signs in product((-1, 1), repeat=2):
        point = np.array(viewer.dims.point, float)
        point[list(viewer.dims.displayed)] = np.array(camera.center[-2:]) + half * signs
        corners.append(to_data(viewer, layer, point))
    return np.array(corners)


def _slab(viewer: ViewerModel, layer: Image, downsampling: Array, projects: bool) -> Array:
    """Return the first and the end index of what each slider takes in, rounded as napari does."""
    dims, point = viewer.dims, np.array(viewer.dims.point, float)
    left, right = (np.array(m) * projects for m in (dims.margin_left, dims.margin_right))
    ends = np.array([to_data(viewer, layer, p) for p in (point - left, point + right)])
    ends = np.sort(ends / downsampling, axis=0)
    low, high = np.round(ends)
    return np.array([low, np.maximum(high + np.isclose(high, ends[1]), low + 1)], int)


def _level(layer: Image, is_flat: bool) -> int:
    if (locked := getattr(layer, "locked_data_level", None)) is not None and layer.multiscale:
        return int(locked)
    return int(layer.data_level) if is_flat else len(layer.level_shapes) - 1


def _shape(layer: Image, level: int) -> tuple[int, ...]:
    return tuple((layer.data[level] if layer.multiscale else layer.data).shape)


def _first_plane(layer: Image) -> View:
    level = len(layer.level_shapes) - 1
    shape = _shape(layer, level)
    window = tuple(slice(0, n if axis >= layer.ndim - 2 else 1) for axis, n in enumerate(shape))
    return View(level, window, (layer.ndim - 2, layer.ndim - 1), (0,) * layer.ndim)


def current_view(
    viewer: ViewerModel | None, layer: Image, *, visible_only: bool = False
) -> View | None:
    """Return the plane or volume that napari slices, or None if the layer has none there.

    A multiscale layer is cropped as napari crops it; `visible_only` crops any to the canvas.
    """
    if viewer is None or viewer.dims.ndim < layer.ndim:
        return _first_plane(layer)
    dims, extra = viewer.dims, viewer.dims.ndim - layer.ndim
    displayed = tuple(axis - extra for axis in dims.order if axis >= extra)[-dims.ndisplay :]
    is_flat = dims.ndisplay == 2
    level = _level(layer, is_flat)
    shape = np.array(_shape(layer, level))
    downsampling = layer.downsample_factors[level][: layer.ndim]
    bounds = np.array([np.zeros_like(shape), shape])
    if visible_only and is_flat:
        corners = _on_canvas(viewer, layer) / downsampling
        bounds[:, : layer.ndim] = np.floor([corners.min(axis=0) + 0.5, corners.max(axis=0) + 1.5])
    elif layer.multiscale and is_flat:
        bounds[:, : layer.ndim] = layer.corner_pixels + np.array([[0], [1]])
    sliders = [axis for axis in range(layer.ndim) if axis not in displayed]
    projection = str(layer.projection_mode)
    slab = _slab(viewer, layer, downsampling, projection in _PROJECTIONS)
    plane = np.round(to_data(viewer, layer, dims.point)).astype(int)
    is_inside = plane < layer.level_shapes[0][: layer.ndim]  # though a coarse level rounds beyond
    slab[0] = np.where(is_inside, np.minimum(slab[0], shape[: layer.ndim] - 1), slab[0])
    bounds[:, sliders] = slab[:, sliders]
    low, high = np.clip(bounds, 0, shape)
    if np.any(low >= high):
        return None
    plane[list(displayed)] = 0
    window = tuple(map(slice, low.tolist(), high.tolist()))
    is_thick = np.any((high - low)[sliders] > 1)
    vertical, horizontal = (str(way) for way in camera_of(viewer).orientation[-2:])
    signs = 1 if vertical == "down" else -1, 1 if horizontal == "right" else -1
    projection = projection if is_thick else "none"
    return View(level, window, displayed, tuple(plane.tolist()), projection, signs)


def view_of_new_result(viewer: ViewerModel | None, source: Image) -> View | None:
    """Return what napari will first slice of a result; of the source it may hold far more."""
    is_cropped = source.multiscale and getattr(source, "locked_data_level", None) is None
    return current_view(viewer, source, visible_only=is_cropped)


def bring_into_view(viewer: ViewerModel, layer: Image) -> None:
    """Move the sliders onto a layer that they miss, and turn a scan along a line to face us."""
    dims, extra = viewer.dims, viewer.dims.ndim - layer.ndim
    lengths = dict(enumerate(layer.level_shapes[0][: layer.ndim], extra))
    order = sorted(dims.order, key=lambda axis: lengths.get(axis, 1) > 1)
    if dims.ndisplay == 2 and sum(n > 1 for n in lengths.values()) > 1 == min(
        lengths.get(axis, 2) for axis in dims.displayed
    ):
        dims.order = order
        viewer.reset_view()
    if current_view(viewer, layer) is None:
        middle = layer.data_to_world([(n - 1) // 2 for n in lengths.values()])
        dims.set_point(list(lengths), list(middle))
