"""An image and its plan in words."""

from ...noise.words import describe_noise
from ...stack.channel import Channel
from ...stack.plan import Plan
from ...stack.words import describe_model, describe_trial
from ...tuning.depth import APART
from ...tuning.plain import NO_SMOOTHING
from ..record import Record, warnings_on
from ..series import Series


def describe_axes(plan: Plan) -> str:
    """Give the axes, shape and type."""
    return f"axes {plan.layout.axes}, shape {plan.layout.shape}, {plan.source_dtype.name}"


def describe_calibration(series: Series, plan: Plan) -> str:
    """List the steps that the file states."""
    steps = [
        f"{letter} {scale.step:g} {scale.unit or ''}".strip()
        for letter in plan.layout.axes
        if (scale := series.scales.get(letter)) and (scale.unit or scale.step != 1)
    ]
    return ", ".join(steps) or "none"


def describe_method(plan: Plan, channel: Channel, version: str) -> str:
    """Give a sentence for a paper's methods section."""
    settings, weights, parts, noise = plan.settings, channel.weights, channel.parts, channel.noise
    if weights == NO_SMOOTHING or not settings.strength:
        return f"This channel was left unchanged by napari-tvstokes {version}."
    is_volume = "Z" in settings.couple and plan.fit.spacing[-3] < APART * min(plan.fit.spacing[-2:])
    how = "as volumes" if is_volume else "plane by plane"
    if "T" in settings.couple:
        how += ", with motion-compensated" if settings.motion else ", with"
        how += " neighbouring frames"
    values = [f"α = {weights.alpha:.3g}, β = {weights.beta:.3g}, η₁ = {weights.eta1:.3g}"]
    values += [f"strength {settings.strength:g}"] + [f"blur {parts.blur:g} px"] * bool(parts.blur)
    if is_volume:
        values.append("spacing " + " : ".join(f"{step:g}" for step in plan.fit.spacing[-3:]))
    if noise is not None:
        line = f"{noise.gain:.3g} × intensity {'−+'[noise.offset >= 0]} " * bool(noise.gain)
        values.append(f"noise variance {line}{abs(noise.offset):.4g}")
    return (
        f"Images were denoised {how} in napari-tvstokes {version}, by "
        f"{'an extension of ' * parts.is_microscope}the single-step TV-Stokes model of Wu, Tai and "
        f"Rahman ({'; '.join(values)}){', after removing hot and dead pixels' * parts.outliers}."
    )


def describe_plan(series: Series, plan: Plan) -> str:
    """List a series' axes and calibration, and how it would be denoised, for ``inspect``."""
    settings = plan.settings
    lines = [
        describe_axes(plan),
        f"calibration: {describe_calibration(series, plan)}",
        f"couple {plan.layout.couple}, spacing {settings.spacing}, strength {settings.strength:g}",
        f"tiles: {plan.tile_count} of {settings.tile}, overlap {settings.overlap}",
    ]
    names = dict(enumerate(series.channel_names))
    for number, (channel, verdict) in enumerate(
        zip(plan.fit.channels, plan.verdicts(), strict=True)
    ):
        weights = ", ".join(f"{name} {value:g}" for name, value in vars(channel.weights).items())
        lines += [
            f"channel {number} {names.get(number, '')}".strip(),
            f"  noise: {describe_noise(channel.noise)}",
            f"  weights: {weights}",
            f"  model: {describe_model(channel)}",
            f"  trial: {describe_trial(verdict)}",
        ]
    lines += [f"warning: {note}" for note in warnings_on(series, plan)]
    return "\n".join(f"  {line}" for line in lines)


def describe_record(record: Record) -> str:
    """Say how a file that is itself a result was made."""
    gap = max(series["worst_relative_gap"] for series in record["series"])
    return (
        f"This file was denoised by {record['software']} {record['version']}; "
        f"the worst tile's relative gap was {gap:.2g}."
    )
