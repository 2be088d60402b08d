"""Copy what an OME-Zarr store holds beside its images: labels, tables, a plate's layout."""

import json
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any, Literal

import numpy as np
import zarr

from ...base.arrays import Json
from ...base.disk import patiently
from ...base.units import Scale
from ..folders import AnyFolder
from ..multiscales import describe_pyramid, read_pyramid
from ..paths import is_litter, is_zarr
from ..series import Pyramid
from ..store import array_metadata, attributes, is_array, members, open_array, place_in, zarr_format
from .pyramid import chunk_window

_VERSIONED = ("omero", "plate", "well", "image-label")
_OME_KEYS = (*_VERSIONED, "multiscales", "labels", "series", "bioformats2raw.layout")


def _with_text_paths(value: object) -> object:
    if isinstance(value, list):
        return list(map(_with_text_paths, value))
    if not isinstance(value, dict):
        return value
    return {
        key: str(item)
        if key in ("path", "name") and isinstance(item, int)
        else _with_text_paths(item)
        for key, item in value.items()
    }


def _tidied(source: AnyFolder) -> Json:
    """Return a group's attributes, with what versions before 0.4 left out."""
    info = attributes(source)
    for multiscale in info.get("multiscales") or ():
        if not all("coordinateTransformations" in level for level in multiscale["datasets"]):
            multiscale |= describe_pyramid(read_pyramid(source, multiscale))
    return info


@dataclass(frozen=True)
class Store:
    """The output, in one version of OME-Zarr."""

    root: Path
    version: str
    checkpoint: Callable[[], None] = lambda: None

    @property
    def zarr_format(self) -> Literal[2, 3]:
        """The version of zarr that goes with it."""
        return 2 if self.version == "0.4" else 3

    def group(self, place: str) -> zarr.Group:
        """Open a group to write, and make it and those above it if they are not there."""
        # From the top down: zarr would make a missing parent by a hard link, which exFAT lacks.
        for depth in range(len(parts := PurePosixPath(place).parts) + 1):
            path = "/".join(parts[:depth])
            group = zarr.open_group(self.root, path=path, mode="a", zarr_format=self.zarr_format)
        return group

    def describe(self, place: str, info: Json) -> None:
        """Add attributes to a group, where and how this version wants them."""
        info = attributes(self.root / place) | info
        ome = json.loads(json.dumps(_with_text_paths({k: info[k] for k in _OME_KEYS if k in info})))
        for part in (*ome.get("multiscales", ()), *(ome.get(key) for key in _VERSIONED)):
            if isinstance(part, dict):
                part.pop("version", None)
                part |= {"version": "0.4"} if self.version == "0.4" else {}
        nested = {"ome": {"version": "0.5", **ome}} if ome and self.version == "0.5" else ome
        others = {key: value for key, value in info.items() if key not in ome}
        patiently(partial(self.group(place).attrs.put, others | nested))

    def _copy_files(self, source: AnyFolder, destination: Path) -> None:
        """Copy contents only: the input's permissions may forbid replacing the output."""
        self.checkpoint()
        if not source.is_dir():
            if isinstance(source, Path):  # may be larger than memory
                shutil.copyfile(source, destination)
            else:
                destination.write_bytes(source.read_bytes())
            return
        destination.mkdir(parents=True, exist_ok=True)
        for member in source.iterdir():
            if not is_litter(member.name):
                self._copy_files(member, destination / member.name)

    def _copy_array(self, source: AnyFolder, place: str, axes: list[str]) -> None:
        if zarr_format(source) == self.zarr_format and isinstance(source, Path):
            self._copy_files(source, self.root / place)
            if self.zarr_format == 2:
                (self.root / place / ".zarray").write_text(json.dumps(array_metadata(source)))
            return
        old = open_array(source)
        is_named = self.zarr_format == 3 and len(axes) == old.ndim
        is_text = old.dtype.kind in "OTU"
        new = self.group("").create_array(
            place,
            shape=old.shape,
            chunks=old.chunks,
            dtype=str if is_text else old.dtype,
            fill_value="" if is_text else old.fill_value,
            attributes=old.attrs.asdict(),
            dimension_names=axes if is_named else None,
            chunk_key_encoding={
                "name": "v2" if self.zarr_format == 2 else "default",
                "separator": "/",
            },
            overwrite=True,
        )
        for index in np.ndindex(old.cdata_shape if old.ndim else ()):
            self.checkpoint()
            new[chunk_window(old, index)] = old[chunk_window(old, index)]

    def copy(
        self, source: AnyFolder, place: str, images: dict[Any, set[str]], axes: list[str]
    ) -> None:
        """Copy a group, but not the levels of `images`, which are listed by their group."""
        info = _tidied(source)
        if source in images:
            info = {k: v for k, v in info.items() if k not in ("multiscales", "omero")}
        for multiscale in info.get("multiscales") or ():
            axes = [axis["name"] for axis in multiscale.get("axes", ()) if isinstance(axis, dict)]
        self.describe(place, info)
        levels = {path.partition("/")[0] for path in images.get(source, ())}
        for member in members(source):
            there = f"{place}/{place_in(source, member)}".lstrip("/")
            if member.name in levels or (source in images and is_array(member)):
                continue  # noisy pixels
            if member.is_dir() and is_array(member):
                self._copy_array(member, there, axes)
            elif is_zarr(member) or any(image.is_relative_to(member) for image in images):
                self.copy(member, there, images, axes)
            else:
                self._copy_files(member, self.root / there)

    def move_labels(self, place: str, was: Pyramid, now: Pyramid) -> None:
        """Keep an image's labels on it, if it has got another step or origin than in its source."""
        folder = self.root / place / "labels"
        before, after = (dict(zip(p.axes, p.scales, strict=True)) for p in (was, now))

        def moved(letter: str, own: Scale) -> Scale:
            old, new = before.get(letter, own), after.get(letter, before.get(letter, own))
            factor = new.step / old.step
            return Scale(
                own.step * factor, new.unit, new.origin + (own.origin - old.origin) * factor
            )

        for label in filter(
            is_zarr, members(folder) if folder.is_dir() and before != after else ()
        ):
            for multiscale in (info := attributes(label)).get("multiscales") or ():
                pyramid = read_pyramid(label, multiscale)
                scales = tuple(map(moved, pyramid.axes, pyramid.scales))
                multiscale.pop("coordinateTransformations", None)
                multiscale |= describe_pyramid(pyramid._replace(scales=scales))
            self.describe(label.relative_to(self.root).as_posix(), info)

    def complete_plate(self, images: list[str]) -> None:
        """List the fields of each well that does not do so itself."""
        for well in (attributes(self.root).get("plate") or {}).get("wells", ()):
            place = str(well.get("path") if isinstance(well, dict) else well)
            fields = [p.removeprefix(f"{place}/") for p in images if p.startswith(f"{place}/")]
            if fields and "well" not in attributes(self.root / place):
                self.describe(place, {"well": {"images": [{"path": path} for path in fields]}})
