"""Turn a vendor's numbers into calibration and colours."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...stack.calibration import Scale


def number(value: Any) -> float:
    """Read a field leniently: one that is absent or no finite number is 0."""
    try:
        return float(value) if np.isfinite(float(value)) else 0.0
    except (TypeError, ValueError):
        return 0.0


def micrometres(factor: float = 1.0, /, **steps: object) -> dict[str, Scale]:
    """Give the steps, times `factor`, by axis letter; but for those that stand for "unknown"."""
    sizes = {letter: abs(number(step)) * factor for letter, step in steps.items()}
    return {c: Scale(float(f"{s:.12g}"), "micrometer") for c, s in sizes.items() if s > 1e-7}


def timing(stamps: ArrayLike, nominal: object = 0) -> tuple[dict[str, Scale], tuple[str, ...]]:
    """Give the time step, and a warning if the frames are not evenly spaced. All in seconds.

    The interval that was asked for holds, unless the stamps show that the microscope was slower.
    """
    intervals = np.diff(np.asarray(stamps, float))
    intervals = intervals[np.isfinite(intervals)]
    typical = float(np.median(intervals)) if len(intervals) else 0.0
    notes: tuple[str, ...] = ()
    if typical > 0 and abs(intervals.mean() / typical - 1) > 0.2:
        notes = (
            f"The frames are {intervals.min():.3g} to {intervals.max():.3g} s apart, but an "
            "output holds one time step: it gets the typical one.",
        )
    step = typical if typical > 1.05 * number(nominal) else number(nominal)
    return {"T": Scale(float(f"{step:.9g}"), "second")} if step > 0 else {}, notes


def hex_colour(red: int, green: int, blue: int) -> str:
    """Give a colour as `Series` holds it; black is how files say that there is none."""
    return f"{red:02X}{green:02X}{blue:02X}" if red or green or blue else ""


def packed_colour(value: int) -> str:
    """Give the colour in the low three bytes of an integer, red first."""
    return hex_colour(*(value & 0xFFFFFF).to_bytes(3))


def wavelength_name(nanometres: float) -> str:
    """Name a channel that is known only by its wavelength."""
    return f"{nanometres:.6g} nm" if nanometres > 0 else ""
