"""One image of a file, with what the file says about it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..stack.axes import UNKNOWN_LETTERS
from ..stack.calibration import Scale


class UnreadableFileError(ValueError):
    """A file is damaged, or is no image."""


@dataclass(frozen=True)
class Series:
    """A lazy array and its metadata. It pickles small, so that a worker can read for itself."""

    array: Any
    axes: str
    name: str = ""
    scales: dict[str, Scale] = field(default_factory=dict)
    channel_names: tuple[str, ...] = ()
    kind: str = ""  # the format's flavour: "imagej", "ome", "0.4" or "0.5"
    display: dict[str, Any] = field(default_factory=dict)  # only that flavour understands it
    paths: tuple[Path, ...] = ()  # where the pixels are stored


def unique_axes(letters: str) -> str:
    """Replace repeated letters, and ``?``, by ones that only count planes."""
    spare = (letter for letter in UNKNOWN_LETTERS if letter not in letters)
    return "".join(
        next(spare) if letter == "?" or letter in letters[k + 1 :] else letter
        for k, letter in enumerate(letters)
    )
