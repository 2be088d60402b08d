"""Where the tiles of one series go in an output."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from ...base.arrays import Array, Json
from ...base.layout import CHANNEL_LETTERS, Layout
from ...base.windows import Window
from ..series import Series

_Value = TypeVar("_Value")
_SAMPLE_COLOURS = {"red": "FF0000", "green": "00FF00", "blue": "0000FF"}


class Sink(Protocol):
    """Where the blocks of a target go. It pickles, so that each worker writes for itself.

    A task on a cluster can outlive its run, so a sink writes only while the output is its run's.
    """

    def __call__(self, window: Window, block: Array) -> None:
        """Store a block."""

    def holds(self, window: Window) -> bool:
        """Tell whether an interrupted run left this block intact."""


@dataclass(frozen=True)
class Target:
    """The denoised image or the field of a series, with its axes in a format's order.

    With `folded`, channels, RGB samples and the field's components all go along one C axis.
    """

    series: Series
    layout: Layout
    computed_dtype: np.dtype
    tile: tuple[int, ...]  # along each axis of the layout
    is_field: bool
    order: str = ""
    folded: bool = False

    def arranged(self, order: str | None = None, *, fold: bool = False) -> "Target":
        """Put the letters of `order` last and in that order; the others stay in front."""
        axes = self.layout.axes
        fold = self.is_field or (fold and "S" in axes)
        if fold:
            axes = "".join(c for c in axes if c not in CHANNEL_LETTERS) + "C"
        if order is None:  # as the source has them, as far as TIFF allows
            order = "CYX" if fold else "SYX" if axes.endswith("SYX") else "YXS"
        letters = [c for c in axes if c not in order] + [c for c in order if c in axes]
        return replace(self, order="".join(letters), folded=fold)

    @property
    def dtype(self) -> np.dtype:
        """The stored type; no format here streams single bits."""
        return np.dtype(np.uint8) if self.computed_dtype.kind == "b" else self.computed_dtype

    @property
    def _components(self) -> int:
        return len(self.layout.couple) if self.is_field else 1

    def _in_order(self, values: tuple[_Value, ...], for_folded: _Value) -> tuple[_Value, ...]:
        axes = self.layout.axes
        return tuple(
            for_folded if self.folded and c == "C" else values[axes.index(c)] for c in self.order
        )

    @property
    def shape(self) -> tuple[int, ...]:
        """The stored shape."""
        layout = self.layout
        return self._in_order(layout.shape, layout.channel_count * self._components)

    @property
    def tile_shape(self) -> tuple[int, ...]:
        """The shape of a whole tile."""
        return self._in_order(self.tile, self._components)

    @property
    def channel_count(self) -> int:
        """The length of the stored C axis."""
        return self.shape[self.order.index("C")] if "C" in self.order else 1

    @property
    def channel_colours(self) -> tuple[str, ...]:
        """A colour for each position along C, or none."""
        colours, names = self.series.channel_colours, self.channel_names
        if self.folded and not self.is_field:
            return tuple(_SAMPLE_COLOURS.get(name.rpartition(" ")[2], "") for name in names)
        return colours if len(colours) == self.channel_count and not self.folded else ()

    def losses(self, format: str, *kept: str) -> list[str]:
        """Warn of how the source is shown and measured, where a format has no place for that."""
        series, palette, function = self.series, self.series.palette, self.series.value_calibration
        is_ramp = palette is None or np.allclose(
            palette, np.linspace(0, palette[:, -1], palette.shape[1], axis=1), atol=512
        )
        stated = {
            "palette": ("colour map", not is_ramp),
            "inverted": ("inverted grey scale", series.is_inverted),
            "orientation": ("orientation tag", series.orientation != 1),
            "values": (f"calibration of values ({function})", bool(function)),
        }
        lost = [words for key, (words, has) in stated.items() if has and key not in kept]
        note = "There is no place in {} for its {}. A .tif of the same dtype keeps that."
        notes = [note.format(format, words) for words in lost]
        if series.maker_tags:
            notes.append(f"Of its {series.maker_tags} tags, all but the pixel size is left out.")
        return [] if self.is_field else notes

    @property
    def channel_names(self) -> tuple[str, ...]:
        """A name for each position along C, or none."""
        layout, names = self.layout, self.series.channel_names
        if not self.folded:
            return names if len(names) == self.channel_count else ()
        if "S" in layout.axes and len(names) * 3 == layout.channel_count:
            names = tuple(
                f"{name} {sample}".strip() for name in names for sample in _SAMPLE_COLOURS
            )
        if len(names) != layout.channel_count:
            is_rgb = (
                "S" in layout.axes and "C" not in layout.axes and layout.channel_count in (3, 4)
            )
            numbers = [f"channel {k}" for k in range(layout.channel_count)]
            names = tuple(["red", "green", "blue", "alpha"] if is_rgb else numbers)[: len(numbers)]
        if not self.is_field:
            return names
        return tuple(f"{name} d/d{letter.lower()}" for name in names for letter in layout.couple)

    def window(self, core: Window) -> Window:
        """Return where a tile of one channel goes."""
        first = self.layout.channel_of(core) * self._components
        return self._in_order(core, slice(first, first + self._components))

    def place(self, core: Window, data: Array) -> tuple[Window, Array]:
        """Return that window, and the tile in the stored order."""
        axes = self._in_order(tuple(range(1, len(core) + 1)), 0)
        data = data if self.is_field else data[None]
        unused = tuple(axis for axis in range(data.ndim) if axis not in axes)
        return self.window(core), data.transpose(*unused, *axes)[(0,) * len(unused)]


class Storage(NamedTuple):
    """The choices that formats offer."""

    zarr_version: str | None = None
    compress: bool = False  # for TIFF; the others always are


class Pass(NamedTuple):
    """Work that follows the tiles: a function that pickles, and the items to call it with."""

    function: Callable[[Any], object]
    items: Iterator[Any]
    length: int
    items_per_step: int  # of the progress
    collect: Callable[[Any], None] = lambda _: None  # is given each result


class Writer(Protocol):
    """A format. Making one checks that it can hold the targets, and writes nothing."""

    path: Path
    targets: list[Target]
    can_resume: bool
    notes: list[str]  # warnings of what the format cannot hold

    def start(self) -> list[Sink]:
        """Create the output, or open an unfinished one; return a sink for each target."""

    def later_passes(self) -> Iterator[Pass]:
        """Return the work that follows the tiles."""

    def finish(self, record: Json, checkpoint: Callable[[], None]) -> None:
        """Add the record, and whatever marks the output as whole."""
