"""Open any supported file, by its content."""

import json
import os
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from ..base.arrays import Json
from ..base.disk import PARTIAL_SUFFIX
from ..base.source import ArraySource
from .paths import absolute, address_of, is_litter, is_plain_folder, is_zarr, natural_order
from .readers import FORMATS, TIFF, ZARR, ZIPPED, Format
from .readers.accounting import checked
from .readers.lazy_planes import reopening
from .readers.unread import DICOM, DICOM_AT, UNREAD_SUFFIXES, why_unread
from .sequence import stacked
from .series import SOFTWARE, Series, UnreadableFileError

READABLE_SUFFIXES = tuple(suffix for known in FORMATS for suffix in known.suffixes)
_NDTIFF_PLANES = "Full resolution"  # where version 2 keeps them
_SIGNATURE_BYTES = 256


def format_of(path: Path) -> Format:
    """Tell a file's format, or say why it is not read."""
    if path.name.endswith(PARTIAL_SUFFIX):
        raise UnreadableFileError(f"{path} is an unfinished output, not a whole image.")
    if address_of(path):
        return ZARR
    if path.is_dir():
        if not is_zarr(path):
            raise UnreadableFileError(f"{path} is a folder but no zarr store.")
        return ZARR
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist.")
    with path.open("rb") as file:
        start = file.read(_SIGNATURE_BYTES)
    # What comes before DICOM's mark may look like any format. Only a slide is truly both.
    is_dicom = start.startswith(DICOM, DICOM_AT) and not path.name.lower().endswith(TIFF.suffixes)
    for known in () if is_dicom else FORMATS:
        if start.startswith(known.signatures, known.signature_at):
            return known
    if path.suffix.lower() == ".zip":
        return ZIPPED
    for known in FORMATS:
        goes_by_name = not known.signatures or start.startswith(known.borrowed)
        if goes_by_name and path.name.lower().endswith(known.suffixes):
            return known
    reason = why_unread(path, start, ", ".join(known.name for known in FORMATS))
    if path.name.lower().endswith(READABLE_SUFFIXES):
        reason = f"{path} is truncated, or is not what its name says. {reason}"
    raise UnreadableFileError(reason)


def images_in(folder: Path) -> list[Path]:
    """List a folder's images and stores in numeric order, those that are not read included."""
    if (folder / _NDTIFF_PLANES / "NDTiff.index").exists():
        folder /= _NDTIFF_PLANES
    paths = (folder / name for name in sorted(os.listdir(folder), key=natural_order))
    return [
        path
        for path in paths
        if not is_litter(path.name)
        and not path.name.endswith(PARTIAL_SUFFIX)
        and (
            is_zarr(path)
            if path.is_dir()
            else path.name.lower().endswith(READABLE_SUFFIXES + UNREAD_SUFFIXES)
        )
    ]


def _read(path: Path) -> list[Series]:
    reader = format_of(path).load()
    try:
        return checked(path, reader.read(path))
    except (PermissionError, MemoryError, UnreadableFileError):
        raise
    except NotImplementedError as error:
        raise UnreadableFileError(f"{path} cannot be read: {error}.") from error
    except Exception as error:  # the libraries raise all kinds on a damaged file
        reason = str(error).partition("\n")[0] or type(error).__name__
        raise UnreadableFileError(f"{path} is truncated or damaged: {reason}") from error


def _set_of(path: Path) -> list[Series]:
    with suppress(Exception):  # a file that cannot be read is reported when its turn comes
        reader = format_of(path).load()
        if hasattr(reader, "may_be_in_a_set") and reader.may_be_in_a_set(path):
            return _read(path)
    return []


def acquisitions(paths: Sequence[Path]) -> dict[Path, tuple[Path, ...]]:
    """Keep only the first of the files that together hold one acquisition, and give all with it."""
    kept, covered = {}, set[Path]()
    for path in paths:
        if absolute(path).resolve() not in covered:
            found = _set_of(absolute(path))
            kept[path] = found[0].files if found else ()
            covered.update(map(Path.resolve, {part for series in found for part in series.paths}))
    return kept


def _read_all(paths: Sequence[Path]) -> list[Series]:
    firsts = list(acquisitions(paths))
    return stacked(firsts, _read) if len(firsts) > 1 else _read(firsts[0])


def open_sequence(paths: Sequence[Path]) -> list[Series]:
    """Describe numbered files as one stack."""
    return reopening(partial(_read_all, tuple(map(absolute, paths))))


def open_series(path: Path) -> list[Series]:
    """Describe every image in a file, without reading more pixels than its format demands.

    A folder must hold one acquisition, or one numbered sequence.
    """
    if not is_plain_folder(path):
        return reopening(partial(_read, absolute(path)))
    if not (inside := images_in(path)):
        raise UnreadableFileError(f"{path} is a folder but no zarr store, and holds no image.")
    return open_sequence(inside)


def coarser_levels(path: Path) -> list[ArraySource]:
    """Return the lower resolutions that a file stores of its only image."""
    reader = None if is_plain_folder(path) else format_of(path).load()
    return reader.coarser_levels(path) if reader and hasattr(reader, "coarser_levels") else []


def read_record(path: Path) -> Json | None:
    """Return the record of the run that made a file, if it has one."""
    if is_plain_folder(path):
        return None
    reader = format_of(path).load()
    text = reader.record(path) if hasattr(reader, "record") else None
    return json.loads(text) if text and f'"{SOFTWARE}"' in text else None
