"""Turn a vendor's numbers into calibration and colours."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ...base.units import Scale

_STAMPS = 50
_UNEVEN = 0.3  # of a step: a frame's distance from its place
_AGREEING = 0.01  # of a step: its difference from another


def number(value: Any) -> float:
    """Read a field leniently: one that is absent or no finite number is 0."""
    try:
        return float(value) if np.isfinite(float(value)) else 0.0
    except (TypeError, ValueError):
        return 0.0


def micrometres(factor: float = 1.0, /, **steps: object) -> dict[str, Scale]:
    """Return the steps, times `factor`, by axis letter; but for those that stand for "unknown"."""
    sizes = {letter: abs(number(step)) * factor for letter, step in steps.items()}
    return {c: Scale(float(f"{s:.12g}"), "micrometer") for c, s in sizes.items() if s > 1e-7}


def spread(frames: dict[int, int]) -> dict[int, int]:
    """Pick frames from all of a movie, where each time stamp is slow to look up."""
    places = list(frames)
    picks = np.linspace(0, len(places) - 1, min(len(places), _STAMPS)).round().astype(int)
    return {k: frames[k] for k in np.take(places, picks)}


def timing(
    stamps: Mapping[int, float] | Iterable[float], nominal: object = 0
) -> tuple[dict[str, Scale], tuple[str, ...]]:
    """Return the time step, and a warning if the frames are not evenly spaced. All in seconds.

    `stamps` are by the frame's number. The interval that was set holds only if they bear it out.
    """
    pairs = stamps.items() if isinstance(stamps, Mapping) else enumerate(stamps)
    frames, times = np.reshape([pair for pair in pairs if np.isfinite(pair[1])], (-1, 2)).T
    intervals, step, notes = np.diff(times) / np.diff(frames), number(nominal), tuple[str, ...]()
    if len(intervals) and (real := float(np.median(intervals))) > 0:
        mean = (times[-1] - times[0]) / (frames[-1] - frames[0])
        if np.abs(times - times[0] - mean * (frames - frames[0])).max() > _UNEVEN * real:
            notes = (
                f"The frames are {intervals.min():.3g} to {intervals.max():.3g} s apart, but an "
                "output holds one time step: it gets the typical one.",
            )
            real = step if abs(step / mean - 1) < 0.05 else real
        elif abs(mean / real - 1) > _AGREEING:
            real = mean  # the stamps are coarse
        step = real if abs(step / real - 1) > _AGREEING else step
    return {"T": Scale(float(f"{step:.9g}"), "second")} if step > 0 else {}, notes


def hex_colour(red: int, green: int, blue: int) -> str:
    """Return a colour as `Series` holds it; black is how files say that there is none."""
    return f"{red:02X}{green:02X}{blue:02X}" if red or green or blue else ""


def packed_colour(value: int) -> str:
    """Return the colour in the low three bytes of an integer, red first."""
    return hex_colour(*(value & 0xFFFFFF).to_bytes(3))


def wavelength_name(nanometres: float) -> str:
    """Name a channel that is known only by its wavelength."""
    return f"{nanometres:.6g} nm" if nanometres > 0 else ""
