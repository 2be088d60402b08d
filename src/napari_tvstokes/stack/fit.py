"""Settle, once for a whole stack, all that the settings leave to the data."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from ..solver.operators import in_pixels
from ..tuning.depth import APART
from ..tuning.plain import choose_time_step
from .axes import Layout
from .channel import Channel
from .channel_fit import ChannelFit
from .settings import Settings
from .source import ArraySource
from .trial import Check

_NOTHING_IN_COMMON = "The slices have too little in common, so each plane is denoised alone."


@dataclass(frozen=True)
class Fit:
    """What was measured. It holds for any strength, tile, overlap and dtype."""

    channels: tuple[Channel, ...]
    spacing: tuple[float, ...]
    checks: tuple[Check, ...] = field(default=(), compare=False, repr=False)

    def __reduce__(self) -> tuple[type["Fit"], tuple[object, ...]]:
        return Fit, (self.channels, self.spacing)  # a worker needs no crops

    def of_channel(self, number: int) -> "Fit":
        """Give the fit of one channel alone."""
        return Fit((self.channels[number],), self.spacing, (self.checks[number],))


def _erasing(settings: Settings) -> list[str]:
    """Warn of a way across time that is there only for the sake of earlier scripts."""
    if settings.keep_light is not None:
        return []
    if settings.averages_frames:
        return ["With weights and noise, weak events are averaged away. Add keep_light=8."]
    remedy = "motion=True" + " and keep_light=8" * (settings.noise != "auto")
    return [f"With weights alone, denoising across time can erase events. Add {remedy}."]


def fit(
    source: ArraySource,
    layout: Layout,
    settings: Settings,
    *,
    needs_sigma: bool = True,
    checkpoint: Callable[[], None] = lambda: None,
) -> Fit:
    """Measure the noise and choose the model, its weights and the spacing, from a bounded sample.

    `needs_sigma` asks for the noise level even with ``noise=None``, to size the overlap.
    """
    spacing = settings.spacing or (1.0,) * len(layout.couple)
    by_frame = settings.averages_frames
    solved = replace(layout, couple=layout.couple[by_frame:])
    fits = [
        ChannelFit(source, solved, number, settings, checkpoint)
        for number in range(layout.channel_count)
    ]
    if solved.couple == "TYX" and settings.spacing is None and settings.noise is not None:
        # The channel that changes fastest decides, so that none of them trails.
        spacing = (max(choose_time_step(each.risk()) for each in fits) or 1.0, 1.0, 1.0)
    doubts = [] if settings.light_window or "T" not in layout.couple else _erasing(settings)
    if settings.fits_spacing:
        *_, given, y, x = in_pixels(spacing)
        step = max(each.depth_step((y, x), settings.spacing and given) for each in fits) or given
        spacing = (*spacing[:-3], step * min(spacing[-2:]), *spacing[-2:])
        if step == APART:
            doubts.append(_NOTHING_IN_COMMON)
            fits = [each.of_planes() for each in fits]
    checks = []
    while fits:  # lets each channel's sample go once it is used
        checks.append(fits.pop(0).checked(spacing, needs_sigma or by_frame, *doubts))
    return Fit(tuple(check.channel for check in checks), spacing, tuple(checks))
