"""Arithmetic on windows, which are one slice for each axis of an array."""

from collections.abc import Sequence
from itertools import product

from .arrays import fast_length

Window = tuple[slice, ...]


def whole_window(shape: tuple[int, ...]) -> Window:
    """Return the window of all pixels."""
    return tuple(slice(0, length) for length in shape)


def window_shape(window: Window) -> tuple[int, ...]:
    """Return a window's lengths."""
    return tuple(part.stop - part.start for part in window)


def pieces_of(window: Window, sides: Sequence[int]) -> list[Window]:
    """Cut a window into pieces of some lengths; the last along an axis may be shorter."""
    along = (
        [slice(start, min(start + side, part.stop)) for start in range(part.start, part.stop, side)]
        for part, side in zip(window, sides, strict=True)
    )
    return list(product(*along))


def relative(inner: Window, outer: Window) -> Window:
    """Express a window in the coordinates of one around it."""
    return tuple(
        slice(a.start - b.start, a.stop - b.start) for a, b in zip(inner, outer, strict=True)
    )


def intersection(first: Window, second: Window) -> Window:
    """Return what two overlapping windows share."""
    pairs = zip(first, second, strict=True)
    return tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in pairs)


def with_margin(part: slice, margin: int, length: int) -> slice:
    """Add a margin on both sides, within an axis of some length."""
    return slice(max(part.start - margin, 0), min(part.stop + margin, length))


def with_fast_margin(part: slice, margin: int, length: int) -> slice:
    """Add a margin, and then real pixels where the solver would otherwise have to pad."""
    if not margin:
        return part
    wide = with_margin(part, margin, length)
    size = min(fast_length(wide.stop - wide.start), length)
    start = wide.start - (size - (wide.stop - wide.start)) // 2
    start = min(max(start, 0), length - size)
    return slice(start, start + size)


def shifted(window: Window, offsets: Sequence[int]) -> Window:
    """Move a window."""
    pairs = zip(window, offsets, strict=True)
    return tuple(slice(part.start + offset, part.stop + offset) for part, offset in pairs)
