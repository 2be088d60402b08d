"""Choose the numbers of one channel's pipeline, as far as the options leave them to the data."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from ..noise.model import NoiseModel, mean_variance
from ..options.fitted import PLAIN, Parameters, Parts
from ..options.spec import Spec
from ..pipeline.pipeline import Request
from ..pipeline.structure_tensor import USUAL_SCALE
from ..solver.operators import in_pixels
from ..solver.weights import NO_SMOOTHING, Weights, in_units_of, rounded, with_strength
from . import rule
from .build import build_pipeline
from .depth import choose_depth_step
from .sample import Sample


def choose_noise(sample: Sample, spec: Spec) -> NoiseModel:
    """Give the noise that was stated, or else the one that is measured."""
    if isinstance(spec.noise, NoiseModel):
        is_a_sigma = spec.noise == NoiseModel(0.0, abs(spec.noise.offset))
        if is_a_sigma and spec.weights is None and not spec.noise.is_noiseless:
            return sample.measured().with_variance(spec.noise.offset)  # adds the correlation
        return spec.noise
    model = sample.measured().model
    if spec.noise == "auto" or model.is_noiseless:
        return model
    # Without a noise model the noise is taken to be even, so it gets the mean variance.
    levels = np.concatenate([pixels[np.isfinite(pixels)] for pixels, _ in sample.crops("YX")])
    return replace(model, gain=0.0, offset=mean_variance(model, levels), drift=())


class Chooser:
    """Looks at one channel's sample, and measures only what the open options need.

    `spec` is that of this channel alone, at strength 1. A `noise` replaces the one that it names.
    """

    def __init__(
        self,
        sample: Sample,
        spec: Spec,
        checkpoint: Callable[[], None],
        noise: NoiseModel | None = None,
    ) -> None:
        self.sample, self.spec, self.checkpoint, self._noise = sample, spec, checkpoint, noise

    @property
    def noise(self) -> NoiseModel:
        """The channel's noise. With ``noise=None`` it only gives the weights their unit."""
        if self._noise is None:
            self.checkpoint()
            self._noise = choose_noise(self.sample, self.spec)
        return self._noise

    def _at_unit_noise(self, axes: str) -> list[np.ndarray]:
        """Return the sample as a model would get it; nothing if it has no noise.

        Hot pixels are left out whatever the options say: they would pass for sharp detail.
        """
        if self.noise.is_noiseless:
            return []
        spacing = (1.0,) * len(self.spec.couple)
        parameters = Parameters(self.noise, rule.USUAL_WEIGHTS, spacing, Parts(outliers=True))
        pipeline, values = build_pipeline(parameters, self.spec), []
        for crop in self.sample.crops(axes):
            self.checkpoint()
            values.append(pipeline.preprocess(crop.block(pipeline, Request())).values)
        return values

    def step_between_planes(self, axes: str, in_plane: tuple[float, ...]) -> float:
        """Choose the step along the first of three axes, in pixels; 0 if it makes no difference."""
        return choose_depth_step(self._at_unit_noise(axes), self.noise, in_plane)

    def parameters(self, spacing: tuple[float, ...], axes: str, needs_sigma: bool) -> Parameters:
        """Choose all else, for the spacing of the coupled axes and a model that sees `axes`.

        `needs_sigma` asks for the noise level even with ``noise=None`` and given weights.
        """
        spec, steps = self.spec, spacing[-len(axes) :]

        @cache
        def detail() -> rule.Detail:
            return rule.measure_detail(self._at_unit_noise("YX"), self.noise, in_pixels(steps[-2:]))

        blur = rule.automatic_blur(detail()) if spec.blur is None else spec.blur
        parts = Parts(blur, spec.steering, spec.protection, None, spec.outliers)
        if parts.is_microscope:
            parts = parts._replace(scale=spec.scale or USUAL_SCALE)
        is_raw = spec.noise is None
        needs_sigma |= spec.weights is None or spec.adaptive or parts != PLAIN
        sigma = float(self.noise.sigma(0)) if is_raw and needs_sigma else 1.0
        weights = spec.weights or with_strength(self._weights(parts, steps, detail), sigma)
        chosen = Parameters(None if is_raw else self.noise, weights, spacing, parts, sigma)
        if self.sample.is_alpha:
            return replace(chosen, weights=NO_SMOOTHING)
        return chosen

    def _weights(
        self, parts: Parts, steps: tuple[float, ...], detail: Callable[[], rule.Detail]
    ) -> Weights:
        """Give the weights for unit noise."""
        if self.noise.is_noiseless or not self.sample.crops("YX"):
            return NO_SMOOTHING
        if parts.is_microscope:
            weights = rule.microscope_weights(self.noise, in_pixels(steps), parts.blur)
        else:
            weights = rule.plain_weights(detail(), self.noise, in_pixels(steps), self.spec.method)
        return rounded(in_units_of(weights, min(steps[-2:])))
