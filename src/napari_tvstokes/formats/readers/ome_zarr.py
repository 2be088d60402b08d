"""Read OME-Zarr 0.1 to 0.5 and plain zarr, also zipped or at an address.

Untidy metadata never cost the pixels.
"""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from math import isclose
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import ParseError

import numpy as np

from ...base.arrays import Array, Json
from ...base.units import Scale, converted
from ...base.windows import Window
from ..folders import AnyFolder, RemoteFolder, zipped_store
from ..multiscales import letters_of, read_pyramid
from ..paths import address_of
from ..series import RECORD_KEY, Series, SeriesFields, StorePlace, UnreadableFileError
from ..store import OME_XML, attributes, is_array, members, open_array, place_in, zarr_format
from . import ome_xml
from .accounting import Contents
from .guesses import named_by_content, with_channels_last
from .lazy_planes import Planes

STAGE_KEY = "stage_position_micrometer"  # ours, in the free-form metadata of a multiscale
_NOT_IMAGES = ("labels", "tables", "OME")


def _colour(channel: Json) -> str:
    match = re.fullmatch("#?([0-9A-F]{6})(?:[0-9A-F]{2})?", str(channel.get("color")).upper())
    return match[1] if match else ""


def _image(store: AnyFolder, group: AnyFolder, multiscale: Json, info: Json) -> Series:
    pyramid = read_pyramid(group, multiscale)
    array, place = open_array(group / pyramid.levels[0].path), place_in(store, group)
    omero = info["omero"] if isinstance(info.get("omero"), dict) else {}
    channels = [c if isinstance(c, dict) else {} for c in omero.get("channels") or ()]
    names = tuple(str(channel.get("label") or channel.get("name") or "") for channel in channels)
    colours, extras = tuple(map(_colour, channels)), multiscale.get("metadata")
    stage = extras.get(STAGE_KEY, {}) if isinstance(extras, dict) else {}
    scales = dict(zip(pyramid.axes, pyramid.scales, strict=True))
    for letter in set(stage) & set(scales):  # so that a result lies on its source in a viewer
        if isclose(scales[letter].origin, converted(stage[letter], "µm", scales[letter].unit)):
            scales[letter] = scales[letter]._replace(origin=0.0)
    name = str(multiscale.get("name") or "").strip("/")
    series = Series(
        array,
        pyramid.axes,
        name or place if "/" not in place else place,
        scales,
        names if any(names) else (),
        "0.5" if zarr_format(group) == 3 else "0.4",
        {"omero": omero | {"channels": channels}} if channels else {},
        (),
        colours if any(colours) else (),
        array.chunks,
        is_inverted=len(channels) == 1 and channels[0].get("inverted") is True,
        stage=stage,
        place=StorePlace(store, place, pyramid),
    )
    return series if pyramid.are_axes_named else with_channels_last(series)


def _plain(store: AnyFolder, folder: AnyFolder) -> Iterator[Series]:
    array = open_array(folder)
    names = getattr(array.metadata, "dimension_names", None) or attributes(folder).get(
        "_ARRAY_DIMENSIONS"
    )
    if array.ndim >= 2:
        axes = letters_of([{"name": name} for name in names or "?" * array.ndim])
        name = place_in(store, folder)
        series = Series(array, axes, name, chunks=array.chunks)
        yield named_by_content(series) if names else with_channels_last(series)


def _find(store: AnyFolder, folder: AnyFolder, *, is_in_image: bool = False) -> Iterator[Series]:
    """Walk the folders, as plates nest their images and do not always list them."""
    if is_array(folder):
        yield from () if is_in_image else _plain(store, folder)
        return
    info, seen, images = attributes(folder), set(), []
    multiscales = info.get("multiscales") or []
    for multiscale in [multiscales] if isinstance(multiscales, dict) else multiscales:
        series = _image(store, folder, multiscale, info)
        levels = [level.path for level in series.place.pyramid.levels] if series.place else []
        if levels[0] not in seen:  # else another pyramid of the same image
            images.append(series)
        seen.update(levels)
    rest = [m.name for m in members(folder) if m.name not in seen and m.is_dir() and is_array(m)]
    note = f"Left out, as they are arrays in its group but no levels of it: {', '.join(rest)}."
    yield from (series.noted(*([note] if rest else [])) for series in images)
    for member in members(folder):
        is_searched = member.is_dir() and member.name not in _NOT_IMAGES
        if is_searched and "image-label" not in attributes(member):
            yield from _find(store, member, is_in_image=is_in_image or bool(multiscales))


def _completed(series: Series, stated: SeriesFields) -> Series:
    """Add what only the OME-XML says."""
    scales = dict(series.scales)
    for letter, scale in stated["scales"].items():
        own = scales.get(letter, Scale())
        if own.unit is None and own.step in (1, scale.step):
            scales[letter] = scale._replace(origin=own.origin)
    fields = SeriesFields(scales=scales)
    for key in ("channel_names", "channel_colours"):
        if any(stated[key]) and not getattr(series, key):
            fields[key] = stated[key]
    is_unnamed = series.place is not None and series.name == series.place.group
    name = stated["name"] if is_unnamed and stated["name"] and "/" not in series.name else None
    fields |= {"name": name or series.name, "stage": series.stage or stated["stage"]}
    return replace(series, **fields)


def _with_ome_xml(store: AnyFolder, found: list[Series]) -> list[Series]:
    if not (store / OME_XML).is_file():
        return found
    try:
        images = ElementTree.fromstring((store / OME_XML).read_bytes()).findall("{*}Image")
        stated = [ome_xml.metadata(image) for image in images]
    except (ParseError, IndexError):
        note = f"Its {OME_XML} is damaged, and was not used."
        return [series.noted(note) for series in found]
    groups = [series.place.group if series.place else None for series in found]
    listed = attributes(store / "OME").get("series")
    listed = listed or (groups if len(groups) == len(stated) else range(len(stated)))
    by_group = dict(zip(map(str, listed), stated, strict=False))
    return [
        _completed(series, by_group[group]) if group in by_group else series
        for series, group in zip(found, groups, strict=True)
    ]


def _absent_images(store: AnyFolder) -> tuple[str, ...]:
    """Name the wells or series that a store lists and does not hold."""
    plate = attributes(store).get("plate") or {}
    listed = [
        well.get("path") if isinstance(well, dict) else well for well in plate.get("wells", ())
    ]
    listed += attributes(store / "OME").get("series") or ()
    absent = [str(path) for path in listed if not (store / str(path)).is_dir()]
    return (f"It lists {', '.join(absent)}, which it does not hold.",) if absent else ()


def _root(path: Path) -> AnyFolder:
    return RemoteFolder(path) if address_of(path) else path if path.is_dir() else zipped_store(path)


def _reopenable(path: Path, array: Any) -> Planes:
    """Wrap an array of a zip file or a server, which each worker then opens for itself."""

    def read_window(_: int, window: Window) -> Array:
        try:
            return array[window]
        except Exception as error:
            where = address_of(path) or path
            raise UnreadableFileError(f"A chunk of {where} could not be read: {error}") from error

    return Planes(path, np.array(0), array.shape, array.dtype, read_window)


def read(path: Path) -> Contents:
    """Describe the full resolution of every image in a store."""
    if not (store := _root(path)).is_dir():
        raise UnreadableFileError(f"There is no zarr store at {address_of(path)}.")
    found = _with_ome_xml(store, list(_find(store, store)))
    for k, series in enumerate(found):
        array = series.array if store == path else _reopenable(path, series.array)
        place = series.place and series.place._replace(images=len(found))
        found[k] = replace(series, array=array, place=place, paths=(path,))
    return Contents(found, notes=_absent_images(store))


def record(path: Path) -> str | None:
    """Return the run's record, if the store has one."""
    return json.dumps(attributes(_root(path)).get(RECORD_KEY))
