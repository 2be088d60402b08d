"""Find where settings, above all those that were saved from another image, do not suit this one."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np
from numpy.typing import DTypeLike

from ..base.layout import CHANNEL_LETTERS
from ..base.messages import Change, Message
from ..base.source import read
from ..base.units import spacing_of
from ..base.workers import Stop
from ..fit.pool import FAR, expected_and_found
from ..formats.series import Series
from ..options.settings import Settings
from ..options.settings_file import SettingsFile
from ..stack.planning import StackFit

_SCAN_SIDE = 2048  # pixels that are read at once
_FEWEST_LEVELS = 16  # that floats must span, to be rounded without being asked
_SMOOTH_PALETTE = 12 * 257  # the typical step from one colour to the next, at most


def _range(series: Series, stop: Stop) -> tuple[float, float]:
    """Read every pixel: a sample would miss the few bright ones that matter."""
    low, high = np.inf, -np.inf
    sides = [_SCAN_SIDE if letter in "YXS" else 1 for letter in series.axes]
    along = zip(series.array.shape, sides, strict=True)
    for window in product(*([slice(k, k + side) for k in range(0, n, side)] for n, side in along)):
        stop.checkpoint()
        values = read(series.array, window)
        if (values := values[np.isfinite(values)]).size:
            low, high = min(low, float(values.min())), max(high, float(values.max()))
    return low, high


def _misfit_of_dtype(series: Series, wanted: DTypeLike | None, stop: Stop) -> str | None:
    """Say how an integer type would spoil the image."""
    own = np.dtype(series.array.dtype)
    if wanted is None or np.dtype(wanted).kind not in "iu" or np.can_cast(own, wanted):
        return None
    (low, high), limits = _range(series, stop), np.iinfo(wanted)
    values = f"its {own.name} values of {low:g} to {high:g}"
    if low < limits.min - 0.5 or high > limits.max + 0.5:
        return f"{wanted} clips {values}"
    is_flattened = own.kind == "f" and 0 < high - low < _FEWEST_LEVELS
    return f"{wanted} leaves few levels of {values}" if is_flattened else None


def with_fitting_axes(
    series: Series, settings: Settings, stored: SettingsFile
) -> tuple[Series, Settings]:
    """Never let stored axes quietly give another meaning to those that a file names."""
    axes, own = settings.axes or series.axes, series.axes
    if axes == own or any(image.startswith(f"{own} ") for image in stored.chosen):
        return series, settings
    difference = f"{stored.path.name} is for the axes {axes}, and this image has {own}"
    if len(axes) != len(own):
        raise ValueError(Message(f"{difference}.", Change({"axes": ...}, "to say which")))
    changes = {old: new for old, new in zip(own, axes, strict=True) if old != new}
    if not (lost := set(changes) & set("TZCS")):  # it only names axes that the file does not
        return series, settings
    moves_channels = bool({*changes, *changes.values()} & set(CHANNEL_LETTERS))
    if stored.mixes_in_choices and not moves_channels and set(settings.couple) <= set(own):
        return series.noted(f"{difference}, which are kept."), replace(settings, axes=None)
    is_calibrated = any(series.scales[c].step != 1 for c in lost & set(series.scales))
    is_from_a_run = stored.chosen or stored.mixes_in_choices  # and not typed for such files
    if is_from_a_run and (is_calibrated or lost & set(CHANNEL_LETTERS)):
        raise ValueError(Message(f"{difference}.", Change({"axes": ...}, "to say which")))
    return series.noted(f"{difference}, which are taken as {axes}."), settings


def noise_misfits(fit: StackFit) -> Iterator[tuple[str, float, float]]:
    """Name each channel whose noise is far from its model; return the sigma expected and found."""
    for k, (channel, chosen) in enumerate(zip(fit.channels, fit.plan.fitted.channels, strict=True)):
        expected, found = (
            expected_and_found(chosen.noise, channel.sample) if chosen.noise else (0, 0)
        )
        if found and not found / FAR <= expected <= found * FAR:
            yield f" in channel {k}" if len(fit.channels) > 1 else "", expected, found


def palette_warnings(series: Series) -> list[str]:
    """Warn of a colour map whose values may be no intensities."""
    if series.palette is None:
        return []
    steps = np.abs(np.diff(series.palette.astype(int))).sum(axis=0)
    note = "Its colour map gives near values unlike colours. If the values are no intensities, "
    return [note + "convert it to RGB first."] if np.median(steps) > _SMOOTH_PALETTE else []


def dtype_warnings(
    series: Series, settings: Settings, stored: SettingsFile | None, stop: Stop
) -> list[str]:
    """Warn of a dtype that would spoil the image; refuse it if it is from `stored`."""
    misfit = _misfit_of_dtype(series, settings.dtype, stop)
    if misfit and stored and "dtype" not in stored.overridden:
        problem = f"{stored.path.name} does not suit this image: the dtype {misfit}."
        raise ValueError(Message(problem, Change({"dtype": ...}, "to say which")))
    return [f"The dtype {misfit}."] if misfit else []


def stored_misfits(series: Series, fit: StackFit, stored: SettingsFile) -> list[str]:
    """Warn of stored channels, noise or spacing that are not the image's, unless overridden."""
    asked, edited, notes = stored.asked, stored.overridden, list[str]()
    if stored.channel_names and series.channel_names not in ((), stored.channel_names):
        notes.append(
            f"{stored.path.name} is for the channels {', '.join(stored.channel_names)}, and this "
            f"image has {', '.join(series.channel_names)}. They get its settings in that order."
        )
    if "noise" not in edited and asked.noise not in ("auto", None):
        notes += [
            Message(
                f"The noise model in {stored.path.name} is far from the data's{where}: it expects "
                f"a sigma of {expected:.3g}, and there is {found:.3g}.",
                Change({"noise": "auto"}, "to measure it"),
            )
            for where, expected, found in noise_misfits(fit)
        ]
    own = spacing_of(series.scales, fit.plan.mode.couple)
    is_comparable = "spacing" not in edited and len(own or ()) == len(asked.spacing or ()) > 0
    part = slice(-2 if asked.weights else 0, None)  # a frozen step along Z was fitted
    if is_comparable and not np.allclose((own or ())[part], (asked.spacing or ())[part], 0.05):
        notes.append(f"{stored.path.name} has the spacing {asked.spacing}, and this image {own}.")
    return notes
