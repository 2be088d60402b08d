"""The shapes and labels that a user has drawn, in an image's own pixels."""

from typing import NamedTuple

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Shapes

from ...base.arrays import Array
from ...base.layout import Layout
from ...base.lazy_array import LazyArray
from ...base.source import ArraySource
from ...base.windows import Window, window_shape
from .view import current_view, to_data


class Region(NamedTuple):
    """One shape, along the image's two axes on screen, in the array's order."""

    window: Window  # its bounding box, in its own plane or else the one in view
    axes: tuple[int, ...]
    vertices: Array  # within the box
    kind: str

    @property
    def is_line(self) -> bool:
        """Whether it has no area."""
        return self.kind in ("line", "path")

    def mask(self) -> Array:
        """Mark its pixels within the box."""
        shape = [self.window[axis].stop - self.window[axis].start for axis in self.axes]
        if not (mask := Shapes([self.vertices], shape_type=self.kind).to_masks(shape)[0]).any():
            raise ValueError("A shape is too small to hold a pixel.")
        return mask

    def along_all(self, axes: list[int], layout: Layout) -> Window:
        """Return the box, over the whole of some other axes."""
        parts = enumerate(zip(self.window, layout.shape, strict=True))
        return tuple(slice(0, n) if axis in axes else part for axis, (part, n) in parts)


def plane_in_view(viewer: ViewerModel, image: Image, layout: Layout) -> Window:
    """Return the whole plane that is in view, at full resolution."""
    view = current_view(viewer, image)
    if view is None or set(view.displayed) != set(layout.coupled[-2:]):
        raise ValueError("Show the image's Y and X, in 2D.")
    whole = [slice(0, length) for length in layout.shape]
    return tuple(
        slice(view.plane[axis], view.plane[axis] + 1) if axis in view.sliders else part
        for axis, part in enumerate(whole)
    )


def _region(
    viewer: ViewerModel, image: Image, layout: Layout, shapes: Shapes, k: int
) -> Region | None:
    """Return a shape, or None if it misses the image."""
    window, axes = list(plane_in_view(viewer, image, layout)), sorted(layout.coupled[-2:])
    points = np.tile(np.array(viewer.dims.point, float), (len(shapes.data[k]), 1))
    points[:, -shapes.ndim :] = [shapes.data_to_world(vertex) for vertex in shapes.data[k]]
    in_image = np.array([to_data(viewer, image, point) for point in points])
    for axis in range(
        max(image.ndim - shapes.ndim, 0), image.ndim
    ):  # the plane that it is drawn in
        window[axis] = slice(at := round(in_image[0, axis]), at + 1)
    vertices = in_image[:, axes]
    sides = [layout.shape[axis] for axis in axes]
    low = np.clip(np.floor(vertices.min(axis=0)), 0, sides).astype(int)
    high = np.clip(np.ceil(vertices.max(axis=0)) + 1, 0, sides).astype(int)
    for axis, start, stop in zip(axes, low.tolist(), high.tolist(), strict=True):
        window[axis] = slice(start, stop)
    region = Region(tuple(window), tuple(axes), vertices - low, shapes.shape_type[k])
    is_inside = all(
        0 <= part.start < part.stop <= n for part, n in zip(window, layout.shape, strict=True)
    )
    return region if is_inside else None


def selected_region(viewer: ViewerModel, image: Image, layout: Layout) -> Region:
    """Return the shape that is selected, or the only one."""
    layers = [each for each in reversed(viewer.layers) if isinstance(each, Shapes) and each.nshapes]
    for shapes in [each for each in layers if each in viewer.layers.selection] or layers:
        if shapes.selected_data or shapes.nshapes == 1:
            region = _region(viewer, image, layout, shapes, max(shapes.selected_data, default=0))
            if region is None:
                raise ValueError("The shape lies outside the image.")
            return region
    raise ValueError("Add a Shapes layer, draw a shape on the image, and select it.")


def _labels_of_shapes(
    viewer: ViewerModel, image: Image, layout: Layout, shapes: Shapes
) -> LazyArray:
    """Return the shapes labels from 1. Each lies in its own plane, if its layer has planes."""
    regions = (_region(viewer, image, layout, shapes, k) for k in range(shapes.nshapes))
    drawn = [(k, region, region.mask()) for k, region in enumerate(regions, 1) if region]
    own = range(max(image.ndim - shapes.ndim, 0), image.ndim)

    def read(window: Window) -> Array:
        labels = np.zeros(window_shape(window), np.int32)
        sliders = [axis for axis in own if axis not in layout.coupled[-2:]]
        for number, region, mask in drawn:
            if all(window[axis] == region.window[axis] for axis in sliders):
                box = tuple(region.window[a] if a in region.axes else 0 for a in range(image.ndim))
                labels[box][mask] = number
        return labels

    return LazyArray.of(read, layout.shape[: image.ndim], np.int32)


def selected_labels(viewer: ViewerModel, image: Image, layout: Layout) -> ArraySource | None:
    """Return the selected Labels or Shapes layer as labels, to be read a whole plane at a time."""
    layer = viewer.layers.selection.active
    if isinstance(layer, Shapes):
        return _labels_of_shapes(viewer, image, layout, layer)
    if not isinstance(layer, Labels):
        return None
    shared = min(layer.ndim, image.ndim)
    for corner in (np.zeros(shared), *np.eye(shared)):
        places = (
            each.data_to_world(np.pad(corner, (each.ndim - shared, 0))) for each in (layer, image)
        )
        of_labels, of_image = (place[-shared:] for place in places)
        if not np.allclose(of_labels, of_image, atol=1e-9):
            raise ValueError(
                f"{layer.name} does not lie on the image. Give both one scale and place."
            )
    return layer.data[0] if layer.multiscale else layer.data
