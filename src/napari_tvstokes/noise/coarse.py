"""How strong correlated noise is at coarse scales, of which its fine detail says little."""

from collections.abc import Sequence

import numpy as np

from ..base.arrays import Array
from .blocks import SIDE, Blocks, scatter
from .gaps import filled
from .model import NoiseModel
from .spectrum import noise_power
from .usable import in_gaps

_BIN, _PASSED = 4, 0.85  # binning passes this share of the power that is measured
_BANDS = (0.1, 0.3), (0.3, 0.65), (0.65, 0.9)  # of the binned blocks
_FALL_OF_IMAGE = 4.0  # what an image adds to the last band is about its drop there over this
# From the wide-field frames of FMD: green has 0.75, and blue about 2.
_RISE_OF_BACKGROUND, _LEAST, _MOST = (1.0, 1.4), 0.75, 2.5


def coarse_factor(planes: Sequence[Array], model: NoiseModel) -> float:
    """Measure the noise at periods of 9 to 27 pixels, over what the model gives it there.

    Empty background shows it, and has a level spectrum where that of any image keeps rising.
    Without any, it is what lies beneath the image's falling spectrum.
    """
    height, width = (length // _BIN for length in planes[0].shape)
    if min(height, width) < SIDE:
        return _LEAST
    shape = height, _BIN, width, _BIN
    binned = [p[: height * _BIN, : width * _BIN].reshape(shape).mean(axis=(1, 3)) for p in planes]
    blocks = Blocks.of([filled(plane) for plane in binned])
    variance = model.sigma(blocks.level)[:, None, None] ** 2
    if not (usable := ~in_gaps(binned, True) & (variance.ravel() > 0)).any():
        return _LEAST
    blocks = blocks.only(usable)._replace(power=blocks.power[usable] / variance[usable])
    quiet = blocks.quietest(least=4)
    frequency = np.array([0.6 * np.pi / _BIN])
    expected = (
        _PASSED / _BIN**2 * noise_power(frequency, np.zeros(1), model.correlation, 1.0).item()
    )
    coarsest, coarse, finer = (quiet.mean_power(band).mean() / expected for band in _BANDS)
    rise = coarsest / coarse / (1 + scatter(quiet.within(_BANDS[0]).sum(), len(quiet.level)))
    in_background = np.interp(rise, _RISE_OF_BACKGROUND, (coarse, _LEAST))
    beneath_image = finer - max(coarse - finer, 0) / _FALL_OF_IMAGE
    return float(np.clip(max(in_background, beneath_image), _LEAST, _MOST))
