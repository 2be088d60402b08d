"""A result as it is written: its type, and the sums that its verdict rests on."""

import numpy as np

from ..analysis.sums import Sums, sums_of
from ..analysis.verdict import loses_light
from ..noise.faults import without_gross_faults
from ..noise.model import NoiseModel, in_plane
from ..solver.checks import working_dtype
from ..solver.operators import Array


def plane_sums(
    before: Array, after: Array, noise: NoiseModel | None, *, removes_outliers: bool
) -> list[Sums]:
    """Compare each plane of a block with its result."""
    found = []
    for index in np.ndindex(before.shape[:-2]):
        own = noise and in_plane(noise, index)
        sums = sums_of(before[index], after[index], own)
        if removes_outliers and loses_light(sums, errors=0):  # a hot pixel's light is no loss
            (mended,) = without_gross_faults([before[index].astype(np.float64)])
            sums = sums_of(mended, after[index], own)
        found.append(sums)
    return found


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
