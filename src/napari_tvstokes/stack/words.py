"""How a channel is denoised, in plain words."""

from .fit import Channel


def describe_model(channel: Channel) -> str:
    """Say which model a channel gets, and whether outliers are removed."""
    varying = "" if channel.typical_activity is None else ", with weights that vary"
    return f"The plain TV-Stokes model{varying}. Hot and dead pixels are kept."
