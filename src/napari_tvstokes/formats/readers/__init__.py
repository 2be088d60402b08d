"""One module a format, each giving the same `Series`, and one line for it in `FORMATS`.

A module has ``read(path) -> Contents`` and, if we also write the format,
``record(path) -> str | None``; if a file can be one of a set, ``may_be_in_a_set(path) -> bool``;
if it stores a pyramid, ``coarser_levels(path) -> list[ArraySource]``.
It is imported only when such a file is opened.
"""

from importlib import import_module
from types import ModuleType
from typing import NamedTuple


class Format(NamedTuple):
    """A format that is read, and how its files are known."""

    name: str
    module: str
    suffixes: tuple[str, ...]
    signatures: tuple[bytes, ...] = ()
    signature_at: int = 0
    borrowed: tuple[bytes, ...] = ()  # other formats' signatures, which count only with the suffix
    is_often_a_copy: bool = False  # of an image beside it, which then keeps the output's name

    def load(self) -> ModuleType:
        """Import the format's reader."""
        return import_module(f".{self.module}", __name__)


ZARR = Format("OME-Zarr", "ome_zarr", (".zarr",))
ZIPPED = Format("zipped zarr", "ome_zarr", (".zarr.zip", ".ozx"), is_often_a_copy=True)
TIFF = Format(
    "TIFF",
    "tiff",
    (".tif", ".tiff", ".btf", ".tf2", ".tf8", ".lsm", ".stk", ".svs"),
    (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
)
FORMATS = (
    TIFF,
    ZARR,
    Format("OME-TIFF sets", "tiff", (".companion.ome",)),
    Format("ND2", "nd2", (".nd2",), (b"\xda\xce\xbe\x0a",), borrowed=(b"\0\0\0\x0cjP",)),
    Format("CZI", "czi", (".czi",), (b"ZISRAWFILE",)),
    Format("LIF", "lif", (".lif",)),
    Format("PNG", "png", (".png",), (b"\x89PNG",)),
    Format("DV", "dv", (".dv", ".r3d"), (b"\xa0\xc0", b"\xc0\xa0"), 96),
    ZIPPED,
    *(
        known._replace(is_often_a_copy=True)
        for known in (
            Format(
                "HDF5, NWB, Imaris",
                "hdf5",
                (".h5", ".hdf5", ".nwb", ".ims"),
                (b"\x89HDF",),
                borrowed=(b"",),
            ),
            Format(
                "MRC",
                "mrc",
                (".mrc", ".mrcs", ".map", ".rec", ".st", ".ali"),
                (b"MAP ",),
                208,
                (b"",),
            ),
            Format("NumPy", "npy", (".npy",), (b"\x93NUMPY",)),
            Format("AVI, MP4", "video", (".avi", ".mp4", ".mov", ".mkv")),
        )
    ),
)
