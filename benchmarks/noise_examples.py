"""Turn simulated images into examples for the network that measures noise."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from simulator import Draw, drawn_at_random

from napari_tvstokes.noise.features import band_means, block_spectra, tile_means
from napari_tvstokes.noise.tiling import SampledPlane, cut, survey

FIRST_SEED = 10**7  # tests and benchmarks draw below it
_TILES = 28  # of an example; it is filled up with tiles that are not used


class Example(NamedTuple):
    """The tiles of one image, and the truth. Intensities are scaled to a typical noise of 1."""

    features: np.ndarray
    level: np.ndarray
    log_power: np.ndarray
    is_used: np.ndarray
    log_variance: np.ndarray
    log_drift: np.ndarray
    extreme_levels: np.ndarray  # the darkest and the brightest of each tile's truth
    log_extremes: np.ndarray  # the variance there, with the floor that evening the noise out adds
    log_spectrum: np.ndarray  # of the noise, at a variance of 1
    stake: np.ndarray  # the decibels that an ideal linear filter would gain


def _sample(draw: Draw, rng: np.random.Generator) -> tuple[list[int], list[SampledPlane]]:
    """Pick a few planes, and most of them with their neighbours, as the product does."""
    frames, count = draw.spoiled, len(draw.spoiled)
    is_drifting = count == 3 and draw.drift.max() > 1
    has_room = count > 3 or (count > 1 and frames[0].size < 10_000)
    picked = range(count) if is_drifting else [0, count - 1][: 1 + has_room]
    planes = []
    for k in picked:
        later = frames[k + 1 : k + 3] if k + 2 < count or not k else frames[:k][::-1][:2]
        # Where the noise drifts, it hardly does so from one plane to the next.
        is_alone = is_drifting or rng.random() < 0.1 * k
        planes.append(SampledPlane(frames[k], () if is_alone else tuple(later)))
    return list(picked), planes


def example(seed: int, family: str) -> Example | None:
    """Draw one; None if it has no tile with noise."""
    draw, rng = drawn_at_random(seed, family), np.random.default_rng([seed, 7])
    picked, planes = _sample(draw, rng)
    if not np.isfinite(draw.spoiled).any() or (found := survey(planes)).tiles is None:
        return None
    noise, variance, clean = (
        cut(each[picked], len(picked))[found.number]
        for each in (draw.shot.noisy - draw.shot.clean, draw.variance, draw.shot.clean)
    )
    expected = tile_means(variance)
    expected += 1e-3 * expected.mean() + 1e-30
    unit = np.exp(np.median(np.log(expected)))
    spectra = block_spectra((noise / unit**0.5).astype("f4")).mean(axis=1)
    weights = (expected / unit) ** -0.5
    spectrum = np.tensordot(weights, spectra, 1) / (weights @ expected / unit) + 1e-12
    sizes = 1 / band_means().max(axis=1)
    factor = sizes @ spectrum @ sizes / sizes.sum() ** 2  # what processing has left
    sample = block_spectra(((clean - tile_means(clean)[:, None, None]) / unit**0.5).astype("f4"))
    sample, grain = sample.mean(axis=1), spectra + 1e-12
    left = sizes @ (sample * grain / (sample + grain) + 0.01 * grain).sum(axis=0) @ sizes
    stake = 10 * np.log10(sizes @ grain.sum(axis=0) @ sizes / left)
    # The variance at the ends of each tile's brightness, from the line through its pixels.
    flat, spread = (each.reshape(len(each), -1) for each in (clean, variance))
    ends, drift = np.array([flat.min(axis=1), flat.max(axis=1)]), draw.drift[picked][found.plane]
    slope = np.maximum(
        np.mean((flat - flat.mean()) * spread / drift[:, None]) / (flat.var() + 1e-30), 0
    )
    floor = 0.375 * (factor * slope) ** 2 + 0.1 * factor * expected.min()
    at_ends = factor * np.maximum(expected + slope * drift * (ends - found.tiles.level), 0) + floor
    unit, darkest = factor * unit, found.tiles.level.min()
    # The brightest tile is always among those that are kept: it may be all that shows the gain.
    order = rng.permutation(len(expected))
    order = np.resize(
        order[np.argsort(found.tiles.level[order] < found.tiles.level.max(), kind="stable")], _TILES
    )
    log_power = found.tiles.log_power - np.log(unit)
    return Example(
        found.tiles.features[order].astype("f2"),
        ((found.tiles.level - darkest) / unit**0.5)[order].astype("f4"),
        log_power[order].clip(-25, 25).astype("f4"),
        np.arange(_TILES) < len(expected),
        np.maximum(np.log(factor * expected / unit), log_power - 10)[order]
        .clip(-25, 25)
        .astype("f4"),
        np.log(drift)[order].astype("f4"),
        ((ends - darkest) / unit**0.5)[:, order].astype("f4"),
        np.log(at_ends / unit)[:, order].astype("f4"),
        np.log(spectrum / factor).astype("f4"),
        np.float32(stake),
    )


def examples(seeds: Iterable[int], family: str = "") -> Example:
    """Draw many, along a first axis."""
    found = filter(None, (example(int(seed), family) for seed in seeds))
    usable = (each for each in found if all(np.isfinite(values).all() for values in each))
    return Example(*map(np.array, zip(*usable, strict=True)))
