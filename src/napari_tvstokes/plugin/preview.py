"""The live preview: the visible part of the current plane, in one reused layer. Needs no Qt."""

from contextlib import closing
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image

from ..solver.operators import Array
from ..solver.progress import Progress
from ..stack.axes import Window
from ..stack.block import Request
from ..stack.plan import Plan, relative, window_shape
from ..stack.settings import Settings
from ..stack.source import read
from ..stack.workers import Stop, default_workers, run_tasks
from .source import Placement, Source, appearance
from .view import View
from .workarounds import guard_layer_removal

NAME = "TV-Stokes preview"


class PreviewRequest(NamedTuple):
    """What to preview."""

    source: Source
    settings: Settings
    view: View
    with_every_gap: bool

    def covers(self, other: "PreviewRequest") -> bool:
        """Tell whether this preview already shows all of another."""
        pairs = zip(self.view.window, other.view.window, strict=True)
        return (
            self[:2] == other[:2]
            and self.view.level == other.view.level
            and self.with_every_gap >= other.with_every_gap
            and all(a.start <= b.start and b.stop <= a.stop for a, b in pairs)
        )


class Preview(NamedTuple):
    """A solved preview."""

    request: PreviewRequest
    denoised: Array
    removed: Array
    removed_limit: float
    history: tuple[Progress, ...]  # of the piece with the largest gap


def why_no_preview(view: View | None, axes: str) -> str:
    """Say why a view cannot be previewed; empty if it can."""
    if view is None:
        return "No preview: the layer is out of view."
    if len(view.displayed) > 2:
        return "No preview in 3D. Switch to 2D, or press Denoise."
    if {axes[axis] for axis in view.displayed} != {"Y", "X"}:
        return "No preview: it needs Y and X on screen. Roll the axes back, or press Denoise."
    return ""


def _pieces(plan: Plan, window: Window) -> list[Window]:
    """Cut a window into tile-sized pieces; a whole plane is cut as the final result will be."""
    along = [
        [slice(start, min(start + side, part.stop)) for start in range(part.start, part.stop, side)]
        for part, side in zip(window, plan.tile_shape, strict=True)
    ]
    return list(product(*along))


def solve_preview(request: PreviewRequest, stop: Stop) -> Preview:
    """Solve the window, with the overlap and the weights of the whole stack. For any thread."""
    source, (level, window, _) = request.source, request.view
    plan, array = source.plan(request.settings, level, stop), source.levels[level]
    wishes = Request(with_every_gap=request.with_every_gap, checkpoint=stop.checkpoint)
    solve, workers = partial(plan.solve, array, request=wishes), default_workers()
    denoised, solved = np.empty(window_shape(window), plan.dtype), []
    with closing(
        run_tasks(solve, _pieces(plan, window), plan.affordable_workers(workers), stop)
    ) as pieces:
        for piece, result in pieces:
            denoised[relative(piece, window)] = result.image
            solved.append((result.relative_gap, result.history))
    with np.errstate(invalid="ignore"):
        removed = np.nan_to_num(
            np.subtract(read(array, window), denoised, dtype=np.float32), posinf=0, neginf=0
        )
    if source.is_rgb:
        removed = removed[..., :3].mean(axis=-1)
    limit = 3 * float(removed.std(dtype=np.float64)) or 1.0
    return Preview(request, denoised, removed, limit, max(solved)[1])


class PreviewLayer:
    """Shows previews in a viewer."""

    def __init__(self, viewer: Any) -> None:
        guard_layer_removal(viewer)
        self._viewer = viewer
        self.layer: Any = None

    def remove(self) -> None:
        """Take the layer out of the viewer."""
        layer, self.layer = self.layer, None
        if layer is not None and layer in self._viewer.layers:
            self._viewer.layers.remove(layer)

    def show(self, preview: Preview, removed: bool) -> None:
        """Show the result, or what was removed, exactly over its place in the source."""
        source, view = preview.request.source, preview.request.view
        data, look = preview.denoised, appearance(source.layer)
        if removed:
            limits = (-preview.removed_limit, preview.removed_limit)
            data, look = (
                preview.removed,
                {"colormap": "gray", "gamma": 1, "contrast_limits": limits},
            )
        look |= {"blending": "translucent", "opacity": 1.0}  # it has to cover the source
        corner = np.array([part.start for part in view.window[: source.ndim]])
        place = Placement.of(source.layer).for_crop(corner, source.downsampling(view.level))
        is_rgb = source.is_rgb and not removed
        if self.layer is not None and (self.layer.ndim, self.layer.rgb) == (source.ndim, is_rgb):
            self.layer.data = data
            for name, value in (look | place).items():
                current = getattr(self.layer, name)
                if not np.array_equal(getattr(current, "affine_matrix", current), value):
                    setattr(self.layer, name, value)  # each change makes napari slice again
            return
        self.remove()
        selected = list(self._viewer.layers.selection)
        self.layer = Image(data, name=NAME, rgb=is_rgb, multiscale=False, **look, **place)
        self._viewer.add_layer(self.layer)
        self._viewer.layers.selection = selected
