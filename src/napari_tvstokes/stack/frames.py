"""Denoise the frames of a tile across time: average those that agree, then solve each."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..motion.average import RADIUS, Frame, Scene, average
from ..noise.model import NOISELESS, NoiseModel, in_plane
from ..noise.outliers import without_outliers
from ..solver.operators import Array, in_pixels
from .axes import Window, relative
from .block import Denoised, Prepared, Request, denoise_prepared, prepare
from .channel import Channel
from .settings import Settings
from .tiles import widened


class Nest(NamedTuple):
    """The parts of a block, each within the next: no step works on more than the next one needs."""

    times: range
    kept: Window
    solved: Window
    averaged: Window
    origin: tuple[int, int]  # of the block's planes, in the whole plane

    @classmethod
    def of(cls, core: Window, read: Window, solved: list[int], averaged: list[int]) -> "Nest":
        """Widen `core`, a part of the block that was `read`, by two overlaps within a frame."""
        time, *kept = core
        lengths = [part.stop - part.start for part in read[1:]]
        inner = tuple(map(widened, kept, solved, lengths))
        outer = (
            slice(max(min(a.start - extra, b.start), 0), min(max(a.stop + extra, b.stop), length))
            for a, b, extra, length in zip(kept, inner, averaged, lengths, strict=True)
        )
        origin = read[-2].start, read[-1].start
        return cls(range(time.start, time.stop), tuple(kept), inner, tuple(outer), origin)


def denoise_frames(
    block: Array, nest: Nest, channel: Channel, settings: Settings, request: Request
) -> Denoised:
    """Denoise the part of a block that is kept."""
    wanted, spacing = nest.times, in_pixels(settings.spacing[1:])
    solved, kept = relative(nest.solved, nest.averaged), relative(nest.kept, nest.solved)
    channel = channel.at_unit_noise()

    def noise_at(time: int) -> NoiseModel:
        return in_plane(channel.noise or NOISELESS, (time,))

    @lru_cache(maxsize=2 * RADIUS + 1)
    def prepared(time: int) -> tuple[Prepared, Frame]:
        request.checkpoint()
        pixels = prepare(block[time], replace(channel, noise=noise_at(time)), settings.strength)
        scene = Scene(noise_at(time), spacing, nest.origin, centre, nest.averaged)
        return pixels.within(nest.solved), Frame(pixels.cleaned, pixels.gaps, scene)

    def denoised(time: int) -> Denoised:
        near = range(max(time - RADIUS, 0), min(time + RADIUS + 1, len(block)))
        pixels, frames = zip(*map(prepared, near), strict=True)
        own, noise, variance = time - near.start, noise_at(time), None
        noise = replace(noise, drift=tuple(curve[nest.solved[0]] for curve in noise.drift))
        start = pixels[own]
        if len(near) > 1 and start.is_to_be_solved and not frames[own].is_blank:
            sides = frames[:own][::-1], frames[own + 1 :]
            found = average(
                frames[own],
                sides,
                request.checkpoint,
                follow=bool(settings.motion),
                keep_light=settings.light_window,
            )
            image, variance = (np.ascontiguousarray(each[solved]) for each in found)
            if channel.parts.outliers:  # pixels that are only warm show once the noise is less
                image = without_outliers(image, noise, variance)
            start = start._replace(cleaned=image)
        result = denoise_prepared(start, replace(channel, noise=noise), settings, request, variance)
        field = None if result.field is None else result.field[:, *kept]
        return result._replace(image=result.image[kept], field=field)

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
