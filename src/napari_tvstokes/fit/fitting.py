"""Settle, once for a whole stack, all that the options leave to the data."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..noise.model import NoiseModel, mean_variance
from ..options.fitted import Fitted, Parameters
from ..options.mode import Mode
from ..options.settings import Settings
from ..pipeline.adaptive import PILOT_TOL
from ..pipeline.pipeline import Request
from ..solver.operators import in_pixels
from ..solver.weights import NO_SMOOTHING, rounded, with_strength
from ..verdict.sums import Sums, total
from .basis import with_loadings
from .channel import IN_DOUBT, ChannelFit, upper_bound_noise
from .choose import Chooser, axes_in_effect
from .input_checks import DRAWN, input_doubts, looks_drawn
from .sample import Sample
from .trial import Trial, untouched_share

_DOUBT_BEGINS = 0.2  # the network's, or the share of a trial that is untouched; mostly under 0.05
# From there on it is a guess, with little to gain and much to lose, and the weights fall.
_GUESS_IS_FULL = 0.9
_WEIGHTS_OF_A_GUESS = 0.03  # the factor on them by then

_BACKED_OFF = "The automatic choice would have harmed this image, so it is denoised less."
_NOTHING_IN_COMMON = "The slices have too little in common, so each plane is denoised alone."


def fit_channels(
    samples: Sequence[Sample], asked: Settings, needs_sigma: bool, checkpoint: Callable[[], None]
) -> tuple[ChannelFit, ...]:
    """Choose the spacing for all channels together, and then the rest for each.

    `needs_sigma` asks for the noise level even with ``noise=None``, to size the overlap of tiles.
    """
    choosers = [Chooser(each, asked.of_channel(k), checkpoint) for k, each in enumerate(samples)]
    mode, spacing = choosers[0].mode, _spacing(choosers, asked)
    is_apart = asked.fits_spacing and axes_in_effect(mode, spacing) == "YX"
    channels = []
    for chooser in choosers:
        parameters = chooser.parameters(
            spacing, needs_sigma or mode.averages_frames or bool(mode.together)
        )
        parameters = replace(
            parameters,
            mask=chooser.sample.mask if parameters.noise else None,
            notes=(_NOTHING_IN_COMMON,) if is_apart else (),
        )
        channels.append(_checked_and_tried(parameters, chooser))
        chooser.sample.release()
    together = with_loadings([each.parameters for each in channels], samples, mode)
    return tuple(replace(c, parameters=own) for c, own in zip(channels, together, strict=True))


def adopt_channels(
    samples: Sequence[Sample], fitted: Fitted, checkpoint: Callable[[], None]
) -> tuple[ChannelFit, ...]:
    """Take a fit that was made before as it is, and only check the image that it is used on."""
    channels = []
    for sample, parameters in zip(samples, fitted.channels, strict=True):
        checkpoint()
        own = replace(parameters, mask=sample.mask) if parameters.noise else parameters
        channels.append(_checked(own, sample, fitted.mode, may_measure=True))
        sample.release()
    return tuple(channels)


def _spacing(choosers: Sequence[Chooser], asked: Settings) -> tuple[float, ...]:
    """Choose the step between planes. The channel that changes fastest decides, so none trails."""
    spacing = asked.spacing or (1.0,) * len(choosers[0].mode.couple)
    if asked.fits_spacing:
        axes = "ZYX"
    elif asked.across_time == "differences" and asked.spacing is None and asked.noise is not None:
        axes = "TYX"
    else:
        return spacing
    *_, given, down, across = in_pixels(spacing)
    step = max(each.step_between_planes(axes, (down, across)) for each in choosers) or given
    return *spacing[:-3], step * min(spacing[-2:]), *spacing[-2:]


def _checked(
    parameters: Parameters, sample: Sample, mode: Mode, *, may_measure: bool
) -> ChannelFit:
    """Leave a mask alone, and warn of any other odd input."""
    trial = Trial(sample, axes_in_effect(mode, parameters.spacing))
    if looks_drawn(sample):
        unchanged = replace(parameters, weights=NO_SMOOTHING, is_automatic=False, notes=())
        return ChannelFit(unchanged, sample, trial, (DRAWN,))
    return ChannelFit(
        parameters, sample, trial, input_doubts(sample, mode, may_measure=may_measure)
    )


def _checked_and_tried(parameters: Parameters, chooser: Chooser) -> ChannelFit:
    """Check the input, and try what we chose. What the user gave is left to the verdict."""
    sample, asked = chooser.sample, chooser.asked
    if asked.noise is None and asked.weights:  # this is `solve`, which takes any array
        trial = Trial(sample, axes_in_effect(chooser.mode, parameters.spacing))
        return ChannelFit(parameters, sample, trial)
    if isinstance(asked.noise, NoiseModel):
        return _checked(parameters, sample, chooser.mode, may_measure=False)
    has_data = not sample.is_alpha and bool(sample.crops("YX"))
    is_automatic = has_data and (not asked.weights or sample.measured().model.is_noiseless)
    parameters = replace(parameters, is_automatic=is_automatic)
    channel = _checked(parameters, sample, chooser.mode, may_measure=True)
    return channel if asked.weights or DRAWN in channel.doubts else _tried(channel, chooser)


def _tried(channel: ChannelFit, chooser: Chooser) -> ChannelFit:
    """Lower automatic weights if they do harm, and again if the noise is only a guess."""
    asked, mode, trial = chooser.asked, chooser.mode, channel.trial
    request = Request(checkpoint=chooser.checkpoint, tol=PILOT_TOL)  # only its sums are needed
    if {asked.blur, asked.steering, asked.protection, asked.scale} != {None}:
        tried = total(trial.sums(channel.parameters, mode, request))
    else:
        safe, tried, was_harmful = trial.backed_off(
            channel.parameters, mode, request, may_keep_outliers=asked.outliers is None
        )
        guess = (IN_DOUBT, _GUESS_IS_FULL), (1.0, _WEIGHTS_OF_A_GUESS)
        weights = with_strength(safe.weights, float(np.interp(untouched_share(tried), *guess)))
        notes = (*safe.notes, _BACKED_OFF) if was_harmful else safe.notes
        channel = replace(channel, parameters=replace(safe, weights=rounded(weights), notes=notes))
    return _with_upper_bound_fit(channel, tried, chooser)


def _with_upper_bound_fit(channel: ChannelFit, tried: Sums, chooser: Chooser) -> ChannelFit:
    """If the noise is in doubt, also fit the channel with all fine texture taken for noise."""
    sign = max(channel.sample.measured().doubt, untouched_share(tried))
    doubt = float(np.interp(sign, (_DOUBT_BEGINS, IN_DOUBT), (0, 1)))
    # Options could not repeat a run whose unit rests on the measured noise.
    if not doubt or not tried.pixels or chooser.asked.noise is None:
        return channel
    grain = upper_bound_noise(channel.sample, tried)
    if mean_variance(grain, tried.light / tried.pixels) < tried.assumed / tried.pixels:
        return channel
    bolder = Chooser(channel.sample, chooser.asked, chooser.checkpoint, grain)
    for_upper_bound = bolder.parameters(channel.parameters.spacing, needs_sigma=True)
    return replace(channel, for_upper_bound=for_upper_bound, blend_at_strength_2=doubt)
