"""How a channel is denoised, in plain words."""

import math

from ..noise.model import NoiseModel
from ..options.fitted import Parameters
from ..solver.weights import NO_SMOOTHING


def describe_noise(model: NoiseModel | None) -> str:
    """Say what kind of noise a model stands for, with its numbers."""
    if model is None:
        return "Not modelled: the weights apply to the raw intensities."
    if model.is_noiseless:
        return "No noise found, so the image is left as it is."
    if model.gain:
        offset = f"{'-' if model.offset < 0 else '+'} {abs(model.offset):.4g}"
        text = (
            f"Photon noise, which grows with brightness; one photon counts about {model.gain:.3g}. "
            f"Variance = {model.gain:.3g} * intensity {offset}."
        )
    else:
        text = f"Even noise, with a standard deviation of {model.sigma(0):.3g}."
    if max(model.correlation) >= 0.15:
        text += " Neighbours are correlated ({:.2f} along Y, {:.2f} along X).".format(
            *model.correlation
        )
    if model.drift:
        change = math.prod(max(curve) / min(curve) for curve in model.drift)
        text += f" The variance is up to {change:.1f} times that elsewhere in the stack."
    limits = [f"{limit:g}" for limit in (model.low, model.high) if limit is not None]
    return text + (f" Clipped at {' and '.join(limits)}." if limits else "")


def describe_model(chosen: Parameters) -> str:
    """Say which model a channel gets, and whether outliers are removed."""
    if chosen.weights == NO_SMOOTHING:
        return "Left as it is."
    parts = chosen.parts
    outliers = f"Hot and dead pixels are {'removed' if parts.outliers else 'kept'}."
    if not parts.is_microscope:
        return f"The plain TV-Stokes model. {outliers}"
    phrases = (
        (parts.blur, f"takes detail finer than {parts.blur:g} pixels for noise"),
        (parts.steering, "follows fibres"),
        (parts.protection, "protects spots"),
    )
    does = ", ".join(phrase for is_on, phrase in phrases if is_on)
    return f"The microscope model: {does}. {outliers}"
