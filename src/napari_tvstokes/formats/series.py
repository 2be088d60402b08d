"""One image of a file, with what the file says about it."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, TypedDict

import numpy as np

from ..base.arrays import Array, Json
from ..base.layout import UNKNOWN_LETTERS
from ..base.source import ArraySource
from ..base.units import Scale

_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class UnreadableFileError(ValueError):
    """A file is damaged, or is no image. The message is whole, and names the file."""


class FileWarning(UserWarning):
    """A file was denoised, but there is something that its owner should know."""


class Level(NamedTuple):
    """One array of a pyramid. Its factors and shifts are in pixels of the finest."""

    path: str
    shape: tuple[int, ...]
    factors: tuple[float, ...]
    shifts: tuple[float, ...]


class Pyramid(NamedTuple):
    """The axes, their calibration at full resolution, and the levels from the finest."""

    axes: str
    scales: tuple[Scale, ...]
    levels: tuple[Level, ...]
    are_axes_named: bool = True


class StorePlace(NamedTuple):
    """Where an image lies within an OME-Zarr store."""

    store: Any  # a `Path`, or a `Folder` that stands in for one
    group: str
    pyramid: Pyramid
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
    value_calibration: str = ""  # ImageJ's function from stored values to measured ones
    maker_tags: str = ""  # the maker whose own tags it has, which no output holds
    files: tuple[Path, ...] = ()  # all of the input that it is from: no output may touch them
    planes: tuple[Hashable, ...] = ()  # the stored planes that it uses, until they are checked

    def noted(self, *notes: str) -> "Series":
        """Add warnings for the user."""
        return replace(self, notes=(*self.notes, *notes))

    def printable(self) -> "Series":
        """Replace what XML cannot hold in its names, and say so."""
        name, *names = (_NOT_IN_XML.sub("?", text) for text in (self.name, *self.channel_names))
        if (name, tuple(names)) == (self.name, self.channel_names):
            return self
        display = dict(self.display)
        if "Labels" in display:  # ImageJ keeps the channels' names there
            display["Labels"] = [_NOT_IN_XML.sub("?", text) for text in np.ravel(display["Labels"])]
        renamed = replace(self, name=name, channel_names=tuple(names), display=display)
        return renamed.noted('A control character in a name is written as "?".')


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
    value_calibration: str
    maker_tags: str


NO_PIXELS = np.empty(0)
"""The array of a `Series` that is kept for its metadata alone."""


def unique_axes(letters: str) -> str:
    """Replace repeated letters, and ``?``, by ones that only count planes."""
    spare = (letter for letter in UNKNOWN_LETTERS if letter not in letters)
    return "".join(
        next(spare) if letter == "?" or letter in letters[k + 1 :] else letter
        for k, letter in enumerate(letters)
    )


SOFTWARE = "napari-tvstokes"
RECORD_KEY = "tvstokes"  # of the zarr attribute and the PNG text
RECORD_TAG = 37395  # ImageHistory, from TIFF/EP
