"""One treatment for all images of an experiment."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..base.layout import Layout
from ..base.source import as_source
from ..base.units import spacing_of
from ..base.workers import Stop
from ..fit.fitting import fit_channels
from ..fit.pool import PooledSample
from ..fit.sampling import ChannelSample
from ..formats.series import Series
from ..options.settings import Settings
from ..options.spec import PER_CHANNEL
from ..stack.planning import StackFit, fit_stack
from .recipe import noise_misfits

Planned = tuple[Series, StackFit]
_FROZEN = (*PER_CHANNEL, "model", "spacing", "across_time", "motion", "keep_light", "time_window")
_OWN = "so it gets a treatment of its own, and cannot be compared with the others."


def frozen_options(fit: StackFit) -> dict[str, Any]:
    """Give what a fit chose, as far as that holds for any image with the same channels."""
    options = {name: getattr(fit.chosen, name) for name in _FROZEN}
    if fit.asked.noise is not None:
        models = [each.noise and replace(each.noise, drift=()) for each in fit.plan.parameters]
        options["noise"] = models[0] if len(models) == 1 else tuple(models)
    return options | ({"fit_spacing": False} if "Z" in fit.asked.couple else {})


def _layout(series: Series, settings: Settings) -> Layout:
    return Layout.of(tuple(series.array.shape), settings.axes or series.axes, settings.couple)


class Treatment(NamedTuple):
    """The options that all images get, and what they were fitted to."""

    options: dict[str, Any]
    channel_count: int
    channel_names: tuple[str, ...]
    spacing: tuple[float, ...] | None  # of the calibration
    doubts: tuple[str, ...]

    def applied_to(self, settings: Settings) -> Settings:
        """Leave nothing to the data but axes, tiles and type."""
        return replace(settings, **self.options)

    def suits_channels(self, series: Series, settings: Settings) -> bool:
        """Tell whether an image has the same channels, as far as it names them."""
        are_named = bool(series.channel_names and self.channel_names)
        is_swapped = are_named and series.channel_names != self.channel_names
        return _layout(series, settings).channel_count == self.channel_count and not is_swapped

    def plan(
        self, series: Series, settings: Settings, plan_with: Callable[[Series, Settings], Planned]
    ) -> Planned:
        """Plan an image. One that differs is named, and is fitted alone if it would be harmed."""
        if not self.suits_channels(series, settings):
            return plan_with(
                series.noted(f"Its channels differ from the others', {_OWN}"), settings
            )
        planned, fit = plan_with(series.noted(*self.doubts), self.applied_to(settings))
        notes = [
            f"Its noise{where} differs from the others': it has a sigma of {found:.3g} where they "
            f"would have {expected:.3g}."
            if expected
            else f"Its values{where} lie below the others' baseline, as after a conversion."
            for where, expected, found in noise_misfits(fit)
        ]
        if notes and any(verdict.alarms for verdict in fit.verdicts()):
            return plan_with(
                series.noted(*notes, f"Their settings would harm it, {_OWN}"), settings
            )
        notes += ["It got the common treatment all the same."] if notes else []
        own = spacing_of(series.scales, settings.couple)
        if own and self.spacing and not np.allclose(own, self.spacing, 0.05):
            notes.append(f"Its voxels have the shape {own}, and the others' {self.spacing}.")
        return planned.noted(*notes), fit


def common_treatment(images: Iterable[tuple[Series, Settings]], stop: Stop) -> Treatment | None:
    """Fit each channel once, to the images that have the usual channels; None if none is usable."""
    usable = []
    for series, settings in images:
        stop.checkpoint()
        try:
            source, layout = as_source(series.array), _layout(series, settings)
            samples = [ChannelSample(source, layout, k) for k in range(layout.channel_count)]
            for sample in samples:
                sample.measured()
        except Exception:  # its own job will say why
            continue
        usable.append((series, settings, samples))
    if not usable:
        return None
    count = Counter(len(samples) for *_, samples in usable).most_common(1)[0][0]
    usable = [each for each in usable if len(each[2]) == count]
    named = Counter(series.channel_names for series, *_ in usable if series.channel_names)
    treatment = Treatment({}, count, named.most_common(1)[0][0] if named else (), None, ())
    usable = [each for each in usable if treatment.suits_channels(*each[:2])]
    series, settings, _ = usable[0]
    spacing = spacing_of(series.scales, settings.couple)
    asked = replace(settings.calibrated(spacing), axes=settings.axes or series.axes)
    for name in PER_CHANNEL:
        _layout(series, settings).check_one_per_channel(name, getattr(asked, name))
    pools = list(map(PooledSample, zip(*(samples for *_, samples in usable), strict=True)))
    channels = fit_channels(pools, asked.resolved(), True, stop.checkpoint)
    fit = fit_stack(as_source(series.array), asked, channels=channels)
    doubts = dict.fromkeys(text for verdict in fit.verdicts() for text in verdict.doubts)
    return treatment._replace(options=frozen_options(fit), spacing=spacing, doubts=tuple(doubts))
