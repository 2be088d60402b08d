"""A channel once it is fitted: its parameters at any strength, its verdict and its diagnostics."""

from dataclasses import dataclass

import numpy as np

from ..base.messages import Change, Message
from ..noise.estimate import Points
from ..noise.model import NoiseModel
from ..options.fitted import Parameters
from ..options.mode import Mode
from ..pipeline.pipeline import Request
from ..verdict.judge import Verdict, judge
from ..verdict.sums import PlaneIndex, Sums, total
from .sample import Sample
from .trial import Trial, untouched_share

IN_DOUBT = 0.5  # from this doubt of the network on, or this share of the pixels left untouched
LITTLE = "Little or nothing is removed, as no noise could be told from the image's finest detail."
UNSURE = "Some noise may stay, as it could not surely be told from the image's finest detail."


@dataclass(frozen=True)
class Diagnostics:
    """What a panel or a report shows of one channel's fit."""

    parameters: Parameters
    measured_noise: NoiseModel  # whatever noise was given
    noise_points: Points | None  # that its line was fitted to


def upper_bound_noise(sample: Sample, sums: Sums) -> NoiseModel:
    """Return a noise model that treats all fine texture as noise."""
    grain = sample.measured().grain
    return NoiseModel(0.0, sums.bound / sums.pixels) if grain.is_noiseless else grain


@dataclass(frozen=True)
class ChannelFit:
    """What was chosen for a channel, with the crops that it was tried on."""

    parameters: Parameters
    sample: Sample
    trial: Trial
    doubts: tuple[str, ...] = ()  # about the input
    # Where the noise is uncertain, a strength above 1 moves toward the fit for `upper_bound_noise`.
    for_upper_bound: Parameters | None = None
    blend_at_strength_2: float = 0.0  # how far it has moved at a strength of 2

    def at(self, strength: float) -> Parameters:
        """Return the parameters for a strength, which is yet to multiply their weights."""
        share = self.blend_at_strength_2 * min(strength - 1, 1)
        if self.for_upper_bound is None or share <= 0:
            return self.parameters
        return self.parameters.toward(self.for_upper_bound, share)

    def diagnostics(self, strength: float) -> Diagnostics:
        """Describe the fit. This measures the noise, if the fit had no need to."""
        measured = self.sample.measured()
        return Diagnostics(self.at(strength), measured.model, measured.points)

    def verdict(
        self, planes: dict[PlaneIndex, Sums] | None, mode: Mode, dtype: np.dtype | None
    ) -> Verdict:
        """Judge some planes of the channel, or else a trial that is written in `dtype`."""
        if not mode.strength:
            return Verdict()
        chosen, axes = self.at(mode.strength), self.sample.plane_axes
        if planes is None:
            planes = {(): total(self.trial.sums(chosen, mode, Request(), dtype))}
        verdict = judge(planes, axes, None if chosen.is_automatic else 1.0)
        is_correlated = chosen.noise and any(chosen.noise.correlation)
        if not chosen.is_automatic and (verdict.alarms or is_correlated):
            allowance = self.trial.allowance(chosen.noise, self.sample.measured().model)
            verdict = judge(planes, axes, allowance)
        doubts, whole = self.doubts + chosen.notes + verdict.doubts, total(planes.values())
        # That little is removed is no news to a user who set the noise or turned the strength down.
        is_little = untouched_share(whole) > IN_DOUBT
        # A higher strength has already moved toward the upper bound.
        is_unsure = (
            self.for_upper_bound and mode.strength == 1 and self.sample.measured().doubt > IN_DOUBT
        )
        if chosen.is_automatic and mode.strength >= 1 and (is_little or is_unsure):
            sigma = upper_bound_noise(self.sample, whole).sigma(whole.light / whole.pixels)
            remedy = Change({"noise": float(f"{sigma:.3g}")}, "if its grain is noise")
            otherwise = ["raise the strength"] if self.for_upper_bound else []
            doubts += (Message(LITTLE if is_little else UNSURE, remedy, *otherwise),)
        return verdict._replace(doubts=doubts)
