"""The stage across time: average the frames that agree, and denoise each average alone."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ..base.arrays import Array
from ..base.windows import Window, relative, with_fast_margin, with_margin
from ..noise.model import NOISELESS, in_plane
from ..pipeline.pipeline import Block, Denoised, Halo, Pipeline, Stage, TilePosition
from .average import RADIUS, Frame, Scene, average
from .own_frame import with_own_shapes

# Pixels that the windows reach: of the flow, of the tests of agreement, and of both along Z.
_FLOW_HALO, _AGREEMENT_HALO, _DEPTH_HALO = 120, 48, 6


@dataclass(frozen=True)
class AverageFrames(Stage):
    """Splits a block into frames, each averaged with those of its neighbours that agree with it."""

    spacing: tuple[float, ...]  # within a frame; the finest step in a plane is 1
    follow_motion: bool
    keep_light: float
    gives_back: bool
    radius: int = RADIUS  # frames on each side

    @property
    def halo(self) -> Halo:
        """The neighbours, and one more frame for the field along time."""
        # A volume's flow rests on many more pixels, and its overlap costs far more.
        needs_flow_halo = self.follow_motion and len(self.spacing) == 2
        return RADIUS + 1, *((_FLOW_HALO, _FLOW_HALO) if needs_flow_halo else self._agreement_halo)

    @property
    def _agreement_halo(self) -> Halo:
        return (_DEPTH_HALO, _AGREEMENT_HALO, _AGREEMENT_HALO)[-len(self.spacing) :]

    def _regions(
        self, position: TilePosition, shape: tuple[int, ...], rest: Halo
    ) -> tuple[Window, Window]:
        """Return the part of a frame that is solved, and the larger one that is averaged.

        The core lies within the first, and the second within the block. Only the flow needs all
        of the overlap. Any beyond the halos goes to the solve.
        """
        solved, averaged = [], []
        for axis in range(-len(self.spacing), 0):
            margin = max(rest[axis], position.overlap[axis] - self.halo[axis])
            inner = with_fast_margin(position.core[axis], margin, shape[axis])
            outer = with_margin(
                position.core[axis], margin + self._agreement_halo[axis], shape[axis]
            )
            solved.append(inner)
            averaged.append(slice(min(inner.start, outer.start), max(inner.stop, outer.stop)))
        return tuple(solved), tuple(averaged)

    def apply(self, block: Block, rest: Pipeline) -> Denoised:
        """Denoise the core of some frames. A single frame passes through."""
        if (position := block.position) is None:
            return rest.run(block)
        solved, averaged = self._regions(position, block.values.shape, rest.halo)
        kept, request = relative(position.core[1:], solved), block.request
        centre = float(np.median(block.values[..., ::8, ::8].astype(np.float64)))

        @lru_cache(maxsize=2 * RADIUS + 1)
        def frame_at(time: int) -> Frame:
            noise = in_plane(block.noise or NOISELESS, (time,))
            scene = Scene(
                noise, self.spacing, (position.origin[-2], position.origin[-1]), centre, averaged
            )
            return Frame(
                block.values[time], None if block.gaps is None else block.gaps[time], scene
            )

        def denoised(time: int) -> Denoised:
            request.checkpoint()
            frame, noise = frame_at(time), block.noise and in_plane(block.noise, (time,))
            if noise is not None:  # of a volume, keep the drift of the slices that are solved
                noise = replace(noise, drift=tuple(curve[solved[0]] for curve in noise.drift))
            near = with_margin(slice(time, time + 1), self.radius, len(block.values))
            before = [frame_at(k) for k in reversed(range(near.start, time))]
            after = [frame_at(k) for k in range(time + 1, near.stop)]
            values, variance = frame.image[solved], None
            if (before or after) and not frame.is_blank:
                mean = average(
                    frame,
                    (before, after),
                    request.checkpoint,
                    follow=self.follow_motion,
                    keep_light=self.keep_light,
                )
                part = relative(solved, averaged)
                values, variance = mean.image[part].copy(), mean.variance_ratio[part].copy()
            result = rest.run(Block(values, noise, request, variance_ratio=variance))
            if self.gives_back and variance is not None and noise is not None:
                result = result._replace(
                    image=with_own_shapes(result.image, frame.image[solved], noise)
                )
            return result.within(kept)

        result = _stacked(denoised, position.core[0], len(block.values), request.with_field)
        if result.field is not None and block.gaps is not None:
            times, *place = position.core
            is_before_gap = block.gaps[times.start + 1 : times.stop + 1, *place]
            result.field[0, : len(is_before_gap)][is_before_gap] = 0
        return result


def _stacked(
    denoised: Callable[[int], Denoised], times: slice, length: int, with_field: bool
) -> Denoised:
    """Join the results of some frames. The field along time is the next result less this one."""
    results = [denoised(time) for time in range(times.start, times.stop)]
    images: Array = np.stack([each.image for each in results])
    field = None
    if with_field:
        following = denoised(times.stop).image if times.stop < length else images[-1]
        within = np.stack([each.field for each in results if each.field is not None], axis=1)
        field = np.concatenate([np.diff(images, axis=0, append=following[None])[None], within])
    return Denoised.worst_of(results, images)._replace(field=field)
