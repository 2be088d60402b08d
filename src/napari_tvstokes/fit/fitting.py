"""Settle, once for a whole stack, all that the options leave to the data."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..noise.model import NoiseModel, mean_variance
from ..options.spec import Spec
from ..pipeline.adaptive import PILOT_TOL
from ..pipeline.pipeline import Request
from ..solver.operators import in_pixels
from ..solver.weights import NO_SMOOTHING, rounded, with_strength
from ..verdict.patterns import comb_warnings, is_drawn, slant_warnings, stripe_warnings
from ..verdict.sums import Sums, total
from .channel import ChannelFit, upper_bound_noise
from .choose import Chooser
from .depth import APART
from .sample import Sample
from .trial import Trial, untouched_share

_PLANES_FOR_PATTERNS = 6
_IN_DOUBT = 0.2, 0.5  # shares of a trial that are untouched; most real frames have under 0.03
_WHEN_GUESSING = (0.5, 0.9), (1.0, 0.1)  # such shares; the factors on the weights then
_BACKED_OFF = "The automatic choice would have harmed this image, so it is denoised less."
_DRAWN = "The image looks like a mask, labels or a drawing, so it is left unchanged."
_ENLARGED = (
    "The image looks enlarged or smoothed, so its noise is coarser than its pixels and much of it "
    "may stay. Denoise the original, and enlarge the result."
)
_NOTHING_IN_COMMON = "The slices have too little in common, so each plane is denoised alone."


def fit_channels(
    samples: Sequence[Sample], spec: Spec, needs_sigma: bool, checkpoint: Callable[[], None]
) -> tuple[ChannelFit, ...]:
    """Choose the spacing for all channels together, and then the rest for each.

    `needs_sigma` asks for the noise level even with ``noise=None``, to size the overlap of tiles.
    """
    spec = replace(spec, strength=1.0)  # a fit holds for any strength
    choosers = [Chooser(each, spec.of_channel(k), checkpoint) for k, each in enumerate(samples)]
    spacing = spec.spacing or (1.0,) * len(spec.couple)
    axes = spec.solved_axes  # without T, if frames are averaged
    doubts: tuple[str, ...] = ()
    if spec.across_time == "differences" and spec.spacing is None and spec.noise is not None:
        # The channel that changes fastest decides, so that none of them trails.
        spacing = (
            max(each.step_between_planes("TYX", (1.0, 1.0)) for each in choosers) or 1.0,
            1.0,
            1.0,
        )
    if spec.fit_spacing:
        *_, given, down, across = in_pixels(spacing)
        step = max(each.step_between_planes("ZYX", (down, across)) for each in choosers) or given
        spacing = (*spacing[:-3], step * min(spacing[-2:]), *spacing[-2:])
        if step == APART:
            axes, doubts = "YX", (*doubts, _NOTHING_IN_COMMON)
    needs_sigma |= spec.across_time == "average"
    channels = []
    for chooser in choosers:
        parameters = chooser.parameters(spacing, axes, needs_sigma)
        channel = ChannelFit(parameters, chooser.sample, Trial(chooser.sample, axes), doubts=doubts)
        channels.append(_checked(channel, chooser, axes))
        chooser.sample.release()
    return tuple(channels)


def _scan_faults(sample: Sample, spec: Spec) -> tuple[str, ...]:
    """Name what makes neighbours less alike than they should be."""
    planes = [pixels for pixels, _ in sample.crops("YX")[:_PLANES_FOR_PATTERNS]]
    volumes = [pixels for pixels, _ in sample.crops("ZYX")] if spec.solved_axes == "ZYX" else []
    return *comb_warnings(planes), *stripe_warnings(planes), *slant_warnings(volumes)


def _checked(channel: ChannelFit, chooser: Chooser, axes: str) -> ChannelFit:
    """Warn of odd input, and try what we chose. What the user gave is left to the verdict."""
    sample, spec = chooser.sample, chooser.spec
    has_data = not sample.is_alpha and bool(sample.crops(axes))
    if spec.weights is None and not sample.is_alpha:
        channel = replace(channel, doubts=(*channel.doubts, *_scan_faults(sample, spec)))
    if isinstance(spec.noise, NoiseModel) or (spec.noise is None and spec.weights):
        return channel
    measured = sample.measured()
    if measured.is_enlarged:
        channel = replace(channel, doubts=(_ENLARGED, *channel.doubts))
    if spec.weights:
        return replace(channel, is_automatic=has_data and measured.model.is_noiseless)
    channel = replace(channel, is_automatic=has_data)
    planes = [pixels for pixels, _ in sample.crops("YX")]
    if has_data and not measured.is_enlarged and is_drawn(np.array(planes)):
        unchanged = replace(channel.parameters, weights=NO_SMOOTHING)
        channel = replace(channel, parameters=unchanged, doubts=(_DRAWN,))  # no other doubt counts
    return _validated_on_crops(channel, chooser, axes)


def _validated_on_crops(channel: ChannelFit, chooser: Chooser, axes: str) -> ChannelFit:
    """Lower automatic weights if they do harm, and again if the noise is only a guess."""
    spec = chooser.spec
    request = Request(checkpoint=chooser.checkpoint, tol=PILOT_TOL)  # only its sums are needed
    if spec.given & {"blur", "steering", "protection"} or spec.scale is not None:
        tried = total(channel.trial.sums(channel.parameters, spec, request))
    else:
        safe, tried, was_harmful = channel.trial.backed_off(channel.parameters, spec, request)
        # If most stays, the noise is a guess, with little to gain and much to lose.
        share = float(np.interp(untouched_share(tried), *_WHEN_GUESSING))
        parameters = replace(safe, weights=rounded(with_strength(safe.weights, share)))
        doubts = (*channel.doubts, _BACKED_OFF) if was_harmful else channel.doubts
        channel = replace(channel, parameters=parameters, doubts=doubts)
    return _with_upper_bound_fit(channel, tried, chooser, axes)


def _with_upper_bound_fit(
    channel: ChannelFit, tried: Sums, chooser: Chooser, axes: str
) -> ChannelFit:
    """If a trial removed little, also fit the channel with all fine texture taken for noise."""
    spec, chosen = chooser.spec, channel.parameters
    doubt = float(np.interp(untouched_share(tried), _IN_DOUBT, (0, 1)))
    # Options could not repeat a run whose unit rests on the measured noise.
    if not doubt or spec.noise is None:
        return channel
    grain = upper_bound_noise(channel.sample, tried)
    if mean_variance(grain, tried.light / tried.pixels) < tried.assumed / tried.pixels:
        return channel
    bolder = Chooser(channel.sample, spec, chooser.checkpoint, grain)
    for_upper_bound = bolder.parameters(chosen.spacing, axes, needs_sigma=True)
    return replace(channel, for_upper_bound=for_upper_bound, blend_at_strength_2=doubt)
