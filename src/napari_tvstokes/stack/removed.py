"""What was removed from a window of a stack, which may span several channels."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from ..analysis.local_noise import sigma_at
from ..analysis.removed import ROUNDING, Removed, lost_structure
from ..analysis.verdict import OVERSTATED, judge
from ..noise.model import NoiseModel
from ..solver.operators import Array
from .axes import Layout, Window, relative
from .channel import drift_in
from .plan import Plan
from .workers import Stop


def local_sigma(
    models: Sequence[NoiseModel], layout: Layout, window: Window, clean: Array
) -> Array:
    """Give `sigma_at` for the denoised pixels of a window, which may span several channels."""
    sigma, axes = np.empty(clean.shape, np.float32), layout.channel_axes
    for indices in product(*(range(window[axis].start, window[axis].stop) for axis in axes)):
        fixed = {axis: slice(k, k + 1) for axis, k in zip(axes, indices, strict=True)}
        one = tuple(fixed.get(axis, part) for axis, part in enumerate(window))
        place = relative(one, window)
        model = models[layout.channel_of(one)]
        sigma[place] = sigma_at(model, clean[place])
        for axis, factors in drift_in(model, layout, one).items():
            np.moveaxis(sigma[place], axis, -1)[...] *= np.sqrt(factors)
    return sigma


def as_grey(pixels: Array, layout: Layout) -> Array:
    """Take RGB to the mean of its three colours."""
    is_rgb = layout.axes.endswith("S")
    return pixels[..., :3].mean(axis=-1, dtype=np.float32) if is_rgb else pixels


def measure_removed(
    noisy: Array, clean: Array, models: Sequence[NoiseModel], plan: Plan, window: Window, stop: Stop
) -> Removed:
    """Compare a window before and after. Of several planes, the middle one is judged."""
    layout = plan.layout
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        difference = np.subtract(noisy, clean, dtype=np.result_type(noisy, clean, np.float32))
        pixels = difference / local_sigma(models, layout, window, clean)
        is_changed = bool(np.any(np.abs(difference) > ROUNDING * np.abs(clean)))
    pixels = np.nan_to_num(pixels, posinf=0, neginf=0).astype(np.float32)
    axes = layout.axes
    if axes.endswith("S"):
        pixels, axes = pixels[..., :3].mean(axis=-1), axes[:-1]
    middle = tuple(
        slice(None) if c in "YX" else n // 2 for c, n in zip(axes, pixels.shape, strict=True)
    )
    first = layout.channel_of(window)
    last = layout.channel_of(tuple(slice(part.stop - 1, part.stop) for part in window))
    model, checks = models[first], plan.fit.checks[first : last + 1]
    verdicts = [check(plan.settings.strength, stop.checkpoint) for check in checks]
    warnings = tuple(dict.fromkeys(text for verdict in verdicts for text in verdict.warnings))
    is_cleared = False
    if layout.plane_axes and first == last and verdicts[0].alarms:
        measured = checks[0].trial.measured
        is_cleared = not judge([noisy[middle]], [clean[middle]], lambda: measured().model).alarms
        is_cleared &= OVERSTATED not in verdicts[0].alarms  # which no one plane can refute
    structure = lost_structure(pixels[middle], model)
    found = warnings, is_cleared, any(verdict.alarms for verdict in verdicts)
    return Removed(pixels, structure, is_changed, not model.is_noiseless, *found)
