"""Denoise a layer from napari's console."""

import sys
import warnings
from collections.abc import Sequence
from typing import Any

import napari
from napari.components import ViewerModel
from napari.layers import Image, Layer, Vectors

from ..base.workers import Stop
from ..measure.arrows import ArrowStyle
from ..options.settings import Settings
from ..verdict.judge import QualityWarning, warnings_in
from .inputs.channels import fellows
from .inputs.picture import Picture
from .inputs.quirks import unwrapped
from .inputs.view import bring_into_view, view_of_new_result
from .layers.arrow_layer import ArrowLayer
from .layers.background import Post
from .layers.denoised import Result
from .layers.result_layers import ResultLayers
from .layers.solving import plan_runs, prepare_runs


def gui_post() -> Post | None:
    """Return the way onto the GUI thread, or None if there is no Qt application."""
    widgets = sys.modules.get("qtpy.QtWidgets")
    if widgets is None or widgets.QApplication.instance() is None:
        return None
    from .qt.bridge import post

    return post


def _is_for_one_channel(settings: Settings) -> bool:
    """Tell whether a noise model or weights were given that other channels would not share."""
    given = [v for v in (settings.noise, settings.weights) if v is not None and v != "auto"]
    return bool(given) and not any(isinstance(value, tuple) and value[1:] for value in given)


def denoise_layer(
    layer: Image | Sequence[Image],
    *,
    viewer: ViewerModel | None = None,
    arrow_density: int = ArrowStyle.density,
    arrow_length: float = ArrowStyle.length,
    arrow_colour: str = ArrowStyle.colour,
    arrow_kind: str = ArrowStyle.kind,
    **options: Any,
) -> tuple[Image | list[Image], Vectors]:
    """Put a denoised layer in the place of a noisy one, with gradient arrows, as the widget does.

    It returns once the plane in view is solved. A stack's other planes are solved when shown.

    Parameters
    ----------
    layer : napari.layers.Image, or a list of them
        The noisy layer. If it is one of several split channels, they are all denoised, unless
        `noise` or `weights` are given for one alone. With a list, exactly those channels are.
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
        Arrows that point uphill, or lines along fibres and edges.
    **options
        Those of `denoise`, but for `return_field`. The axes and a volume's spacing come from the
        layer or its file, and RGB keeps its dtype.

    Returns
    -------
    image : napari.layers.Image, or a list of them
        The result of `layer`.
        Its ``metadata["tvstokes"]`` holds the settings, with every automatic choice filled in.
    arrows : napari.layers.Vectors
        They follow the plane in view, and start hidden in 3D. Their features are ``orientation``
        and ``coherence``, as in `measure_orientation`, and the ``magnitude`` of the slope.

    Warns
    -----
    QualityWarning
        As for `denoise`.
    """
    style = ArrowStyle(arrow_density, arrow_length, arrow_colour, arrow_kind)
    asked, viewer = Settings(**options), napari.current_viewer() if viewer is None else viewer
    viewer, post = unwrapped(viewer), gui_post()
    result_layers = None if viewer is None else ResultLayers.of(viewer, post)
    is_list = isinstance(layer, Sequence) and not isinstance(layer, Layer | str)
    layers = [unwrapped(each) for each in (layer if is_list else [layer])]
    if not layers:
        raise ValueError("The list of layers is empty.")
    focus = layers[0]
    if (
        result_layers
        and isinstance(focus, Image)
        and not is_list
        and not _is_for_one_channel(asked)
    ):
        layers = fellows(focus, result_layers.channels(focus), asked.axes)
    picture, stop = Picture(layers), Stop()
    if viewer is not None and focus in viewer.layers:
        bring_into_view(viewer, focus)
    runs = plan_runs(
        picture, asked, picture.completed(asked, viewer), stop, post if result_layers else None
    )
    prepare_runs(runs, view_of_new_result(viewer, focus), stop, lambda *_: None)
    verdicts = []
    for run in runs:  # of a lazy result, a trial says more than the one plane that is solved
        sums = run.stacks[0].sums() if run.is_plane_in_memory else None
        verdicts += run.stacks[0].fit.verdicts(sums)
    for text in warnings_in(verdicts, [each.name for each in picture.layers]):
        warnings.warn(text, QualityWarning, stacklevel=2)
    if result_layers is None:
        results = [Result(run) for run in runs]
        arrows = ArrowLayer(None, results[0], style)
        arrows.start()
        for result in results:
            result.image.visible = True
    else:
        results, arrows = result_layers.add(runs, focus, style)
        arrows.draw_now()
    images = [result.image for result in results]
    return images if is_list else images[layers.index(focus)], arrows.layer
