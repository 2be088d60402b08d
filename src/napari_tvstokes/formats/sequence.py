"""Numbered files as one stack."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise, product
from math import gcd
from pathlib import Path

import numpy as np

from ..base.arrays import Array
from ..base.windows import Window
from .readers.lazy_planes import Planes
from .series import Series, UnreadableFileError, unique_axes

_HINTS = {
    "T": "t|tp|time|frame|timepoint",
    "Z": "z|slice|plane",
    "C": "c|ch|w|channel",
    "P": "p|s|xy|pos|position",
}


def _parts(path: Path) -> list[str]:
    """Split a name into text and numbers, which take turns."""
    return re.split("([0-9]+)", path.name)


def _numbers_along(values: set[int], near: str) -> list[int]:
    ordered = sorted(values)
    step = gcd(*(b - a for a, b in pairwise(ordered)))
    for before, after in pairwise(ordered):
        if after - before > step:
            raise UnreadableFileError(
                f"The sequence of {near} has a gap: number {before + step} is missing, between "
                f"{before} and {after}."
            )
    return ordered


def _arranged(paths: Sequence[Path]) -> tuple[list[Path], list[list[int]], list[str]]:
    """Return the files in order, and the numbers along each axis and the text before them."""
    texts = {path: [text.lower() for text in _parts(path)[::2]] for path in paths}
    usual = list(Counter(map(tuple, texts.values())).most_common(1)[0][0])
    first = next(path for path in paths if texts[path] == usual)
    for path in paths:
        if texts[path] != usual:
            raise UnreadableFileError(
                f"{path} is not numbered like {first.name}, so they are not one sequence."
            )
    numbers = {tuple(map(int, _parts(path)[1::2])): path for path in paths}
    if len(numbers) < len(paths):
        twin = next(path for path in paths if path not in numbers.values())
        raise UnreadableFileError(f"{twin} has the same number as another file of the sequence.")
    columns = [set(column) for column in zip(*numbers, strict=True)]
    varying = [k for k, column in enumerate(columns) if len(column) > 1]
    along = [_numbers_along(column, str(first)) for column in columns]
    for place in product(*along):
        if place not in numbers:
            missing = ", ".join(str(place[k]) for k in varying)
            raise UnreadableFileError(f"The sequence of {first} has a gap: no file has {missing}.")
    ordered = [numbers[place] for place in product(*along)]
    return ordered, [along[k] for k in varying], [usual[k] for k in varying]


def _letters(texts: list[str], taken: str) -> tuple[str, bool]:
    """Name each axis by the word before its number; tell whether any had to be guessed."""
    hinted = [
        next((c for c, h in _HINTS.items() if re.search(f"(?<![a-z])({h})[-_= ]?$", text)), "")
        for text in texts
    ]
    letters = ""
    for hint in hinted:
        spare = (c for c in "TZ" if c not in taken + letters + "".join(hinted))
        letters += hint if hint and hint not in taken + letters else next(spare, "?")
    return letters, list(letters) != hinted


def _looks(series: Series) -> str:
    return f"{series.axes} {tuple(series.array.shape)} of {np.dtype(series.array.dtype).name}"


def _steps(series: Series) -> dict[str, float]:
    return {c: float(f"{scale.size:.4g}") for c, scale in series.scales.items() if c in "YX"}


def stacked(paths: Sequence[Path], read: Callable[[Path], list[Series]]) -> list[Series]:
    """Join files whose names differ only by numbers.

    Each number that varies is an axis, but for a stage position: each of those is an image.
    """
    paths, numbers, texts = _arranged(paths)
    lengths = list(map(len, numbers))
    if (axis := _letters(texts, "")[0].find("P")) < 0:
        return [_joined(paths, lengths, texts, read)]
    places = np.moveaxis(np.arange(len(paths)).reshape(lengths), axis, 0)
    del lengths[axis], texts[axis]
    found = [_joined([paths[k] for k in np.ravel(keys)], lengths, texts, read) for keys in places]
    files = tuple(path for series in found for path in series.files)
    pairs = zip(numbers[axis], found, strict=True)
    return [replace(series, name=f"position {k}", files=files) for k, series in pairs]


def _joined(
    paths: list[Path], lengths: list[int], texts: list[str], read: Callable[[Path], list[Series]]
) -> Series:
    parts = []
    for path in paths:
        first, *others = read(path)
        if others:
            raise UnreadableFileError(f"{path} holds several images, so it cannot be stacked.")
        parts.append(first)
    usual = Counter(map(_looks, parts)).most_common(1)[0][0]
    for path, part in zip(paths, parts, strict=True):
        if _looks(part) != usual:
            raise UnreadableFileError(
                f"{path} is {_looks(part)}, but the rest of the sequence is {usual}."
            )
        if _steps(part) != _steps(parts[0]):
            raise UnreadableFileError(f"{path} has another pixel size than {paths[0].name}.")
    first, arrays = parts[0], [part.array for part in parts]

    def read_part(key: int, window: Window) -> Array:
        return np.asarray(arrays[key][window])

    keys = np.arange(len(parts)).reshape(lengths)
    letters, is_guessed = _letters(texts, first.axes)
    axes = unique_axes(letters + first.axes)
    notes = [note for part in parts for note in part.notes]
    notes += [f"{Series.AXES_IN_DOUBT} The sequence was taken as {axes}."] if is_guessed else []
    # ImageJ takes a step of 1 for any plane that states none.
    is_depth_known = first.kind != "imagej" or "Z" in first.axes or "spacing" in first.display
    series = replace(
        first,
        array=Planes(paths[0].parent, keys, first.array.shape, first.array.dtype, read_part),
        axes=axes,
        kind="ome" if first.kind == "ome" else "sequence",
        scales={c: s for c, s in first.scales.items() if c != "Z" or is_depth_known},
        display={},
        place=None,
        paths=tuple(dict.fromkeys(path for part in parts for path in part.paths)),
        files=tuple(path for part in parts for path in part.files),
        chunks=first.chunks and (1,) * len(lengths) + first.chunks,
        notes=tuple(dict.fromkeys(notes)),
    )
    if "C" not in letters:
        return series
    line = keys[tuple(slice(None) if letter == "C" else 0 for letter in letters)]
    names = tuple("".join(parts[key].channel_names[:1]) for key in line)
    colours = tuple("".join(parts[key].channel_colours[:1]) for key in line)
    return replace(
        series,
        channel_names=names if any(names) else (),
        channel_colours=colours if any(colours) else (),
        palette=None,
    )
