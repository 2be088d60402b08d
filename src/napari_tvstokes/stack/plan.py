"""A run with nothing left to choose: its tiles, and how each is solved."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from typing import Any

import numpy as np

from ..analysis.verdict import Verdict
from ..solver.operators import Array
from ..solver.progress import ConvergenceWarning
from .axes import Layout, Window, relative
from .block import Denoised, Request, convert, denoise_block
from .channel import Parts
from .fit import Fit, fit
from .frames import Nest, denoise_frames
from .memory import free_memory
from .overlap import default_overlap, nested_overlaps
from .settings import MODELS, Settings
from .source import ArraySource, read
from .tiles import Tiling, widened

Index = tuple[int, ...]


def _single_if_alone(values: tuple[Any, ...]) -> Any:
    return values[0] if len(values) == 1 else values


@dataclass(frozen=True)
class Plan:
    """Holds no pixels, so it is cheap to send to a worker."""

    layout: Layout
    source_dtype: np.dtype
    fit: Fit
    settings: Settings  # with every automatic choice filled in

    @classmethod
    def make(
        cls,
        source: ArraySource,
        settings: Settings,
        *,
        fitted: Fit | None = None,
        checkpoint: Callable[[], None] = lambda: None,
    ) -> "Plan":
        """Check the settings against `source`, and fit to it unless that has been done."""
        by_line = 1 in (settings.tile or ())
        layout = Layout.of(tuple(source.shape), settings.axes, settings.couple, by_line=by_line)
        dtype = np.dtype(source.dtype)
        tiling = Tiling.of(layout, dtype, settings)
        tile = tuple(map(min, settings.tile or tiling.default_tile(), layout.coupled_shape))
        tiling.check_memory(tile, settings.overlap or (0,) * len(tile))
        if fitted is None:
            needs_sigma = settings.overlap is None and tile != layout.coupled_shape
            fitted = fit(source, layout, settings, needs_sigma=needs_sigma, checkpoint=checkpoint)
        overlap = settings.overlap or default_overlap(fitted, settings)
        tile = tile if settings.tile else tiling.with_room_for(tile, overlap)
        tiling.check_memory(tile, overlap)
        noises = tuple(channel.noise for channel in fitted.channels)
        resolved = replace(
            settings,
            axes=settings.axes or layout.axes,
            weights=_single_if_alone(tuple(channel.weights for channel in fitted.channels)),
            noise=None if settings.noise is None else _single_if_alone(noises),
            spacing=fitted.spacing,
            tile=tile,
            overlap=overlap,
            model=MODELS[not any(channel.parts.is_microscope for channel in fitted.channels)],
            motion=settings.motion is not False if settings.averages_frames else settings.motion,
            keep_light=settings.light_window or settings.keep_light,
            fit_spacing=None,
            **{
                name: _single_if_alone(tuple(getattr(c.parts, name) for c in fitted.channels))
                for name in Parts._fields
            },
        )
        return cls(layout, dtype, fitted, resolved)

    def as_named(self) -> "Plan":
        """Give an upright scan its own letters back, for writing it."""
        axes = self.settings.axes or self.layout.axes
        couple = "".join(axes[axis] for axis in self.layout.coupled)
        return replace(self, layout=Layout(self.layout.shape, axes, couple))

    def verdicts(self, checkpoint: Callable[[], None] = lambda: None) -> tuple[Verdict, ...]:
        """Try the settings on each channel's sample. That is done once for each strength."""
        return tuple(check(self.settings.strength, checkpoint) for check in self.fit.checks)

    def warnings(self, names: Sequence[str] = ()) -> list[str]:
        """Say what the verdicts found, and in which channels if there are several."""
        verdicts, found = self.verdicts(), defaultdict[str, list[str]](list)
        for number, verdict in enumerate(verdicts):
            if text := " ".join(verdict.warnings):
                name = names[number] if len(names) == len(verdicts) else ""
                found[text].append(name or str(number))
        if len(verdicts) == 1:
            return list(found)
        return [f"Channel {', '.join(which)}: {text}" for text, which in found.items()]

    @property
    def dtype(self) -> np.dtype:
        """The type of the denoised image."""
        return np.dtype(self.settings.dtype or np.float32)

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
        return self._on_all_axes(self.settings.tile, 1)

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
        return tuple(slice(0, length) for length in self.layout.shape)

    def affordable_workers(self, wanted: int) -> int:
        """Limit a number of threads to what the free memory holds."""
        tiling = Tiling.of(self.layout, self.source_dtype, self.settings)
        each = tiling.tile_bytes(self.settings.tile, self.settings.overlap)
        return max(1, min(wanted, int(0.7 * free_memory() / each)))

    def indices(self, region: Window | None = None) -> Iterator[Index]:
        """List the tiles, or those that touch `region`."""
        sides = zip(region or self.whole, self.tile_shape, strict=True)
        return product(*(range(s.start // side, -(-s.stop // side)) for s, side in sides))

    def core(self, index: Index) -> Window:
        """Give the pixels that a tile answers for."""
        sides = zip(index, self.tile_shape, self.layout.shape, strict=True)
        return tuple(slice(k * side, min((k + 1) * side, length)) for k, side, length in sides)

    def window(self, core: Window) -> Window:
        """Give the pixels that are read to denoise `core`."""
        extras = self._on_all_axes(self.settings.overlap, 0)
        window = list(map(widened, core, extras, self.layout.shape))
        if self.settings.averages_frames:  # no transform runs along time
            time = self.layout.coupled[0]
            start, stop = core[time].start - extras[time], core[time].stop + extras[time]
            window[time] = slice(max(start, 0), min(stop, self.layout.shape[time]))
        return tuple(window)

    def process(self, core: Window, block: Array, request: Request) -> Denoised:
        """Denoise `core`, given the pixels of its window."""
        layout, settings = self.layout, self.settings
        window, pixels = self.window(core), layout.to_solver(block)
        channel = self.fit.channels[layout.channel_of(core)].within(layout, window)
        inside = relative(core, window)
        if settings.averages_frames:
            own, read = (tuple(each[axis] for axis in layout.coupled) for each in (inside, window))
            nest = Nest.of(own, read, *nested_overlaps(self.fit, settings))
            result = denoise_frames(pixels, nest, channel, settings, request)
            inside = (slice(None),) * len(inside)
        else:
            result = denoise_block(pixels, channel, settings, request)
        # The alternating method is expected to stall; its gap is in the record.
        if not result.converged and settings.method != "alternating":
            warnings.warn(
                f"A tile stopped at a relative gap of {result.relative_gap:.2g}, above the "
                "tolerance. The weights may be far too large for this image.",
                ConvergenceWarning,
                stacklevel=2,
            )
        image, field = convert(layout.from_solver(result.image)[inside], self.dtype), None
        if result.field is not None:
            components = [layout.from_solver(part)[inside] for part in result.field]
            field = np.stack(components, dtype=self.field_dtype)
        return result._replace(image=image, field=field)

    def solve(self, source: ArraySource, core: Window, request: Request) -> Denoised:
        """Read and denoise `core`."""
        request.checkpoint()
        return self.process(core, read(source, self.window(core)), request)


def intersection(first: Window, second: Window) -> Window:
    """Give what two overlapping windows share."""
    pairs = zip(first, second, strict=True)
    return tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in pairs)


def window_shape(window: Window) -> tuple[int, ...]:
    """Give a window's lengths."""
    return tuple(part.stop - part.start for part in window)
