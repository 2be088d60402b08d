"""Put a channel's pipeline together. The order of the stages is here and nowhere else."""

import numpy as np

from ..movie.average import RADIUS
from ..movie.average_stage import AverageFrames
from ..movie.low_rank_stage import LowRank
from ..options.fitted import PLAIN, Parameters
from ..options.mode import Mode
from ..pipeline.models import MicroscopeModel, PlainModel, smooths
from ..pipeline.pipeline import Model, Pipeline, Stage
from ..pipeline.spectrum_stage import FromComponents
from ..pipeline.stages import (
    FillGaps,
    GiveBack,
    KeepPlaneLight,
    KeepWithinClipping,
    RemoveOutliers,
    RemoveWarmPixels,
    Stabilise,
)
from ..pipeline.stripe_stage import RemoveStripes
from ..pipeline.structure_tensor import GuideParameters
from ..solver.operators import in_pixels
from ..solver.weights import NO_SMOOTHING, with_strength

_GIVEN_BACK_DEPTH = 1.6  # pixels; less returns each slice's own noise


def input_stages(mode: Mode, token: str) -> list[Stage]:
    """List the stages that act as an image is read, and so before it is sampled and fitted."""
    return [RemoveStripes(mode.stripes, token)] if mode.stripes else []


def _stages(chosen: Parameters, mode: Mode) -> list[Stage]:
    """List the stages from the input to the model. Each is undone in the reverse order."""
    noise, parts = chosen.noise, chosen.parts
    is_idle = not mode.strength or chosen.weights == NO_SMOOTHING
    removes_outliers = parts.outliers and not is_idle
    gives_back = parts.give_back and not is_idle and smooths(chosen.weights, chosen.spacing)
    stages: list[Stage] = [FillGaps()]
    if noise is not None:
        stages.append(KeepWithinClipping(noise.low, noise.high))
    if mode.time_window and not is_idle:
        stages.append(LowRank(mode.keep_light, gives_back))
    if removes_outliers:
        stages.append(RemoveOutliers())
    if mode.averages_frames:
        spacing, radius = in_pixels(chosen.spacing[1:]), 0 if is_idle else RADIUS
        stages.append(AverageFrames(spacing, mode.motion, mode.keep_light, gives_back, radius))
        if removes_outliers:
            stages.append(RemoveWarmPixels())
    stages.append(KeepPlaneLight(along_z=mode.keep_light > 0, of_photons=parts.is_microscope))
    if noise is not None and parts.is_microscope:
        # Once more, here: clipping adds light, which the stage before then takes back.
        stages.append(KeepWithinClipping(noise.low, noise.high))
    stages.append(Stabilise())
    if gives_back:
        step = in_pixels(chosen.spacing)[-3] if "Z" in mode.couple else np.inf
        stages.append(GiveBack(mode.strength, min(_GIVEN_BACK_DEPTH / step, _GIVEN_BACK_DEPTH)))
    if chosen.loadings and not is_idle:
        stages.append(FromComponents(chosen.loadings))
    return stages


def _model(chosen: Parameters, mode: Mode) -> Model:
    parts, spacing = chosen.parts, chosen.spacing[-len(mode.solved_axes) :]
    # Below 1, the strength gives back an even share of the residual instead.
    strength = max(mode.strength, 1) if parts.give_back and mode.strength else mode.strength
    weights = with_strength(chosen.weights, strength)
    if parts.is_microscope and parts.scale and smooths(weights, spacing):
        guide = GuideParameters(
            parts.scale, parts.blur, parts.steering, parts.protection, mode.adaptive
        )
        return MicroscopeModel(chosen.weights, strength, spacing, guide)
    return PlainModel(weights, spacing, mode.method, chosen.sigma, mode.adaptive)


def build_pipeline(chosen: Parameters, mode: Mode, token: str = "") -> Pipeline:
    """Return a channel's pipeline at the strength of `mode`, for the image with that `token`."""
    if chosen.parts != PLAIN or mode.averages_frames or chosen.loadings:  # these need a noise level
        chosen = chosen.at_unit_noise()
    if chosen.noise is not None and chosen.noise.is_noiseless:
        chosen = Parameters(None, NO_SMOOTHING, chosen.spacing)
    first = input_stages(mode, token) if mode.strength else []
    return Pipeline(chosen.noise, (*first, *_stages(chosen, mode)), _model(chosen, mode))
