"""Put the shapes of a frame that borrowed from others back where its own pixels show them."""

import numpy as np

from ..base.arrays import Array
from ..noise.model import NoiseModel, normalised
from ..noise.stabilise import typical_level
from ..pipeline.residual import positions


def with_own_shapes(result: Array, frame: Array, model: NoiseModel) -> Array:
    """Give a plane or volume the position that its shapes have in the raw frame."""
    centre = typical_level(frame)
    unit, noise = normalised(model, centre)
    shapes, residual = (
        (each / unit).astype(np.float32, copy=False) for each in (result - centre, frame - result)
    )
    variance = np.maximum(noise.gain * shapes + noise.offset, 0) + 0.375 * noise.gain**2
    change = positions(residual, shapes, variance)
    # A ceiling that only this frame reaches is not in the noise model.
    return np.minimum(result + change * result.dtype.type(unit), frame.max())
