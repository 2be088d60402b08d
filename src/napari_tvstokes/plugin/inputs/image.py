"""What an Image layer holds: its pixels, our notes on it, and what its file says."""

from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from math import isclose
from pathlib import Path
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

from ...base.arrays import Array
from ...base.layout import CHANNEL_LETTERS
from ...base.lazy_array import LazyArray
from ...base.source import ArraySource, as_source
from ...base.units import Scale, spacing_of
from ...formats.paths import absolute, address_of
from ...formats.reading import open_series, read_record
from ...formats.series import NO_PIXELS, Series
from .placement import Placement

METADATA_KEY = "tvstokes"
UNNAMED = "?"


class StoredArray(da.Array):
    """A dask array over a file, which can also be read without rounding up to whole chunks."""

    _direct: tuple[str, LazyArray]

    @classmethod
    def of(cls, chunked: da.Array, direct: LazyArray) -> "StoredArray":
        """Join two ways to the same pixels."""
        array = cls(chunked.dask, chunked.name, chunked.chunks, chunked.dtype)
        array._direct = array.name, direct
        return array


def cheapest_form(data: ArraySource) -> ArraySource:
    """Return a layer's data in the form that reads the least."""
    if isinstance(data, StoredArray) and data._direct[0] == data.name:  # else it was edited
        return data._direct[1]
    return data


class Header(NamedTuple):
    """A series of a file, matched to a layer."""

    series: Series  # without its array
    shape: tuple[int, ...]
    letters: str  # one for each axis of the layer's data, or UNNAMED
    number: int  # among the images of the file


def notes_of(layer: Layer) -> dict[str, Any]:
    """Return what the plugin has put in a layer's metadata."""
    notes = layer.metadata.get(METADATA_KEY)
    return notes if isinstance(notes, dict) else {}


def path_of(layer: Layer) -> Path | None:
    """Return the file that a layer came from."""
    path = notes_of(layer).get("path") or layer.source.path
    return absolute(path) if path and not address_of(path) else None


def remember_path(layer: Layer) -> None:
    """Note the file in the metadata, as that is all that napari's Split Stack hands on."""
    if (path := path_of(layer)) and "path" not in notes_of(layer):
        layer.metadata[METADATA_KEY] = notes_of(layer) | {"path": str(path)}


@lru_cache(maxsize=32)
def _described(path: Path, _modified: int) -> list[Header]:
    try:
        found = enumerate(open_series(path))
    except (OSError, ValueError):  # remembered too, or it would be tried at every event
        return []
    return [Header(replace(s, array=NO_PIXELS), tuple(s.array.shape), s.axes, k) for k, s in found]


def images_in(path: Path | None) -> list[Header]:
    """Describe each image of a file; none if it is gone, or only another plugin reads it."""
    try:
        return _described(path, path.stat().st_mtime_ns) if path else []
    except OSError:
        return []


@lru_cache(maxsize=32)
def _has_record(path: Path, _modified: int) -> bool:
    with suppress(OSError, ValueError):
        return read_record(path) is not None
    return False


def is_our_result(path: Path | None) -> bool:
    """Tell whether this plugin wrote a file."""
    with suppress(OSError):
        return path is not None and _has_record(path, path.stat().st_mtime_ns)
    return False


def _matched(axes: str, shape: tuple[int, ...], wanted: tuple[int, ...]) -> str | None:
    """Name the axes of `wanted`, which a reader made of `shape`; None if it cannot have."""
    if shape == wanted:
        return axes
    in_file = [(letter, n) for letter, n in zip(axes, shape, strict=True) if n > 1]
    lengths = [n for n in wanted if n > 1]
    by_likelihood = sorted(in_file, key=lambda axis: axis[0] not in CHANNEL_LETTERS)
    samples = [axis for axis in in_file if axis[0] in CHANNEL_LETTERS and axis[1] in (3, 4)]
    candidates = [
        in_file,
        *([a for a in in_file if a != gone] for gone in by_likelihood if gone[0] not in "YX"),
        *([*(a for a in in_file if a != moved), moved] for moved in samples),  # taken for RGB
        [(UNNAMED, lengths[0] if lengths else 0), *in_file],  # several files opened as a stack
    ]
    for candidate in candidates:
        if [n for _, n in candidate] == lengths:
            letters = (letter for letter, _ in candidate)
            return "".join(next(letters) if n > 1 else UNNAMED for n in wanted)
    return None


def header_of(layer: Image) -> Header | None:
    """Find the series that a layer shows, if its file is there and its shape still fits."""
    for header in images_in(path_of(layer)):
        letters = _matched(header.letters, header.shape, tuple(layer.data.shape))
        if letters and notes_of(layer).get("series") in (None, header.number):
            return header._replace(letters=letters)
    return None


def _merged(own: dict[str, Scale], in_file: dict[str, Scale]) -> dict[str, Scale]:
    """Calibrate axes of one kind. What the user set on the layer overrules the file."""
    if not in_file or any(scale.unit for scale in own.values()):
        return own
    if all(c not in in_file or isclose(s.step, in_file[c].step) for c, s in own.items()):
        return own | in_file
    if any(scale.step != 1 for c, scale in own.items() if c != "Z"):
        return own
    merged = own | in_file
    if own.get("Z", Scale()).step != 1 and "X" in in_file:  # a voxel's shape, given in pixels
        merged["Z"] = Scale(own["Z"].step * in_file["X"].step, in_file["X"].unit)
    return merged


class Source:
    """A layer's pixels, and the header of its file."""

    def __init__(self, layer: Image) -> None:
        if not isinstance(layer, Image):
            raise TypeError(f"Only an Image layer can be denoised, not {type(layer).__name__}.")
        remember_path(layer)
        self.layer, self.data = layer, layer.data
        levels = layer.data if layer.multiscale else [layer.data]
        self.levels = [as_source(cheapest_form(level)) for level in levels]
        self.shape = tuple(self.levels[0].shape)
        self.is_rgb, self.ndim = bool(layer.rgb), int(layer.ndim)
        self.header, self.path = header_of(layer), path_of(layer)

    @property
    def paths(self) -> tuple[Path, ...]:
        """Every file of the input that it is from."""
        stored = self.header.series.files if self.header else ()
        return (*stored, self.path) if self.path else stored

    @property
    def lacks_what_its_file_has(self) -> bool:
        """Whether another reader opened it, and left out a calibration or channels."""
        if self.header is None or "opening" in notes_of(self.layer):
            return False
        is_calibrated = any(scale.unit for scale in self.header.series.scales.values())
        return "C" in self.header.letters or (is_calibrated and set(self.layer.scale) == {1})

    def scales(self, axes: str) -> dict[str, Scale]:
        """Return the calibration by axis letter. An axis with a new meaning loses its old one."""
        layer, own = self.layer, {}
        for letter, step, unit, origin in zip(
            axes,
            Placement.of(layer).steps,
            layer.units,
            layer.data_to_world((0,) * self.ndim),
            strict=False,
        ):
            misfit = {"[length]" if letter == "T" else "[time]": 1}
            if unit.dimensionality != misfit:
                own[letter] = Scale.of(float(f"{step:.12g}"), str(unit), origin)
        in_file = {}
        if self.header:
            kept = {new for new, old in zip(axes, self.header.letters, strict=True) if new == old}
            in_file = {c: scale for c, scale in self.header.series.scales.items() if c in kept}
        scales: dict[str, Scale] = {}
        for kind in ("ZYX", *(letter for letter in axes if letter not in "ZYXCS")):
            merged = _merged(*({c: s[c] for c in kind if c in s} for s in (own, in_file)))
            if any(scale != Scale() for scale in merged.values()):
                scales |= merged
        return scales

    def downsampling(self, level: int) -> Array:
        """Return how many full-resolution pixels one of a level spans, along each axis."""
        return np.divide(self.shape, self.levels[level].shape)[: self.ndim]


def give_true_depth(viewer: ViewerModel, source: Source, axes: str) -> None:
    """Stretch a layer that another reader left uncalibrated along Z, with what lies on it."""
    spacing, scale = spacing_of(source.scales(axes), "ZYX"), source.layer.scale
    if spacing and "Z" in axes and source.lacks_what_its_file_has and set(scale) == {1}:
        axis = axes.index("Z") - source.ndim
        for layer in [a for a in viewer.layers if a.ndim >= -axis and set(a.scale) == {1}]:
            if not isinstance(layer, Image) or path_of(layer) == source.path:
                layer.scale = np.where(np.arange(-layer.ndim, 0) == axis, spacing[0], 1)
