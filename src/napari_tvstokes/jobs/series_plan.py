"""Plan one image of a file, whose own axes, calibration and type fill in the settings."""

from dataclasses import replace

import numpy as np

from ..base.source import as_source
from ..base.units import spacing_of
from ..base.workers import Stop
from ..formats.series import Series
from ..options.fitted import Fitted
from ..options.settings import Settings
from ..options.settings_file import SettingsFile
from ..options.suggest import with_mode
from ..stack.planning import StackFit, fit_stack
from .digest import image_digest
from .misfits import dtype_warnings, palette_warnings, stored_misfits, with_fitting_axes

Planned = tuple[Series, StackFit]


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
    settings = with_mode(settings, axes, source.shape, series.scales)
    settings = settings.calibrated(spacing_of(series.scales, settings.couple))
    settings = replace(settings, axes=axes, dtype=settings.dtype or source.dtype)
    return series, fit_stack(
        source, settings, fitted=fitted, checkpoint=stop.checkpoint
    ).with_original_axes()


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
    series = series.noted(
        *dtype_warnings(series, settings, stored, stop), *palette_warnings(series)
    )
    fitted = fitted or (stored.frozen_fit(settings) if stored else None)
    series, fit = plan_series(series, settings, stop, fitted)
    if holds_floats and settings.dtype is None and (loss := fit.rounding_loss(fit.plan.dtype)):
        series, fit = series.noted(loss), replace(fit, plan=fit.plan.written_as(np.float32))
    return series.noted(*stored_misfits(series, fit, stored) if stored else ()), fit
