"""Describe tiles of an image by numbers that tell noise from sample, at any scale and offset.

The network's weights hold for exactly these features: after any change, run ``run.py train``.
"""

from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from .spectrum import dct_matrix

TILE, BLOCK = 32, 16  # pixels a side; a tile's spectrum is the mean of nine blocks that overlap
BAND_EDGES = (0, 2, 4, 7, 10, 13, 16)  # in coefficients of a block
CANDIDATES = 27  # the first features, each of which may be the noise's power
_TINY = 1e-9  # of a tile's power, which is scaled to about 1


class Tiles(NamedTuple):
    """What the network is told of each tile."""

    features: Array  # float32
    level: Array  # its brightness
    log_power: Array  # of its finer bands, which the features are relative to


@cache
def block_basis() -> Array:
    """Return a block's DCT under a Hann taper, without which bright structure would leak."""
    rows = dct_matrix(BLOCK) * np.sin(np.pi * (np.arange(BLOCK) + 0.5) / BLOCK) ** 2
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


@cache
def band_means() -> Array:
    """Return the matrix that averages a block's coefficients over each band."""
    k = np.arange(BLOCK)
    return np.array([((k >= a) & (k < b)) / (b - a) for a, b in pairwise(BAND_EDGES)])


@cache
def _matrices() -> tuple[Array, Array, Array]:
    """Return, along one axis of a tile: the blocks' DCTs, their bands, and each pixel's weight."""
    starts = range(0, TILE - BLOCK + 1, BLOCK // 2)
    basis = np.vstack([np.pad(block_basis(), ((0, 0), (k, TILE - BLOCK - k))) for k in starts])
    bands = np.kron(np.eye(len(starts)), band_means())
    return basis.astype("f4"), bands.astype("f4"), np.mean(basis**2, axis=0)


def _along_both_axes(matrix: Array, tiles: Array) -> Array:
    rows = tiles.reshape(-1, tiles.shape[-1]) @ matrix.T
    return matrix @ rows.reshape(len(tiles), -1, len(matrix))


@cache
def _blur(width: float, side: int) -> Array:
    taps = np.exp(-0.5 * (np.subtract.outer(*[np.arange(side)] * 2) / width) ** 2)
    taps[taps < _TINY] = 0
    return (taps / taps.sum(axis=1, keepdims=True)).astype("f4")


def _blurred(tiles: Array, width: float) -> Array:
    return _along_both_axes(_blur(width, tiles.shape[-1]), tiles)


def tile_means(tiles: Array) -> Array:
    """Average each tile with the weights that its spectrum gives the pixels."""
    weights = _matrices()[2]
    return tiles @ weights @ weights


def block_spectra(tiles: Array) -> Array:
    """Return the power of each tile's nine blocks in 6×6 bands. White noise gives its variance."""
    basis, bands, _ = _matrices()
    power = _along_both_axes(bands, _along_both_axes(basis, tiles) ** 2)
    return power.reshape(-1, 3, 6, 3, 6).swapaxes(2, 3).reshape(-1, 9, 6, 6)


def _coarser(spectra: Array) -> Array:
    """Merge 6×6 bands into nine."""
    rows = spectra[..., ::2, :] + spectra[..., 1::2, :]
    return (rows[..., ::2] + rows[..., 1::2]).reshape(*spectra.shape[:-2], 9) / 4


def _log(power: Array) -> Array:
    return np.log(power + _TINY)


def _mean(*factors: Array) -> Array:
    """Average a product over each tile."""
    return np.einsum(",".join(["nij"] * len(factors)) + "->n", *factors) / factors[0][0].size


def _moments(tiles: Array) -> list[Array]:
    """Return skew and kurtosis of the detail. Light is skewed, and so are a few photons."""
    narrow, wide, found = _blurred(tiles, 0.8), _blurred(tiles, 2.0), []
    for detail in (tiles - narrow, tiles - wide, narrow - wide):
        detail *= (_mean(detail, detail) + _TINY)[:, None, None] ** -0.5
        square = detail * detail
        found += [2 * np.arcsinh(_mean(square, detail)), 2 * _log(_mean(square, square) / 3 + 0.1)]
    return found


def _differences(tiles: Array) -> list[Array]:
    """Return the squared first, second and mixed differences, at a power of 1 for white noise."""
    down, across = np.diff(tiles, axis=1), np.diff(tiles, axis=2)
    down2, across2 = np.diff(down, axis=1), np.diff(across, axis=2)
    found = {
        2: (down[:, 1:, 1:-1], across[:, 1:-1, 1:]),
        6: (down2[:, :, 1:-1], across2[:, 1:-1]),
        36: (np.diff(down2, 2, axis=2),),
    }
    return [np.square(each) / power for power, group in found.items() for each in group]


def _floor(squares: list[Array]) -> list[Array]:
    """Return their log power where the tile is quietest, as between spots; and as it is."""
    energy = _blurred(squares[2] + squares[3], 1.5)
    weight = 1 / (energy + 1e-5 * _mean(energy)[:, None, None] + _TINY)
    weight /= _mean(weight)[:, None, None]
    return [_log(_mean(*factors)) for each in squares for factors in ((each, weight), (each,))]


def _of_resampling(tiles: Array, squares: list[Array], plane: Array) -> list[Array]:
    """Return what interpolation does alike to a whole plane, and a sample only by chance."""

    def over_plane(values: Array) -> Array:
        is_in = plane == np.unique(plane)[:, None]
        return is_in.T @ (is_in @ values / is_in.sum(axis=1, keepdims=True))

    found = []
    for each in squares[2:]:
        # In a mosaic of colours some pixels are smoother. The root keeps a spot from deciding.
        rows = np.sqrt(each).reshape(len(each), -1, 2, each.shape[-1]).sum(axis=1)
        by_parity = rows.reshape(len(each), 2, -1, 2).sum(axis=2).reshape(-1, 4)
        found.append(np.log(0.02 + np.ptp(over_plane(_log(by_parity)), axis=1)) + 3)
    for axis, square in enumerate(squares[:2], 1):
        # A shift makes every photon rise more steeply than it falls, or the reverse.
        steps = np.diff(tiles, axis=axis)
        steps = steps[:, 1:, 1:-1] if axis == 1 else steps[:, 1:-1, 1:]
        lean = (_mean(steps, square) / (_mean(np.abs(steps), square) + _TINY))[:, None]
        found += [np.log(0.03 + np.abs(each[:, 0])) + 3 for each in (lean, over_plane(lean))]
    return found


def _of_the_detector(tiles: Array, squares: list[Array]) -> list[Array]:
    """Return signs of photon noise, and of counts."""
    found = []
    smooth = _blurred(tiles, 2.0)[:, 1:-1, 1:-1]
    for weight in (
        smooth - smooth.min((1, 2), keepdims=True),
        smooth.max((1, 2), keepdims=True) - smooth,
    ):
        weight = weight * weight + _TINY
        weight /= _mean(weight)[:, None, None]
        found += [_log(_mean(squares[-1], weight)), np.arcsinh(_mean(smooth, weight))]
    low, high = tiles.min((1, 2), keepdims=True), tiles.max((1, 2), keepdims=True)
    least_step = np.min(squares[1], (1, 2), where=squares[1] > 0, initial=1)
    shares = (
        4 * np.sqrt(each.mean((1, 2))) for each in (squares[1] == 0, tiles == low, tiles == high)
    )
    ends = (np.arcsinh(each.ravel()) for each in (low, high))
    return [*found, *shares, *ends, np.log(least_step + 1e-3)]


def _of_later_planes(tiles: Array, later: Array, spectrum: Array, floor: list[Array]) -> Array:
    """Compare tiles with those of the next plane and of the one after it."""
    change = (later[:, 0] - tiles) / np.float32(2**0.5)
    first, second = (
        block_spectra(c).mean(1) for c in (change, (later[:, 1] - tiles) / np.float32(2**0.5))
    )
    own_of_next = _floor(_differences(later[:, 0]))
    return np.column_stack(
        [
            _log(_coarser(first)),
            (_log(first) - _log(spectrum)).reshape(len(tiles), -1),
            2 * (_log(_coarser(second)) - _log(_coarser(first))),
            *_moments(change),
            *np.subtract(_floor(_differences(change)), floor),
            *2 * np.subtract(own_of_next, floor),  # registration shifts each by its own step
        ]
    )


def describe(tiles: Array, later: Array, lags: Array, plane: Array) -> Tiles:
    """Describe tiles that are not constant.

    `lags` says for each how many later planes there are: 0, 1 or 2. `later` has two for each tile
    that has any; of one, the same twice. `plane` numbers the plane that each is from.
    """
    level = tile_means(tiles)
    size = np.ptp(tiles, axis=(1, 2))
    scaled = ((tiles - level[:, None, None]) / size[:, None, None]).astype("f4")
    blocks = block_spectra(scaled)
    power = blocks[:, :, 2:, 2:].mean(axis=(1, 2, 3)) + np.float32(1e-12)
    scaled /= np.sqrt(power)[:, None, None]
    blocks /= power[:, None, None, None]
    spectrum, squares = blocks.mean(axis=1), _differences(scaled)
    floor, unit, has_later = _floor(squares), size * np.sqrt(power), lags > 0
    across_planes = np.zeros((len(tiles), 80), "f4")
    if has_later.any():
        after = (later - later.mean(axis=(2, 3), keepdims=True)) / unit[has_later, None, None, None]
        own = scaled[has_later] - _mean(scaled[has_later])[:, None, None]
        own_floor = [each[has_later] for each in floor]
        across_planes[has_later] = _of_later_planes(
            own, after.clip(-1e9, 1e9).astype("f4"), spectrum[has_later], own_floor
        )
    coarser = _coarser(blocks)
    features = np.column_stack(
        [
            _log(coarser.mean(axis=1)),
            _log(coarser).mean(axis=1),  # the quieter blocks count for more
            across_planes,
            _log(spectrum).reshape(len(tiles), -1),
            *floor,
            *_moments(scaled),
            *_of_resampling(scaled, squares, plane),
            *_of_the_detector(scaled, squares),
            2.0 * has_later,
            2.0 * (lags > 1),
        ]
    )
    return Tiles(np.nan_to_num(features).clip(-16, 16).astype("f4"), level, 2 * np.log(unit))
