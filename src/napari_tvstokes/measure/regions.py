"""Measure within a region of a plane: its noise, or a profile along a line."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import map_coordinates

from ..base.arrays import Array
from ..noise.model import MAX_CORRELATION, NoiseModel, rounded, scaled

_FEWEST_PIXELS = 100
_HOT = 8.0  # standard deviations


def noise_in_empty_area(plane: Array, mask: Array, model: NoiseModel) -> tuple[NoiseModel, float]:
    """Take all but a slope of the background for noise, and scale a model to agree with that.

    Also give the factor by which that raised its sigma; 0 if it had none.
    """
    mask = mask & np.isfinite(plane)
    if mask.sum() < _FEWEST_PIXELS or not np.ptp(plane[mask].astype(float)):
        raise ValueError(f"Draw an empty area of {_FEWEST_PIXELS} pixels or more that has noise.")
    values, terms = (
        plane[mask].astype(float),
        np.column_stack([np.ones(mask.sum()), *mask.nonzero()]),
    )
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


def profile(plane: Array, vertices: Array, steps: Array) -> tuple[Array, Array]:
    """Read a plane once a pixel along a path. Also return the distances, at that spacing."""
    legs = np.diff(vertices, axis=0)
    in_pixels, in_steps = (np.r_[0, np.cumsum(np.hypot(*each.T))] for each in (legs, legs * steps))
    along = np.linspace(0, in_pixels[-1], max(round(in_pixels[-1]) + 1, 2))
    places = [np.interp(along, in_pixels, each) for each in vertices.T]
    values = map_coordinates(plane.astype(float), places, order=1, cval=np.nan)
    return np.interp(along, in_pixels, in_steps), values
