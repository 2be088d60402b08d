"""The work that the frames of a window in time share: their components, denoised."""

import math
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.windows import Window
from ..noise.gaps import fill_gaps
from ..noise.model import NoiseModel, in_plane
from ..noise.stabilise import typical_level
from ..pipeline.pipeline import Block, Denoised, Pipeline, Request
from ..pipeline.stages import RemoveOutliers
from ..verdict.sums import sums_of
from .components import Components, factorise
from .registration import find_shifts

_MARGIN = 3  # mirrored pixels around each picture of a mosaic
_FOREIGN_GRAIN = 5.0  # times that of a usual frame, or of the noise
_PICTURES_A_SOLVE = 169
_RELAXED = 3.0  # times the tolerance; a frame gets only a small share of a picture's error
_WELL_SEEN = 0.75  # of the frames; the rim of a movie that moves must not set the noise of the rest
_NOISE_STEP = 3.0  # between the levels at which the mean picture is solved


class Sector(NamedTuple):
    """The denoised components of one part of a plane, over one window in time."""

    components: Components
    centre: float  # the intensity that is 0 at unit noise
    record: Denoised  # of its worst solve, without pixels


class PlacedSector(NamedTuple):
    """A sector, and where it lies in the whole movie."""

    window: Window
    fades: tuple[Array, ...]  # its weight along each axis; overlapping sectors add up to 1
    sector: Sector


def _at_unit_noise(block: Block, pipeline: Pipeline) -> tuple[Array, list[Array | None], float]:
    """Clean and scale each frame. Also return each one's gaps, and the intensity that became 0."""
    frames, gaps = np.empty(block.values.shape, np.float32), []
    assert block.noise is not None
    is_finite = np.isfinite(sample := block.values[::8, ::8, ::8])
    centre = typical_level(sample[is_finite][None]) if is_finite.any() else 0.0
    for time, values in enumerate(block.values):
        block.request.checkpoint()
        noise = in_plane(block.noise, (time, 0)[: len(block.noise.drift)])
        masked = None if block.gaps is None else block.gaps[time]
        frame = pipeline.preprocess(Block(values, noise, centre=centre, gaps=masked))
        frames[time] = frame.values
        gaps.append(frame.gaps)
    return frames, gaps, centre


def _foreign(frames: Array) -> Array:
    """Mark frames with far more grain than the rest, such as corrupt ones. They would sway all."""
    grain = (
        np.median(np.abs(np.diff(frames[:, ::8])), axis=(1, 2))
        if frames.shape[2] > 1
        else 0 * frames[:, 0, 0]
    )
    return grain > _FOREIGN_GRAIN * max(np.median(grain), 1)


def _denoised_mean(found: Components, solver: Pipeline, request: Request) -> Denoised:
    """Denoise the mean picture at its own noise level, to which a fixed pattern adds."""
    noise, is_unseen = solver.noise, found.counts == 0
    mean = fill_gaps(found.mean, is_unseen) if is_unseen.any() else found.mean
    well_seen = np.where(found.counts >= _WELL_SEEN * found.counts.max(), mean, np.nan)
    sums = sums_of(well_seen, well_seen, None)  # a pattern is white, whatever the noise is
    sigma = math.sqrt(np.clip(sums.bound / max(sums.pixels, 1), 1 / len(found.corners), 1))
    result = solver.run(Block(mean / sigma, noise, request))
    image = result.image * sigma
    # At the rim of a movie that moves, fewer frames show a pixel.
    sigmas = np.maximum(found.counts, 1) ** -0.5
    while sigmas.max() > _NOISE_STEP**0.5 * sigma:
        share = np.clip(np.log(sigmas / sigma) / np.log(_NOISE_STEP), 0, 1)
        sigma *= _NOISE_STEP
        image += share * (solver.run(Block(mean / sigma, noise, request)).image * sigma - image)
    return result._replace(image=image)


def _denoise_mosaic(pictures: list[Array], solver: Pipeline, request: Request) -> Denoised:
    """Denoise small pictures in place, side by side in one solve."""
    side = math.isqrt(len(pictures) - 1) + 1
    filled = np.resize(np.arange(len(pictures)), (-(-len(pictures) // side), side))
    margins = [(0, 0), (0, 0), *[(_MARGIN, _MARGIN)] * 2]
    cells = np.pad(np.array(pictures)[filled], margins, "symmetric").swapaxes(1, 2)
    mosaic = cells.reshape(len(cells) * cells.shape[1], -1)
    result = solver.model.solve(Block(mosaic, solver.noise, request))
    solved = result.image.reshape(cells.shape)[:, _MARGIN:-_MARGIN, :, _MARGIN:-_MARGIN]
    for number, picture in enumerate(pictures):
        picture[:] = solved[number // side, :, number % side]
    return result


def solve_sector(block: Block, pipeline: Pipeline, *, removes_outliers: bool) -> Sector:
    """Align and factorise some frames of one plane, and denoise the pictures that they share."""
    assert block.noise is not None
    noise = NoiseModel(0.0, 1.0, block.noise.correlation, block.noise.coarse)
    request = block.request._replace(with_field=False, tol=_RELAXED * block.request.tol)
    frames, gaps, centre = _at_unit_noise(block, pipeline)
    frames[is_foreign := _foreign(frames)] = 0
    shifts = find_shifts(frames, noise, request.checkpoint)
    frames[is_foreign] = np.nan
    for frame, is_gap in zip(frames, gaps, strict=True):
        if is_gap is not None:
            frame[is_gap] = np.nan
    found = factorise(frames, shifts, noise, request.checkpoint)
    found.steadiness[is_foreign] = 0
    del frames, gaps
    # Warm pixels show only in the mean.
    solver = Pipeline(noise, (RemoveOutliers(),) if removes_outliers else (), pipeline.model)
    results = [mean := _denoised_mean(found, solver, request)]
    pictures = [picture for patch in found.patches for picture in patch.pictures]
    for start in range(0, len(pictures), _PICTURES_A_SOLVE):
        results.append(
            _denoise_mosaic(pictures[start : start + _PICTURES_A_SOLVE], solver, request)
        )
    return Sector(found._replace(mean=mean.image), centre, Denoised.worst_of(results, np.empty(0)))
