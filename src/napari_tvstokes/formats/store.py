"""The groups and arrays of a zarr store on disk, taken as they are found."""

import json
import os
from pathlib import Path

import zarr

from ..base.arrays import Json
from .paths import is_litter, natural_order

METADATA_FILES = ("zarr.json", ".zgroup", ".zarray", ".zattrs", ".zmetadata")
OME_XML = "OME/METADATA.ome.xml"


def _json(path: Path) -> Json:
    return (json.loads(path.read_bytes()) or {}) if path.is_file() else {}


def is_array(folder: Path) -> bool:
    """Tell an array from a group."""
    return (folder / ".zarray").is_file() or _json(folder / "zarr.json").get("node_type") == "array"


def zarr_format(folder: Path) -> int:
    """Return 2 or 3."""
    return 3 if (folder / "zarr.json").is_file() else 2


def attributes(folder: Path) -> Json:
    """Return a group's attributes, with those that OME-Zarr 0.5 nests brought to the top."""
    found = _json(folder / "zarr.json").get("attributes") or _json(folder / ".zattrs")
    nested = found.pop("ome") if isinstance(found.get("ome"), dict) else {}
    return found | {key: value for key, value in nested.items() if key != "version"}


def members(folder: Path) -> list[Path]:
    """List what a group holds, in numeric order."""
    names = (n for n in os.listdir(folder) if n not in METADATA_FILES and not is_litter(n))
    return [folder / name for name in sorted(names, key=natural_order)]


def array_metadata(folder: Path) -> Json:
    """Return a Zarr 2 array's metadata, with the separator that its chunks really have.

    Early writers nested the chunks without saying so, and zarr takes absent chunks for zeros.
    """
    metadata = _json(folder / ".zarray")
    with os.scandir(folder) as entries:
        chunk = next((e for e in entries if e.name.replace(".", "").isdecimal()), None)
    if chunk is not None:
        metadata["dimension_separator"] = "/" if chunk.is_dir() else "."
    return metadata


def open_array(folder: Path) -> zarr.Array:
    """Open an array to read."""
    array = zarr.open_array(folder, mode="r")
    if zarr_format(folder) == 3:
        return array
    metadata = array_metadata(folder) | {"attributes": array.attrs.asdict()}
    return zarr.Array.from_dict(array.store_path, metadata)
