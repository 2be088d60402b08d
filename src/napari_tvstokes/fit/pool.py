"""One sample of a channel from several images, for a fit that holds for them all."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain, compress, zip_longest
from statistics import median_low
from typing import TypeVar

import numpy as np

from ..noise.estimate import Measured, measure_noise
from ..noise.model import NoiseModel, mean_variance, variance_at
from ..noise.tiling import SampledPlane
from .input_checks import looks_drawn
from .sample import Crop, Sample
from .sampling import ChannelSample

FAR = 1.5  # times more or less noise than a model expects
_SAME_CAMERA = 0.07  # crops of one real frame stay under 0.06; half the gain gives 0.06 to 0.22
_FEWEST_PLANES, _FEWEST_VOLUMES = 16, 6
_Part = TypeVar("_Part", Crop, SampledPlane)


def expected_and_found(model: NoiseModel, sample: Sample) -> tuple[float, float]:
    """Return the noise that a model expects at an image's intensities, and that which it has."""
    levels = np.concatenate(
        [np.empty(0), *(pixels.ravel()[::17] for pixels, _ in sample.crops("YX"))]
    )
    if not (levels := levels[np.isfinite(levels)]).size:
        return 0.0, 0.0
    level = levels.mean(dtype=np.float64)  # so values below the model's baseline count against it
    model = replace(model, least=0.0)
    return mean_variance(model, level) ** 0.5, mean_variance(sample.measured().model, level) ** 0.5


def _misfit_of_one_line(*fits: Measured) -> float:
    """Fit one line of variance to several images; return its rms error, relative to their sigma.

    Unlike a comparison of their models, this holds for a dim image and a bright one.
    """
    levels = [np.zeros(1) if fit.points is None else fit.points.level for fit in fits]
    variances = [variance_at(fit.model, at) for fit, at in zip(fits, levels, strict=True)]
    level, variance = np.concatenate(levels), np.concatenate(variances)
    shares = np.concatenate([np.full(len(at), (len(at) * len(fits)) ** -0.5) for at in levels])
    terms = np.column_stack([np.ones(len(level)), (level - level.min()) / (np.ptp(level) or 1)])
    terms *= (shares / (variance / (variance.max() or 1) + 1e-9))[:, None]
    return float(np.linalg.norm(terms @ np.linalg.lstsq(terms, shares)[0] - shares) / 2)


def _consensus(samples: Sequence[ChannelSample]) -> list[ChannelSample]:
    """Keep the images that could be from the same camera as the most typical one."""
    noisy = [s for s in samples if not (s.measured().model.is_noiseless or looks_drawn(s))]
    misfits = [[_misfit_of_one_line(a.measured(), b.measured()) for a in noisy] for b in noisy]
    of_medoid = min(misfits, key=lambda row: np.minimum(row, _SAME_CAMERA).sum(), default=[])
    return list(compress(noisy, np.less(of_medoid, _SAME_CAMERA))) or list(samples)


def _in_turn(lists: list[list[_Part]], fewest: int) -> tuple[list[_Part], tuple[slice, ...]]:
    """Take a part of each image in turn. Return those of the usual size or more, and that size."""
    parts = [part for part in chain(*zip_longest(*lists)) if part is not None]
    parts = parts[: max(fewest, len(lists))]
    shape = [
        median_low(sides) for sides in zip(*(part.pixels.shape for part in parts), strict=True)
    ]
    kept = [part for part in parts if np.greater_equal(part.pixels.shape, shape).all()]
    if parts and not kept:  # some are wide and the others tall
        kept, shape = parts, np.min([part.pixels.shape for part in parts], axis=0).tolist()
    return kept, tuple(map(slice, shape))


class PooledSample:
    """The `Sample` of one channel of many images. One from another camera is left out."""

    plane_axes = ""
    mask = None  # each image has its own

    def __init__(self, samples: Sequence[ChannelSample]) -> None:
        self.is_alpha, self._samples = samples[0].is_alpha, _consensus(samples)

    def crops(self, axes: str) -> list[Crop]:
        """Return crops of one shape over these axes."""
        fewest = _FEWEST_PLANES if axes == "YX" else _FEWEST_VOLUMES
        crops, part = _in_turn([each.crops(axes) for each in self._samples], fewest)
        return [crop._replace(pixels=crop.pixels[part].copy()) for crop in crops]

    def with_other_channels(self) -> Iterator[list[Crop]]:
        """Yield a few crops of each image, each as the list of all channels at its place."""
        return chain.from_iterable(each.with_other_channels() for each in self._samples)

    @cached_property
    def _measured(self) -> Measured:
        by_neighbours = (
            sorted(s.planes(), key=lambda p: -len(p.neighbours)) for s in self._samples
        )
        planes, part = _in_turn(list(by_neighbours), _FEWEST_PLANES)
        most = max((len(plane.neighbours) for plane in planes), default=0)
        runs = (plane.neighbours if len(plane.neighbours) == most else () for plane in planes)
        return measure_noise(
            [
                SampledPlane(plane.pixels[part], tuple(each[part] for each in run))
                for plane, run in zip(planes, runs, strict=True)
            ]
        )

    def measured(self) -> Measured:
        """Return their common noise, without any drift."""
        return self._measured

    def release(self) -> None:
        """Keep no more pixels in memory."""
        for each in self._samples:
            each.release()
