"""Go through a run's planes, raw beside denoised, with NaN where there are no data."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from math import prod
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.source import read
from ..base.windows import Window, relative
from ..base.workers import Stop
from ..noise.gaps import find_gaps
from ..stack.cache import CachedStack
from ..stack.planning import StackFit
from .areas import Area, AreasIn, bounding_box

_MOST_PLANES, _MOST_PIXELS = 32, 2**24  # that are solved at once, on all cores
_MARGIN = 24  # pixels, in which the rest of a gap or a slope lies


def gaps_of(raw: Array, fit: StackFit, channel: int, box: Window) -> Array:
    """Mark the pixels without a value, a mask and dark padding. Other flat patches are light."""
    chosen, measured = fit.plan.fitted.channels[channel], fit.diagnostics(channel).measured_noise
    gaps = find_gaps(raw, skip_flat=False)
    gaps = np.zeros(raw.shape, bool) if gaps is None else gaps
    if measured.is_noiseless:  # its flat areas may be the sample, but for a border of zeros
        for lines, own in ((raw, gaps), (raw.T, gaps.T)):
            is_blank = np.count_nonzero(lines, axis=1) == 0
            own[np.logical_and.accumulate(is_blank)] = True
            own[::-1][np.logical_and.accumulate(is_blank[::-1])] = True
    elif measured.skip_flat and (flat := find_gaps(raw, skip_flat=True)) is not None:
        gaps |= flat & ((raw == 0) | (raw == raw.min(where=~gaps, initial=np.inf)))
    if chosen.mask and chosen.mask.shape == fit.plan.layout.coupled_shape[-2:]:
        gaps |= chosen.mask.gaps_in(raw, *box)
    return gaps


class Plane(NamedTuple):
    """The part of one plane that holds its areas."""

    indices: tuple[int, ...]  # along the axes that count planes
    channel: int  # counted through all stacks
    box: Window
    raw: Array
    denoised: Array
    areas: list[Area]


def _in_turn(stack: CachedStack, window: Window, areas_in: AreasIn, stop: Stop) -> Iterator[Plane]:
    """Yield some neighbouring planes of one channel."""
    layout = replace(stack.plan.layout, couple="YX")
    found = [(place, areas) for place in layout.split(window) if (areas := areas_in(place))]
    if not found:
        return
    box = bounding_box([a for _, areas in found for a in areas], _MARGIN, layout.coupled_shape)
    window, channel = layout.with_plane(window, box), layout.channel_of(window)
    blocks = read(stack.source, window), stack.gather(window, stop)
    for place, areas in found:
        at = relative(layout.with_plane(place, box), window)
        raw, denoised = (layout.to_solver(block[at]).astype(np.float64) for block in blocks)
        gaps = gaps_of(raw, stack.fit, channel, box)
        raw[gaps] = denoised[gaps] = np.nan
        index = tuple(place[axis].start for axis in layout.plane_axes)
        yield Plane(index, channel, box, raw, denoised, areas)


def planes_with_areas(
    stacks: Sequence[CachedStack],
    areas_in: AreasIn,
    within: Window,
    stop: Stop,
    progress: Callable[[int, int], object],
) -> Iterator[Plane]:
    """Yield the planes of a window that have areas: a few of each channel in turn."""
    layout = replace(stacks[0].plan.layout, couple="YX")
    count = int(np.clip(_MOST_PIXELS // prod(layout.coupled_shape), 1, _MOST_PLANES))
    windows = layout.split(within, count)
    for done, window in enumerate(windows, 1):
        for number, stack in enumerate(stacks):
            for plane in _in_turn(stack, window, areas_in, stop):
                yield plane._replace(channel=number * layout.channel_count + plane.channel)
        progress(done, len(windows))
