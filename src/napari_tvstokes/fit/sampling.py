"""A bounded sample of a stack, which depends on its shape and content but not its chunks."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..base.arrays import Array, working_dtype
from ..base.layout import Layout
from ..base.lazy_array import LazyArray
from ..base.source import ArraySource, read
from ..base.windows import Window
from ..noise.estimate import Measured, measure_noise
from ..noise.mask import Mask, find_mask
from ..noise.planes import noise_in
from ..noise.tiling import SampledPlane
from ..options.mode import Mode
from .build import input_stages
from .sample import Crop
from .windows import read_floats, read_mask, sample_channel, spread, stack_of, with_neighbours

_WINDOWS_OF_ALL_CHANNELS = 4


class ChannelSample:
    """The `Sample` of one channel of a stack."""

    def __init__(self, source: ArraySource, layout: Layout, channel: int) -> None:
        self._source, self._layout, self._channel = source, layout, channel
        self._of_planes = replace(layout, couple="YX")
        self.plane_axes = "".join(layout.axes[axis] for axis in layout.plane_axes)
        self.is_alpha = layout.is_alpha(channel)
        self._kept: dict[str, list[tuple[Window, Array]]] | None = {}
        self._planes: list[SampledPlane] | None = None
        self._measured: Measured | None = None

    def _windows(self, layout: Layout) -> list[tuple[Window, Array]]:
        kept = {} if self._kept is None else self._kept
        if layout.couple not in kept:
            kept[layout.couple] = sample_channel(self._source, layout, self._channel)
        return kept[layout.couple]

    def _as_read(self) -> list[SampledPlane]:
        if self._planes is not None:
            return self._planes
        windows = [] if self.is_alpha else self._windows(self._of_planes)
        planes = with_neighbours(self._source, self._of_planes, windows) if windows else []
        self._planes = None if self._kept is None else planes
        return planes

    @cached_property
    def mask(self) -> Mask | None:
        """The pixels that have one value in every plane, if there are any."""
        runs = (np.array([pixels, *others]) for pixels, others in self._as_read() if others)
        if not any(map(find_mask, runs)):
            return None
        return read_mask(self._source, self._of_planes, self._windows(self._of_planes)[0][0])

    def _without_mask(self, window: Window, pixels: Array) -> Array:
        if self.mask is None:
            return pixels
        rows, columns = (window[axis] for axis in self._of_planes.coupled)
        return np.where(self.mask.gaps_in(pixels, rows, columns), np.nan, pixels)

    def crops(self, axes: str) -> list[Crop]:
        """Return crops over these axes; none if the channel is blank."""
        layout = replace(self._layout, couple=axes)
        return [
            Crop(
                self._without_mask(window, pixels), partial(noise_in, layout=layout, window=window)
            )
            for window, pixels in self._windows(layout)
        ]

    def with_other_channels(self) -> Iterator[list[Crop]]:
        """Yield a few crops of planes, each as the list of all channels at its place."""
        layout, windows = self._of_planes, self._windows(self._of_planes)
        for (k,) in spread([len(windows)], _WINDOWS_OF_ALL_CHANNELS):
            places = [layout.in_channel(windows[k][0], c) for c in range(layout.channel_count)]
            noise_there = partial(noise_in, layout=layout, window=places[0])
            yield [
                Crop(pixels, noise_there) for pixels in read_floats(self._source, layout, places)
            ]

    def planes(self) -> list[SampledPlane]:
        """Return the windows of planes that the noise is measured in."""
        if not (planes := self._as_read()) or self.mask is None:
            return planes
        places = (partial(self._without_mask, at) for at, _ in self._windows(self._of_planes))
        return [
            SampledPlane(unmasked(pixels), tuple(map(unmasked, others)))
            for unmasked, (pixels, others) in zip(places, planes, strict=True)
        ]

    def measured(self) -> Measured:
        """Return the channel's noise, which is measured once."""
        if self._measured is None:
            planes = self.planes()
            windows = [window for window, _ in self._windows(self._of_planes)] if planes else []
            stack = stack_of(self._source, self._of_planes, windows)
            self._measured = measure_noise(planes, stack)
        return self._measured

    def release(self) -> None:
        """Keep no more pixels in memory."""
        self._kept = self._planes = None


def channel_samples(
    source: ArraySource, layout: Layout, mode: Mode, token: str
) -> list[ChannelSample]:
    """Return the sample of each channel, as its pipeline will read it."""
    for stage in input_stages(mode, token):
        cleaned = partial(stage.read, partial(read, source), layout)
        source = LazyArray.of(cleaned, layout.shape, working_dtype(source.dtype))
    return [ChannelSample(source, layout, k) for k in range(layout.channel_count)]
