"""Judge what a file states only by habit: a screen's resolution, RGBA, the order of axes."""

from dataclasses import replace

import numpy as np

from ...base.units import Scale, converted
from ..series import Series, unique_axes

_SCREEN_DOTS_PER_INCH = (72, 96)
_MOST_CHANNELS_LAST = 8
_SAMPLE_SIDE = 512


def is_screen_resolution(count: float, unit: str | None) -> bool:
    """Tell the pixels per unit that programs write when they know of no calibration."""
    if unit not in ("inch", "centimeter"):
        return False
    dots = converted(count, "inch", unit)
    return any(abs(dots - usual) < 0.01 * usual for usual in _SCREEN_DOTS_PER_INCH)


def sizes_from_resolution(counts: tuple[float, float], unit: str | None) -> dict[str, Scale]:
    """Turn pixels per unit along X and Y into pixel sizes, unless they are a program's default."""
    is_stated = unit and all(0 < count < np.inf for count in counts) and tuple(counts) != (1, 1)
    if not is_stated or is_screen_resolution(counts[0], unit):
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
    is_soft_mask = (low, high) == (0, opaque) and at_ends > 0.8 and np.mean(values == high) > 0.1
    return bool(at_ends == 1 or is_soft_mask)


def _doubted(series: Series, how: str) -> Series:
    shape = series.array.shape
    return series.noted(
        f"{Series.AXES_IN_DOUBT} The shape {shape} was taken as {series.axes}, {how}."
    )


def named_by_content(series: Series) -> Series:
    """Call samples channels unless they are RGB, or RGB with a fourth that is a mask."""
    if "S" not in series.axes:
        return series
    count = series.array.shape[series.axes.index("S")]
    is_last = series.axes.endswith("S")  # four separate planes are never RGBA
    if count == 3 or (count == 4 and is_last and _is_mask(series, 3)):
        return series
    if "C" not in series.axes:
        renamed = replace(series, axes=series.axes.replace("S", "C"))
        is_against_the_file = count == 4 and is_last
        return (
            _doubted(renamed, "as its fourth sample is no alpha")
            if is_against_the_file
            else renamed
        )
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
    taken = named_by_content(replace(series, axes=series.axes[:-3] + "YXS", scales={}, chunks=()))
    return _doubted(replace(taken, notes=series.notes), "with the channels last")


def is_reduced_copy(small: Series, large: Series) -> bool:
    """Tell by a corner of their first planes whether one image is another, scaled down."""

    def corner(series: Series, height: int, width: int) -> np.ndarray:
        parts: dict[str, int | slice] = {"Y": slice(height), "X": slice(width)}
        return np.asarray(series.array[tuple(parts.get(c, 0) for c in series.axes)], float)

    widths = [series.array.shape[series.axes.index("X")] for series in (small, large)]
    factor = round(widths[1] / widths[0])
    side = max(_SAMPLE_SIDE // factor, 8)
    fine = corner(large, side * factor, side * factor)
    coarse = corner(small, *(length // factor for length in fine.shape))
    height, width = coarse.shape
    blocks = fine[: height * factor, : width * factor].reshape(height, factor, width, factor)
    errors = (np.abs(coarse - guess).mean() for guess in (blocks[:, 0, :, 0], blocks.mean((1, 3))))
    return bool(min(errors) <= 0.2 * fine.std())
