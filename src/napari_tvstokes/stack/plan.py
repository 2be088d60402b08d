"""A run with nothing left to choose: its tiles, and how each is solved."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import chain, groupby, product
from math import prod
from uuid import uuid4

import numpy as np
from numpy.typing import DTypeLike

from ..base.arrays import Array, convert
from ..base.layout import Layout
from ..base.lazy_array import Read, stacked
from ..base.lru import LruCache
from ..base.memory import free_memory, usable_memory
from ..base.source import ArraySource, read
from ..base.windows import Window, relative, whole_window, with_fast_margin, with_margin
from ..fit.build import build_pipeline
from ..movie.low_rank_stage import LowRank, rebuilt_region
from ..movie.sector import Sector, solve_sector
from ..movie.sector_grid import Index, SectorGrid
from ..noise.planes import noise_in
from ..options.fitted import Fitted
from ..options.mode import Mode
from ..pipeline.pipeline import Block, Denoised, Pipeline, Request, TilePosition
from ..pipeline.spectrum_stage import FromComponents
from ..solver.progress import ConvergenceWarning
from ..verdict.judge import plane_sums
from ..verdict.sums import PlaneSums
from .components import denoised_components, forget_components
from .tiles import Tiling

# By the plan's token and the sector's place. Each process has its own.
_SECTORS = LruCache[tuple[str, Index], Sector](
    min(usable_memory() // 8, 2**31), lambda sector: sector.components.nbytes
)


@dataclass(frozen=True)
class Plan:
    """A fit, laid over one image. It holds no pixels, so it is cheap to send."""

    fitted: Fitted
    layout: Layout
    source_dtype: np.dtype
    token: str = field(default_factory=lambda: uuid4().hex, compare=False)

    @property
    def mode(self) -> Mode:
        """What all channels share."""
        return self.fitted.mode

    @property
    def dtype(self) -> np.dtype:
        """The type of the denoised image."""
        return np.dtype(self.fitted.dtype or np.float32)

    @property
    def tile(self) -> tuple[int, ...]:
        """The shape of a tile, along the coupled axes."""
        return self.fitted.tile or ()

    @property
    def overlap(self) -> tuple[int, ...]:
        """The margin that is solved with it."""
        return self.fitted.overlap or ()

    @cached_property
    def pipelines(self) -> tuple[Pipeline, ...]:
        """That of each channel."""
        return tuple(build_pipeline(each, self.mode, self.token) for each in self.fitted.channels)

    def written_as(self, dtype: DTypeLike) -> "Plan":
        """Return the same run with another type of result."""
        return replace(self, fitted=replace(self.fitted, dtype=np.dtype(dtype).name))

    @cached_property
    def sectors(self) -> SectorGrid:
        """The parts of a long movie whose work many tiles share."""
        return SectorGrid.of(self.layout, self.mode.time_window)

    @property
    def field_dtype(self) -> np.dtype:
        """The type of the field."""
        return self.dtype if self.dtype == np.float64 else np.dtype(np.float32)

    def _on_all_axes(self, coupled: tuple[int, ...], elsewhere: int) -> tuple[int, ...]:
        values = dict(zip(self.layout.coupled, coupled, strict=True))
        return tuple(values.get(axis, elsewhere) for axis in range(len(self.layout.shape)))

    @property
    def tile_shape(self) -> tuple[int, ...]:
        """The shape of a whole tile, over every axis."""
        return self._on_all_axes(self.tile, 1)

    @property
    def grid(self) -> tuple[int, ...]:
        """The number of tiles along each axis."""
        return tuple(
            -(-n // side) for n, side in zip(self.layout.shape, self.tile_shape, strict=True)
        )

    @property
    def tile_count(self) -> int:
        """The number of tiles in all."""
        return prod(self.grid)

    @property
    def whole(self) -> Window:
        """The window of all pixels."""
        return whole_window(self.layout.shape)

    def affordable_workers(self, wanted: int) -> int:
        """Limit a number of threads to what the free memory holds."""
        is_guided = any(each.parts.is_microscope for each in self.fitted.channels)
        tiling = Tiling.of(self.layout, self.source_dtype, self.mode, is_guided)
        each = max(tiling.tile_bytes(self.tile, self.overlap), self.sectors.bytes_to_solve)
        return max(1, min(wanted, int(0.7 * free_memory() / each)))

    def indices(self, region: Window | None = None) -> Iterator[Index]:
        """List the tiles, or those that touch `region`, in the order in which to solve them."""
        return chain.from_iterable(self.tile_groups(region))

    def tile_groups(self, region: Window | None = None) -> Iterator[list[Index]]:
        """List the tiles in runs that share their sectors or components; or else one by one."""
        sides = zip(region or self.whole, self.tile_shape, strict=True)
        ranges = [range(s.start // side, -(-s.stop // side)) for s, side in sides]
        if not self.sectors.splits:
            shared = self.layout.channel_axes if "C" in self.fitted.couple else ()
            for first in product(*(r[:1] if a in shared else r for a, r in enumerate(ranges))):
                yield list(
                    product(*(r if a in shared else [first[a]] for a, r in enumerate(ranges)))
                )
            return
        time, in_plane = self.layout.coupled[0], self.layout.coupled[-2:]
        split, frames = self.sectors.splits[time], self.tile_shape[time]
        windows = groupby(
            ranges[time], lambda k: split.touching(slice(k * frames, k * frames + 1))[0]
        )
        # Each plane goes through one window after another, so that its sectors can be dropped.
        order = [axis for axis in range(len(ranges)) if axis not in (time, *in_plane)]
        runs = [list(run) for _, run in windows]
        planes = product(*(ranges[axis] for axis in order))
        for plane, run, part in product(planes, runs, product(*(ranges[a] for a in in_plane))):
            place = dict(zip((*order, *in_plane), (*plane, *part), strict=True))
            yield [tuple(place.get(axis, k) for axis in range(len(ranges))) for k in run]

    def core(self, index: Index) -> Window:
        """Return the pixels that a tile answers for."""
        sides = zip(index, self.tile_shape, self.layout.shape, strict=True)
        return tuple(slice(k * side, min((k + 1) * side, length)) for k, side, length in sides)

    def window(self, core: Window) -> Window:
        """Return the pixels that are read to denoise `core`."""
        margins, shape = self._on_all_axes(self.overlap, 0), self.layout.shape
        window = list(map(with_fast_margin, core, margins, shape))
        if self.mode.averages_frames:  # no transform runs along time
            time = self.layout.coupled[0]
            window[time] = with_margin(core[time], margins[time], shape[time])
        return tuple(window)

    def widened(self, window: Window) -> list[Window]:
        """List all that the stages read for a window."""
        return self.pipelines[self.layout.channel_of(window)].widened(self.layout, window)

    def sectors_of(self, core: Window, with_field: bool) -> list[Index]:
        """List the sectors that are needed to denoise `core`."""
        layout, region = self.layout, list(core)
        stages = self.pipelines[layout.channel_of(core)].stages
        if not self.sectors.splits or not any(isinstance(stage, LowRank) for stage in stages):
            return []
        wanted = tuple(core[axis] for axis in layout.coupled)
        rebuilt = rebuilt_region(self.mode.keep_light, wanted, layout.coupled_shape, with_field)
        for axis, part in zip(layout.coupled, rebuilt, strict=True):
            region[axis] = part
        return self.sectors.touching(tuple(region))

    def _block(self, pixels: Array, window: Window, request: Request) -> Block:
        """Return a window's pixels with what the fit knows of that place."""
        layout, channel = self.layout, self.layout.channel_of(window)
        noise, mask = self.pipelines[channel].noise, self.fitted.channels[channel].mask
        noise = noise and noise_in(noise, layout, window)
        block = Block.of(pixels, noise, request._replace(tol=self.mode.tol))
        if mask is None or mask.shape != layout.coupled_shape[-2:]:
            return block
        rows, columns = (window[axis] for axis in layout.coupled[-2:])
        return replace(block, gaps=mask.gaps_in(block.values, rows, columns))

    def has_sector(self, index: Index) -> bool:
        """Tell whether a sector is solved and still kept."""
        return (self.token, index) in _SECTORS

    def sector(self, pixels_in: Read, index: Index, request: Request) -> Sector:
        """Return a sector. It is kept until one is solved that is two windows away in time."""
        layout, window, time = self.layout, self.sectors.window(index), self.layout.coupled[0]

        def solve() -> Sector:
            _SECTORS.forget(
                lambda key: key[0] == self.token and abs(key[1][time] - index[time]) > 1
            )
            channel = layout.channel_of(window)
            pipeline, parts = self.pipelines[channel], self.fitted.channels[channel].parts
            frames = layout.to_solver(pipeline.reader(pixels_in, layout)(window))
            frames = frames.reshape(len(frames), *frames.shape[-2:])  # it is one slice thick
            block = self._block(frames, window, request)
            return solve_sector(block, pipeline, removes_outliers=parts.outliers)

        return _SECTORS.get((self.token, index), solve, request.checkpoint)

    def release(self) -> None:
        """Drop the sectors and components that are kept."""
        forget_components(self.token)
        _SECTORS.forget(lambda key: key[0] == self.token)

    def _components(
        self, window: Window, pixels_in: Read, request: Request
    ) -> tuple[Denoised, ...]:
        layout = self.layout

        def block_of(channel: int) -> Block:
            own = layout.in_channel(window, channel)
            pixels = self.pipelines[channel].reader(pixels_in, layout)(own)
            return self._block(layout.to_solver(pixels), own, request)

        key = self.token, *((part.start, part.stop) for part in layout.in_channel(window, 0))
        return denoised_components(key, self.fitted.channels, self.pipelines, block_of, request)

    def process(
        self, core: Window, pixels_in: Read, sectors: Mapping[Index, Sector], request: Request
    ) -> Denoised:
        """Denoise `core`, given its sectors and a way to read what is `widened` for its window."""
        layout, window = self.layout, self.window(core)
        pipeline, inside = self.pipelines[layout.channel_of(core)], relative(core, window)
        pixels = pipeline.reader(pixels_in, layout)(window)
        block = self._block(layout.to_solver(pixels), window, request)
        if isinstance(pipeline.stages[-1], FromComponents):
            block = replace(block, components=self._components(window, pixels_in, block.request))
        wanted = tuple(inside[axis] for axis in layout.coupled)
        if self.mode.averages_frames:  # only the core is solved, and comes back
            origin = tuple(window[axis].start for axis in layout.coupled)
            placed = [self.sectors.placed(index, sectors[index]) for index in sorted(sectors)]
            position = TilePosition(wanted, origin, self.overlap, placed)
            result = pipeline.run(replace(block, position=position))
        else:
            result = pipeline.run(block).within(wanted)
        # The alternating method is expected to stall; its gap is in the record.
        if not result.converged and self.mode.method != "alternating":
            warnings.warn(
                f"A tile stopped at a relative gap of {result.relative_gap:.2g}, above the "
                "tolerance. The weights may be far too large for this image.",
                ConvergenceWarning,
                stacklevel=2,
            )
        image, field = convert(layout.from_solver(result.image), self.dtype), None
        if result.field is not None:
            field = np.stack(list(map(layout.from_solver, result.field)), dtype=self.field_dtype)
        sums = self._sums(core, pixels[inside], image)
        return result._replace(image=image, field=field, sums=sums)

    def _sums(self, core: Window, before: Array, after: Array) -> PlaneSums:
        layout = self.layout
        chosen = self.fitted.channels[layout.channel_of(core)]
        noise = None if chosen.noise is None else noise_in(chosen.noise, layout, core)
        before, after = layout.to_solver(before), layout.to_solver(after)
        sums = plane_sums(before, after, noise, removes_outliers=chosen.parts.outliers)
        return tuple(zip(layout.planes_in(core), sums, strict=True))

    def solve(self, source: ArraySource, core: Window, request: Request) -> Denoised:
        """Read and denoise `core`."""
        request.checkpoint()
        sectors, left = {}, self.sectors_of(core, request.with_field)
        while left:  # rather than wait for another thread, take one that it has not begun
            index = min(left, key=lambda k: (self.token, k) in _SECTORS.under_way)
            sectors[index] = self.sector(partial(read, source), index, request)
            left.remove(index)
        return self.process(core, partial(read, source), sectors, request)


@dataclass(frozen=True, kw_only=True)
class ChannelPlan(Plan):
    """That of a channel which is an array of its own, but is denoised together with others."""

    joint: Plan  # of all of them as one array
    arrays: tuple[ArraySource, ...]
    number: int

    def solve(self, source: ArraySource, core: Window, request: Request) -> Denoised:
        """Denoise `core` of this channel, whose pixels are those of `source`."""
        joint = replace(self.joint.written_as(self.dtype), token=self.token)
        axis, arrays = joint.layout.axes.index("C"), list(self.arrays)
        arrays[self.number] = source
        joined = stacked([partial(read, a) for a in arrays], source.shape, joint.source_dtype, axis)
        own = slice(self.number, self.number + 1)
        result = joint.solve(joined, (*core[:axis], own, *core[axis:]), request)
        field = None if result.field is None else result.field.squeeze(axis + 1)
        offset = self.number * self.layout.channel_count
        sums = tuple(((channel - offset, *place), each) for (channel, *place), each in result.sums)
        return result._replace(image=result.image.squeeze(axis), field=field, sums=sums)
