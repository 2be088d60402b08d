"""Find the layers that are channels of one picture."""

from collections.abc import Hashable, Iterable

import numpy as np
from napari.layers import Image, Layer

from .axes import stated_axes
from .image import header_of, notes_of, path_of
from .placement import lie_together

_SEE_THROUGH = ("additive", "minimum")


def is_original(layer: Layer) -> bool:
    """Tell an image that can be denoised from other layers, results and previews."""
    return isinstance(layer, Image) and not {"settings", "preview"} & set(notes_of(layer))


def covers_what_is_below(layer: Layer) -> bool:
    """Tell whether a layer is an image that hides those beneath it."""
    is_solid = layer.blending not in _SEE_THROUGH and layer.opacity == 1
    return isinstance(layer, Image) and layer.visible and is_solid


def _parent_array(layer: Image) -> int | None:
    """Identify the array in memory that a layer's data were sliced from."""
    data = layer.data[0] if layer.multiscale else layer.data
    base = data.base if isinstance(data, np.ndarray) else None
    return id(base) if isinstance(base, np.ndarray) and base.size > data.size else None


def channel_number(layer: Image) -> int | None:
    """Return a number that sorts channels as their file or array had them, if that is known."""
    if _parent_array(layer) is not None:
        return (layer.data[0] if layer.multiscale else layer.data).ctypes.data
    return notes_of(layer).get("channel")


def _origin(layer: Image) -> Hashable:
    return notes_of(layer).get("opening") or _parent_array(layer) or path_of(layer)


def is_part_of(part: Image, whole: Image) -> bool:
    """Tell whether a layer was split from another."""
    if part.data.size >= whole.data.size:
        return False
    if isinstance(part.data, np.ndarray) and isinstance(whole.data, np.ndarray):
        return np.may_share_memory(part.data, whole.data)
    return path_of(part) is not None and path_of(part) == path_of(whole)


def _are_channels(layers: list[Image]) -> bool:
    """Tell whether layers of one origin were split from it, and not just opened side by side."""
    return "opening" in notes_of(layers[0]) or (
        sum(layer.blending not in _SEE_THROUGH for layer in layers) <= 1
        and (
            _parent_array(layers[0]) is not None
            or len({layer.colormap.name for layer in layers}) == len(layers)
        )
    )


def _overlays(layers: list[Image]) -> list[list[Image]]:
    """Group each layer with those that are blended onto it, each in a colour of its own."""
    groups: list[list[Image]] = []
    for layer in layers:
        colours = {below.colormap.name for below in groups[-1]} if groups else None
        if colours and layer.blending in _SEE_THROUGH and layer.colormap.name not in colours:
            groups[-1].append(layer)
        else:
            groups.append([layer])
    return groups


def channels_of(layer: Image, layers: Iterable[Layer]) -> list[Image]:
    """List a layer and its fellow channels, in the order of their file if that is known."""
    alike = [
        other
        for other in layers
        if is_original(other) and other.source.parent is None and lie_together(layer, other)
    ]
    if layer.rgb or layer not in alike:
        return [layer]
    by_origin: dict[Hashable, list[Image]] = {}
    for other in alike:
        by_origin.setdefault(_origin(other), []).append(other)
    groups = [g for key, g in by_origin.items() if key and len(g) > 1 and _are_channels(g)]
    for group in groups:
        if layer in group:
            return sorted(group, key=lambda member: channel_number(member) or 0)
    loose = [other for other in alike if not any(other in group for group in groups)]
    return next(group for group in _overlays(loose) if layer in group)


def fellows(layer: Image, channels: list[Image], axes: str | None) -> list[Image]:
    """Return a layer's channels, unless it has a channel axis of its own and so is all of them."""
    if len(channels) > 1:
        axes = axes if axes and len(axes) == layer.ndim else None
        if "C" in (axes or stated_axes(layer, header_of(layer), None)):
            return [layer]
    return channels
