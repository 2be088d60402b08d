"""Open any supported file, by its content."""

import json
import os
from pathlib import Path
from typing import Any

from .series import Series, UnreadableFileError

PARTIAL_SUFFIX = ".partial"
_ZARR_MARKERS = ("zarr.json", ".zgroup", ".zarray")


def absolute(path: str | os.PathLike[str]) -> Path:
    """Give a path that means the same on a worker with another working directory."""
    return Path(os.path.abspath(Path(path).expanduser()))


def is_zarr(path: Path) -> bool:
    """Tell whether a folder is a zarr store."""
    return any((path / marker).is_file() for marker in _ZARR_MARKERS)


def _format_of(path: Path) -> str:
    if path.name.endswith(PARTIAL_SUFFIX):
        raise UnreadableFileError(f"{path} is an unfinished output, not a whole image.")
    if path.is_dir():
        if not is_zarr(path):
            raise UnreadableFileError(
                f"{path} is a folder but no zarr store. Name the files in it."
            )
        return "zarr"
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist.")
    with path.open("rb") as file:
        start = file.read(4)
    if start[:2] in (b"II", b"MM"):
        return "tiff"
    if start == b"\x89PNG":
        return "png"
    raise UnreadableFileError(f"{path} is not a TIFF, PNG or zarr image.")


def open_series(path: Path) -> list[Series]:
    """Describe every image in a file, without reading more pixels than its format demands."""
    kind = _format_of(path)
    try:
        if kind == "tiff":
            from .tiff_in import open_tiff as reader
        elif kind == "zarr":
            from .zarr_in import open_zarr as reader
        else:
            from .png import open_png as reader
        found = reader(path)
    except (PermissionError, MemoryError):
        raise
    except Exception as error:  # the libraries raise all kinds on a damaged file
        raise UnreadableFileError(f"{path} is truncated or damaged: {error}") from error
    if not found:
        raise UnreadableFileError(f"{path} holds no image.")
    return found


def read_record(path: Path) -> dict[str, Any] | None:
    """Give the record of the run that made a file, if it has one."""
    kind = _format_of(path)
    if kind == "zarr":
        from .zarr_in import zarr_record

        return zarr_record(path)
    if kind == "tiff":
        from .tiff_in import tiff_record as reader
    else:
        from .png import png_record as reader
    text = reader(path)
    return json.loads(text) if text and '"napari-tvstokes"' in text else None
