"""How a channel is denoised, in plain words."""

from ..analysis.verdict import Verdict
from ..tuning.plain import NO_SMOOTHING
from .channel import Channel


def describe_model(channel: Channel) -> str:
    """Say which model a channel gets, and whether outliers are removed."""
    if channel.weights == NO_SMOOTHING:
        return "Left as it is."
    parts = channel.parts
    outliers = f"Hot and dead pixels are {'removed' if parts.outliers else 'kept'}."
    if not parts.is_microscope:
        varying = "" if channel.typical_activity is None else ", with weights that vary"
        return f"The plain TV-Stokes model{varying}. {outliers}"
    phrases = (
        (parts.blur, f"allows for a blur of {parts.blur:g} pixels"),
        (parts.steering, "follows fibres"),
        (parts.protection, "protects spots"),
    )
    does = ", ".join(phrase for is_on, phrase in phrases if is_on)
    return f"The microscope model: {does}. {outliers}"


def describe_trial(verdict: Verdict) -> str:
    """Give the figures behind a verdict."""
    return (
        f"Removes {verdict.removed:.2f} times the most that the noise can be, "
        f"and keeps {verdict.light_kept:.1%} of the light."
    )
