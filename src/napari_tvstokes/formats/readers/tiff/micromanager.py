"""Micro-Manager's stacks and NDTiff sets, which describe themselves in JSON."""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from math import prod
from pathlib import Path
from typing import NamedTuple

import numpy as np
from tifffile import TiffFile, TiffPage, read_ndtiff_index

from ....base.arrays import Json
from ...paths import is_litter, natural_order
from ...series import Series, SeriesFields
from ..accounting import Contents
from ..grid import PlaneGrid, check_promise
from ..lazy_planes import MISSING
from ..values import micrometres, number, packed_colour, spread, timing
from .pages import Stored, follow_chain, frames_of, resolution_of, series_of_pages

_TAG = 51123
_PROMISED = {"P": "Positions", "T": "Frames", "Z": "Slices", "C": "Channels"}
_INDEX_KEYS = ("PositionIndex", "FrameIndex", "SliceIndex", "ChannelIndex")
_DEPTH = "ZPosition_um_Intended"
_NDTIFF_AXES = ("time", "z", "channel")


class _Plane(NamedTuple):
    place: tuple[int | str, ...]  # along P, T, Z and C
    stored: Stored
    page_offset: int = 0
    json_span: tuple[int, int] = (0, 0)  # offset and length, where an index gives them


def _as_json(value: object) -> Json:
    with suppress(ValueError):
        value = json.loads(value) if isinstance(value, str | bytes) else value
    return value if isinstance(value, dict) else {}


def _page_json(file: TiffFile, offset: int) -> Json:
    file.filehandle.seek(offset)
    return _as_json(TiffPage(file, 0).tags.valueof(_TAG))


def _summary(file: TiffFile) -> Json:
    """Return the settings of the acquisition: from the header, the first page or ImageJ's Info."""
    first, info = _as_json(file.pages.first.tags.valueof(_TAG)), file.imagej_metadata or {}
    shown = _as_json(info.get("Info"))
    header = (file.micromanager_metadata or {}).get("Summary")
    sources = (first, shown, shown.get("Summary"), first.get("Summary"), header)
    return {key: value for source in sources for key, value in _as_json(source).items()}


def _place_of(info: Json) -> tuple[int, ...]:
    keys = (key if key in info else key.removesuffix("Index") for key in _INDEX_KEYS)
    return tuple(int(number(info.get(key))) for key in keys)


def _planes_in(path: Path) -> Iterator[_Plane]:
    with TiffFile(path) as file:
        chain, header = follow_chain(file), file.micromanager_metadata or {}
        if chain.loose_end > file.filehandle.size:
            raise ValueError(f"the pages of {path.name} end early")
        rows = np.asarray(header.get("IndexMap", np.empty((0, 5))), np.uint32).tolist()
        places = {offset: (p, t, z, c) for c, z, t, p, offset in rows}
        for page in frames_of(file, chain.length):
            place = places.get(page.offset) or _place_of(_page_json(file, page.offset))
            yield _Plane(
                tuple(np.array(place).astype(np.int32).tolist()), Stored.of(page), page.offset
            )


def stack_files(path: Path) -> list[Path]:
    """List the microscope's files of an acquisition: one or more for each position."""
    prefix, marker, _ = path.name.partition("_MMStack")
    if not marker:
        return [path]
    names = (p.name for p in path.parent.iterdir() if p.suffix.lower() == ".tif")
    ours = [name for name in names if name.startswith(prefix + marker) and not is_litter(name)]
    paths = map(path.with_name, sorted({path.name, *ours}, key=natural_order))
    return list(filter(_is_original, paths))


def _is_original(path: Path) -> bool:
    """Tell a file of the microscope from a result that was saved beside it."""
    with TiffFile(path) as file:
        return bool(file.is_micromanager)


def _ndtiff_planes(index: Path) -> Iterator[_Plane]:
    alike: dict[tuple[object, ...], TiffPage] = {}
    for axes, name, offset, *layout in read_ndtiff_index(index):
        if (key := (name, *layout[:3])) not in alike:  # width, height and type
            with TiffFile(index.with_name(name)) as file:
                alike[key] = next(p for p in file.pages if p.dataoffsets[0] >= offset).aspage()
        stored = Stored.at(alike[key], offset)
        if stored.end > stored.path.stat().st_size:
            raise ValueError(f"the pixels of {name} end early")
        position = " ".join(f"{k} {v}" for k, v in axes.items() if k not in _NDTIFF_AXES)
        yield _Plane(
            (position, *(axes.get(key, 0) for key in _NDTIFF_AXES)),
            stored,
            0,
            (layout[4], layout[5]),
        )


def _grid(
    planes: list[_Plane], summary: Json, is_stack: bool
) -> tuple[PlaneGrid, list[list[int | str]]]:
    """Return the grid of all positions, and what each place along its axes is called."""
    along = []
    for axis, key in enumerate(_PROMISED.values()):
        values = list(dict.fromkeys(plane.place[axis] for plane in planes))
        counted = [value for value in values if isinstance(value, int)]
        if len(counted) == len(values):
            promised = range(min(*counted, 0), max(max(counted) + 1, int(number(summary.get(key)))))
            check_promise(len(promised), len(planes))
            values = list(promised if is_stack else sorted(counted))
        along.append(values)
    check_promise(prod(map(len, along)), len(planes))
    keys = np.full([len(values) for values in along], MISSING)
    ranks = [{value: k for k, value in enumerate(values)} for values in along]
    for k, plane in enumerate(planes):
        keys[tuple(rank[value] for rank, value in zip(ranks, plane.place, strict=True))] = k
    return PlaneGrid(keys, "".join(_PROMISED)), along


def _step(slices: dict[int, Json]) -> float:
    """Return the distance between slices, from where each was meant to be."""
    depths = {k: number(info[_DEPTH]) for k, info in slices.items() if _DEPTH in info}
    steps = np.diff([*depths.values()]) / np.diff([*depths])
    return float(f"{abs(np.median(steps)):.9g}") if len(steps) else 0.0


def _metadata(
    planes: list[_Plane], grid: PlaneGrid, summary: Json, channels: Sequence[int | str]
) -> SeriesFields:
    def info(key: int) -> Json:
        if not planes[key].page_offset:
            with planes[key].stored.path.open("rb") as raw:
                raw.seek(planes[key].json_span[0])
                return _as_json(raw.read(planes[key].json_span[1]))
        with TiffFile(planes[key].stored.path) as file:
            return _page_json(file, planes[key].page_offset)

    first_key = int(grid.keys[grid.keys != MISSING][0])
    first, frames = info(first_key), spread(grid.along("T"))
    stamps = {t: float(info(key).get("ElapsedTime-ms", "nan")) / 1e3 for t, key in frames.items()}
    step, notes = timing(stamps, number(summary.get("Interval_ms")) / 1e3)
    size = number(first.get("PixelSizeUm")) or summary.get("PixelSize_um")
    depth, names = summary.get("z-step_um"), dict(enumerate(summary.get("ChNames") or ()))
    if planes[first_key].json_span[1]:  # NDTiff's summary has neither, but each plane has its own
        depth = depth or _step({k: info(key) for k, key in spread(grid.along("Z")).items()})
        firsts = (each.keys[each.keys != MISSING][:1].tolist() for each in grid.split("C"))
        own = zip(channels, firsts, strict=True)
        names = names or {
            c: str(info(k).get("Channel") or "")
            for c, keys in own
            for k in keys
            if isinstance(c, int)
        }
    sizes = micrometres(X=size, Y=size, Z=depth)
    colours: dict[int | str, object] = dict(enumerate(summary.get("ChColors") or ()))
    return {
        "name": str(first.get("PositionName") or ""),
        "scales": resolution_of(planes[first_key].stored.like) | sizes | step,
        "channel_names": tuple(c if isinstance(c, str) else names.get(c, "") for c in channels),
        "channel_colours": tuple(packed_colour(int(number(colours.get(c)))) for c in channels),
        "stage": {c: number(first[key]) for c in "XYZ" if (key := f"{c}PositionUm") in first},
        "notes": notes,
    }


def calibration(file: TiffFile) -> SeriesFields:
    """Return what the JSON adds to a file whose planes are arranged by other metadata."""
    first, summary = file.pages.first, _summary(file)
    planes = [_Plane((0,) * 4, Stored.of(first), first.offset)]
    channels = list(range(len(summary.get("ChNames") or ())))
    return _metadata(planes, PlaneGrid.filled({}, [0]), summary, channels)


def _positions(planes: list[_Plane], summary: Json, is_stack: bool) -> list[Series | None]:
    grid, along = _grid(planes, summary, is_stack)
    stored, found = [plane.stored for plane in planes], list[Series | None]()
    for position, each in zip(along[0], grid.split("P"), strict=True):
        if each.is_empty:
            found.append(None)
            continue
        fields = _metadata(planes, each, summary, along[-1]) | {"kind": "micromanager"}
        if not fields["name"] and len(along[0]) > 1:
            fields["name"] = position if isinstance(position, str) else f"Pos{position}"
        found.append(series_of_pages(stored, each, **fields))
    return found


def read(path: Path, file: TiffFile) -> Contents | None:
    """Describe each position of an acquisition, or none if the JSON does not place the planes."""
    summary, index = _summary(file), path.with_name("NDTiff.index")
    planes = list(_ndtiff_planes(index)) if file.is_ndtiff and index.exists() else []
    if not any(map(path.samefile, {plane.stored.path for plane in planes})):
        planes = [plane for each in stack_files(path) for plane in _planes_in(each)]
    if len({plane.place for plane in planes}) < len(planes):  # as with a copy beside the files
        planes = [plane for plane in planes if path.samefile(plane.stored.path)]
    if not planes or len({plane.place for plane in planes}) < len(planes):
        return None
    by_size = defaultdict(list)
    for plane in planes:
        by_size[plane.stored.like.shape, plane.stored.like.dtype].append(plane)
    # A plane that was saved as a file of its own has the summary of the whole acquisition too.
    is_stack = len(planes) > 1 or "Summary" in (file.micromanager_metadata or {})
    is_stack &= len(by_size) == 1
    found = [each for alike in by_size.values() for each in _positions(alike, summary, is_stack)]
    return Contents(list(filter(None, found)), len(planes), len(found), (index,))
