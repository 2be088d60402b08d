"""Measure within a region of a plane: its noise, or a profile along a line."""

from collections.abc import Iterator
from dataclasses import replace
from math import prod

import numpy as np
from scipy.ndimage import map_coordinates

from ..base.arrays import Array
from ..base.source import ArraySource, read
from ..base.windows import Window, relative, window_shape
from ..base.workers import Stop
from ..noise.model import MAX_CORRELATION, NoiseModel, rounded, scaled
from ..noise.planes import drift_in
from ..stack.cache import CachedStack
from ..stack.planning import StackFit
from .areas import Area, bounding_box
from .planes import planes_with_areas

_FEWEST_PIXELS = 100
_HOT = 8.0  # standard deviations


def noise_in_empty_area(plane: Array, mask: Array, model: NoiseModel) -> tuple[NoiseModel, float]:
    """Take all but a slope of the background for noise, and scale a model to agree with that.

    Also give the factor by which that raised its sigma; 0 if it had none.
    """
    mask = mask & np.isfinite(plane)
    if mask.sum() < _FEWEST_PIXELS or not np.ptp(plane[mask].astype(float)):
        raise ValueError(f"Draw an empty area of {_FEWEST_PIXELS} pixels or more that has noise.")
    values = plane[mask].astype(float)
    terms = np.column_stack([np.ones(mask.sum()), *mask.nonzero()])
    grain = np.zeros(plane.shape)
    grain[mask] = values - terms @ np.linalg.lstsq(terms, values)[0]
    mask &= np.abs(grain) < _HOT * grain[mask].std()
    grain[mask] -= grain[mask].mean()
    grain[~mask], variance = 0, float(grain[mask].var())
    pairs = ((grain, mask), (grain.T, mask.T))
    shared = np.array([np.sum(g[1:] * g[:-1]) / (np.sum(m[1:] & m[:-1]) or 1) for g, m in pairs])
    chance = 2 / np.sqrt(mask.sum())
    correlation = rounded(
        np.where(shared > chance * variance, shared / variance, 0).clip(0, MAX_CORRELATION)
    )
    # One area shows one brightness, so how the variance grows with it is kept from the model.
    expected = float(model.sigma(plane[mask].mean(dtype=float))) ** 2
    if not expected:
        return NoiseModel(0.0, variance, correlation), 0.0
    factor = variance / expected
    return replace(scaled(model, factor), correlation=correlation), factor**0.5


def noise_in_areas(
    fit: StackFit, source: ArraySource, plane: Window, areas: list[Area]
) -> Iterator[tuple[NoiseModel, float]]:
    """Yield what `noise_in_empty_area` gives for each channel, in some areas of a plane."""
    layout = replace(fit.plan.layout, couple="YX")
    box = bounding_box(areas, 0, layout.coupled_shape)
    mask = np.zeros(window_shape(box), bool)
    for area in areas:
        mask[relative(area.box, box)] |= area.mask
    for channel, own in enumerate(fit.channels):
        window = layout.in_channel(layout.with_plane(plane, box), channel)
        model, excess = fit.diagnostics(channel).measured_noise, 0.0
        if not layout.is_alpha(channel) and own.sample.crops("YX"):
            drift = prod(f[0] for f in drift_in(model, layout, window).values())
            pixels = layout.to_solver(read(source, window))
            model, excess = noise_in_empty_area(pixels, mask, scaled(model, drift))
            model = scaled(model, 1 / drift)
        yield model, excess


def pictures_of(stack: CachedStack, window: Window, stop: Stop) -> Array:
    """Return a part of one plane, raw and denoised, with any colours last."""
    pair = np.array([read(stack.source, window), stack.gather(window, stop)], float)
    planes = np.moveaxis(pair, np.add(stack.plan.layout.coupled[-2:], 1), (1, 2))
    colours = planes.reshape(*planes.shape[:3], -1)
    return colours[..., :3] if colours.shape[-1] > 1 else colours[..., 0]


def grey_plane(stack: CachedStack, window: Window, stop: Stop) -> Array:
    """Return the same with NaN in gaps, and the mean of the colours."""
    box = tuple(window[axis] for axis in stack.plan.layout.coupled[-2:])
    whole = [Area(1, box, np.ones(0, bool))]
    planes = planes_with_areas([stack], lambda _: whole, window, stop, lambda *_: None)
    pairs = [np.array([p.raw, p.denoised])[:, *relative(box, p.box)] for p in planes][:3]
    # A colour that is blank where others are not has no light.
    return np.where(np.isfinite(pairs).any(axis=0), np.nan_to_num(pairs).mean(axis=0), np.nan)


def profile(planes: Array, vertices: Array, steps: tuple[float, float]) -> Array:
    """Read planes once a pixel along a path. The first row has the distances, at that spacing."""
    legs = np.diff(vertices, axis=0)
    in_pixels, in_steps = (np.r_[0, np.cumsum(np.hypot(*each.T))] for each in (legs, legs * steps))
    along = np.linspace(0, in_pixels[-1], max(round(in_pixels[-1]) + 1, 2))
    places = [np.interp(along, in_pixels, each) for each in vertices.T]
    values = (map_coordinates(plane, places, order=1, cval=np.nan) for plane in planes)
    return np.array([np.interp(along, in_pixels, in_steps), *values])
