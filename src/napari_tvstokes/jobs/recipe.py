"""Fit settings to the image at hand, also those that were saved from another."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np
from numpy.typing import DTypeLike

from ..base.layout import CHANNEL_LETTERS
from ..base.messages import Change, Message
from ..base.source import as_source, read
from ..base.units import spacing_of
from ..base.workers import Stop
from ..fit.pool import FAR, expected_and_found
from ..formats.series import Series
from ..options.fitted import Fitted
from ..options.settings import Settings
from ..options.settings_file import SettingsFile
from ..stack.planning import StackFit, fit_stack
from .digest import image_digest

Planned = tuple[Series, StackFit]

_SCAN_SIDE = 2048  # pixels that are read at once
_FEWEST_LEVELS = 16  # that floats must span, to be rounded without being asked
_SMOOTH_PALETTE = 12 * 257  # the typical step from one colour to the next, at most


def plan_series(
    series: Series, settings: Settings, stop: Stop, fitted: Fitted | None = None
) -> Planned:
    """Plan one series; its own axes, spacing and dtype fill in what the settings leave open."""
    source, named = as_source(series.array), (fitted and fitted.axes) or settings.axes
    axes = named or series.axes
    if named and len(axes) == len(series.axes):
        # An axis that is given another meaning loses the calibration of the old one.
        renamed = {old for old, new in zip(series.axes, axes, strict=True) if old != new}
        series = replace(
            series,
            scales={c: s for c, s in series.scales.items() if c not in renamed},
            notes=tuple(n for n in series.notes if not n.startswith(Series.AXES_IN_DOUBT)),
        )
    settings = settings.calibrated(spacing_of(series.scales, settings.couple))
    settings = replace(settings, axes=axes, dtype=settings.dtype or source.dtype)
    return series, fit_stack(source, settings, fitted=fitted, checkpoint=stop.checkpoint).as_named()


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
    pairs = [(a, b) for a, b in zip(own, axes, strict=False) if a != b]
    has_same_channels = not any(set(pair) & set(CHANNEL_LETTERS) for pair in pairs)
    renamed = [a for a, _ in pairs if a in "TZCS"]
    if len(axes) == len(own) and not renamed:
        return series, settings
    serves = has_same_channels and set(settings.couple) <= set(own)
    if len(axes) == len(own) and serves and stored.mixes_in_choices:
        return series.noted(f"{difference}, which are kept."), replace(settings, axes=None)
    is_described = any(
        c in CHANNEL_LETTERS or (c in series.scales and series.scales[c].step != 1) for c in renamed
    )
    if len(axes) != len(own) or (is_described and (stored.chosen or stored.mixes_in_choices)):
        raise ValueError(Message(f"{difference}.", Change({"axes": ...}, "to say which")))
    return series.noted(f"{difference}, which are taken as {axes}."), settings


def noise_misfits(fit: StackFit) -> Iterator[tuple[str, float, float]]:
    """Name each channel whose noise is far from its model; give the sigma expected and found."""
    for k, (channel, chosen) in enumerate(zip(fit.channels, fit.plan.fitted.channels, strict=True)):
        expected, found = (
            expected_and_found(chosen.noise, channel.sample) if chosen.noise else (0, 0)
        )
        if found and not found / FAR <= expected <= found * FAR:
            yield f" in channel {k}" if len(fit.channels) > 1 else "", expected, found


def _palette_warnings(series: Series) -> list[str]:
    if series.palette is None:
        return []
    steps = np.abs(np.diff(series.palette.astype(int))).sum(axis=0)
    note = "Its colour map gives near values unlike colours. If the values are no intensities, "
    return [note + "convert it to RGB first."] if np.median(steps) > _SMOOTH_PALETTE else []


def check_dtype(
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


def plan_checked(
    series: Series,
    settings: Settings,
    stored: SettingsFile | None,
    stop: Stop,
    *,
    fitted: Fitted | None = None,
    holds_floats: bool = True,
) -> Planned:
    """Plan one series as it was before, if `stored` knows it, and else check that all suits it.

    `settings` are those of `stored`, but for what it lists as overridden. `fitted` is a batch's
    common fit. If the output `holds_floats`, it gets them where rounding would lose light.
    """
    is_repeated = stored and stored.chosen and not fitted and settings == stored.asked
    if stored and is_repeated and (choice := stored.chosen.get(image_digest(series))):
        chosen, own = choice
        if not holds_floats:
            chosen, own = replace(chosen, dtype=settings.dtype), own and replace(own, dtype=None)
        return plan_series(series, chosen, stop, own)
    if stored and "axes" not in stored.overridden:
        series, settings = with_fitting_axes(series, settings, stored)
    series = series.noted(*check_dtype(series, settings, stored, stop), *_palette_warnings(series))
    fitted = fitted or (stored.frozen_fit(settings) if stored else None)
    series, fit = plan_series(series, settings, stop, fitted)
    if holds_floats and settings.dtype is None and (loss := fit.rounding_loss(fit.plan.dtype)):
        series, fit = series.noted(loss), replace(fit, plan=fit.plan.written_as(np.float32))
    return series.noted(*stored_misfits(series, fit, stored) if stored else ()), fit
