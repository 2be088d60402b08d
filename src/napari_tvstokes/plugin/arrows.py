"""Draw the slopes of a denoised image as a readable number of arrows."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from ..solver.operators import Array
from ..solver.weights import checked_number
from ..stack.axes import Layout, Window
from ..stack.cache import CachedStack
from ..stack.plan import relative
from ..stack.sample import sample_channel
from .local_noise import as_grey, local_sigma, sigma_at, smoothed_noise
from .slopes import Slopes, find_slopes
from .source import Source
from .view import View

COLOURS, KINDS = ("direction", "magnitude"), ("normals", "tangents")
_FAINTEST, _SHORTEST, _LONGEST = 0.06, 0.35, 1.4  # as shares of a typical strong slope
_CLOSEST = 4  # pixels between arrows
_SLIMMEST = 2  # the ratio of a view's sides beyond which arrows grow no more


@dataclass(frozen=True)
class ArrowStyle:
    """How the field is drawn; see `denoise_layer`."""

    density: int = 32
    length: float = 1.0
    colour: str = "direction"
    kind: str = "normals"

    def __post_init__(self) -> None:
        if checked_number("arrow_density", self.density, positive=True) > 256:
            raise ValueError(f"arrow_density must be at most 256, not {self.density}.")
        checked_number("arrow_length", self.length, positive=True)
        for name, value, choices in (("colour", self.colour, COLOURS), ("kind", self.kind, KINDS)):
            if value not in choices:
                raise ValueError(f"arrow_{name} must be {' or '.join(choices)}, not {value!r}.")


class Arrows(NamedTuple):
    """The contents of a Vectors layer."""

    vectors: Array  # (count, 2, ndim), in full-resolution data coordinates
    colours: Array
    width: float

    @classmethod
    def none(cls, ndim: int) -> "Arrows":
        """Give no arrows."""
        return cls(np.empty((0, 2, ndim)), np.empty((0, 4)), 1.0)


def _spatial(layout: Layout) -> list[int]:
    return [layout.axes.index(letter) for letter in layout.couple if letter != "T"]


def why_no_arrows(layout: Layout, view: View) -> str:
    """Say why the field cannot be drawn in this view; empty if it can."""
    if len(set(_spatial(layout)) & set(view.displayed)) >= 2:
        return ""
    return "No arrows: the field does not lie in the plane that is shown. Show Y and X."


def _colours(world: Array, shares: Array, style: ArrowStyle) -> Array:
    if style.colour == "magnitude":  # from blue through green to yellow, all visible on black
        stops = np.array([(0.25, 0.45, 1, 1), (0.15, 0.85, 0.6, 1), (1, 0.9, 0.1, 1)])
        return np.stack([np.interp(shares, (0, 0.5, 1), column) for column in stops.T], axis=1)
    angle = np.arctan2(world[:, -2], world[:, -1])[:, None]
    rgb = 0.7 + 0.3 * np.cos(angle - np.array([0, 2, 4]) * np.pi / 3)
    return np.column_stack([rgb, np.ones(len(rgb))])


def _keep_inside(vectors: Array, last: Array, shown: list[int]) -> None:
    """Keep every tip within the image, or napari would extend its sliders beyond the stack."""
    starts, steps = vectors[:, 0], vectors[:, 1]
    overshoot = np.abs(steps[:, shown]) / np.maximum(last[shown], 1e-9)
    steps /= np.max(overshoot, axis=1, initial=1)[:, None]
    outside = starts + steps - np.clip(starts + steps, 0, last)
    starts[:, shown] -= outside[:, shown]
    outside[:, shown] = 0
    steps -= outside


class Field:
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
        """Give the pixels that `arrows` needs: in a volume, the slices beside the view too."""
        beside = set(self._spatial) & set(view.sliders) if view.projection == "none" else ()
        return tuple(
            slice(max(part.start - 1, 0), min(part.stop + 1, length)) if axis in beside else part
            for axis, (part, length) in enumerate(zip(view.window, self._layout.shape, strict=True))
        )

    def _typical_slope(self, view: View, in_view: Slopes) -> float:
        """Give a strong slope per pixel, from a sample of the whole stack and not the view."""
        layout, channel = self._layout, self._layout.channel_of(view.window)
        if channel not in self._typical:
            found = [in_view.gradients[:, self._spatial]]
            if view.window != self._stack.plan.whole:
                model = self._source.noise_models(self._stack.plan, self._level)[channel]
                widths, gain = (self._width,) * 2, smoothed_noise(model, self._width).slope
                planes = sample_channel(self._stack.source, replace(layout, couple="YX"), channel)
                sampled = [
                    find_slopes(p, gain * sigma_at(model, p), widths, np.ones(2), (16, 16))
                    for p in planes
                ]
                found = [slopes.gradients for slopes in sampled if len(slopes.sizes)] or found
            sizes = np.linalg.norm(np.concatenate(found), axis=1)
            if not len(sizes):
                return 1.0
            self._typical[channel] = float(np.quantile(sizes[sizes > _FAINTEST * sizes.max()], 0.9))
        return self._typical[channel]

    def _slopes(self, view: View, pixels: Array, steps: Array, cell: list[int]) -> Slopes:
        layout, window = self._layout, self.window(view)
        models = self._source.noise_models(self._stack.plan, self._level)
        gain = smoothed_noise(models[layout.channel_of(window)], self._width).slope
        inside = relative(view.window, window)
        sigma = local_sigma(models, layout, view.window, pixels[inside])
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
        return slopes

    def arrows(self, view: View, pixels: Array, to_world: Array, style: ArrowStyle) -> Arrows:
        """Draw a view, given the denoised pixels of its `window`. For any thread.

        A gradient per pixel is not a direction in the world unless pixels are square, so it is
        taken to the world by the layer's linear transform, scaled there, and brought back.
        """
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
        slopes = self._slopes(view, pixels, steps, cell)
        shares = slopes.sizes * steps[spatial[-2:]].mean() / self._typical_slope(view, slopes)
        positions, gradients, shares = (a[shares > _FAINTEST] for a in (*slopes[:2], shares))
        if not len(shares):
            return Arrows.none(ndim)
        to_level, directions = to_world * downsampling, np.zeros_like(gradients)
        if style.kind == "normals":
            metric = to_level[:, spatial].T @ to_level[:, spatial]
            directions[:, spatial] = gradients[:, spatial] @ np.linalg.inv(metric)
        else:  # along the level line, within the plane that is shown
            first, second = shown[-2:]
            directions[:, first], directions[:, second] = -gradients[:, second], gradients[:, first]
        world = directions[:, shown] @ to_level[:, shown].T
        lengths = 1.2 * style.length * pitch * np.clip(shares, _SHORTEST, _LONGEST)
        directions *= (lengths / np.maximum(np.linalg.norm(world, axis=1), 1e-300))[:, None]
        corner = [part.start for part in view.window[:ndim]]
        starts = (positions + corner) * downsampling + (downsampling - 1) / 2
        starts[:, list(view.sliders)] = [view.plane[axis] for axis in view.sliders]
        vectors = np.stack([starts, directions * downsampling], axis=1)
        _keep_inside(vectors, np.array(self._source.shape[:ndim]) - 1, shown)
        width = 0.12 * pitch * min(style.length, 1.5) / (steps / downsampling)[shown].min()
        return Arrows(vectors, _colours(world[:, shown], shares, style), float(width))
