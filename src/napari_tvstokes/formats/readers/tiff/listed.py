"""Files whose series tifffile lists: plain, ImageJ, and those of most vendors."""

import json
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from math import prod
from pathlib import Path
from typing import NamedTuple

import numpy as np
from tifffile import TiffFile, TiffPage, TiffPageSeries

from ...series import Series, SeriesFields, unique_axes
from ..accounting import Contents, unverified
from ..grid import PlaneGrid
from ..guesses import is_reduced_copy
from ..lazy_planes import MISSING, Planes, RawPlanes
from . import imagej, shaped, vendors
from .pages import Chain, Stored, follow_chain, frames_of, plane_of, resolution_of, series_of_pages

_SIDE_PICTURES = ("thumbnail", "label", "macro", "overview", "map", "probability")
_SLIDE_KINDS = ("svs", "ndpi", "qpi", "scn", "bif", "philips", "avs")
_POSITION_LETTERS = {"lsm": "MP", "fluoview": "R"}
_COMPARED_PAGES = 2000  # up to here each page is compared with the first; tifffile looks at four


class _Stack(NamedTuple):
    pages: list[Stored]
    grid: PlaneGrid
    plane: dict[str, int]
    kind: str
    name: str = ""
    description: str = ""


def _in_one_run(first: TiffPage, count: int) -> list[Stored]:
    return [Stored.at(first, first.dataoffsets[0] + k * first.nbytes) for k in range(count)]


def _promised(file: TiffFile) -> tuple[dict[str, int], str]:
    """Return the axes outside the plane as the header has them, and the kind of that header."""
    first = file.pages.first
    if first.shaped_description and first.shaped_description.startswith("{"):
        info = json.loads(first.shaped_description)
        shape, outside = info["shape"], len(info["shape"]) - len(first.shape)
        if outside > 0 and tuple(shape[outside:]) == first.shape:
            axes = info.get("axes") or "?" * outside + first.axes
            return dict(zip(unique_axes(axes), shape[:outside], strict=False)), "shaped"
    elif file.is_imagej:
        sizes = imagej.sizes_of(file.imagej_metadata or {})
        return sizes | ({"C": 1} if sizes.get("C") == first.samplesperpixel else {}), "imagej"
    return {}, ""


def _stopped(file: TiffFile, chain: Chain) -> _Stack | None:
    """Return the planes of a file that ends, between two planes, before its header says."""
    (sizes, kind), first, size = _promised(file), file.pages.first, file.filehandle.size
    if chain.length >= prod(sizes.values()):
        return None
    if chain.length == 1 and first.is_final:  # the planes may follow each other with no pages
        count, rest = divmod(size - first.dataoffsets[0], first.nbytes)
        if count >= prod(sizes.values()):
            return None
        if rest or not count:
            raise ValueError("its pixels end early")
        pages = _in_one_run(first, count)
    else:
        pages = [Stored.of(page) for page in frames_of(file, chain.length)]
    if chain.loose_end and size not in (chain.loose_end, pages[-1].end):
        raise ValueError("its pages end early")
    return _Stack(pages, PlaneGrid.filled(sizes, range(len(pages))), plane_of(first), kind)


def stack_of(series: TiffPageSeries) -> _Stack:
    """Return the pages of one of tifffile's series, and where each belongs."""
    first, axes, shape = series.keyframe, series.axes.upper(), list(series.shape)
    axes = unique_axes(axes if "X" in axes else axes[:-2].replace("Y", "?") + "YX"[-len(axes) :])
    if series.transform is not None:
        raise NotImplementedError("its values are encoded. Convert it with Bio-Formats")
    if "Y" not in axes:  # a scan along one line, through depth or time
        shape.insert(axes.index("X"), 1)
        axes = axes.replace("X", "YX")
    count = prod(shape) // first.size
    if series.kind != "ome" and series.dataoffset is not None:
        pages, there = _in_one_run(first, count), [True] * count
        if pages[-1].end > first.parent.filehandle.size:
            raise ValueError("its pixels end early")
    else:
        pages, there = [Stored.of(page) for page in series if page], list(map(bool, series))
    keys = np.where(there, np.cumsum(there) - 1, MISSING)
    splits = [k for k in range(len(shape)) if prod(shape[k:]) == first.size]
    split = max((k for k in splits if k <= axes.index("Y")), default=splits[-1])
    grid = PlaneGrid.filled(dict(zip(axes[:split], shape, strict=False)), keys)
    plane = dict(zip(axes[split:], shape[split:], strict=True))
    return _Stack(
        pages, grid, plane, series.kind, series.name or "", first.shaped_description or ""
    )


def _is_side_picture(series: TiffPageSeries) -> bool:
    is_named = series.kind in _SLIDE_KINDS and series.name.lower() in _SIDE_PICTURES
    return bool(is_named or series.keyframe.is_reduced or series.keyframe.is_mask)


def _whole_stacks(file: TiffFile, page_count: int) -> list[_Stack]:
    if page_count <= _COMPARED_PAGES:
        file.is_uniform = False
    stacks = []
    for series in [s for s in file.series if not _is_side_picture(s)] or file.series[:1]:
        stacks.append(main := stack_of(series))
        # In a plain file, tifffile takes any image of half the size for a reduced copy.
        for level in series.levels[1:] if series.kind == "generic" else ():
            if not _is_side_picture(level) and not level.keyframe.is_subifd:
                other = stack_of(level)
                if not is_reduced_copy(*(series_of_pages(*s[:3]) for s in (other, main))):
                    stacks.append(other)
    if stacks[0].kind == "imagej" and page_count > len(stacks[0].pages):
        extra = (file.pages[k].aspage() for k in range(len(stacks[0].pages), page_count))
        singles = [page for page in extra if not page.is_reduced]
        one = PlaneGrid.filled({}, [0])
        stacks += _joined([_Stack([Stored.of(p)], one, plane_of(p), "generic") for p in singles])
    return _joined(stacks)


def _joined(stacks: list[_Stack]) -> list[_Stack]:
    """Make one stack of equal frames that were written one at a time."""
    looks = {
        (
            *stack.plane.items(),
            stack.pages[0].like.dtype,
            stack.pages[0].like.resolution,
            stack.name,
        )
        for stack in stacks
    }
    if len(stacks) < 2 or len(looks) > 1 or any(len(stack.pages) > 1 for stack in stacks):
        return stacks
    grid = PlaneGrid.filled({"Q": len(stacks)}, range(len(stacks)))
    return [stacks[0]._replace(pages=[stack.pages[0] for stack in stacks], grid=grid)]


def _describe(file: TiffFile, stack: _Stack, page_count: int) -> Iterator[Series]:
    pages, grid, plane, kind, name, description = stack
    first, sizes = pages[0].like, grid.sizes | plane
    fields: SeriesFields = {"kind": kind, "name": name, "scales": resolution_of(first)}
    letter = ""
    if kind == "imagej":
        fields |= imagej.metadata(file.imagej_metadata or {}, first)
    else:
        stated, letter = vendors.metadata(file, sizes, page_count)
        stated = stated or shaped.metadata(description, first)
        tagged = {} if "maker_tags" in stated else fields["scales"]
        fields |= stated | {"scales": tagged | stated.get("scales", {})}
    if letter and grid.axes in ("I", "Q"):
        grid = replace(grid, axes=letter)
    grids = list(grid.split(_POSITION_LETTERS.get(kind, "")))
    stages = vendors.lsm_positions(file) if kind == "lsm" else []
    for number, each in enumerate(grids):
        fields |= {"name": f"position {number + 1}"} if len(grids) > 1 else {}
        fields |= {"stage": stages[number]} if len(stages) == len(grids) else {}
        series = series_of_pages(pages, each, plane, keeps_ones=kind == "shaped", **fields)
        notes = unverified("LSM files with positions") * (kind == "lsm" and len(grids) > 1)
        yield _read_at_once(series, pages).noted(*notes)


def _read_at_once(series: Series, pages: list[Stored]) -> Series:
    """Read planes that follow each other as one array, which is faster if they are small."""
    first, shape = pages[0], series.array.shape
    in_a_row = all(a.is_raw and a.end == b.offsets[0] for a, b in pairwise(pages))
    if not (pages[-1].is_raw and in_a_row and prod(shape) == len(pages) * first.like.size):
        return series
    read = RawPlanes(
        first.path, shape, series.array.dtype.newbyteorder(first.like.parent.byteorder)
    )
    return replace(
        series, array=Planes(first.path, np.array(first.offsets[0]), shape, read.dtype, read)
    )


def planes_in(file: TiffFile, found: list[Series], least: int = 0) -> int:
    """Count the planes that are used, and the other pages of `least` pixels that are no copies."""
    path = Path(file.filehandle.path)
    used = {p for s in found for p in s.planes if isinstance(p, tuple) and p[0] == path}
    pages = file.pages if len(used) < follow_chain(file).length else ()
    rest = (p.aspage() for p in pages if used.isdisjoint((path, at) for at in p.dataoffsets))
    return len(used) + sum(not (p.is_reduced or p.is_mask) and p.size >= least for p in rest)


def read(file: TiffFile) -> Contents:
    """Describe every image of a file, but for thumbnails and reduced copies."""
    stopped = _stopped(file, chain := follow_chain(file))
    if chain.loose_end and not stopped:
        raise ValueError("its pages end early")
    stacks = [stopped] if stopped else _whole_stacks(file, chain.length)
    found = [series for stack in stacks for series in _describe(file, stack, chain.length)]
    return Contents(found, planes_in(file, found, max(prod(s.plane.values()) for s in stacks)))
