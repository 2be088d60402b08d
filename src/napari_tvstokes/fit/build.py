"""Put a channel's pipeline together. The order of the stages is here and nowhere else."""

from ..movie.average import RADIUS
from ..movie.average_stage import AverageFrames
from ..movie.low_rank_stage import LowRank
from ..options.fitted import PLAIN, Parameters
from ..options.spec import Spec
from ..pipeline.models import MicroscopeModel, PlainModel, smooths
from ..pipeline.pipeline import Model, Pipeline, Stage
from ..pipeline.stages import (
    FillGaps,
    KeepPlaneLight,
    KeepWithinClipping,
    RemoveOutliers,
    RemoveWarmPixels,
    Stabilise,
)
from ..pipeline.structure_tensor import GuideParameters
from ..solver.operators import in_pixels
from ..solver.weights import NO_SMOOTHING, with_strength


def _stages(chosen: Parameters, spec: Spec) -> list[Stage]:
    """List the stages from the input to the model. Each is undone in the reverse order."""
    noise, parts = chosen.noise, chosen.parts
    is_idle = not spec.strength or chosen.weights == NO_SMOOTHING
    removes_outliers = parts.outliers and not is_idle
    stages: list[Stage] = [FillGaps()]
    if noise is not None:
        stages.append(KeepWithinClipping(noise.low, noise.high))
    if spec.time_window and not is_idle:
        stages.append(LowRank(spec.keep_light))
    if removes_outliers:
        stages.append(RemoveOutliers())
    if spec.across_time == "average":
        spacing, radius = in_pixels(chosen.spacing[1:]), 0 if is_idle else RADIUS
        stages.append(AverageFrames(spacing, spec.motion, spec.keep_light, radius))
        if removes_outliers:
            stages.append(RemoveWarmPixels())
    stages.append(KeepPlaneLight(along_z=spec.keep_light > 0, of_photons=parts.is_microscope))
    if (
        noise is not None and parts.is_microscope
    ):  # clipping adds light, which is then taken back too
        stages.append(KeepWithinClipping(noise.low, noise.high))
    stages.append(Stabilise())
    return stages


def _model(chosen: Parameters, spec: Spec) -> Model:
    parts, spacing = chosen.parts, chosen.spacing[-len(spec.solved_axes) :]
    weights = with_strength(chosen.weights, spec.strength)
    if parts.is_microscope and parts.scale and smooths(weights, spacing):
        guide = GuideParameters(
            parts.scale, parts.blur, parts.steering, parts.protection, spec.adaptive
        )
        return MicroscopeModel(chosen.weights, spec.strength, spacing, guide)
    return PlainModel(weights, spacing, spec.method, chosen.sigma, spec.adaptive)


def build_pipeline(chosen: Parameters, spec: Spec) -> Pipeline:
    """Give the pipeline for what was chosen for a channel, at the strength of `spec`."""
    if chosen.parts != PLAIN or spec.across_time == "average":  # these need a noise level
        chosen = chosen.at_unit_noise()
    if chosen.noise is not None and chosen.noise.is_noiseless:
        chosen = Parameters(None, NO_SMOOTHING, chosen.spacing)
    return Pipeline(chosen.noise, tuple(_stages(chosen, spec)), _model(chosen, spec))
