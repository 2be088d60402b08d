"""The type of an array, and of its pixels."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Json = dict[str, Any]  # as a file has it, whose keys and values no type can promise


def fast_length(length: int) -> int:
    """Find the shortest length, from `length` on, whose only prime factors are 2, 3 and 5."""
    while True:
        rest = length
        for prime in (2, 3, 5):
            while rest % prime == 0:
                rest //= prime
        if rest == 1:
            return length
        length += 1


def check_real(shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    """Refuse data that is no image."""
    if dtype.kind == "c":
        raise TypeError("The image is complex. Denoise its magnitude, or each part by itself.")
    if dtype.kind not in "biuf":
        raise TypeError(f"The image must hold real numbers, not dtype {dtype}.")
    if len(shape) < 2:
        raise ValueError(f"The image needs at least 2 dimensions, but its shape is {shape}.")
    if 0 in shape:
        raise ValueError(f"The image is empty: its shape is {shape}.")


def working_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return float32 where it holds every value of `dtype`, and float64 otherwise."""
    return np.dtype(np.float32 if np.can_cast(dtype, np.float32) else np.float64)


def convert(image: Array, dtype: np.dtype) -> Array:
    """Change the type by rounding and clipping, never by wrapping. NaN becomes 0 in integers."""
    if dtype.kind == "b":
        return image > 0.5
    if dtype.kind == "f":
        if dtype.itemsize < image.dtype.itemsize:
            largest = float(np.finfo(dtype).max)
            image = np.where(np.isinf(image), image, np.clip(image, -largest, largest))
        return image.astype(dtype, order="C", copy=False)
    limits = np.iinfo(dtype)
    rounded = np.rint(image, dtype=np.promote_types(image.dtype, working_dtype(dtype)), order="C")
    top = float(limits.max) if limits.bits < 64 else np.nextafter(float(limits.max), 0)
    np.clip(rounded, limits.min, top, out=rounded)
    np.putmask(rounded, np.isnan(rounded), 0)
    return rounded.astype(dtype)
