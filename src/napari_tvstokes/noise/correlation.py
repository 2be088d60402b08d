"""Tell noise that is correlated between neighbours from an image that fills the frame.

Both have more power at middle frequencies than in the corner. Taking structure for noise erases
it, so correlation is accepted only if every sign agrees, and else the noise counts as white.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ..solver.operators import Array
from .blocks import COARSE, CORNER, FEW_BLOCKS, MIDDLE, RIM, Blocks, basis, flatter, scatter
from .model import MAX_CORRELATION
from .spectrum import WHITE_SHARE

WHITE = (0.0, 0.0)
_CANDIDATES = np.linspace(0, MAX_CORRELATION, 33)
_NEGLIGIBLE, SLIGHT = 0.04, 0.125  # the second changes the variance by under a third
_DETAIL_SHARES = np.r_[0, np.geomspace(0.02, 20, 10)]  # of the noise, at the coarsest frequency
_CLEARLY_BETTER, _MOST_MISFIT = 1.3, 0.3  # times that of white noise; in squared logs
_LIKE_OPTICS, _MOST_FALL = 0.7, 150.0  # along both axes; from the middle to the corner
_LEVEL_RIM = 1.1  # times the corner
_LEAST_TILT = 0.85  # of the expected; white noise beneath an image levels off before the corner
_MOST_SPREAD = 1.26  # times that of noise
_MOST_SKEW, _MOST_KURTOSIS, _LEAST_KURTOSIS = 0.45, 2.0, -0.4  # a regular pattern has less
# At coarse scales, over the noise: where an image may lie beneath; where none can.
_SOME_IMAGE, _NO_IMAGE = 3.0, 1.2
# Of the blocks' means, in variances that the grain gives them; skewed grain needs more.
_LEAST_CONTRAST, _CONTRAST_PER_SKEW = 2.4, 20.0
_RUN = 8  # blocks; a faint cell shows only over many


def _axis_power(side: int, correlation: float) -> Array:
    distance = np.subtract.outer(np.arange(side), np.arange(side))
    return np.diag(basis(side) @ correlation ** (distance**2) @ basis(side).T)


def block_power(shape: tuple[int, ...], correlation: tuple[float, float]) -> Array:
    """Give the power in each coefficient of a block of unit noise."""
    return (1 - WHITE_SHARE) * np.outer(*map(_axis_power, shape, correlation)) + WHITE_SHARE


@cache
def _candidate_spectra(shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Give a block's power for each pair of correlations, and for each share of image detail."""
    down, across = (np.array([_axis_power(side, c) for c in _CANDIDATES]) for side in shape)
    noise = (1 - WHITE_SHARE) * np.einsum("ak,bl->abkl", down, across) + WHITE_SHARE
    bend = np.add.outer(*(1 - np.cos(np.pi * (np.arange(n) + 0.5) / n) for n in shape))
    detail = np.multiply.outer(_DETAIL_SHARES, (bend / (1 - np.cos(np.pi * MIDDLE[0]))) ** -2)
    return noise.reshape(-1, bend.size).astype("f4"), detail.reshape(-1, bend.size).astype("f4")


class Grain(NamedTuple):
    """What fills the flattest blocks at those brightnesses that have the least structure."""

    blocks: Blocks
    groups: list[Array]
    spectrum: Array

    @classmethod
    def of(cls, blocks: Blocks) -> "Grain":
        """Find it."""
        groups = [flatter(group) for group in blocks.groups()]
        middle, fine = (blocks.mean_power(band) for band in (MIDDLE, (RIM[0], CORNER[1])))
        groups.sort(key=lambda group: middle[group].sum() / fine[group].sum())
        sizes = np.cumsum([len(group) for group in groups])
        groups = groups[: np.searchsorted(sizes, max(sizes[-1] / 3, 100)) + 1]
        # Each group counts by its size; within it, no block for more than a few others.
        total = np.zeros(blocks.power.shape[1:])
        for group in groups:
            typical = np.median(middle[group] + fine[group])
            share = 1 / np.maximum(typical, (middle[group] + fine[group]) / 3)
            total += np.tensordot(share, blocks.power[group], 1)
        return cls(blocks, groups, total)

    def ratio(self, above: tuple[float, float], below: tuple[float, float], of: Array) -> float:
        """Compare two bands of a spectrum."""
        return float(of[self.blocks.within(above)].mean() / of[self.blocks.within(below)].mean())

    @property
    def is_even(self) -> bool:
        """Whether blocks of one brightness have as much of it as each other, as with noise."""
        band = self.blocks.within(MIDDLE)
        whitened = self.blocks.power[np.concatenate(self.groups)][:, band] / self.spectrum[band]
        ends = np.cumsum([len(group) for group in self.groups])[:-1]
        logs = np.split(np.log(whitened.mean(axis=1)), ends)
        low, high = np.quantile(np.concatenate([g - np.median(g) for g in logs]), (0.16, 0.84))
        return bool((high - low) / 2 < _MOST_SPREAD * scatter(band.sum(), 1))

    @property
    def is_like_white_noise(self) -> bool:
        """Whether it is even, without skew, and as strong at middle scales as at coarse ones."""
        is_level = self.ratio(COARSE, MIDDLE, self.spectrum) < _SOME_IMAGE
        skew, kurtosis = self.moments()
        return is_level and self.is_even and skew < _MOST_SKEW and kurtosis > _LEAST_KURTOSIS

    def is_white_somewhere(self, shape: Array) -> bool:
        """Tell whether at some brightness it is more like white noise than like a spectrum."""
        bands = MIDDLE, (RIM[0], CORNER[1])
        middle, fine = (self.blocks.mean_power(band) for band in bands)
        falls = [middle[g].sum() / fine[g].sum() for g in self.groups if len(g) >= FEW_BLOCKS]
        return bool(min(falls, default=np.inf) ** 2 < self.ratio(*bands, shape))

    def moments(self) -> tuple[float, float]:
        """Give the size of its skew, and its excess kurtosis. Spots and fibres raise both."""
        pixels = self.blocks.pixels[np.concatenate(self.groups)[:600]]
        down, across = (
            np.exp(-(np.subtract.outer(np.arange(n), np.arange(n)) ** 2) / 4.5)
            for n in pixels.shape[1:]
        )
        smooth = (down / down.sum(axis=1)[:, None]) @ pixels @ (across / across.sum(axis=0))
        detail = (pixels - smooth)[:, 1:-1, 1:-1]
        squares = detail**2 / np.mean(detail**2, axis=(1, 2), keepdims=True)
        return abs(float(np.mean(np.sign(detail) * squares**1.5))), float(np.mean(squares**2) - 3)


def _best_fit(grain: Grain) -> tuple[float, float]:
    """Explain the spectrum as noise plus the steeply falling spectrum of image detail."""
    observed = (grain.spectrum * grain.blocks.within((MIDDLE[0], CORNER[1]))).ravel()
    weight = (observed / observed.sum()).astype(np.float32)  # the strong coefficients matter most
    noise, details = _candidate_spectra(grain.spectrum.shape)
    seen, excess, misfits = np.log(weight + 1e-9), np.empty_like(noise), []
    seen -= seen @ weight  # a small mean keeps the digits of the variance
    for detail in details:  # one at a time, which stays in the cache
        np.log(np.add(noise, detail, out=excess), out=excess)
        excess -= seen
        mean = excess @ weight
        misfits.append(np.square(excess, out=excess) @ weight - mean**2)
    misfit = np.transpose(misfits).reshape(len(_CANDIDATES), len(_CANDIDATES), -1)
    y, x, _ = np.unravel_index(np.argmin(misfit), misfit.shape)
    along = np.where(_CANDIDATES < _NEGLIGIBLE, 0, _CANDIDATES).round(3)
    is_better = misfit[0, 0].min() > _CLEARLY_BETTER * misfit.min()
    return (
        (float(along[y]), float(along[x])) if is_better and misfit.min() < _MOST_MISFIT else WHITE
    )


def _trail(blocks: Blocks) -> tuple[float, float]:
    """Measure a slight correlation along one axis, from the tilt of the finest frequencies."""
    fine = blocks.within((RIM[0], CORNER[1]))
    fine[:2] = fine[:, :2] = False  # where the noise of whole rows and columns lies
    flat = np.concatenate([flatter(group) for group in blocks.groups()])
    power = blocks.power[flat][:, fine]
    down, across = (np.cos(np.pi * np.arange(side) / side) for side in fine.shape)
    tilt = -2 * np.subtract.outer(down, across)[fine]
    tilt -= tilt.mean()
    slopes = power @ tilt / power.mean(axis=1) / (tilt @ tilt)
    found = round(float(np.clip(slopes.mean(), -SLIGHT, SLIGHT)), 3)
    rim, corner = (blocks.mean_power(band)[flat].mean() for band in (RIM, CORNER))
    if rim > corner * (_LEVEL_RIM + abs(found)):  # fibres that run one way tilt it too
        return WHITE
    if abs(found) < max(_NEGLIGIBLE / 2, 4 * slopes.std() / np.sqrt(len(slopes))):
        return WHITE
    return max(-found, 0.0), max(found, 0.0)


def _contrast(blocks: Blocks) -> float:
    """Give the variance of the means of blocks, or of runs of them, over that from the grain."""
    runs = blocks.level[: len(blocks.level) // _RUN * _RUN].reshape(-1, _RUN).mean(axis=1)
    variance = max(blocks.level.var(), _RUN * runs.var() if len(runs) >= FEW_BLOCKS else 0)
    return float(variance * blocks.effective_pixels / np.median(blocks.mean_power(COARSE)))


def _is_noise(grain: Grain, found: tuple[float, float], of_differences: bool) -> bool:
    """Tell whether grain with some correlation shows every sign of noise."""
    seen, shape = grain.spectrum, block_power(grain.spectrum.shape, found)
    if min(found) > _LIKE_OPTICS or grain.ratio(MIDDLE, CORNER, seen) > _MOST_FALL:
        return False
    if not grain.is_even:
        return False
    if not min(found):  # a detector that trails along the scan; no optics blur one way only
        return grain.ratio(RIM, CORNER, seen / shape) > _LEAST_TILT
    if grain.is_white_somewhere(shape):  # then the grain elsewhere is the sample's
        return False
    skew, kurtosis = grain.moments()
    # Interpolated photons are skewed, and so are spots; but spots also show at coarse scales.
    # Differences have no skew, whatever they hold.
    may_be_spots = skew > _MOST_SKEW or of_differences
    is_level = grain.ratio(COARSE, MIDDLE, seen / shape) < (
        _NO_IMAGE if may_be_spots else _SOME_IMAGE
    )
    # Grain that is all there is to see may well be the sample.
    stands_out = _contrast(grain.blocks) > _LEAST_CONTRAST + _CONTRAST_PER_SKEW * max(skew - 0.3, 0)
    return is_level and stands_out and kurtosis < _MOST_KURTOSIS


def fit_correlation(blocks: Blocks, *, of_differences: bool = False) -> tuple[float, float]:
    """Give the correlation between neighbours along Y and X, if it is surely the noise's."""
    grain = Grain.of(blocks)
    found = _best_fit(grain)
    is_sure = sum(found) > SLIGHT and _is_noise(grain, found, of_differences)
    return found if is_sure else _trail(blocks)


def correlation_of_changes(changes: Blocks, of_planes: tuple[float, float]) -> tuple[float, float]:
    """Give it for the differences of planes, which need not prove again what the planes have."""
    if sum(of_planes) > SLIGHT:
        return _best_fit(Grain.of(changes))
    return fit_correlation(changes, of_differences=True)
