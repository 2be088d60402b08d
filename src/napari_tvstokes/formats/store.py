"""The groups and arrays of a zarr store, taken as they are found."""

import json
import os
from typing import Any, TypeVar

import zarr

from ..base.arrays import Json
from .folders import AnyFolder, Folder
from .paths import METADATA_FILES, is_litter, natural_order

_Folder = TypeVar("_Folder", bound=AnyFolder)
OME_XML = "OME/METADATA.ome.xml"


def _json(path: AnyFolder) -> Json:
    return (json.loads(path.read_bytes()) or {}) if path.is_file() else {}


def is_array(folder: AnyFolder) -> bool:
    """Tell an array from a group."""
    return (folder / ".zarray").is_file() or _json(folder / "zarr.json").get("node_type") == "array"


def zarr_format(folder: AnyFolder) -> int:
    """Return 2 or 3."""
    return 3 if (folder / "zarr.json").is_file() else 2


def attributes(folder: AnyFolder) -> Json:
    """Return a group's attributes, with those that OME-Zarr 0.5 nests brought to the top."""
    found = _json(folder / "zarr.json").get("attributes") or _json(folder / ".zattrs")
    nested = found.pop("ome") if isinstance(found.get("ome"), dict) else {}
    return found | {key: value for key, value in nested.items() if key != "version"}


def place_in(store: Any, folder: AnyFolder) -> str:
    """Return the path of a group or array within another; nothing for that itself."""
    return "/".join(folder.relative_to(store).parts)


def members(folder: _Folder) -> list[_Folder]:
    """List what a group holds, in numeric order."""
    inside: list[Any] = [m for m in folder.iterdir() if m.name not in METADATA_FILES]
    kept = (member for member in inside if not is_litter(member.name))
    return sorted(kept, key=lambda member: natural_order(place_in(folder, member)))


def array_metadata(folder: AnyFolder) -> Json:
    """Return a Zarr 2 array's metadata, with the separator that its chunks really have.

    Early writers nested the chunks without saying so, and zarr takes absent chunks for zeros.
    """
    metadata = _json(folder / ".zarray")
    if isinstance(folder, Folder):
        if "dimension_separator" not in metadata:
            is_nested = (folder / "/".join("0" * len(metadata["shape"]))).is_file()
            metadata["dimension_separator"] = "/" if is_nested else "."
        return metadata
    with os.scandir(folder) as entries:
        chunk = next((e for e in entries if e.name.replace(".", "").isdecimal()), None)
    if chunk is not None:
        metadata["dimension_separator"] = "/" if chunk.is_dir() else "."
    return metadata


def open_array(folder: AnyFolder) -> zarr.Array:
    """Open an array to read."""
    where = folder.as_store() if isinstance(folder, Folder) else {"store": folder}
    array = zarr.open_array(**where, mode="r")
    if zarr_format(folder) == 3:
        return array
    metadata = array_metadata(folder) | {"attributes": array.attrs.asdict()}
    return zarr.Array.from_dict(array.store_path, metadata)
