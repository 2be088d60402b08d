"""The live preview: the visible part of the current plane, in layers that are used again."""

from typing import NamedTuple

import numpy as np
from napari.layers import Image

from ...base.arrays import Array
from ...base.layout import Layout
from ...base.source import as_source, read
from ...base.windows import window_shape
from ...base.workers import Stop
from ...measure.removed import removed_over_noise
from ...options.settings import Settings
from ...pipeline.pipeline import Request
from ...solver.progress import Progress
from ...stack.region import solve_window
from ...verdict.sums import PlaneSums
from ..inputs.channels import covers_what_is_below
from ..inputs.image import METADATA_KEY
from ..inputs.picture import Fits, Picture
from ..inputs.placement import LOOK, Placement, apply, options_of
from ..inputs.view import View
from .result_layers import ResultLayers
from .solving import Run
from .split import SplitLine

NAME = "TV-Stokes preview"
_LIMIT = 3.0  # in standard deviations: black and white in what was removed
COVERING = {"blending": "translucent_no_depth", "opacity": 1.0}
_GREY = {"colormap": "gray", "gamma": 1.0, "contrast_limits": [-_LIMIT, _LIMIT]} | COVERING


class PreviewRequest(NamedTuple):
    """What to preview."""

    picture: Picture
    focus: Image  # the channel whose removed part is judged
    settings: Settings
    channels: tuple[tuple[Image, Run | None], ...]  # those on screen, from the bottom up
    view: View
    with_every_gap: bool

    def covers(self, other: "PreviewRequest") -> bool:
        """Tell whether this preview already shows all of another."""
        return (
            self[:4] == other[:4]
            and self.view._replace(window=()) == other.view._replace(window=())
            and self.with_every_gap >= other.with_every_gap
            and all(
                a == b if axis in self.view.sliders else a.start <= b.start and b.stop <= a.stop
                for axis, (a, b) in enumerate(zip(self.view.window, other.view.window, strict=True))
            )
        )


class Preview(NamedTuple):
    """A solved preview."""

    request: PreviewRequest
    pixels: dict[Image, Array]  # of each channel
    raw: dict[Image, Array]  # likewise
    removed: Array  # from the focus, over its noise
    history: tuple[Progress, ...]  # of the piece with the largest gap
    sums: PlaneSums  # of the focus
    fits: Fits


def why_no_preview(view: View | None, layout: Layout) -> str:
    """Say why a view cannot be previewed; empty if it can."""
    if view is None:
        return "No preview: the layer is out of view."
    if len(view.displayed) > 2:
        return "No preview in 3D. Switch to 2D, or press Denoise."
    if set(view.displayed) != set(layout.coupled[-2:]):
        return "No preview: it needs Y and X on screen. Roll the axes back, or press Denoise."
    return ""


def solve_preview(request: PreviewRequest, stop: Stop) -> Preview:
    """Solve the window, with the overlap and the weights of the whole stack."""
    picture, level, window = request.picture, request.view.level, request.view.window
    wishes = Request(with_every_gap=request.with_every_gap, checkpoint=stop.checkpoint)
    on_screen, pixels, raw = dict(request.channels), {}, {}
    fits = picture.fits_for_preview(request.settings, level, stop)
    for source, fit in zip(picture.sources, fits.each, strict=True):
        if source.layer in on_screen or source.layer is request.focus:
            raw[source.layer] = read(array := source.levels[level], window)
            pixels[source.layer], history, sums = solve_window(
                fit.plan, array, window, wishes, stop
            )
        if source.layer is request.focus:
            removed = removed_over_noise(raw[source.layer], pixels[source.layer], fit, window)
            found = removed, history, sums
    for layer, run in on_screen.items():  # it covers the other channels, so it repeats them
        if layer not in pixels:
            raw[layer] = read(
                as_source(layer.data[level] if layer.multiscale else layer.data), window
            )
            pixels[layer] = run.stacks[level].gather(window, stop) if run else raw[layer]
    return Preview(request, pixels, raw, *found, fits)


def _sheets(
    preview: Preview, shows_removed: bool, split: SplitLine | None
) -> list[tuple[Array, dict[str, object]]]:
    """List the layers to show. The lowest hides the noisy picture, so that nothing adds onto it."""
    request, view = preview.request, preview.request.view
    if shows_removed:
        planes = np.prod([window_shape(view.window)[axis] for axis in view.sliders])
        pixels = view.projected(preview.removed, "sum") / np.float32(np.sqrt(planes))
        return [(pixels, _GREY | {"name": NAME, "rgb": False})]
    layers = [layer for layer, _ in request.channels] or [request.focus]
    sheets: list[tuple[Array, dict[str, object]]] = []
    for layer in layers:
        pixels = preview.pixels[layer]
        name = NAME if len(layers) == 1 else f"{NAME} {layer.name}"
        look = options_of(layer, LOOK) | {"name": name, "rgb": layer.rgb}
        pixels = view.projected(pixels).astype(pixels.dtype)
        if split is not None:
            pixels = split.compose(view.projected(preview.raw[layer]), pixels, layer, view)
        sheets.append((pixels, look))
    pixels, lowest = sheets[0]
    if layers[0].opacity < 1:
        black = np.full(pixels.shape[: len(view.plane)], -_LIMIT, np.float32)
        return [(black, _GREY | {"name": f"{NAME} backdrop", "rgb": False}), *sheets]
    lowest |= COVERING
    return sheets


class PreviewLayers:
    """Shows previews in a viewer."""

    def __init__(self, result_layers: ResultLayers) -> None:
        self._result_layers, self._layers = result_layers, result_layers.viewer.layers

    def remove(self) -> None:
        """Take the layers out of the viewer."""
        with self._result_layers.arranging():
            while self._result_layers.previews:
                if (layer := self._result_layers.previews.pop()) in self._layers:
                    self._layers.remove(layer)

    def show(self, preview: Preview, shows_removed: bool, split: SplitLine | None) -> None:
        """Show the result, or what was removed, exactly over its place in the source."""
        focus, view = preview.request.focus, preview.request.view
        downsampling = preview.request.picture.sources[0].downsampling(view.level).copy()
        corner = np.array([part.start for part in view.window[: focus.ndim]])
        for axis in view.sliders:
            corner[axis], downsampling[axis] = view.plane[axis], 1
        place = Placement.of(focus).for_crop(corner, downsampling) | {"projection_mode": "none"}
        sheets, shown = _sheets(preview, shows_removed, split), self._result_layers.previews
        if [(a.ndim, a.rgb) for a in shown] != [(focus.ndim, look["rgb"]) for _, look in sheets]:
            self.remove()
        with self._result_layers.arranging():
            selected = list(self._layers.selection)
            for k, (pixels, look) in enumerate(sheets):
                if k == len(shown):
                    notes = {METADATA_KEY: {"preview": True}}
                    shown.append(Image(pixels, multiscale=False, metadata=notes, **(look | place)))
                    self._layers.insert(self._top(preview.request), shown[k])
                else:
                    if not np.array_equal(shown[k].data, pixels):
                        shown[k].data = pixels
                    apply(shown[k], look | place)
            self._layers.selection = selected

    def _top(self, request: PreviewRequest) -> int:
        """Find the place above the picture and all that hides it, but below any annotations."""
        result_layers, own = self._result_layers, self._result_layers.channels(request.focus)
        return 1 + max(
            (
                k
                for k, layer in enumerate(self._layers)
                if covers_what_is_below(layer)
                or layer in result_layers.previews
                or result_layers.original_of(layer) in own
            ),
            default=-1,
        )
