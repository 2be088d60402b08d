"""A noise model in plain words."""

import math

from .model import NoiseModel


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
