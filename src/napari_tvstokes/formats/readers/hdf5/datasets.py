"""Read the datasets and attributes of an HDF5 file."""

from contextlib import suppress
from functools import lru_cache
from importlib import import_module
from math import prod
from pathlib import Path

import h5py
import numpy as np

from ....base.arrays import Array
from ....base.windows import Window

_MOST_CACHED, _MOST_OPEN = 2**27, 4  # bytes of a dataset; datasets


def text_of(owner: h5py.HLObject, key: str) -> str:
    """Return an attribute, be it a string or an array of characters. Bad bytes become a mark."""
    parts = np.ravel(owner.attrs.get(key, "")).tolist()
    stored = (p if isinstance(p, bytes) else str(p).encode(errors="surrogateescape") for p in parts)
    return b"".join(stored).decode(errors="replace").strip("\0 ")


def check_filters(dataset: h5py.Dataset) -> None:
    """Refuse a compression that cannot be undone."""
    stored = dataset.id.get_create_plist()
    for code, *_ in map(stored.get_filter, range(stored.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            with suppress(ImportError):
                import_module("hdf5plugin")
        if not h5py.h5z.filter_avail(code):
            raise NotImplementedError(f"its compression ({code}) needs: pip install hdf5plugin")


class Datasets:
    """Reads windows of datasets, whose keys are their places in a list."""

    def __init__(self, file: h5py.File, names: list[str]) -> None:
        self._file, self._names, self._opened = file, names, lru_cache(_MOST_OPEN)(self._open)

    def _open(self, key: int) -> h5py.Dataset:
        """Keep the chunks that hold a plane, or each of the next planes would inflate them anew."""
        plain = self._file[self._names[key]]
        size = prod((plain.chunks or (1, 1))[:-2]) * prod(plain.shape[-2:]) * plain.dtype.itemsize
        access = h5py.h5p.create(h5py.h5p.DATASET_ACCESS)
        access.set_chunk_cache(10007, min(3 * size, _MOST_CACHED), 0.75)
        del plain  # a dataset has the cache of whoever opened it first
        return h5py.Dataset(h5py.h5d.open(self._file.id, self._names[key].encode(), access))

    def __call__(self, key: int, window: Window) -> Array:
        """Read a window."""
        try:
            return self._opened(key)[window]
        except OSError as error:  # h5py's names no file
            raise ValueError(str(error)) from error


def files_of(dataset: h5py.Dataset) -> list[Path]:
    """List the files that a dataset's pixels are in. HDF5 would give zeros for one that is gone."""
    own = Path(dataset.file.filename)
    found = [own, *(Path(name).absolute() for name, *_ in dataset.external or ())]
    for source in dataset.virtual_sources() if dataset.is_virtual else ():
        path = own if source.file_name == "." else own.parent / source.file_name
        if not path.exists() and not (path := own.parent / path.name).exists():
            raise NotImplementedError(
                f"a part of {dataset.name} is in {path.name}, which is missing"
            )
        with h5py.File(path) as file:
            if source.dset_name not in file:
                raise NotImplementedError(
                    f"{path.name} lacks {source.dset_name}, a part of {dataset.name}"
                )
            found += files_of(file[source.dset_name])
    return found
