"""The gradient of an image as numbers: intensity per unit of length or time."""

from dataclasses import replace
from functools import partial
from math import prod

import numpy as np

from ..files.series import Series
from ..solver.operators import Array
from ..stack.axes import CHANNEL_LETTERS, Window
from ..stack.calibration import Scale
from ..stack.source import read
from .lazy import stacked


def _slope(series: Series, place: dict[str, int], letter: str, window: Window) -> Array:
    """Take centred differences of one channel. `window` leaves out the channel axes."""
    parts = iter(window)
    full = [slice(place[c], place[c] + 1) if c in place else next(parts) for c in series.axes]
    axis, length = series.axes.index(letter), series.array.shape[series.axes.index(letter)]
    part = full[axis]
    full[axis] = slice(max(part.start - 1, 0), min(part.stop + 1, length))
    pixels = read(series.array, tuple(full)).astype(np.float64)
    step = series.scales.get(letter, Scale()).step or 1
    with np.errstate(invalid="ignore"):
        slope = np.gradient(pixels, step, axis=axis) if length > 1 else np.zeros_like(pixels)
    inner = np.take(slope, np.arange(part.start, part.stop) - full[axis].start, axis)
    return inner.squeeze(tuple(map(series.axes.index, place))).astype(np.float32)


def gradient_series(series: Series, couple: str) -> Series:
    """Describe the slopes along each coupled axis, as channels whose names give their units."""
    lengths = dict(zip(series.axes, series.array.shape, strict=True))
    counts = {c: lengths.pop(c) for c in CHANNEL_LETTERS if c in lengths}
    names = series.channel_names
    if len(names) != prod(counts.values()):
        names = tuple(f"channel {k}" for k in range(prod(counts.values())))
    reads, labels = [], []
    for name, indices in zip(names, np.ndindex(*counts.values()), strict=True):
        for letter in couple:
            scale = series.scales.get(letter, Scale())
            plain = "unit" if scale.step != 1 else "frame" if letter == "T" else "pixel"
            labels.append(f"{name} d/d{letter.lower()} per {scale.symbol or plain}")
            place = dict(zip(counts, indices, strict=True))
            reads.append(partial(_slope, series, place, letter))
    axes = "".join(lengths)
    axis = min(axes.index("Y"), axes.index("X"))
    array = stacked(reads, list(lengths.values()), np.float32, axis)
    described = Series(array, f"{axes[:axis]}C{axes[axis:]}", series.name, series.scales)
    kind = "imagej" if series.kind == "imagej" else ""
    return replace(described, channel_names=tuple(labels), kind=kind, paths=series.paths)
