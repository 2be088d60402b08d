"""The slopes of a result in view, as a readable number of arrows."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter

from ...base.arrays import Array
from ...base.layout import Layout
from ...base.windows import Window, relative
from ...fit.windows import sample_channel
from ...measure.arrows import (
    FAINTEST,
    FEATURES,
    Arrows,
    ArrowStyle,
    across,
    colours,
    keep_inside,
    steps_along,
)
from ...measure.local_noise import sigma_at, slope_of_noise
from ...measure.removed import as_grey, local_sigma
from ...measure.slopes import Slopes, find_slopes
from ...measure.tensors import Tensors
from ...stack.cache import CachedStack
from ..inputs.image import Source
from ..inputs.view import View

_CLOSEST = 4  # pixels between arrows
_SLIMMEST = 2  # the ratio of a view's sides beyond which arrows grow no more


def _spatial(layout: Layout) -> list[int]:
    return [layout.axes.index(letter) for letter in layout.couple if letter != "T"]


def why_no_arrows(layout: Layout, view: View) -> str:
    """Say why the field cannot be drawn in this view; empty if it can."""
    if len(set(_spatial(layout)) & set(view.displayed)) >= 2:
        return ""
    return "No arrows: the field does not lie in the plane that is shown. Show Y and X."


class SlopeField:
    """The slopes of one level of a result. One length of arrow is one slope in all its planes."""

    def __init__(self, source: Source, level: int, stack: CachedStack) -> None:
        self._source, self._level, self._stack = source, level, stack
        self._layout, self._spatial = stack.plan.layout, _spatial(stack.plan.layout)
        longest = max(source.levels[level].shape[axis] for axis in self._spatial[-2:])
        self._width = float(np.clip(longest / 150, 2, 4))  # of the smoothing, in pixels
        self._typical: dict[int, float] = {}

    def is_measured(self, view: View) -> bool:
        """Tell whether `arrows` can do without reading the source."""
        return self._layout.channel_of(view.window) in self._typical

    def window(self, view: View) -> Window:
        """Return the pixels that `arrows` needs: in a volume, the slices beside the view too."""
        beside = set(self._spatial) & set(view.sliders) if view.projection == "none" else ()
        return tuple(
            slice(max(part.start - 1, 0), min(part.stop + 1, length)) if axis in beside else part
            for axis, (part, length) in enumerate(zip(view.window, self._layout.shape, strict=True))
        )

    def _typical_slope(self, view: View, in_view: Slopes) -> float:
        """Return a strong slope per pixel, from a sample of the whole stack and not the view."""
        layout, channel = self._layout, self._layout.channel_of(view.window)
        if channel not in self._typical:
            found = [in_view.gradients[:, self._spatial]]
            if view.window != self._stack.plan.whole:
                model = self._stack.fit.noise_models()[channel]
                widths, gain = (self._width,) * 2, slope_of_noise(model, self._width)
                planes = sample_channel(self._stack.source, replace(layout, couple="YX"), channel)
                sampled = [
                    find_slopes(p, gain * sigma_at(model, p), widths, np.ones(2), (16, 16))
                    for _, p in planes
                ]
                found = [slopes.gradients for slopes in sampled if len(slopes.sizes)] or found
            sizes = np.linalg.norm(np.concatenate(found), axis=1)
            if not len(sizes):
                return 1.0
            self._typical[channel] = float(np.quantile(sizes[sizes > FAINTEST * sizes.max()], 0.9))
        return self._typical[channel]

    def _slopes(
        self, view: View, pixels: Array, steps: Array, cell: list[int]
    ) -> tuple[Slopes, Array]:
        """Return the slopes, and the grey image that they are of."""
        layout, window = self._layout, self.window(view)
        models = self._stack.fit.noise_models()
        gain = slope_of_noise(models[layout.channel_of(window)], self._width)
        inside = relative(view.window, window)
        sigma = local_sigma(self._stack.fit, view.window, pixels[inside])
        projection = "mean" if view.projection == "sum" else None  # keeps the scale of one plane
        image = as_grey(view.projected(pixels[inside], projection), layout)
        noise = gain * as_grey(view.projected(sigma, "mean"), layout)
        widths = [0.0] * image.ndim
        for axis in set(self._spatial) & set(view.displayed):
            thinness = steps[self._spatial[-1]] / steps[axis] if layout.axes[axis] == "Z" else 1
            widths[axis] = float(np.clip(self._width * thinness, 0.7, self._width))
        slopes = find_slopes(image, noise, widths, steps, cell)
        grey = as_grey(pixels, layout)
        for axis in view.sliders:
            if window[axis] != view.window[axis]:
                ends = np.take(grey, [0, -1], axis).astype(np.float64)
                rise = np.diff(ends, axis=axis) / (grey.shape[axis] - 1)
                rise = gaussian_filter(np.nan_to_num(rise, posinf=0, neginf=0), widths)
                slopes.gradients[:, axis] = rise[tuple(slopes.positions.T)]
        return slopes, image

    def arrows(self, view: View, pixels: Array, to_world: Array, style: ArrowStyle) -> Arrows:
        """Draw a view, given the denoised pixels of its `window`. For any thread."""
        ndim, spatial = len(to_world), self._spatial
        shown = sorted(set(view.displayed) & set(spatial))
        downsampling = self._source.downsampling(self._level)
        steps = np.linalg.norm(to_world * downsampling, axis=0)
        sides = np.array([part.stop - part.start for part in view.window[:ndim]])
        sides[list(view.sliders)] = 1
        density = style.density if len(view.displayed) == 2 else max(style.density // 2, 1)
        # Arrows that suit the length of a deep or narrow view would bury its width.
        *_, breadth, reach = np.sort((sides * steps)[shown])
        pitch = max(min(reach, _SLIMMEST * breadth) / density, _CLOSEST * steps[shown].min())
        apart = np.maximum(pitch / steps, sides / density)
        cell = [
            min(max(round(apart[axis]), 1), side) if axis in shown else -(-side // 8)
            for axis, side in enumerate(sides.tolist())
        ]
        slopes, image = self._slopes(view, pixels, steps, cell)
        shares = slopes.sizes * steps[spatial[-2:]].mean() / self._typical_slope(view, slopes)
        positions, gradients, sizes, shares = (a[shares > FAINTEST] for a in (*slopes, shares))
        if not len(shares):
            return Arrows.none(ndim)
        to_level = to_world * downsampling
        plane = shown[-2:]
        to_screen = view.to_screen(to_level, plane)
        tensors = Tensors.around(image, positions, plane, to_screen)
        if style.kind == "tangents":  # the window steadies what one point's slope only hints at
            gradients[:, plane] = across(tensors.orientation, to_screen, gradients[:, plane])
        directions, world = steps_along(gradients, shares, to_level, spatial, shown, pitch, style)
        corner = [part.start for part in view.window[:ndim]]
        starts = (positions + corner) * downsampling + (downsampling - 1) / 2
        starts[:, list(view.sliders)] = [view.plane[axis] for axis in view.sliders]
        vectors = np.stack([starts, directions * downsampling], axis=1)
        if style.kind == "tangents":
            vectors[:, 0] -= vectors[:, 1] / 2
        keep_inside(vectors, np.array(self._source.shape[:ndim]) - 1, shown)
        width = 0.065 * pitch * min(style.length, 1.5) / (steps / downsampling)[shown].min()
        features = dict(zip(FEATURES, (tensors.orientation, sizes, tensors.coherence), strict=True))
        hues = colours(world[:, shown], shares, tensors.orientation, style)
        return Arrows(vectors, hues, float(width), features)
