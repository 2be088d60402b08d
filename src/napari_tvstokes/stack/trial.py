"""Try a channel's settings on a few crops before the run, and back off if they do harm."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..analysis.verdict import LITTLE, Verdict, judge
from ..noise.estimate import Measured
from ..noise.faults import without_gross_faults
from ..noise.gaps import find_gaps
from ..noise.model import mean_variance
from ..solver.operators import Array
from ..solver.weights import rounded
from ..tuning.plain import NO_SMOOTHING
from ..tuning.risk import crop_windows
from .axes import Layout, Window
from .block import Request, denoise_block
from .channel import Channel
from .settings import Settings

_RANKS = (1.0, 0.9, 0.7, 0.4)  # of the crops that are tried, from the emptiest to the busiest
_STEP_BACK, _MOST_STEPS_BACK = 0.6, 6
_WHEN_GUESSING = 0.1
_BACKED_OFF = "The automatic choice would have harmed this image, so it is denoised less."


class Trial(NamedTuple):
    """Crops of one channel, each with a window that says which planes it is from."""

    layout: Layout
    crops: list[tuple[Window, Array]]
    measured: Callable[[], Measured]

    @classmethod
    def of(
        cls, layout: Layout, sample: list[tuple[Window, Array]], measured: Callable[[], Measured]
    ) -> "Trial":
        """Pick mostly busy crops, as those have the most to lose."""
        crops = [(at, pixels[part]) for at, pixels in sample for part in crop_windows(pixels.shape)]
        with np.errstate(invalid="ignore", over="ignore"):
            steps = (np.abs(np.diff(crop[..., ::2, ::2], axis=-1)) for _, crop in crops)
            detail = np.array([step[np.isfinite(step)].sum(dtype=np.float64) for step in steps])
        order = np.argsort(detail, kind="stable")[np.count_nonzero(detail == 0) :]
        ranks = _RANKS if len(layout.couple) == 2 else _RANKS[::2]
        chosen = dict.fromkeys(
            order[round(rank * (len(order) - 1))] for rank in ranks if len(order)
        )
        return cls(layout, [(crops[k][0], crops[k][1].copy()) for k in chosen], measured)

    def verdict(
        self, channel: Channel, settings: Settings, checkpoint: Callable[[], None]
    ) -> Verdict:
        """Denoise the crops as a run would, and judge the outcome."""
        if not settings.strength:
            return Verdict()
        before, after, variances, request = [], [], [], Request(checkpoint=checkpoint)
        for window, crop in self.crops:
            local = channel.within(self.layout, window)
            result = denoise_block(crop, local, settings, request)
            gaps = find_gaps(crop, bool(channel.noise and channel.noise.skip_flat))
            crop = crop if gaps is None else np.where(gaps, np.nan, crop)
            if local.noise and (valid := np.isfinite(crop)).any():
                variances.append(mean_variance(local.noise, result.image[valid]))
            before += list(crop.reshape(-1, *crop.shape[-2:]).astype(np.float64))
            after += list(result.image.reshape(-1, *crop.shape[-2:]))
        if channel.parts.outliers:  # the light of a hot pixel is no loss
            before = without_gross_faults(before)
        assumed = sum(variances) / max(len(variances), 1)
        verdict = judge(before, after, lambda: self.measured().model, assumed)
        # That little is removed is no news to a user who set the noise or turned the strength down.
        is_news = channel.is_measured and settings.strength >= 1
        doubts = dict.fromkeys(channel.doubts + verdict.doubts * is_news)
        return verdict._replace(doubts=tuple(doubts))

    def backed_off(
        self, channel: Channel, settings: Settings, checkpoint: Callable[[], None]
    ) -> tuple[Channel, Verdict]:
        """Weaken an automatic choice until it passes; in the end, to nothing."""
        steps, doubts = 0, (*channel.doubts, _BACKED_OFF)
        while (verdict := self.verdict(channel, settings, checkpoint)).alarms:
            if channel.weights == NO_SMOOTHING:
                break
            if verdict.loses_light and channel.parts.outliers and settings.outliers is None:
                channel = replace(channel, parts=channel.parts._replace(outliers=False))
                continue
            steps += 1
            weaker = rounded(channel.scaled(_STEP_BACK))
            weights = weaker if steps <= _MOST_STEPS_BACK else NO_SMOOTHING
            channel = replace(channel, weights=weights, doubts=doubts)
        if LITTLE in verdict.doubts and not steps:
            # The noise is then a guess, with little to gain if it is right and much to lose if not.
            weights = rounded(channel.scaled(_WHEN_GUESSING))
            channel = replace(channel, weights=weights, doubts=verdict.doubts)
            verdict = self.verdict(channel, settings, checkpoint)
        return channel, verdict


@dataclass(frozen=True)
class Check:
    """Gives a channel's verdict at any strength, and remembers it."""

    trial: Trial
    channel: Channel
    settings: Settings
    known: dict[float, Verdict]

    def __call__(self, strength: float, checkpoint: Callable[[], None]) -> Verdict:
        """Try a strength, unless that has been done."""
        if strength not in self.known:
            settings = replace(self.settings, strength=strength)
            self.known[strength] = self.trial.verdict(self.channel, settings, checkpoint)
        return self.known[strength]
