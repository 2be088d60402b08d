"""Judge what a file states only by habit: a screen's resolution, RGBA, the order of axes."""

from dataclasses import replace

import numpy as np

from ...stack.calibration import Scale
from ..series import Series, unique_axes

_SCREEN_DOTS_PER_INCH = (1, 72, 96)
_MOST_CHANNELS_LAST = 8
_SAMPLE_SIDE = 512


def sizes_from_resolution(counts: tuple[float, float], unit: str | None) -> dict[str, Scale]:
    """Turn pixels per unit along X and Y into pixel sizes, unless they are a program's default."""
    if unit is None or not all(0 < count < np.inf for count in counts) or tuple(counts) == (1, 1):
        return {}
    dots = Scale(1, "inch").size / Scale(1 / counts[0], unit).size
    if unit != "micrometer" and any(abs(dots - d) < 0.01 * d for d in _SCREEN_DOTS_PER_INCH):
        return {}
    return {c: Scale.of(1 / count, unit) for c, count in zip("XY", counts, strict=True)}


def _is_mask(series: Series, sample: int) -> bool:
    """Tell whether a sample is constant or has two levels, but for soft edges between them."""
    window = tuple(
        sample
        if letter == "S"
        else slice(max(n - _SAMPLE_SIDE, 0) // 2, (n + _SAMPLE_SIDE) // 2)
        if letter in "YX"
        else n // 2
        for letter, n in zip(series.axes, series.array.shape, strict=True)
    )
    values = np.asarray(series.array[window])
    low, high = values.min(), values.max()
    opaque = np.iinfo(values.dtype).max if values.dtype.kind in "iu" else 1
    at_ends = np.mean((values == low) | (values == high))
    if low == high:
        return True
    if at_ends < (0.9 if high == opaque and np.mean(values == high) > 0.1 else 1):
        return False
    # Sparse photon counts have two levels too, but no areas.
    return bool(high == opaque or np.mean(values[:, 1:] != values[:, :-1]) < np.mean(values > low))


def named_by_content(series: Series) -> Series:
    """Call samples channels unless they are RGB, or RGB with a fourth that is a mask."""
    if "S" not in series.axes:
        return series
    count = series.array.shape[series.axes.index("S")]
    if count == 3 or (count == 4 and _is_mask(series, 3)):
        return series
    if "C" not in series.axes:
        return replace(series, axes=series.axes.replace("S", "C"))
    # Beside channels, only four samples would be mistaken, for RGBA.
    return (
        replace(series, axes=unique_axes(series.axes.replace("S", "?"))) if count == 4 else series
    )


def with_channels_last(series: Series) -> Series:
    """Take a short last axis for channels, in an array whose axes the file does not name."""
    shape = series.array.shape
    if len(shape) < 3 or not series.axes.endswith("YX") or set(series.axes[:-2]) & set("TZCS"):
        return series
    if shape[-1] > _MOST_CHANNELS_LAST or min(shape[-3:-1]) <= 2 * _MOST_CHANNELS_LAST:
        return series
    taken = named_by_content(replace(series, axes=series.axes[:-3] + "YXS", scales={}))
    note = (
        f"The file does not name its axes. The shape {shape} was taken as {taken.axes}, with "
        "the channels last. If that is wrong, give the axes."
    )
    return replace(taken, notes=(*taken.notes, note))
