"""The stage for long movies: rebuild each frame from shared components, where it is steady."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Array
from ..base.windows import Window, intersection, relative, shifted, window_shape, with_margin
from ..noise.model import in_plane, normalised
from ..noise.stabilise import stabilise, typical_level
from ..options.mode import USUAL_KEEP_LIGHT
from ..pipeline.pipeline import Block, Denoised, Pipeline, Stage
from ..solver.operators import gradient
from .events import events_in
from .own_frame import with_own_shapes
from .traces import preserve_transients

_LIVELY = 1.5  # pixels; keeps nine tenths of a weak event in a small cell


def rebuilt_region(
    keep_light: float, core: Window, shape: tuple[int, ...], with_field: bool
) -> Window:
    """Return what is rebuilt for a core: a margin in the plane, and the next ones for a field."""
    margin = math.ceil(4 * max(keep_light, USUAL_KEEP_LIGHT))
    pairs = list(zip(core, shape, strict=True))
    planes = (slice(part.start, min(part.stop + with_field, n)) for part, n in pairs[:-2])
    return *planes, *(with_margin(part, margin, n) for part, n in pairs[-2:])


@dataclass(frozen=True)
class LowRank(Stage):
    """Uses the sectors that a block comes with, and leaves what is restless to the next stages."""

    keep_light: float
    gives_back: bool

    def apply(self, block: Block, rest: Pipeline) -> Denoised:
        """Blend the two results by how steady each place is."""
        position, with_field = block.position, block.request.with_field
        if position is None or not position.sectors:
            return rest.run(block)
        region = rebuilt_region(self.keep_light, position.core, block.values.shape, with_field)
        wanted = (region[0], *position.core[1:])  # with the frame after, for a field along time
        inner = relative(wanted, region)
        own, change, share = self._rebuilt(block, region, rest)
        records = [sector.record for _, _, sector in position.sectors]
        field = None
        if with_field:
            rebuilt = own + change / np.maximum(share, 1e-6)
            field = (share * gradient(rebuilt, (1.0,) * own.ndim))[:, *inner]
        image, left = (own + change)[inner], 1 - share[inner]
        if (box := _bounding_box(left > 1e-3)) is not None:
            core = shifted(box, [part.start for part in wanted])
            other = rest.run(replace(block, position=position._replace(core=core)))
            image[box] += left[box] * (other.image - own[inner][box])
            if field is not None and other.field is not None:
                field[:, *box] += left[box] * other.field
            records.append(other)
        if field is not None:
            field[0] = np.diff(image, axis=0, append=image[-1:])
            if block.gaps is not None:
                field[0, :-1][block.gaps[wanted][1:]] = 0
        result = Denoised.worst_of(records, image)._replace(field=field)
        return result.within(relative(position.core, wanted))

    def _rebuilt(self, block: Block, region: Window, rest: Pipeline) -> tuple[Array, Array, Array]:
        """Return the frames without outliers, the change to them, and the share that it is for."""
        position = block.position
        assert position is not None
        assert block.noise is not None
        own = block.values[region].copy()
        slopes, residual, share, lively = np.zeros((4, *own.shape), np.float32)
        planes = list(np.ndindex(own.shape[:-2]))
        first = [part.start for part in region[:-2]]
        noises = {at: in_plane(block.noise, tuple(np.add(at, first))) for at in planes}
        for at in planes:
            block.request.checkpoint()
            cleaned = rest.preprocess(Block(own[at], noises[at]))
            own[at], slopes[at] = cleaned.intensities, cleaned.slope

        in_movie = shifted(region, position.origin)
        for window, fades, sector in position.sectors:
            block.request.checkpoint()
            shared = intersection(window, in_movie)
            if min(window_shape(shared)) <= 0:
                continue
            (times, *_, rows, columns), here = relative(shared, window), relative(shared, in_movie)
            frames = sector.components.frames(times, window_shape(window)[-2:])
            fade = fades[-2][rows, None] * fades[-1][columns]
            for k, (layers, in_time) in enumerate(zip(frames, fades[0][times], strict=True)):
                at = (here[0].start + k, *(part.start for part in here[1:-2]))
                place = (*at, *here[-2:])
                values, steadiness, liveliness = in_time * fade * layers[:, rows, columns]
                seen = stabilise(own[place], noises[at], sector.centre).values
                residual[place] += steadiness * seen - values
                share[place] += steadiness
                lively[place] += liveliness

        change = np.zeros_like(own)
        for at in (at for at in planes if share[at].any()):
            block.request.checkpoint()
            centre = typical_level(own[at])
            unit, noise = normalised(noises[at], centre)
            whole = residual[at] / np.maximum(share[at], 1e-6)  # as if its share were 1
            full_step = (events_in(whole, noise) - whole) * (slopes[at] / unit)
            step = share[at] * full_step
            if self.keep_light:
                rebuilt = ((own[at] - centre) / unit).astype(np.float32) + full_step
                step = preserve_transients(
                    step, share[at], rebuilt, lively[at], noise, 1.0, self.keep_light, _LIVELY
                )
            change[at] = step * own.dtype.type(unit)
            if self.gives_back:
                whole_frame = own[at] + change[at] / np.maximum(share[at], 1e-6)
                change[at] = share[at] * (
                    with_own_shapes(whole_frame, own[at], noises[at]) - own[at]
                )
        return own, change, share


def _bounding_box(mask: Array) -> Window | None:
    """Return the smallest window that holds all that is marked; None if nothing is."""
    if not mask.any():
        return None
    along = (np.moveaxis(mask, axis, 0).reshape(n, -1).any(1) for axis, n in enumerate(mask.shape))
    return tuple(slice(int(at[0]), int(at[-1]) + 1) for at in map(np.flatnonzero, along))
