"""Denoise a layer from napari's console."""

from dataclasses import fields
from typing import Any

import napari

from ..stack.settings import Settings
from ..stack.workers import Stop
from .arrows import ArrowStyle
from .background import gui_post
from .result import Result, Run
from .source import Placement, Source, unwrapped
from .view import current_view


def denoise_layer(
    layer: Any,
    *,
    viewer: Any = None,
    arrow_density: int = ArrowStyle.density,
    arrow_length: float = ArrowStyle.length,
    arrow_colour: str = ArrowStyle.colour,
    arrow_kind: str = ArrowStyle.kind,
    **options: Any,
) -> tuple[Any, Any]:
    """Add a denoised layer and its gradient arrows on top of a layer, as the widget does.

    It returns once the plane in view is solved. A stack's other planes are solved when shown.

    Parameters
    ----------
    layer : napari.layers.Image
        The noisy layer.
    viewer : napari.Viewer, optional
        By default the current one. With none open, the layers are only returned, and the arrows
        show the first plane.
    arrow_density : int
        The most arrows along the image's longer side.
    arrow_length : float
        Scales the arrows; at 1 the longest are about as long as they are apart.
    arrow_colour : {"direction", "magnitude"}
        What the colour shows.
    arrow_kind : {"normals", "tangents"}
        Point uphill, or along the level lines.
    **options
        Those of `denoise`, but for `return_field`. The axes are guessed from the layer's labels
        and shape, a volume's spacing comes from its scale, and RGB keeps its dtype.

    Returns
    -------
    image : napari.layers.Image
        Its ``metadata["tvstokes"]`` holds the settings, with every automatic choice filled in.
    arrows : napari.layers.Vectors
        They follow the plane in view.
    """
    style = ArrowStyle(arrow_density, arrow_length, arrow_colour, arrow_kind)
    source = Source(unwrapped(layer))
    viewer = unwrapped(napari.current_viewer() if viewer is None else viewer)
    labels = () if viewer is None else viewer.dims.axis_labels
    run = Run(source, source.completed(Settings(**options), labels), Placement.of(source.layer))
    view = current_view(viewer, source.layer)
    prepared = view, run.prepare(view, style, Stop())
    result = Result(viewer, run, style, prepared, gui_post())
    return result.image, result.vectors


def python_snippet(name: str, settings: Settings, style: ArrowStyle) -> str:
    """Write the console code that repeats a run."""
    arguments = [f"viewer.layers[{name!r}]", "viewer=viewer"]
    for prefix, chosen in (("", settings), ("arrow_", style)):
        values = ((item.name, getattr(chosen, item.name), item.default) for item in fields(chosen))
        arguments += [f"{prefix}{key}={value!r}" for key, value, usual in values if value != usual]
    classes = [c for c in ("NoiseModel", "Weights") if any(f"{c}(" in a for a in arguments[1:])]
    return (
        f"from napari_tvstokes import {', '.join([*classes, 'denoise_layer'])}\n\n"
        + "denoised, arrows = denoise_layer(\n"
        + "".join(f"    {argument},\n" for argument in arguments)
        + ")\n"
    )
