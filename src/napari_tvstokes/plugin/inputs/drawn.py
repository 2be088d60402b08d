"""The shapes and labels that a user has drawn, in an image's own pixels."""

from itertools import product

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Shapes

from ...base.arrays import Array
from ...base.layout import Layout
from ...base.windows import Window
from ...measure.areas import Area, labelled_areas
from ...measure.findings import Drawn
from .view import current_view, to_data, unit_factors

_MOST_APART = 0.1  # pixels, between labels and the image that they lie on


def plane_in_view(viewer: ViewerModel, image: Image, layout: Layout) -> Window:
    """Return the whole plane that is in view, at full resolution."""
    view = current_view(viewer, image)
    if view is None or set(view.displayed) != set(layout.coupled[-2:]):
        raise ValueError(f"Show Y and X of {image.name}, in 2D.")
    if view.projection != "none":
        raise ValueError(
            f"{image.name} shows a projection, but planes are measured. Show one plane."
        )
    return tuple(
        slice(view.plane[axis], view.plane[axis] + 1) if axis in view.sliders else slice(0, length)
        for axis, length in enumerate(layout.shape)
    )


def _in_image(viewer: ViewerModel, image: Image, layer: Labels | Shapes, points: Array) -> Array:
    """Take points of a layer to an image's pixels. The sliders give the axes that it lacks."""
    world = np.tile(np.array(viewer.dims.point, float), (len(points), 1))
    world[:, -layer.ndim :] = [layer.data_to_world(p) for p in points] / unit_factors(viewer, layer)
    return np.array([to_data(viewer, image, point) for point in world])


def _area(label: int, vertices: Array, kind: str, sides: tuple[int, ...]) -> Area | None:
    """Return a shape's pixels; the nearest one, if it is smaller than that."""
    low = np.clip(np.floor(vertices.min(axis=0)), 0, sides).astype(int)
    size = np.clip(np.ceil(vertices.max(axis=0)) + 1, 0, sides).astype(int) - low
    places = np.rint(vertices.mean(axis=0, keepdims=True)).astype(int)
    if size.all() and (mask := Shapes([vertices - low], shape_type=kind).to_masks(size)[0]).any():
        places = np.argwhere(mask) + low
    return Area.of(label, *places.T) if ((places >= 0) & (places < sides)).all() else None


def _of_shapes(viewer: ViewerModel, image: Image, layout: Layout, shapes: Shapes) -> Drawn:
    """Take the selected shapes, or all. Each holds in its slice, for all frames and channels."""
    found, in_view = [], plane_in_view(viewer, image, layout)
    lines: dict[int, tuple[Window, Array]] = {}
    own = [a for a in range(image.ndim)[-shapes.ndim :] if a not in layout.coupled]
    for k in sorted(shapes.selected_data) or range(shapes.nshapes):
        points = _in_image(viewer, image, shapes, shapes.data[k])
        name = f"Shape {k + 1} of {shapes.name}"
        at, vertices = np.rint(points).astype(int), points[:, layout.coupled]
        if np.ptp(at[:, own], axis=0).any():
            raise ValueError(f"{name} runs through several planes. Draw it within one.")
        area = _area(k + 1, vertices, shapes.shape_type[k], layout.coupled_shape)
        if area is None or not all(0 <= at[0, a] < layout.shape[a] for a in own):
            raise ValueError(f"{name} lies outside the image.")
        plane = tuple(
            slice(at[0, a], at[0, a] + 1) if a in own else s for a, s in enumerate(in_view)
        )
        found.append((area, plane))
        lines |= {k + 1: (plane, vertices)} if shapes.shape_type[k] in ("line", "path") else {}
    fixed = [axis for axis in own if layout.axes[axis] not in "TC"]

    def areas_in(window: Window) -> list[Area]:
        return [area for area, plane in found if all(window[a] == plane[a] for a in fixed)]

    return Drawn(areas_in, found[0][1], lines if len(lines) == len(found) else {})


def _of_labels(viewer: ViewerModel, image: Image, layout: Layout, labels: Labels) -> Drawn:
    data = labels.data[0] if labels.multiscale else labels.data
    shared = min(labels.ndim, image.ndim)
    corners = np.array(list(product(*((0, n) for n in data.shape))))
    apart = _in_image(viewer, image, labels, corners)[:, -shared:] - corners[:, -shared:]
    if np.abs(apart).max() > _MOST_APART:
        raise ValueError(f"{labels.name} does not lie on the image. Give both one scale and place.")
    return Drawn(
        labelled_areas(data, layout, labels.name), plane_in_view(viewer, image, layout), {}
    )


def drawn_regions(viewer: ViewerModel, image: Image, layout: Layout) -> Drawn | None:
    """Return those of the selected Shapes or Labels layer, or else of the top one in view."""
    drawn = [
        a for a in viewer.layers if isinstance(a, Labels) or (isinstance(a, Shapes) and a.nshapes)
    ]
    chosen = [a for a in drawn if a in viewer.layers.selection] or [a for a in drawn if a.visible]
    if not chosen:
        return None
    return (_of_shapes if isinstance(chosen[-1], Shapes) else _of_labels)(
        viewer, image, layout, chosen[-1]
    )
