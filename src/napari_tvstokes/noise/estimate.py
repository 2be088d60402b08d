"""Fit a noise model to a few planes.

The planes are cut into 8x8 blocks. At each brightness, the blocks with the least coarse detail
are taken as flat, and their fine DCT coefficients measure the noise. For noise the two sets of
coefficients are independent, so choosing by one does not bias the other. Texture, edges and hot
pixels all show in the coarse set, which keeps them out.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..solver.operators import Array
from .gaps import find_gaps
from .model import NoiseModel
from .spectrum import (
    BLOCK,
    FIRST_NOISE_RING,
    RING,
    block_power,
    dct_matrix,
    fit_coarse,
    fit_correlation,
    total_power,
)

_FEW_BLOCKS = 16
_PLENTY_OF_BLOCKS = 4000  # below this, blocks overlap
_FLAT_SHARE = 0.5
_CLIPPED_SHARE = 0.06  # of a block's pixels
_SPARSE_REPEATS = 0.35  # with more equal neighbours than this, constant patches arise by chance


def _blocks(planes: Sequence[Array]) -> Array:
    planes = [plane for plane in planes if min(plane.shape) >= BLOCK]
    step = BLOCK if sum(p.size for p in planes) >= _PLENTY_OF_BLOCKS * BLOCK**2 else BLOCK // 2
    windows = (np.lib.stride_tricks.sliding_window_view(p, (BLOCK, BLOCK)) for p in planes)
    found = [window[::step, ::step].reshape(-1, BLOCK, BLOCK) for window in windows]
    return np.concatenate(found) if found else np.empty((0, BLOCK, BLOCK))


def _clipping(values: Array) -> tuple[float | None, float | None]:
    """Find ends of the range at which values pile up."""

    def pile(end: float, others: Array) -> float | None:
        count = len(values) - len(others)
        if count < max(4, 1e-4 * len(values)) or not len(others):
            return None
        neighbour = others.min() if end < others[0] else others.max()
        return end if count > np.count_nonzero(others == neighbour) else None

    low, high = float(values.min()), float(values.max())
    return pile(low, values[values > low]), pile(high, values[values < high])


def _rough_model(planes: Sequence[Array]) -> NoiseModel:
    """Estimate a constant level from second differences, for images too small for blocks."""
    found = [np.diff(p, 2, axis).ravel() for p in planes for axis in (0, 1) if p.shape[axis] > 2]
    differences = np.concatenate([np.empty(0), *found])
    differences = np.abs(differences[np.isfinite(differences)])
    spread = float(np.median(differences)) / 0.6745 if len(differences) else 0.0
    return NoiseModel(0.0, spread**2 / 6)


def _flat_groups(mean: Array, coarse: Array) -> list[Array]:
    """Group blocks by brightness, and keep the flatter part of each group."""
    order = np.argsort(mean, kind="stable")
    count = int(np.clip(len(order) // 48, 1, 16))
    by_count = np.arange(1, count) * len(order) // count
    # Bright areas are rare but decide the gain, so groups are cut by level as well.
    by_level = np.searchsorted(mean[order], np.linspace(mean.min(), mean.max(), 17)[1:-1])
    cuts = [0]
    for cut in np.union1d(by_count, by_level):
        if min(cut - cuts[-1], len(order) - cut) >= _FEW_BLOCKS:
            cuts.append(int(cut))
    return [
        group[np.argsort(coarse[group], kind="stable")[: max(1, int(_FLAT_SHARE * len(group)))]]
        for group in np.split(order, cuts[1:])
    ]


def _noise_spectrum(power: Array, groups: list[Array]) -> Array:
    """Average the spectra of the groups with the least texture: the most level ones."""
    measuring = RING >= FIRST_NOISE_RING
    spectra = np.array(
        [
            (power[g] / power[g][:, measuring].mean(axis=1)[:, None, None]).mean(axis=0)
            for g in groups
        ]
    )
    order = np.argsort(spectra[:, measuring & (RING < BLOCK - 2)].mean(axis=1), kind="stable")
    sizes = np.array([len(groups[k]) for k in order])
    count = np.searchsorted(np.cumsum(sizes), max(sizes.sum() / 3, 100)) + 1
    return np.average(spectra[order[:count]], axis=0, weights=sizes[:count])


def _group_variances(variances: Array, groups: list[Array]) -> Array:
    """Average each group, within what noise allows: anything more is image."""
    found = []
    for values in (variances[group] for group in groups):
        lower, upper = np.quantile(values, (0.25, 0.75))
        found.append(min(np.minimum(values, 4 * upper).mean(), 3 * lower))  # noise is everywhere
    sizes = np.array([len(group) for group in groups])
    reliable = np.where(sizes >= sizes.sum() / 25, found, np.inf)
    return np.minimum(found, 2 * np.minimum.accumulate(reliable[::-1])[::-1])  # and never falls


def _fit_line(level: Array, variance: Array, error: Array) -> tuple[float, float]:
    """Fit variance against level, robustly; `error` is each point's relative error."""
    centre, unit = level.min(), variance.mean()
    span = np.ptp(level)
    y = variance / unit
    constant = float(np.average(y, weights=(error * np.maximum(y, np.median(y))) ** -2) * unit)
    if len(level) < 3 or not span:
        return 0.0, constant
    design = np.stack([(level - centre) / span, np.ones(len(level))], axis=1)
    expected, trust = y, np.ones(len(y))
    for _ in range(12):
        weight = trust / (error * np.maximum(expected, 0.5 * y))
        slope, start = np.linalg.lstsq(design * weight[:, None], y * weight, rcond=None)[0]
        expected = np.maximum(design @ (slope, start), 1e-3 * y)
        trust = (1 + (np.log(y / expected) / (2 * error)) ** 2) ** -0.5
    doubt = np.sqrt(np.linalg.pinv((design.T * weight**2) @ design)[0, 0])
    if slope < max(0.1 * start, 3 * doubt):  # too little change to matter, or to be sure of
        return 0.0, constant
    gain = slope * unit / span
    return float(gain), float(max(start, 0.5 * y.min()) * unit - gain * centre)


def fit_noise(planes: Sequence[Array], as_first_released: bool = False) -> NoiseModel:
    """Measure the noise of some 2D float64 arrays of one channel.

    `as_first_released` keeps the pixels of scripts that give their own weights.
    """
    blocks = _blocks(planes)
    finite = np.isfinite(blocks).all(axis=(1, 2))
    if finite.sum() < 4:
        return _rough_model(planes)
    blocks = blocks[finite]
    low, high = _clipping(blocks.ravel())
    repeats = np.minimum(
        (blocks[:, 1:] == blocks[:, :-1]).mean(axis=(1, 2)),
        (blocks[..., 1:] == blocks[..., :-1]).mean(axis=(1, 2)),
    )
    mean = blocks.mean(axis=(1, 2))
    power = (dct_matrix() @ (blocks - mean[:, None, None]) @ dct_matrix().T) ** 2
    coarse = power[:, (RING > 0) & (RING < FIRST_NOISE_RING)].mean(axis=1)
    fine = power[:, RING >= BLOCK - 1].mean(axis=1)
    # Repeated values with a falling spectrum are a drawn edge or the rim of padding; lone photons
    # repeat values too, but have a level spectrum.
    drawn = (repeats > _SPARSE_REPEATS) & (coarse > 4 * fine)
    noisy = (repeats < 1) & ~drawn & (fine > (1e-14 * np.abs(mean)) ** 2)
    if noisy.sum() < max(4, 0.5 * drawn.sum()):
        return NoiseModel(0.0, 0.0)
    level = noisy & (coarse < 4 * fine)
    darkest = level & (mean <= np.quantile(mean[level if level.any() else noisy], 0.1))
    sparse = bool(darkest.any() and np.median(repeats[darkest]) > _SPARSE_REPEATS)
    if not sparse:
        gaps = [find_gaps(plane, skip_flat=True) for plane in planes]
        masks = [
            np.zeros(p.shape, bool) if g is None else g for p, g in zip(planes, gaps, strict=True)
        ]
        noisy &= ~_blocks(masks)[finite].any(axis=(1, 2))
        if noisy.sum() < 4:
            return NoiseModel(0.0, 0.0)
    # Clipping at the bottom is part of the noise there. At the top it would bend the line.
    unclipped = noisy if high is None else (blocks == high).mean(axis=(1, 2)) < _CLIPPED_SHARE
    used = noisy & unclipped if (noisy & unclipped).sum() >= _FEW_BLOCKS else noisy
    mean, power, coarse = mean[used], power[used], coarse[used]
    groups = _flat_groups(mean, coarse)

    correlation = fit_correlation(_noise_spectrum(power, groups))
    shape = block_power(correlation)
    # Of the coefficients that hold a fair share of the noise, the finer ones hold the least image.
    strong = (RING >= FIRST_NOISE_RING) & (shape > 0.25 * shape[0, 0])
    band = strong & (np.quantile(RING[strong], 0.55) <= RING)
    variances = power[:, band].sum(axis=1) / shape[band].sum()
    variances = np.maximum(variances, 1e-12 * power[:, RING > 0].mean(axis=1))
    gain, offset = _fit_line(
        np.array([mean[group].mean() for group in groups]),
        _group_variances(variances, groups),
        np.array([np.hypot(0.03, (2 / (band.sum() * len(group))) ** 0.5) for group in groups]),
    )
    model = NoiseModel(gain, offset, correlation, low=low, high=high, skip_flat=not sparse)
    factor = round(fit_coarse(planes, model, as_first_released), 2)
    change = 1.0 if factor == 1 else total_power(correlation, factor)
    return replace(model, gain=gain * change, offset=offset * change, coarse=factor)
