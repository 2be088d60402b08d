"""What can be told from the name of a file or folder."""

import glob
import os
import re
import unicodedata
from pathlib import Path
from typing import Any

from ..base.disk import PARTIAL_SUFFIX

ZARR_MARKERS = ("zarr.json", ".zgroup", ".zarray")
METADATA_FILES = (*ZARR_MARKERS, ".zattrs", ".zmetadata")
_LITTER = re.compile(
    r"\.DS_Store|\._.*|__MACOSX|\.localized|(eh)?thumbs\.db|desktop\.ini|\.directory|@eaDir"
    r"|\.Trash.*|\.Spotlight-V100|\.fseventsd|\.ipynb_checkpoints|.*:Zone\.Identifier",
    re.IGNORECASE,
)
_NAME = re.compile(r"(.+?)((?:(?:\.companion|\.ome)?(?:\.zarr(?=\.zip))?\.[^.]*)?)", re.IGNORECASE)


def address_of(path: str | os.PathLike[str]) -> str:
    """Return the URL that a path was typed as, whose two slashes `Path` makes one; or nothing."""
    match = re.fullmatch(r"([a-z][a-z0-9+]+):/+(.*)", Path(path).as_posix(), re.IGNORECASE)
    return f"{match[1]}://{match[2]}" if match else ""


def at_home(path: str | os.PathLike[str]) -> Path:
    """Expand a leading ~, which a Windows shell leaves to the program."""
    return Path(path if os.path.lexists(path) else os.path.expanduser(path))


def folded(name: str | Path) -> str:
    """Return what is equal for two names that Windows or macOS would take for the same."""
    return unicodedata.normalize("NFC", str(name)).lower()


def absolute(path: str | os.PathLike[str]) -> Path:
    """Return a path that means the same on a worker with another working directory."""
    return Path(path if address_of(path) else os.path.abspath(at_home(path)))


def is_zarr(path: Any) -> bool:
    """Tell whether a folder is a zarr store."""
    return any((path / marker).is_file() for marker in ZARR_MARKERS)


def is_plain_folder(path: Path) -> bool:
    """Tell a folder of images from a store."""
    return path.is_dir() and not is_zarr(path) and path.suffix != PARTIAL_SUFFIX


def names_a_folder(text: str | os.PathLike[str]) -> bool:
    """Tell a path that was typed with a slash at its end, which `Path` forgets."""
    return os.fspath(text).endswith(("/", os.sep))


def is_litter(name: str) -> bool:
    """Tell what a file manager leaves in a folder that it shows."""
    return _LITTER.fullmatch(name) is not None


def split_name(path: Path) -> tuple[str, str]:
    """Return a name's stem and its whole suffix, such as ".ome.tif"."""
    match = _NAME.fullmatch(path.name)
    return (match[1], match[2]) if match else (path.name, "")


def natural_order(name: str | Path) -> list[str | int]:
    """Return a sort key that puts t2 before t10."""
    parts = re.split(r"([0-9]+)", str(name).lower())
    return [int(part) if k % 2 else part for k, part in enumerate(parts)]


def expanded(path: Path) -> list[Path]:
    """Expand * and ?, which a Windows shell leaves to the program. Brackets are literal."""
    if address_of(path) or path.exists() or not set(str(path)) & set("*?"):
        return [path]
    matches = glob.glob(str(at_home(path)).replace("[", "[[]"), recursive=True)
    found = [path for path in map(Path, matches) if not is_litter(path.name)]
    if not found:
        raise FileNotFoundError(f"No file matches {path}.")
    return sorted(found, key=natural_order)
