"""Choose the numbers of one channel's pipeline, as far as the options leave them to the data."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from ..noise.model import NoiseModel, mean_variance
from ..options.fitted import PLAIN, Fitted, Parameters, Parts
from ..options.mode import Mode
from ..options.settings import Settings
from ..pipeline.pipeline import Request
from ..pipeline.structure_tensor import USUAL_SCALE
from ..solver.operators import in_pixels
from ..solver.weights import NO_SMOOTHING, Weights, in_units_of, rounded, with_strength
from . import rule
from .build import build_pipeline
from .depth import APART, choose_depth_step
from .sample import Sample


def axes_in_effect(mode: Mode, spacing: tuple[float, ...]) -> str:
    """Return the axes along which the model acts: not the first, if its planes are far apart."""
    is_apart = len(mode.solved_axes) == 3 and round(in_pixels(spacing)[-3]) >= APART
    return "YX" if is_apart else mode.solved_axes


def couple_in_effect(fitted: Fitted) -> str:
    """Return the mode that was carried out: without Z, if the slices had nothing in common."""
    is_flat = axes_in_effect(fitted.mode, fitted.channels[0].spacing) == "YX"
    return fitted.couple.replace("Z", "") if is_flat else fitted.couple


def choose_noise(sample: Sample, asked: Settings) -> NoiseModel:
    """Return the noise that was stated, or else the one that is measured."""
    if isinstance(asked.noise, NoiseModel):
        is_a_sigma = asked.noise == NoiseModel(0.0, abs(asked.noise.offset))
        if is_a_sigma and asked.weights is None and not asked.noise.is_noiseless:
            return sample.measured().with_variance(asked.noise.offset)  # adds the correlation
        return asked.noise
    model = sample.measured().model
    if asked.noise == "auto" or model.is_noiseless:
        return model
    # Without a noise model the noise is taken to be even, so it gets the mean variance.
    levels = np.concatenate([pixels[np.isfinite(pixels)] for pixels, _ in sample.crops("YX")])
    return replace(model, gain=0.0, offset=mean_variance(model, levels), drift=(), least=0.0)


class Chooser:
    """Looks at one channel's sample, and measures only what the open options need.

    `asked` is for this channel alone. A `noise` replaces the one that it names.
    """

    def __init__(
        self,
        sample: Sample,
        asked: Settings,
        checkpoint: Callable[[], None],
        noise: NoiseModel | None = None,
    ) -> None:
        self.sample, self.asked, self.checkpoint, self._noise = sample, asked, checkpoint, noise
        self.mode = replace(Mode.of(asked), strength=1.0)  # a fit holds for any strength

    @property
    def noise(self) -> NoiseModel:
        """The channel's noise. With ``noise=None`` it only gives the weights their unit."""
        if self._noise is None:
            self.checkpoint()
            self._noise = choose_noise(self.sample, self.asked)
        return self._noise

    def _at_unit_noise(self, axes: str) -> list[np.ndarray]:
        """Return the sample as a model would get it; nothing if it has no noise.

        Hot pixels are left out whatever the options say: they would pass for sharp detail.
        """
        if self.noise.is_noiseless:
            return []
        spacing = (1.0,) * len(self.mode.couple)
        parameters = Parameters(self.noise, rule.USUAL_WEIGHTS, spacing, Parts(outliers=True))
        pipeline, values = build_pipeline(parameters, self.mode), []
        for crop in self.sample.crops(axes):
            self.checkpoint()
            values.append(pipeline.preprocess(crop.block(pipeline, Request())).values)
        return values

    def step_between_planes(self, axes: str, in_plane: tuple[float, ...]) -> float:
        """Choose the step along the first of three axes, in pixels; 0 if it makes no difference."""
        return choose_depth_step(self._at_unit_noise(axes), self.noise, in_plane)

    def parameters(self, spacing: tuple[float, ...], needs_sigma: bool) -> Parameters:
        """Choose all else, for the spacing of the coupled axes.

        `needs_sigma` asks for the noise level even with ``noise=None`` and given weights.
        """
        asked, steps = self.asked, spacing[-len(axes_in_effect(self.mode, spacing)) :]

        @cache
        def detail() -> rule.Detail:
            return rule.measure_detail(self._at_unit_noise("YX"), self.noise, in_pixels(steps[-2:]))

        parts = self._parts(detail)
        is_raw = asked.noise is None
        needs_sigma |= asked.weights is None or asked.adaptive or parts != PLAIN
        sigma = float(self.noise.sigma(0)) if is_raw and needs_sigma else 1.0
        if self.sample.is_alpha:
            weights = NO_SMOOTHING
        elif isinstance(asked.weights, Weights):
            weights = asked.weights
        else:
            weights = with_strength(self._weights(parts, steps, detail), sigma)
        return Parameters(None if is_raw else self.noise, weights, spacing, parts, sigma)

    def _parts(self, detail: Callable[[], rule.Detail]) -> Parts:
        asked, is_on = self.asked, self.asked.defaults_to_microscope
        blur = rule.automatic_blur(detail()) if is_on and asked.blur is None else 0.0
        usual = Parts(blur, float(is_on), float(is_on), USUAL_SCALE, is_on, is_on)
        given = {name: getattr(asked, name) for name in vars(usual)}
        parts = replace(usual, **{name: v for name, v in given.items() if v is not None})
        return parts if parts.is_microscope else replace(parts, scale=None)

    def _weights(
        self, parts: Parts, steps: tuple[float, ...], detail: Callable[[], rule.Detail]
    ) -> Weights:
        """Return the weights for unit noise."""
        if self.noise.is_noiseless or not self.sample.crops("YX"):
            return NO_SMOOTHING
        if parts.is_microscope:
            weights = rule.microscope_weights(self.noise, in_pixels(steps), parts.blur)
        else:
            weights = rule.plain_weights(detail(), self.noise, in_pixels(steps), self.mode.method)
        return rounded(in_units_of(weights, min(steps[-2:])))
