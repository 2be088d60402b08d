"""Read HDF5, in which each dataset that can be an image is one; and NWB and Imaris."""

import json
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from ....base.source import ArraySource
from ...multiscales import letters_of
from ...paths import natural_order
from ...series import Series, SeriesFields
from ..accounting import Contents
from ..guesses import named_by_content, with_channels_last
from ..lazy_planes import Planes
from ..values import micrometres
from . import imaris, nwb
from .datasets import Datasets, check_filters, files_of, text_of

_LEAST_SIDE = 16  # pixels; a narrower dataset is a table


def _walk(
    group: h5py.Group, place: str, seen: set[object]
) -> Iterator[tuple[str, h5py.Group, str]]:
    """Yield the place, group and name of each member, once: links can lead in circles."""
    for name in sorted(
        group,
        key=lambda n: (isinstance(group.get(n, getlink=True), h5py.SoftLink), natural_order(n)),
    ):
        member = group.get(name)
        if member is None and isinstance(link := group.get(name, getlink=True), h5py.ExternalLink):
            raise NotImplementedError(f"its {place}{name} is in {link.filename}, which is missing")
        if member is not None and member.id not in seen:
            seen.add(member.id)
            yield place + name, group, name
            if isinstance(member, h5py.Group):
                yield from _walk(member, f"{place}{name}/", seen)


def _plain(dataset: h5py.Dataset) -> tuple[str, SeriesFields] | None:
    """Return the axes, by HDF5's labels or ilastik's tags, and the voxel size as Fiji stores it."""
    tags = json.loads(text_of(dataset, "axistags") or "{}").get("axes", ())
    names = [tag["key"] for tag in tags] or text_of(dataset, "axes")
    names = names if len(names) == dataset.ndim else [axis.label for axis in dataset.dims]
    sides = sorted(dataset.shape[-3:])[-2:]
    if dataset.ndim < 2 or min(sides) < (1 if any(names) else _LEAST_SIDE):
        return None
    steps = dict(zip("XYZ", np.ravel(dataset.attrs.get("element_size_um", ()))[::-1], strict=False))
    if not any(names) and dataset.ndim == len(steps):
        names = "zyx"[-dataset.ndim :]
    axes = letters_of([{"name": name} for name in names])
    return axes, {"scales": micrometres(**{c: step for c, step in steps.items() if c in axes})}


def read(path: Path) -> Contents:
    """Describe each image of a file, and list all files that it points to."""
    file = h5py.File(path)  # it closes once nothing reads from it
    if imaris.level_count(file):
        return imaris.read_level(path, file, 0)
    found, files, notes, is_nwb = [], set[Path](), [], "nwb_version" in file.attrs
    for place, group, name in _walk(file, "", {file["/"].id}):
        member = group[name]
        files.add(Path(member.file.filename))
        if not isinstance(member, h5py.Dataset) or not member.shape:
            continue
        if name == "external_file" and nwb.is_movie(group):
            videos = member.asstr(errors="replace")[:].tolist()
            files.update(path.parent / video for video in videos)
            notes.append(
                f"The frames of {group.name} are in {', '.join(videos)}. Open that itself."
            )
        if member.dtype.kind not in "uif" or not member.size:
            continue
        if described := nwb.describe(member, group, name) if is_nwb else _plain(member):
            check_filters(member)
            array = Planes(path, np.array(0), member.shape, member.dtype, Datasets(file, [place]))
            (axes, fields), title = described, place.removesuffix("/data" * is_nwb)
            fields |= {"name": title, "kind": "hdf5", "paths": (path, *files_of(member))}
            found.append(Series(array, axes, chunks=member.chunks or (), **fields))
    if notes and not found:
        raise NotImplementedError(notes[0].replace("The", "the", 1).rstrip("."))
    guessed = [named_by_content(with_channels_last(series)) for series in found]
    return Contents(guessed, files=tuple(files), notes=tuple(notes))


def coarser_levels(path: Path) -> list[ArraySource]:
    """Return the lower resolutions of an Imaris file."""
    levels = range(1, imaris.level_count(file := h5py.File(path)))
    return [imaris.read_level(path, file, level).series[0].array for level in levels]
