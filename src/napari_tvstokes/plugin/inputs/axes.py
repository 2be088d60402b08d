"""What each axis of a layer means, and which mode suits them."""

from collections.abc import Iterable

from napari.components import ViewerModel
from napari.layers import Image

from ...base.layout import UNKNOWN_LETTERS, relabel_line_scan
from ...options.suggest import FEWEST_PLANES
from .image import UNNAMED, Header

_LABELS = {
    "T": ("t", "time", "frame", "frames", "timepoint"),
    "Z": ("z", "depth", "slice", "slices", "plane"),
    "C": ("c", "ch", "channel", "channels"),
    "Y": ("y", "row", "rows"),
    "X": ("x", "col", "column", "columns"),
}
_MOST_CHANNELS = 4


def _letters_of(labels: Iterable[str]) -> str:
    words = (str(label).lower().replace("(", " ").replace("[", " ").split() for label in labels)
    return "".join(
        next((c for c, known in _LABELS.items() if word and word[0] in known), UNNAMED)
        for word in words
    )


def _typed_labels(viewer: ViewerModel | None, count: int) -> list[str]:
    """Return the labels of the sliders, but not those that napari took from some other layer."""
    if viewer is None or viewer.dims.ndim < count:
        return []
    borrowed = {label for layer in viewer.layers for label in layer.axis_labels}
    return ["" if label in borrowed else label for label in viewer.dims.axis_labels[-count:]]


def stated_axes(layer: Image, header: Header | None, viewer: ViewerModel | None) -> str:
    """Name the axes that the labels, the file or the units name, and leave the rest UNNAMED."""
    letters = [UNNAMED] * layer.ndim
    for statement in (
        _letters_of(layer.axis_labels),
        header.letters.replace("S", "C") if header else "",
        _letters_of(_typed_labels(viewer, layer.ndim)),
        ["T" if unit.dimensionality == {"[time]": 1} else UNNAMED for unit in layer.units],
    ):
        for axis, letter in enumerate(statement[: layer.ndim]):
            if letters[axis] == UNNAMED and letter not in letters:
                letters[axis] = letter
    return "".join(letters)


def guess_axes(stated: str, shape: tuple[int, ...], couple: str, *, is_channel: bool) -> str:
    """Name the remaining axes by their place and length, so that `couple` can apply.

    A layer that `is_channel` has no channel axis of its own.
    """
    letters, everywhere = list(stated), range(len(stated))

    def assign(letter: str, candidates: Iterable[int], free: str = UNNAMED) -> None:
        found = [axis for axis in candidates if letters[axis] in free]
        if found and letter not in letters:
            letters[found[-1]] = letter

    vague = UNNAMED + UNKNOWN_LETTERS
    assign("X", everywhere, vague)
    assign("Y", everywhere, vague)
    unnamed = [axis for axis in everywhere if letters[axis] == UNNAMED]
    needed = [letter for letter in couple if letter not in [*letters, "C" * is_channel]]
    has_spare = len(unnamed) > max(len(needed), not {"T", "Z"} & set(letters))
    if has_spare and not is_channel:
        short = [axis for axis in unnamed if shape[axis] <= _MOST_CHANNELS]
        assign("C", sorted(short, key=lambda axis: (shape[axis] == 1, shape[axis]))[:1])
    for letter in needed:
        assign(letter, everywhere[::-1] if letter in "TC" else everywhere, vague)
    for letter in "ZT" + UNKNOWN_LETTERS:
        assign(letter, everywhere)
    return "".join(letters)


def hint_on_axes(axes: str, shape: tuple[int, ...]) -> str:
    """Say what there is to gain, for a stack that nothing marks as a volume or a movie."""
    sizes = zip(relabel_line_scan(axes, shape), shape, strict=True)
    count = max((n for letter, n in sizes if letter not in "CYX"), default=0)
    return (
        f"Nothing says what its {count} planes are. If they are a volume or a movie, choose Z or "
        "time under Axes: using the neighbours gives a cleaner result."
        if count >= FEWEST_PLANES
        else ""
    )
