"""The live preview: the visible part of the current plane, in layers that are used again."""

from collections.abc import Callable
from contextlib import closing
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from napari.layers import Image

from ...analysis.removed import LIMIT, Removed
from ...solver.operators import Array
from ...solver.progress import Progress
from ...stack.axes import Layout, Window, relative
from ...stack.block import Request
from ...stack.plan import Plan, window_shape
from ...stack.removed import measure_removed
from ...stack.settings import Settings
from ...stack.source import ArraySource, as_source, read
from ...stack.workers import Stop, default_workers, run_tasks
from ..inputs.channels import covers_what_is_below
from ..inputs.image import METADATA_KEY
from ..inputs.picture import Picture
from ..inputs.placement import LOOK, Placement, apply, options_of
from ..inputs.view import View
from .solving import Run
from .versions import Versions

NAME = "TV-Stokes preview"
_COVERING = {"blending": "translucent_no_depth", "opacity": 1.0}
_GREY = {"colormap": "gray", "gamma": 1.0, "contrast_limits": [-LIMIT, LIMIT]} | _COVERING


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
    removed: Removed | None  # until it has been judged
    history: tuple[Progress, ...]  # of the piece with the largest gap


def why_no_preview(view: View | None, layout: Layout) -> str:
    """Say why a view cannot be previewed; empty if it can."""
    if view is None:
        return "No preview: the layer is out of view."
    if len(view.displayed) > 2:
        return "No preview in 3D. Switch to 2D, or press Denoise."
    if set(view.displayed) != set(layout.coupled[-2:]):
        return "No preview: it needs Y and X on screen. Roll the axes back, or press Denoise."
    return ""


def _solved(
    plan: Plan, array: ArraySource, window: Window, request: Request, stop: Stop
) -> tuple[Array, tuple[Progress, ...]]:
    """Solve a window in tile-sized pieces; a whole plane is cut as the final result will be."""
    along = [
        [slice(start, min(start + side, part.stop)) for start in range(part.start, part.stop, side)]
        for part, side in zip(window, plan.tile_shape, strict=True)
    ]
    solve = partial(plan.solve, array, request=request)
    workers = plan.affordable_workers(default_workers())
    denoised, records = np.empty(window_shape(window), plan.dtype), []
    with closing(run_tasks(solve, product(*along), workers, stop)) as pieces:
        for piece, result in pieces:
            denoised[relative(piece, window)] = result.image
            records.append((result.relative_gap, result.history))
    return denoised, max(records)[1]


def solve_preview(
    request: PreviewRequest, on_solved: Callable[[Preview], None], stop: Stop
) -> Preview:
    """Solve the window, with the overlap and the weights of the whole stack, and then judge it."""
    picture, level, window = request.picture, request.view.level, request.view.window
    wishes = Request(with_every_gap=request.with_every_gap, checkpoint=stop.checkpoint)
    on_screen, pixels = dict(request.channels), {}
    plans = picture.plans(request.settings, level, stop).each
    for source, plan in zip(picture.sources, plans, strict=True):
        if source.layer in on_screen or source.layer is request.focus:
            array = source.levels[level]
            pixels[source.layer], record = _solved(plan, array, window, wishes, stop)
        if source.layer is request.focus:
            judged, history = (array, source.noise_models(plan, level), plan), record
    for layer, run in on_screen.items():  # it covers the other channels, so it repeats them
        if layer not in pixels:
            raw = as_source(layer.data[level] if layer.multiscale else layer.data)
            pixels[layer] = run.stacks[level].gather(window, stop) if run else read(raw, window)
    on_solved(Preview(request, pixels, None, history))
    array, models, plan = judged
    noisy, clean = read(array, window), pixels[request.focus]
    removed = measure_removed(noisy, clean, models, plan, window, stop)
    return Preview(request, pixels, removed, history)


def _sheets(preview: Preview, shows_removed: bool) -> list[tuple[Array, dict[str, object]]]:
    """List the layers to show. The lowest hides the noisy picture, so that nothing adds onto it."""
    request, view = preview.request, preview.request.view
    if shows_removed and preview.removed is not None:
        planes = np.prod([window_shape(view.window)[axis] for axis in view.sliders])
        pixels = view.projected(preview.removed.pixels, "sum") / np.float32(np.sqrt(planes))
        return [(pixels, _GREY | {"name": NAME, "rgb": False})]
    layers = [layer for layer, _ in request.channels] or [request.focus]
    sheets: list[tuple[Array, dict[str, object]]] = []
    for layer in layers:
        pixels = preview.pixels[layer]
        name = NAME if len(layers) == 1 else f"{NAME} {layer.name}"
        look = options_of(layer, LOOK) | {"name": name, "rgb": layer.rgb}
        sheets.append((view.projected(pixels).astype(pixels.dtype), look))
    pixels, lowest = sheets[0]
    if layers[0].opacity < 1:
        black = np.full(pixels.shape[: len(view.plane)], -LIMIT, np.float32)
        return [(black, _GREY | {"name": f"{NAME} backdrop", "rgb": False}), *sheets]
    lowest |= _COVERING
    return sheets


class PreviewLayers:
    """Shows previews in a viewer."""

    def __init__(self, versions: Versions) -> None:
        self._versions, self._layers = versions, versions.viewer.layers

    def remove(self) -> None:
        """Take the layers out of the viewer."""
        with self._versions.arranging():
            while self._versions.previews:
                if (layer := self._versions.previews.pop()) in self._layers:
                    self._layers.remove(layer)

    def show(self, preview: Preview, shows_removed: bool) -> None:
        """Show the result, or what was removed, exactly over its place in the source."""
        focus, view = preview.request.focus, preview.request.view
        downsampling = preview.request.picture.sources[0].downsampling(view.level).copy()
        corner = np.array([part.start for part in view.window[: focus.ndim]])
        for axis in view.sliders:
            corner[axis], downsampling[axis] = view.plane[axis], 1
        place = Placement.of(focus).for_crop(corner, downsampling) | {"projection_mode": "none"}
        sheets, shown = _sheets(preview, shows_removed), self._versions.previews
        if [(a.ndim, a.rgb) for a in shown] != [(focus.ndim, look["rgb"]) for _, look in sheets]:
            self.remove()
        with self._versions.arranging():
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
        versions, own = self._versions, self._versions.channels(request.focus)
        return 1 + max(
            (
                k
                for k, layer in enumerate(self._layers)
                if covers_what_is_below(layer)
                or layer in versions.previews
                or versions.original_of(layer) in own
            ),
            default=-1,
        )
