"""A box for each axis of the layer, to say what it means."""

from functools import partial

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QComboBox, QGridLayout, QWidget

from ...base.layout import UNKNOWN_LETTERS
from .parts import NarrowList, leave_wheel_to_scrolling

_MEANINGS = {"T": "time", "Z": "Z", "C": "channel", "Y": "Y", "X": "X", "": "other"}
_TIP = "What this axis of {} steps is. Each channel gets its own noise model."


class AxesPicker(QWidget):
    """Keeps its letters valid: choosing one that is taken swaps the two axes."""

    edited = Signal(str)

    def __init__(self) -> None:
        super().__init__()
        self.boxes: list[QComboBox] = []
        self._axes, self._shape = "", tuple[int, ...]()
        self._grid = QGridLayout(self)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setSpacing(2)

    def show_axes(self, axes: str, shape: tuple[int, ...]) -> None:
        """Show these letters, two in a row."""
        if shape != self._shape:
            for box in self.boxes:
                self._grid.removeWidget(box)
                box.hide()
                box.deleteLater()
            self.boxes = [self._box(axis, length) for axis, length in enumerate(shape)]
            for axis, box in enumerate(self.boxes):
                row, column = divmod(axis + len(shape) % 2, 2)
                is_alone = not axis and column
                self._grid.addWidget(box, row, 0 if is_alone else column, 1, 2 if is_alone else 1)
        self._axes, self._shape = axes, shape
        for box, letter in zip(self.boxes, axes, strict=True):
            box.setCurrentIndex(box.findData(letter if letter in _MEANINGS else ""))

    def _box(self, axis: int, length: int) -> QComboBox:
        box = NarrowList(_TIP.format(length))
        for letter, word in _MEANINGS.items():
            box.addItem(f"{word} ({length})", letter)
        box.activated.connect(partial(self._on_chosen, axis))
        leave_wheel_to_scrolling(box)
        return box

    def _on_chosen(self, axis: int, index: int) -> None:
        letters, new = list(self._axes), self.boxes[axis].itemData(index)
        old = letters[axis]
        if not new:  # Y and X must stay somewhere
            spare = next(letter for letter in UNKNOWN_LETTERS if letter not in letters)
            new = spare if old in "TZC" else old
        if new in letters:
            letters[letters.index(new)] = old
        letters[axis] = new
        self.show_axes("".join(letters), self._shape)
        self.edited.emit(self._axes)
