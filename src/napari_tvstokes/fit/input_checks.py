"""What every image is checked for, whoever chose its weights."""

import numpy as np

from ..options.mode import Mode
from ..verdict.enlarged import is_enlarged
from ..verdict.patterns import (
    comb_warnings,
    grating_warnings,
    is_drawn,
    offset_warnings,
    slant_warnings,
)
from .sample import Sample

_PLANES_FOR_PATTERNS = 6

DRAWN = "The image looks like a mask, labels or a drawing, so it is left unchanged."
_ENLARGED = (
    "The image looks enlarged, so its noise is coarser than its pixels and much of it "
    "may stay. Denoise the original, and enlarge the result."
)


def looks_drawn(sample: Sample) -> bool:
    """Tell a mask or labels."""
    planes = [] if sample.is_alpha else [crop.pixels for crop in sample.crops("YX")]
    return bool(planes) and is_drawn(np.array(planes))


def input_doubts(sample: Sample, mode: Mode, *, may_measure: bool) -> tuple[str, ...]:
    """Name what makes neighbours more or less alike than they should be."""
    if sample.is_alpha:
        return ()
    planes = [crop.pixels for crop in sample.crops("YX")[:_PLANES_FOR_PATTERNS]]
    volumes = [crop.pixels for crop in sample.crops("ZYX")] if mode.solved_axes == "ZYX" else []
    looks_enlarged = (
        may_measure
        and bool(planes)
        and is_enlarged(planes, any(sample.measured().model.correlation))
    )
    enlarged = (_ENLARGED,) if looks_enlarged else ()
    lines = grating_warnings(planes) or (() if mode.stripes else offset_warnings(planes[:3]))
    return *enlarged, *comb_warnings(planes), *lines, *slant_warnings(volumes)
