"""One treatment for all images of an experiment."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from statistics import mode
from typing import NamedTuple
from uuid import uuid4

import numpy as np

from ..base.layout import Layout
from ..base.source import as_source
from ..base.units import spacing_of
from ..base.workers import Stop
from ..fit.fitting import fit_channels
from ..fit.input_checks import looks_drawn
from ..fit.pool import PooledSample
from ..fit.sampling import ChannelSample, channel_samples
from ..formats.series import Series
from ..options.fitted import Fitted
from ..options.mode import Mode
from ..options.settings import PER_CHANNEL, Settings
from ..options.suggest import with_mode
from ..solver.weights import NO_SMOOTHING
from ..stack.planning import fit_stack
from .misfits import noise_misfits
from .series_plan import Planned

_OWN = "so it gets a treatment of its own, and cannot be compared with the others."


def _in_its_mode(series: Series, settings: Settings) -> Settings:
    return with_mode(settings, series.axes, tuple(series.array.shape), series.scales)


def _layout(series: Series, settings: Settings) -> Layout:
    return Layout.of(tuple(series.array.shape), settings.axes or series.axes, settings.couple)


def _are_swapped(names: tuple[str, ...], usual: tuple[str, ...]) -> bool:
    return bool(names and usual) and names != usual


@dataclass(frozen=True)
class Treatment:
    """The fit that all images get, and what it was made for. Each of their records holds it."""

    fitted: Fitted
    channel_names: tuple[str, ...]
    spacing: tuple[float, ...] | None  # of the calibration

    def plan(
        self, series: Series, settings: Settings, plan_with: Callable[..., Planned]
    ) -> Planned:
        """Plan an image. One that differs is named, and is fitted alone if it would be harmed."""
        settings = _in_its_mode(series, settings)
        if settings.couple.removeprefix("C") != self.fitted.mode.couple:
            return plan_with(
                series.noted(f"Its axes call for another mode than the others', {_OWN}")
            )
        has_others = _layout(series, settings).channel_count != len(self.fitted.channels)
        if has_others or _are_swapped(series.channel_names, self.channel_names):
            return plan_with(series.noted(f"Its channels differ from the others', {_OWN}"))
        planned, fit = plan_with(series, fitted=self.fitted)
        notes, is_unfit = [], False
        for where, expected, found in noise_misfits(fit):
            notes.append(
                f"Its noise{where} differs from the others': it has a sigma of {found:.3g} where "
                f"they would have {expected:.3g}."
                if expected
                else f"Its values{where} lie below the others' baseline, or the others are blank."
            )
            is_unfit |= not expected and any(
                c.weights == NO_SMOOTHING for c in self.fitted.channels
            )
        if is_unfit or (notes and any(verdict.alarms for verdict in fit.verdicts())):
            return plan_with(series.noted(*notes, f"Their settings do not suit it, {_OWN}"))
        if notes:
            notes.append("It got the common treatment all the same.")
        own = spacing_of(series.scales, settings.couple)
        if own and self.spacing and not np.allclose(own, self.spacing, 0.05):
            notes.append(f"Its voxels have the shape {own}, and the others' {self.spacing}.")
        return planned.noted(*notes), fit


class _Member(NamedTuple):
    series: Series
    settings: Settings
    samples: list[ChannelSample]  # of each channel


def _members(images: Iterable[tuple[Series, Settings]], stop: Stop) -> list[_Member]:
    """Measure each image, and keep those of the usual channels and mode that are no masks."""
    members = []
    for series, asked in images:
        stop.checkpoint()
        try:
            settings = _in_its_mode(series, asked)
            source, layout = as_source(series.array), _layout(series, settings)
            samples = channel_samples(source, layout, Mode.of(settings), uuid4().hex)
            for sample in samples:
                sample.measured()
        except Exception:  # its own job will say why
            continue
        if not all(map(looks_drawn, samples)):
            members.append(_Member(series, settings, samples))
    kinds = [(len(each.samples), each.settings.couple) for each in members]
    usual_kind = mode(kinds) if kinds else None
    members = [each for each, kind in zip(members, kinds, strict=True) if kind == usual_kind]
    names = [each.series.channel_names for each in members if each.series.channel_names]
    usual = mode(names) if names else ()
    return [each for each in members if not _are_swapped(each.series.channel_names, usual)]


def common_treatment(images: Iterable[tuple[Series, Settings]], stop: Stop) -> Treatment | None:
    """Fit each channel once, to a sample of all images; None if none is usable."""
    if not (members := _members(images, stop)):
        return None
    series, settings, _ = members[0]
    spacing = spacing_of(series.scales, settings.couple)
    asked = replace(settings.calibrated(spacing), axes=settings.axes or series.axes)
    for name in PER_CHANNEL:
        _layout(series, settings).check_one_per_channel(name, getattr(asked, name))
    pools = list(map(PooledSample, zip(*(each.samples for each in members), strict=True)))
    channels = fit_channels(pools, asked, True, stop.checkpoint)
    fit = fit_stack(as_source(series.array), asked, channels=channels)
    names = max(each.series.channel_names for each in members)  # they are the same, or absent
    return Treatment(fit.for_any_image(), names, spacing)
