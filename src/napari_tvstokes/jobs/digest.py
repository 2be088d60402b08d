"""Tell an image from others, so that what was chosen for it finds it again."""

import hashlib
from collections.abc import Iterator
from itertools import filterfalse, islice
from math import prod

import numpy as np

from ..base.arrays import Array
from ..base.source import read
from ..formats.series import Series

_PATCH_SIDE, _PATCHES = 256, 5
_SCAN_SIDE, _SCANNED = 2048, 101


def _patches(series: Series) -> Iterator[Array]:
    """Read the middle of a few planes. Stored digests depend on which."""
    for k in range(_PATCHES):
        window = []
        for letter, n in zip(series.axes, series.array.shape, strict=True):
            at = n * (2 * k + 1) // (2 * _PATCHES)
            middle = slice(max(n - _PATCH_SIDE, 0) // 2, min((n + _PATCH_SIDE) // 2, n))
            window.append(middle if letter in "YX" else slice(at, at + 1))
        yield read(series.array, tuple(window))


def _is_blank(patch: Array) -> bool:
    values = patch[np.isfinite(patch)]
    return not values.size or values.min() == values.max()


def _digest_of_rest(series: Series) -> str:
    """Digest the first windows that hold something, of some that are spread over the image."""
    shape, digest = series.array.shape, hashlib.sha256()
    sides = [_SCAN_SIDE if letter in "YXS" else 1 for letter in series.axes]
    grid = [-(-length // side) for length, side in zip(shape, sides, strict=True)]
    numbers = np.unique(np.arange(_SCANNED) * prod(grid) // _SCANNED)
    corners = np.transpose(np.unravel_index(numbers, grid)) * sides
    windows = (tuple(map(slice, each.tolist(), (each + sides).tolist())) for each in corners)
    for part in islice(filterfalse(_is_blank, (read(series.array, w) for w in windows)), _PATCHES):
        digest.update(part.astype("<f8").tobytes())
    return digest.hexdigest()[:16]


def image_digest(series: Series) -> str:
    """Tell an image from others by its axes, calibration and some pixels, wherever it is stored."""
    steps = sorted((letter, f"{scale.size:.6g}") for letter, scale in series.scales.items())
    digest = hashlib.sha256(repr(steps).encode())
    patches = list(_patches(series))
    for patch in patches:
        digest.update(patch.astype("<f8").tobytes())
    shape, dtype = "x".join(map(str, series.array.shape)), np.dtype(series.array.dtype).name
    of_rest = f"+{_digest_of_rest(series)}" if any(map(_is_blank, patches)) else ""
    return f"{series.axes} {shape} {dtype} {digest.hexdigest()[:16]}{of_rest}"
