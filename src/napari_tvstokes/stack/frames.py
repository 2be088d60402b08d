"""Denoise the frames of a tile across time: average those that agree, then solve each."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..motion.average import RADIUS, Frame, Scene, average
from ..noise.model import NOISELESS, NoiseModel, in_plane
from ..noise.outliers import without_outliers
from ..solver.operators import Array, in_pixels
from .block import Denoised, Prepared, Request, denoise_prepared, prepare
from .channel import Channel
from .settings import Settings


def denoise_frames(
    block: Array,
    wanted: range,
    origin: tuple[int, int],
    channel: Channel,
    settings: Settings,
    request: Request,
) -> Denoised:
    """Denoise the `wanted` frames of a block whose planes start at `origin` in the whole."""
    channel = channel.at_unit_noise()

    def noise_at(time: int) -> NoiseModel:
        return in_plane(channel.noise or NOISELESS, (time,))

    @lru_cache(maxsize=2 * RADIUS + 1)
    def prepared(time: int) -> tuple[Prepared, Frame]:
        request.checkpoint()
        pixels = prepare(block[time], replace(channel, noise=noise_at(time)), settings.strength)
        scene = Scene(noise_at(time), in_pixels(settings.spacing[1:]), origin, centre)
        return pixels, Frame(pixels.cleaned, pixels.gaps, scene)

    def denoised(time: int) -> Denoised:
        near = range(max(time - RADIUS, 0), min(time + RADIUS + 1, len(block)))
        pixels, frames = zip(*map(prepared, near), strict=True)
        own, noise, variance = time - near.start, noise_at(time), None
        result = pixels[own]
        if len(near) > 1 and result.is_to_be_solved and not frames[own].is_blank:
            sides = frames[:own][::-1], frames[own + 1 :]
            image, variance = average(frames[own], sides, bool(settings.motion), request.checkpoint)
            if channel.parts.outliers:  # pixels that are only warm show once the noise is less
                image = without_outliers(image, noise, variance)
            result = result._replace(cleaned=image)
        return denoise_prepared(result, replace(channel, noise=noise), settings, request, variance)

    sample = block[..., ::8, ::8]
    finite = sample[np.isfinite(sample)]
    centre = float(np.median(finite.astype(np.float64))) if finite.size else 0.0
    # The field's component along time needs the frame after.
    times = range(wanted.start, min(wanted.stop + request.with_field, len(block)))
    results = [denoised(time) for time in times]
    images, field = np.stack([each.image for each in results]), None
    results = results[: len(wanted)]
    if request.with_field:
        with np.errstate(invalid="ignore"):
            change = np.diff(images, axis=0, append=images[-1:])[: len(wanted)]
        change[~np.isfinite(change)] = 0
        within = np.stack([each.field for each in results if each.field is not None], axis=1)
        field = np.concatenate([change[None], within])
    worst = max(results, key=lambda each: each.relative_gap)
    converged = all(each.converged for each in results)
    return Denoised(images[: len(wanted)], field, worst.history, converged)
