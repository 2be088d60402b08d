"""Choose how far apart a volume's slices count, by how alike the detail of neighbours is.

``benchmarks/volumes.py`` scores the constants. The gain is flat within a factor of 1.5 in the step.
"""

from collections.abc import Sequence

import numpy as np

from ..base.arrays import Array
from ..noise.model import NoiseModel
from ..pipeline.structure import measure
from ..pipeline.structure_tensor import PILOT_WIDTH
from .rule import block_means, vote

APART = 1000.0  # pixels; slices this far apart are each solved alone
_NEAREST, _FARTHEST = 1.2, 24.0  # beyond that, neighbours make no difference
_CLEAR_HESSIAN = 2.3  # a block with this much beyond its noise has half a vote
_USUAL_DECORRELATION, _UNRELATED = 0.4, 0.95
_STEP, _STEP_POWER = 3.8, 0.42


def choose_depth_step(
    volumes: Sequence[Array], noise: NoiseModel, steps: tuple[float, ...]
) -> float:
    """Return the step in pixels for volumes at unit noise; 0 if there are no slices to compare."""

    def beyond_noise(sign: int) -> Array:
        pairs = ((volume[1:] + sign * volume[:-1]) / np.float32(2**0.5) for volume in volumes)
        hessians = (measure(pair, PILOT_WIDTH.usual, steps, noise).hessian for pair in pairs)
        return np.concatenate([block_means(hessian) for hessian in hessians]) - 1

    if not volumes or len(volumes[0]) < 2:
        return 0.0
    changing = beyond_noise(-1)
    hessian = np.maximum((beyond_noise(1) + changing) / 2, 1e-3)
    # One less the correlation of neighbouring slices. Noise may carry a block beyond 0 or 1.
    decorrelations = np.clip(changing / hessian, -0.5, 1.5)
    found = vote(decorrelations, hessian, _CLEAR_HESSIAN, _USUAL_DECORRELATION)
    step = _STEP * (max(found, 0) / max(_UNRELATED - found, 1e-6)) ** _STEP_POWER
    return APART if step > _FARTHEST else float(f"{max(step, _NEAREST):.2g}")
