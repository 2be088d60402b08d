"""One image of a file, with what the file says about it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, TypedDict

import numpy as np

from ..solver.operators import Array
from ..stack.axes import UNKNOWN_LETTERS
from ..stack.calibration import Scale
from ..stack.source import ArraySource

if TYPE_CHECKING:
    from .multiscales import Pyramid

Json = dict[str, Any]
"""Metadata as a file has them, whose keys and values no type can promise."""


class UnreadableFileError(ValueError):
    """A file is damaged, or is no image. The message is whole, and names the file."""


class FileWarning(UserWarning):
    """A file was denoised, but there is something that its owner should know."""


class StorePlace(NamedTuple):
    """Where an image lies within an OME-Zarr store."""

    store: Path
    group: str
    pyramid: "Pyramid"
    images: int = 1  # in the whole store


@dataclass(frozen=True)
class Series:
    """A lazy array and its metadata. It pickles small, so that a worker can read for itself."""

    AXES_IN_DOUBT: ClassVar[str] = "Its axes are in doubt; if they are taken wrongly, give them."

    array: ArraySource
    axes: str
    name: str = ""
    scales: dict[str, Scale] = field(default_factory=dict)
    channel_names: tuple[str, ...] = ()
    kind: str = ""  # the format or its flavour, such as "imagej", "ome", "nd2" or "0.5"
    display: Json = field(default_factory=dict)  # only that flavour understands it
    paths: tuple[Path, ...] = ()  # where the pixels are stored
    channel_colours: tuple[str, ...] = ()  # "RRGGBB" for each channel; "" where it has none
    chunks: tuple[int, ...] = ()  # the smallest block that is cheap to read; () if not known
    palette: Array | None = None  # uint16 of shape (3, n): the colour of each stored value
    is_inverted: bool = False  # zero is white
    orientation: int = 1  # TIFF's code for the corner at which the array starts
    stage: dict[str, float] = field(default_factory=dict)  # the position in µm, by axis letter
    place: StorePlace | None = None
    notes: tuple[str, ...] = ()  # warnings for the user, such as frames that are missing


class SeriesFields(TypedDict, total=False):
    """Those fields of `Series` that a part of a file's metadata states."""

    name: str
    scales: dict[str, Scale]
    channel_names: tuple[str, ...]
    kind: str
    display: Json
    paths: tuple[Path, ...]
    channel_colours: tuple[str, ...]
    palette: Array | None
    is_inverted: bool
    orientation: int
    stage: dict[str, float]
    notes: tuple[str, ...]


NO_PIXELS = np.empty(0)
"""The array of a `Series` that is kept for its metadata alone."""


def unique_axes(letters: str) -> str:
    """Replace repeated letters, and ``?``, by ones that only count planes."""
    spare = (letter for letter in UNKNOWN_LETTERS if letter not in letters)
    return "".join(
        next(spare) if letter == "?" or letter in letters[k + 1 :] else letter
        for k, letter in enumerate(letters)
    )
