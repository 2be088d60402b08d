"""What every reader's findings pass through: nothing lost, misplaced or invented in silence."""

from collections.abc import Iterator
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import NamedTuple

from ...base.units import Scale
from ..series import Series, UnreadableFileError
from .grid import check_promise

# In metres and seconds: from an electron microscope to a slide on a scanner.
_PLAUSIBLE = {"X": (1e-11, 2e-3), "Y": (1e-11, 2e-3), "Z": (1e-11, 2e-2), "T": (1e-16, 4e7)}
_FLATTEST, _TALLEST = 1e-3, 2e4  # a voxel's other sides, over its width


class Contents(NamedTuple):
    """What a reader found, and what the file says that there is to find."""

    series: list[Series]
    planes: int = 0  # that are stored, but for thumbnails and those that a note names
    images: int = 0  # that the header promises
    files: tuple[Path, ...] = ()  # that belong to the input, even if none of their pixels is read
    notes: tuple[str, ...] = ()


def unverified(kind: str) -> tuple[str, ...]:
    """Return the note for a kind of file of which no sample has been read."""
    return (f"Reading {kind} is unverified. Compare its planes and calibration with Fiji's.",)


def is_plausible(letter: str, scale: Scale) -> bool:
    """Tell whether a microscope can have this step. One in no known unit is let pass."""
    low, high = _PLAUSIBLE.get(letter, (0, float("inf")))
    return not scale.unit_for(letter) or low <= scale.size <= high


def _plausible(series: Series) -> Series:
    """Drop the steps that cannot be, and name them."""
    scales = series.scales
    wrong = {c for c in scales if not is_plausible(c, scales[c])}
    sizes = {c: scales[c].size for c in "XYZ" if c in scales and scales[c].unit_for(c)}
    if "X" in sizes and "X" not in wrong:
        wrong |= {c for c in sizes if not _FLATTEST <= sizes[c] / sizes["X"] <= _TALLEST}
    if wrong & {"X", "Y"} & set(series.axes):  # and a depth of 1 only stood in, beside that size
        wrong |= {c for c in sizes if c != "Z" or scales[c].step == 1}
    named = [f"{c} {scales[c].step:.3g} {scales[c].symbol}" for c in series.axes if c in wrong]
    note = f"No microscope has the steps that it states, so they are dropped: {', '.join(named)}."
    kept = {c: scale for c, scale in scales.items() if c not in wrong}
    return replace(series, scales=kept, notes=series.notes + ((note,) if named else ()))


def _unaccounted(path: Path, contents: Contents) -> Iterator[str]:
    found, stored = contents.series, contents.planes
    if len(found) < contents.images:
        yield (
            f"The header promises {contents.images} images or positions, and {len(found)} are "
            "there."
        )
    used = len({plane for series in found for plane in series.planes})
    repeats = sum(len(series.planes) for series in found) - used
    if repeats and used < stored:
        raise UnreadableFileError(
            f"{path} has metadata that misplace its planes: {repeats} would be repeats, and "
            f"{stored - used} left out. Open it in Fiji, and save it as TIFF."
        )
    if repeats:
        yield f"Its metadata show a stored plane more than once: {repeats} are repeats."
    if used < stored:
        yield f"{stored - used} of its {stored} planes belong to no image, and are left out."


def checked(path: Path, contents: Contents) -> list[Series]:
    """Return the images of the file that was named, with a note on all that is amiss."""
    if not contents.series:
        raise UnreadableFileError(f"{path} holds no image.")
    read = {part for series in contents.series for part in series.paths}
    if path not in read and not any(map(path.samefile, read)):
        raise UnreadableFileError(f"{path} holds none of the planes that its metadata describe.")
    for series in contents.series:  # a store promises planes that need not exist
        lengths = zip(series.axes, series.array.shape, strict=True)
        check_promise(prod(n for letter, n in lengths if letter not in "YXS"), contents.planes)
    notes = (*contents.notes, *_unaccounted(path, contents))
    files = tuple({path, *contents.files, *read})
    found = map(_plausible, contents.series)
    return [replace(s, planes=(), files=files, notes=(*s.notes, *notes)) for s in found]
