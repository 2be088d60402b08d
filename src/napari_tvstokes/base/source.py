"""Read windows of whatever array a user brings."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array, check_real, working_dtype
from .windows import Window
from .workers import active_client

if TYPE_CHECKING:
    import dask.array as da


class ArraySource(Protocol):
    """An array, in memory or not, of which windows can be read."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis."""

    @property
    def dtype(self) -> np.dtype:
        """The type of a pixel."""

    def __getitem__(self, window: tuple[int | slice, ...], /) -> object:
        """Return something that NumPy can turn into an array."""


ImageLike = ArrayLike | ArraySource


def is_dask(array: object) -> "TypeGuard[da.Array]":
    """Tell a dask array, without importing dask."""
    return hasattr(array, "__dask_graph__") and hasattr(array, "numblocks")


def as_source(image: Any) -> ArraySource:
    """Return a checked NumPy array, or a lazy array with ``shape``, ``dtype`` and slicing."""
    if hasattr(image, "dims") and hasattr(image, "variable"):  # xarray
        image = image.data
    if isinstance(image, np.ndarray) or not all(
        hasattr(image, name) for name in ("shape", "dtype", "__getitem__")
    ):
        image = np.asarray(image)
    if any(np.isnan(length) for length in image.shape):
        raise ValueError("The array's shape is unknown; call its compute_chunk_sizes() first.")
    check_real(tuple(image.shape), np.dtype(image.dtype))
    return image


def read(source: ArraySource, window: Window) -> Array:
    """Read one window, in the calling thread where the array allows."""
    part = source[window]
    if is_dask(part):
        # An array persisted on a cluster can only be computed there.
        return np.asarray(part.compute(scheduler=active_client() or "synchronous"))
    return np.asarray(part)


def read_many(source: ArraySource, windows: Sequence[Window]) -> list[Array]:
    """Read several windows; a dask chunk that they share is computed once."""
    if is_dask(source):
        from dask.base import compute

        return [np.asarray(part) for part in compute(*(source[window] for window in windows))]
    return [read(source, window) for window in windows]


def unmasked_source(image: ImageLike) -> ArraySource:
    """Return `as_source`, with the masked pixels of a masked array as NaN."""
    source = as_source(image)
    if isinstance(image, np.ma.MaskedArray):
        return np.ma.filled(image.astype(working_dtype(source.dtype)), np.nan)
    return source
