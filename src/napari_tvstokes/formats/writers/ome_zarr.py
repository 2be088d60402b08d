"""Write OME-Zarr 0.4 or 0.5, with a pyramid. Each tile covers whole chunks."""

import os
import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec
from zarr.core.array_spec import ArrayConfig
from zarr.storage import StorePath

from ...base.arrays import Json
from ...base.disk import START_AGAIN, SpoiledRunError
from ...base.messages import Message
from ...base.units import Scale, converted
from ..multiscales import describe_pyramid
from ..readers.ome_zarr import STAGE_KEY
from ..series import RECORD_KEY, Level, Pyramid, StorePlace
from ..store import OME_XML, attributes, is_array
from . import ome_xml, omero
from .claimed_store import ClaimedStore
from .companions import Store
from .pyramid import ZarrSink, fill_chunk, halved_shape, usual_levels
from .target import Pass, Sink, Storage, Target

VERSIONS = ("0.4", "0.5")
_CHUNKS_PER_STEP = 4  # of a reduced level: about the time of one solve
# So that a chunk which is absent is one that was lost.
_EVERY_CHUNK = ArrayConfig.from_dict({"write_empty_chunks": True})


def _arranged(target: Target) -> tuple[Target, str]:
    """Return the target in OME-Zarr's order, and its letters there. Unnamed axes take Z, then T."""
    axes = target.arranged(fold=True).order
    unnamed, free = [c for c in axes if c not in "TCZYX"], [c for c in "ZTC" if c not in axes]
    if len(unnamed) > len(free):
        raise ValueError(f"OME-Zarr cannot hold the axes {axes}. Write a .tif instead.")
    letters = {c: c for c in axes} | dict(zip(free, unnamed[::-1], strict=False))
    names = "".join(c for c in "TCZYX" if c in letters)
    return target.arranged("".join(letters[c] for c in names), fold=True), names


def _levels(target: Target, source: StorePlace | None) -> tuple[Level, ...]:
    """Keep the source's levels where labels, tables or other wells depend on them."""
    if source is None or (source.pyramid.axes, source.pyramid.levels[0].shape) != (
        target.order,
        target.shape,
    ):
        return usual_levels(target.shape)
    has_companions = any((source.store / source.group / n).is_dir() for n in ("labels", "tables"))
    levels = source.pyramid.levels
    do_shrink = all(np.all(np.less_equal(b.shape, a.shape)) for a, b in pairwise(levels))
    is_kept = do_shrink and (has_companions or "/" in source.group)
    return levels if is_kept else usual_levels(target.shape)


class _Image:
    """One image of the output."""

    def __init__(self, target: Target, place: str) -> None:
        (self.target, self.axes), self.place = _arranged(target), place
        self.source = None if target.is_field else target.series.place
        self.levels = _levels(self.target, self.source)
        self.arrays: list[zarr.Array] = []
        self.filled_at_once = 1
        self._ranges: dict[int, tuple[float, float]] = {}

    def _array(self, store: Store, level: Level) -> zarr.Array:
        group, tile, shape = store.group(self.place), self.target.tile_shape[-2:], level.shape
        chunks = (1,) * (len(shape) - 2) + tuple(map(min, tile, shape[-2:]))
        if level.path in group:
            array = zarr.open_array(group.store_path / level.path, mode="r")
            if (array.shape, array.chunks) != (shape, chunks):
                raise ValueError(Message("Cannot resume: the shape differs.", START_AGAIN))
            return array
        layout: Json = {"shape": shape, "chunks": chunks, "dtype": self.target.dtype}
        if store.version == "0.4":
            layout["compressors"] = {"id": "blosc", "cname": "lz4", "clevel": 5, "shuffle": 1}
            layout["chunk_key_encoding"] = {"name": "v2", "separator": "/"}
        else:
            layout["compressors"] = BloscCodec(cname="lz4", shuffle="shuffle")
            layout["dimension_names"] = list(self.axes.lower())
        return group.create_array(level.path, fill_value=0, **layout)

    def start(self, store: Store, chunks: ClaimedStore) -> Sink:
        for level in self.levels:
            array = self._array(store, level)
            metadata: Any = array.metadata  # of either format, which zarr's types keep apart
            place = StorePath(chunks, array.path)
            self.arrays.append(zarr.Array(zarr.AsyncArray(metadata, place, _EVERY_CHUNK)))
        are_halves = all(b.shape == halved_shape(a.shape) for a, b in pairwise(self.levels))
        if are_halves and self.target.tile_shape[-2:] == self.target.shape[-2:]:
            self.filled_at_once = len(self.arrays)
        return ZarrSink(chunks.root, self.arrays[: self.filled_at_once])

    def is_whole(self, root: Path) -> bool:
        """Look for each level's files."""
        for level, array in zip(self.levels, self.arrays, strict=True):
            folder = root / self.place / level.path
            names = (name for *_, names in os.walk(folder) for name in names)
            if not is_array(folder) or sum(map(str.isdecimal, names)) < array.nchunks:
                return False
        return True

    def _note(self, found: omero.Extremes) -> None:
        for channel, low, high in found:
            least, most = self._ranges.get(channel, (low, high))
            self._ranges[channel] = min(least, low), max(most, high)

    def later_passes(self) -> Iterator[Pass]:
        for finer, coarser in pairwise(self.arrays[self.filled_at_once - 1 :]):
            grid = coarser.cdata_shape
            yield Pass(
                partial(fill_chunk, finer, coarser), np.ndindex(grid), prod(grid), _CHUNKS_PER_STEP
            )
        full = self.arrays[0]
        measure, count = partial(omero.extremes, full, self.axes), prod(full.cdata_shape)
        count = -(-count // omero.CHUNKS_PER_TASK)
        yield Pass(measure, omero.chunk_batches(full), count, 2, self._note)

    def _scale(self, letter: str) -> Scale:
        series = self.target.series
        scale = series.scales.get(letter, Scale())
        if letter in series.stage and scale.unit_for(letter) and not scale.origin:
            return scale._replace(origin=converted(series.stage[letter], "µm", scale.unit))
        return scale

    @property
    def pyramid(self) -> Pyramid:
        return Pyramid(self.axes, tuple(map(self._scale, self.target.order)), self.levels)

    def metadata(self) -> Json:
        series, multiscale = self.target.series, {**describe_pyramid(self.pyramid), "type": "mean"}
        multiscale |= {"name": series.name} if series.name else {}
        multiscale |= {"metadata": {STAGE_KEY: series.stage}} if series.stage else {}
        display = omero.describe_display(self.target, self._ranges, self.axes)
        return {"multiscales": [multiscale], "omero": display}


def _whole_store(targets: list[Target]) -> list[StorePlace]:
    """Return the place of each target if together they are all the images of one store."""
    places = [target.series.place for target in targets if target.series.place]
    is_whole = places and len({p.group for p in places}) == len(targets) == places[0].images
    return places if is_whole and not targets[0].is_field else []


class FormatWriter:
    """One image; several in the layout of bioformats2raw; or those of a store in its own layout."""

    can_resume = True

    def __init__(self, path: Path, targets: list[Target], storage: Storage) -> None:
        kind, version = targets[0].series.kind, storage.zarr_version
        self.version = version or (kind if kind in VERSIONS else VERSIONS[0])
        if self.version not in VERSIONS:
            raise ValueError(f"zarr_version must be '0.4' or '0.5', not {version!r}.")
        self._mirrored = _whole_store(targets)
        places = [str(k) for k in range(len(targets))] if len(targets) > 1 else [""]
        places = [place.group for place in self._mirrored] or places
        self._images = [_Image(*pair) for pair in zip(targets, places, strict=True)]
        self.path, self.targets = path, [image.target for image in self._images]
        self.notes = [note for t in self.targets for note in t.losses("OME-Zarr", "inverted")]

    def start(self) -> list[Sink]:
        """Create the arrays, but not the metadata that would make them an image."""
        self._chunks = ClaimedStore.claim(self.path)
        return [image.start(Store(self.path, self.version), self._chunks) for image in self._images]

    def later_passes(self) -> Iterator[Pass]:
        """Make each remaining level from the one below, and find the range of each channel."""
        return (later for image in self._images for later in image.later_passes())

    def _copy_companions(self, store: Store) -> None:
        sources = [(image.source, image.place) for image in self._images if image.source]
        levels = {s.store / s.group: {level.path for level in s.pyramid.levels} for s, _ in sources}
        if self._mirrored:
            store.copy(self._mirrored[0].store, "", levels, [])
            store.complete_plate([image.place for image in self._images])
            return
        for source, place in sources:
            store.copy(source.store / source.group, place, levels, [])

    def _list_images(self, store: Store) -> None:
        places, xml = [image.place for image in self._images], self.path / OME_XML
        if xml.exists():  # the source's, which may state another type
            types = {ome_xml.TYPES.get(target.dtype.name, "double") for target in self.targets}
            if len(types) == 1:
                stated = rb'(<(?:\w+:)?Pixels\b[^>]*\sType=")\w+'
                xml.write_bytes(re.sub(stated, rb"\g<1>" + types.pop().encode(), xml.read_bytes()))
        elif not {"multiscales", "plate", "well"} & set(attributes(self.path)):
            store.describe("OME", {"series": places})
            axes = [image.axes for image in self._images]
            xml.write_text(ome_xml.describe_images(places, self.targets, axes), encoding="utf-8")
            store.describe("", {"bioformats2raw.layout": 3})

    def finish(self, record: Json, checkpoint: Callable[[], None]) -> None:
        """Add what the source holds beside its pixels, and the metadata."""
        self._chunks.release()
        for image in self._images:
            if not image.is_whole(self.path):
                raise SpoiledRunError.lost(self.path)
        store = Store(self.path, self.version, checkpoint)
        self._copy_companions(store)
        for image in self._images:
            store.describe(image.place, image.metadata())
            if image.source:
                store.move_labels(image.place, image.source.pyramid, image.pyramid)
        self._list_images(store)
        store.describe("", {RECORD_KEY: record})
