"""What a layer's file says about it, whichever reader opened that file."""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from napari.layers import Image, Layer

from ..files.paths import absolute
from ..files.reading import open_series
from ..files.series import NO_PIXELS, Series
from ..stack.axes import CHANNEL_LETTERS

METADATA_KEY = "tvstokes"
UNNAMED = "?"


class Header(NamedTuple):
    """A series of a file, matched to a layer."""

    series: Series  # without its array
    shape: tuple[int, ...]
    letters: str  # one for each axis of the layer's data, or UNNAMED


def notes_of(layer: Layer) -> dict[str, Any]:
    """Give what the plugin has put in a layer's metadata."""
    notes = layer.metadata.get(METADATA_KEY)
    return notes if isinstance(notes, dict) else {}


def path_of(layer: Layer) -> Path | None:
    """Give the file that a layer came from."""
    path = notes_of(layer).get("path") or layer.source.path
    return absolute(path) if path and "://" not in str(path) else None


def remember_path(layer: Layer) -> None:
    """Note the file in the metadata, as that is all that napari's Split Stack hands on."""
    if (path := path_of(layer)) and "path" not in notes_of(layer):
        layer.metadata[METADATA_KEY] = notes_of(layer) | {"path": str(path)}


@lru_cache(maxsize=32)
def _described(path: Path, _modified: int) -> list[tuple[Series, tuple[int, ...]]]:
    try:
        found = open_series(path)
    except (OSError, ValueError):  # a format that only another plugin reads
        return []
    return [(replace(series, array=NO_PIXELS), tuple(series.array.shape)) for series in found]


def axes_in(path: Path) -> set[str]:
    """Give the axes of each series in a file; none if it cannot be read."""
    try:
        return {series.axes for series, _ in _described(path, path.stat().st_mtime_ns)}
    except OSError:
        return set()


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
    path = path_of(layer)
    try:
        described = _described(path, path.stat().st_mtime_ns) if path else []
    except OSError:
        return None
    if (number := notes_of(layer).get("series")) is not None:
        described = described[number : number + 1]
    for series, shape in described:
        if letters := _matched(series.axes, shape, tuple(layer.data.shape)):
            return Header(series, shape, letters)
    return None
