"""What ``tvstokes inspect`` prints."""

from ..noise.words import describe_noise
from ..stack.plan import Plan
from ..stack.words import describe_model, describe_trial
from .record import Record, warnings_on
from .series import Series


def describe_plan(series: Series, plan: Plan) -> str:
    """List a series' axes and calibration, and how it would be denoised."""
    layout, settings = plan.layout, plan.settings
    steps = [
        f"{letter} {scale.step:g} {scale.unit or ''}".strip()
        for letter in layout.axes
        if (scale := series.scales.get(letter)) and (scale.unit or scale.step != 1)
    ]
    lines = [
        f"axes {layout.axes}, shape {layout.shape}, {plan.source_dtype.name}",
        f"calibration: {', '.join(steps) or 'none'}",
        f"couple {layout.couple}, spacing {settings.spacing}, strength {settings.strength:g}",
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
