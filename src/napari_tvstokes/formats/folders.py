"""A folder within a zip file or at an address, with as much of `Path` as a store needs."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import count, takewhile
from pathlib import Path, PurePosixPath
from typing import Any, Self
from zipfile import ZipFile

import fsspec
from zarr.storage import FsspecStore, ZipStore

from .paths import METADATA_FILES, ZARR_MARKERS, address_of, is_litter
from .series import UnreadableFileError


@dataclass(frozen=True)
class Folder:
    """It can only be read."""

    source: Path
    inner: PurePosixPath = field(default_factory=PurePosixPath)
    files: dict[PurePosixPath, bytes | None] = field(default_factory=dict, compare=False)

    def __truediv__(self, name: str) -> Self:
        return replace(self, inner=self.inner / name)

    @property
    def name(self) -> str:
        """The last part of its path."""
        return self.inner.name

    def relative_to(self, other: Any) -> PurePosixPath:
        """Return its path within another."""
        return self.inner.relative_to(other.inner)

    def is_relative_to(self, other: Any) -> bool:
        """Tell whether it lies within another."""
        return self.inner.is_relative_to(other.inner)

    def is_file(self) -> bool:
        """Tell a file."""
        return self.files.get(self.inner) is not None

    def read_bytes(self) -> bytes:
        """Return a file's content; nothing if there is none."""
        return (self.is_file() and self.files[self.inner]) or b""

    def is_dir(self) -> bool:
        """Tell a folder."""
        return any(self.iterdir())

    def iterdir(self) -> Iterator[Self]:
        """List what it holds."""
        within = (path.relative_to(self.inner) for path in self.files if self.inner in path.parents)
        return (self / name for name in {path.parts[0] for path in within})

    def as_store(self) -> dict[str, Any]:
        """Return the arguments by which zarr opens it."""
        return {"store": ZipStore(self.source, mode="r"), "path": "/".join(self.inner.parts)}


def zipped_store(path: Path) -> Folder:
    """Read all of a store but its chunks. It may lie in a folder of the zip file."""
    with ZipFile(path) as archive:
        names = (PurePosixPath(each.filename) for each in archive.infolist() if not each.is_dir())
        kept = [name for name in names if not any(map(is_litter, name.parts))]
        files: dict[PurePosixPath, bytes | None] = {}
        for name in kept:
            if (
                name.name in METADATA_FILES
                or not name.name.strip("c.").replace(".", "").isdecimal()
            ):
                files[name] = archive.read(str(name))
            elif set(name.name) == {"0"} == set(name.parent.name):  # tells how chunks are named
                files[name] = b""
    tops = [name.parent for name in files if name.name in ZARR_MARKERS]
    if not tops:
        raise UnreadableFileError(f"{path} holds no zarr store. Unpack it first.")
    first = min(tops, key=lambda top: len(top.parts))
    return Folder(
        path,
        next(p for p in (first, *first.parents) if all(t.is_relative_to(p) for t in tops)),
        files,
    )


class RemoteFolder(Folder):
    """A server lists nothing, so the metadata tell what a group holds."""

    @property
    def _address(self) -> str:
        return "/".join((address_of(self.source), *self.inner.parts))

    def is_file(self) -> bool:
        """Tell by reading it: asked directly, fsspec takes any failure for a missing file."""
        if self.inner not in self.files:
            try:
                system, place = fsspec.url_to_fs(self._address)
                self.files[self.inner] = system.cat_file(place)
            except FileNotFoundError:
                self.files[self.inner] = None
            except Exception as error:
                raise UnreadableFileError(f"{self._address} could not be read: {error}") from error
        return super().is_file()

    def is_dir(self) -> bool:
        """Tell a group or an array."""
        return any((self / marker).is_file() for marker in ZARR_MARKERS)

    def iterdir(self) -> Iterator[Self]:
        """List the groups and arrays that the metadata name, or that OME-Zarr has by custom."""
        info = json.loads((self / ".zattrs").read_bytes() or "{}")
        info |= json.loads((self / "zarr.json").read_bytes() or "{}").get("attributes", {})
        info |= info.get("ome", {})
        listed = [*info.get("plate", {}).get("wells", ()), *info.get("well", {}).get("images", ())]
        listed += [*info.get("labels", ()), "labels"]
        listed += [level for each in info.get("multiscales", ()) for level in each["datasets"]]
        if "bioformats2raw.layout" in info:
            listed += takewhile(lambda k: (self / str(k)).is_dir(), count())
        names = {str(each["path"] if isinstance(each, dict) else each) for each in listed}
        return filter(RemoteFolder.is_dir, (self / n.strip("/") for n in names if ".." not in n))

    def as_store(self) -> dict[str, Any]:
        """Return the arguments by which zarr opens it."""
        return {"store": FsspecStore.from_url(self._address, read_only=True)}


AnyFolder = Path | Folder
