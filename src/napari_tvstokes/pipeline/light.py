"""Give a plane back the light that it lost on its way through the model."""

import numpy as np

from ..base.arrays import Array
from ..kernels.smooth import smooth
from ..noise.model import NoiseModel

_SLICE_WINDOW = 16.0  # pixels; a fading is smooth, so a wide one does, and adds less noise
FEWEST_PHOTONS = 0.1  # that a pixel counts with


def restore_slices(result: Array, volume: Array, noise: NoiseModel | None) -> None:
    """Give each slice of a result the light that solving along Z moved to the slices beside it."""
    window = (_SLICE_WINDOW, _SLICE_WINDOW)
    for plane, own in zip(result, volume, strict=True):
        if unit := float(np.abs(own - plane).max()):
            # It goes where the light is, which photon noise tells without a known baseline.
            light = np.ones_like(plane)
            if noise is not None and noise.gain:
                light = ((plane + noise.offset / noise.gain) / noise.gain).clip(FEWEST_PHOTONS)
            share = light / smooth(light, window)
            plane += smooth((own - plane) / unit, window) * share * plane.dtype.type(unit)
