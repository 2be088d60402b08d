"""Write OME-Zarr 0.4 or 0.5, with a pyramid. Each tile covers whole chunks."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from yaozarrs import v04, v05

from ...solver.checks import working_dtype
from ...solver.operators import Array
from ...stack.axes import Window
from ...stack.block import convert
from ...stack.calibration import Scale, known_unit
from ..readers.ome_zarr import RECORD_KEY
from ..record import Record
from .target import Sink, Storage, Target

VERSIONS = ("0.4", "0.5")
_SMALLEST_LEVEL = 256
_AXIS_TYPES = {"t": "time", "c": "channel", "z": "space", "y": "space", "x": "space"}
_COLOURS = {"red": "FF0000", "green": "00FF00", "blue": "0000FF"}


def _arranged(target: Target) -> tuple[Target, str]:
    """Give the target in OME-Zarr's order, and its axis names. Unnamed axes take z, then t."""
    axes = target.arranged(fold=True).order
    unnamed, free = [c for c in axes if c not in "TCZYX"], [c for c in "ZTC" if c not in axes]
    if len(unnamed) > len(free):
        raise ValueError(f"OME-Zarr cannot hold the axes {axes}. Write a .tif instead.")
    letters = {c: c for c in axes} | dict(zip(free, unnamed[::-1], strict=False))
    names = "".join(c for c in "TCZYX" if c in letters)
    return target.arranged("".join(letters[c] for c in names), fold=True), names.lower()


def _level_shapes(shape: tuple[int, ...]) -> list[tuple[int, ...]]:
    shapes = [shape]
    while max(shapes[-1][-2:]) > (_SMALLEST_LEVEL if len(shapes) > 1 else 32):
        shapes.append((*shape[:-2], *(-(-length // 2) for length in shapes[-1][-2:])))
    return shapes


def _halved(block: Array) -> Array:
    """Average 2x2 pixels; an odd edge is repeated."""
    odd = [(0, 0)] * (block.ndim - 2) + [(0, length % 2) for length in block.shape[-2:]]
    even = np.pad(block, odd, mode="edge") if any(map(any, odd)) else block
    with np.errstate(invalid="ignore", over="ignore"):
        rows = np.add(even[..., ::2, :], even[..., 1::2, :], dtype=working_dtype(block.dtype))
        return convert((rows[..., ::2] + rows[..., 1::2]) / 4, block.dtype)


@dataclass(frozen=True)
class _ZarrSink:
    """Writes a tile to each level for which it is a whole chunk."""

    levels: list[Any]

    def __call__(self, window: Window, block: Array) -> None:
        block = np.asarray(block, self.levels[0].dtype)
        for number, level in enumerate(self.levels):
            if number:
                block = _halved(block)
                window = (
                    *window[:-2],
                    *(slice(s.start // 2, -(-s.stop // 2)) for s in window[-2:]),
                )
            level[window] = block


def _fill_chunk(finer: Any, coarser: Any, index: tuple[int, ...]) -> None:
    window = tuple(slice(k * n, (k + 1) * n) for k, n in zip(index, coarser.chunks, strict=True))
    doubled = (slice(2 * part.start, 2 * part.stop) for part in window[-2:])
    coarser[window] = _halved(finer[(*window[:-2], *doubled)])


def _omero(target: Target) -> dict[str, Any] | None:
    if "omero" in target.series.display and not target.folded:
        return target.series.display["omero"]
    is_integer = target.dtype.kind in "iu"
    low, high = (np.iinfo(target.dtype).min, np.iinfo(target.dtype).max) if is_integer else (0, 1)
    window = {"min": low, "max": high, "start": low, "end": high}
    channels = [
        {"label": name, "color": _COLOURS.get(name, "FFFFFF"), "window": window, "active": True}
        for name in target.channel_names
    ]
    return {"channels": channels} if channels else None


def _image_metadata(target: Target, names: str, version: str) -> dict[str, Any]:
    scales = [target.series.scales.get(letter, Scale()) for letter in target.order]
    datasets = []
    for level in range(len(_level_shapes(target.shape))):
        factors = list(zip(scales, [1] * (len(names) - 2) + [2**level] * 2, strict=True))
        changes = [{"type": "scale", "scale": [s.step * f for s, f in factors]}]
        shifts = [s.origin + s.step * (f - 1) / 2 for s, f in factors]  # to the pixels' centre
        changes += [{"type": "translation", "translation": shifts}] * any(shifts)
        datasets.append({"path": str(level), "coordinateTransformations": changes})
    axes = [
        {"name": name, "type": _AXIS_TYPES[name], "unit": known_unit(scale.unit)}
        for name, scale in zip(names, scales, strict=True)
    ]
    multiscale = {"name": target.series.name or None, "axes": axes, "datasets": datasets}
    image = (v04 if version == "0.4" else v05).Image(multiscales=[{**multiscale, "type": "mean"}])
    info = image.model_dump(mode="json", exclude_none=True)
    return info | ({"omero": omero} if (omero := _omero(target)) else {})


class FormatWriter:
    """One image, or several in the layout of bioformats2raw."""

    can_resume = True

    def __init__(self, path: Path, targets: list[Target], storage: Storage) -> None:
        kind, version = targets[0].series.kind, storage.zarr_version
        self.version = version or (kind if kind in VERSIONS else VERSIONS[0])
        if self.version not in VERSIONS:
            raise ValueError(f"zarr_version must be '0.4' or '0.5', not {version!r}.")
        arranged = [_arranged(target) for target in targets]
        self.path, self.targets = path, [target for target, _ in arranged]
        self._names = [names for _, names in arranged]
        self._metadata = [_image_metadata(*pair, self.version) for pair in arranged]
        self._groups: list[Any] = []
        self._unfilled: list[tuple[Any, Any]] = []

    def _level(self, group: Any, number: int, names: str, **layout: Any) -> Any:
        if str(number) in group:
            return group[str(number)].with_config({"write_empty_chunks": True})
        if self.version == "0.4":
            codec: Any = {"id": "blosc", "cname": "lz4", "clevel": 5, "shuffle": 1}
            layout["chunk_key_encoding"] = {"name": "v2", "separator": "/"}
        else:
            codec = zarr.codecs.BloscCodec(cname="lz4", shuffle="shuffle")
            layout["dimension_names"] = list(names)
        config = {"write_empty_chunks": True}  # spares a comparison of every chunk with 0
        return group.create_array(
            str(number), compressors=codec, fill_value=0, config=config, **layout
        )

    def start(self, record_size: int) -> list[Sink]:
        """Create the arrays, but not the metadata that would make them an image."""
        self._root = zarr.open_group(
            self.path, mode="a", zarr_format=2 if self.version == "0.4" else 3
        )
        sinks: list[Sink] = []
        for number, (target, names) in enumerate(zip(self.targets, self._names, strict=True)):
            group = self._root if len(self.targets) == 1 else self._root.require_group(str(number))
            tile, levels = target.tile_shape[-2:], []
            for level, shape in enumerate(_level_shapes(target.shape)):
                chunks = (1,) * (len(shape) - 2) + tuple(map(min, tile, shape[-2:]))
                layout = {"shape": shape, "chunks": chunks, "dtype": target.dtype}
                levels.append(self._level(group, level, names, **layout))
            at_once = len(levels) if tile == target.shape[-2:] else 1
            sinks.append(_ZarrSink(levels[:at_once]))
            self._groups.append(group)
            self._unfilled += pairwise(levels[at_once - 1 :])
        return sinks

    def later_passes(self) -> Iterator[Any]:
        """Make each remaining level from the one below."""
        for finer, coarser in self._unfilled:
            grid = coarser.cdata_shape
            yield partial(_fill_chunk, finer, coarser), np.ndindex(grid), prod(grid)

    def finish(self, record: Record, checkpoint: Callable[[], None]) -> None:
        """Add the metadata."""

        def describe(group: Any, info: dict[str, Any]) -> None:
            group.attrs.update(
                info if self.version == "0.4" else {"ome": {"version": "0.5", **info}}
            )

        for leftover in self.path.rglob("*.partial"):  # zarr's own, from a worker that was killed
            leftover.unlink()
        for group, info in zip(self._groups, self._metadata, strict=True):
            describe(group, info)
        if len(self._groups) > 1:
            describe(self._root.require_group("OME"), {"series": [g.path for g in self._groups]})
            describe(self._root, {"bioformats2raw.layout": 3})
        self._root.attrs[RECORD_KEY] = record
