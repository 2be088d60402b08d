"""An image and its plan in words."""

from ...base.arrays import Json
from ...base.messages import Wording, worded
from ...fit.describe import describe_model, describe_noise
from ...formats.series import Series
from ...stack.plan import Plan
from ...stack.planning import StackFit
from ...verdict.judge import describe_verdict, warnings_in


def describe_axes(plan: Plan) -> str:
    """Return the axes, shape and type."""
    return f"axes {plan.layout.axes}, shape {plan.layout.shape}, {plan.source_dtype.name}"


def describe_calibration(series: Series, plan: Plan) -> str:
    """List the steps that the file states."""
    steps = [
        f"{letter} {scale.step:g} {scale.unit or ''}".strip()
        for letter in plan.layout.axes
        if (scale := series.scales.get(letter)) and (scale.unit or scale.step != 1)
    ]
    return ", ".join(steps) or "none"


def describe_plan(series: Series, fit: StackFit, wording: Wording) -> str:
    """List a series' axes and calibration, and how it would be denoised, for ``inspect``."""
    plan, settings = fit.plan, fit.chosen
    lines = [
        describe_axes(plan),
        f"calibration: {describe_calibration(series, plan)}",
        f"couple {plan.layout.couple}, spacing {settings.spacing}, strength {settings.strength:g}",
        f"tiles: {plan.tile_count} of {settings.tile}, overlap {settings.overlap}",
    ]
    names, verdicts = dict(enumerate(series.channel_names)), fit.verdicts()
    for number, (channel, verdict) in enumerate(zip(plan.fitted.channels, verdicts, strict=True)):
        weights = ", ".join(f"{name} {value:g}" for name, value in vars(channel.weights).items())
        lines += [
            f"channel {number} {names.get(number, '')}".strip(),
            f"  noise: {describe_noise(channel.noise)}",
            f"  weights: {weights}",
            f"  model: {describe_model(channel)}",
            f"  trial: {describe_verdict(verdict)}",
        ]
    notes = *series.notes, *warnings_in(verdicts, series.channel_names)
    lines += [f"warning: {worded(note, wording)}" for note in notes]
    return "\n".join(f"  {line}" for line in lines)


def describe_record(record: Json) -> str:
    """Say how a file that is itself a result was made."""
    gap = max(series["worst_relative_gap"] for series in record["series"])
    return (
        f"This file was denoised by {record['software']} {record['version']}; "
        f"the worst tile's relative gap was {gap:.2g}."
    )
