"""Read NumPy's ``.npy``, by its header alone: nothing is ever unpickled."""

from math import prod
from pathlib import Path

import numpy as np
from numpy.lib.format import read_array_header_1_0, read_array_header_2_0, read_magic

from ..series import Series, unique_axes
from .accounting import Contents
from .guesses import with_channels_last
from .lazy_planes import Planes, RawPlanes


def read(path: Path) -> Contents:
    """Describe the array of a file."""
    with path.open("rb") as file:
        read_header = read_array_header_1_0 if read_magic(file)[0] == 1 else read_array_header_2_0
        (shape, is_fortran, dtype), start = read_header(file), file.tell()
    if dtype.kind not in "buif" or len(shape) < 2:
        raise NotImplementedError(f"it holds {dtype.name} of the shape {shape}, which is no image")
    if start + prod(shape) * dtype.itemsize > path.stat().st_size:
        raise ValueError("its pixels end early")
    strides = tuple(dtype.itemsize * prod(shape[:k]) for k in range(len(shape)))
    pixels = RawPlanes(path, shape, dtype, strides if is_fortran else None)
    array, axes = Planes(path, np.array(start), shape, dtype, pixels), "YX".rjust(len(shape), "?")
    return Contents([with_channels_last(Series(array, unique_axes(axes), paths=(path,)))])
