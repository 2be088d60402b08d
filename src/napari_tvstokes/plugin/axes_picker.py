"""A row for each axis of the layer, to say what it means."""

from typing import Any

from magicgui.widgets import ComboBox, Container
from qtpy.QtWidgets import QComboBox

from ..stack.axes import UNKNOWN_LETTERS

_FIXED_HINT = QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
_OTHER = "?"
_MEANINGS = [("time", "T"), ("Z", "Z"), ("channel", "C"), ("Y", "Y"), ("X", "X"), ("other", _OTHER)]
_TIP = "What this axis of {} steps is. Each channel gets its own noise model."


class AxesPicker:
    """Keeps its letters valid: choosing one that is taken swaps the two axes."""

    def __init__(self) -> None:
        self.widget = Container(layout="horizontal", labels=False, label="Axes")
        self.widget.margins = (0, 0, 0, 0)
        self._boxes: list[Any] = []
        self._letters: list[str] = []

    def show(self, axes: str, shape: tuple[int, ...]) -> None:
        """Show these letters. An RGB axis is not the user's to change."""
        self._letters = [c if c in "TZCYX" else _OTHER for c in axes.removesuffix("S")]
        self.widget.clear()
        self._boxes = []
        for letter, length in zip(self._letters, shape, strict=False):
            choices = [(f"{name} {length}", value) for name, value in _MEANINGS]
            box = ComboBox(choices=choices, value=letter, tooltip=_TIP.format(length))
            box.native.setMinimumContentsLength(6)  # or the longest choice sets the panel's width
            box.native.setSizeAdjustPolicy(_FIXED_HINT)
            box.min_width = 44
            box.changed.connect(self._on_changed)
            self._boxes.append(box)
            self.widget.append(box)

    @property
    def axes(self) -> str:
        """One letter an axis, without that of RGB."""
        spare = iter(UNKNOWN_LETTERS)
        return "".join(next(spare) if letter == _OTHER else letter for letter in self._letters)

    def _on_changed(self) -> None:
        for axis, box in enumerate(self._boxes):
            if box.value != self._letters[axis]:
                old, self._letters[axis] = self._letters[axis], box.value
                for other, partner in enumerate(self._boxes):
                    if other != axis and partner.value == box.value != _OTHER:
                        self._letters[other] = old
                        with partner.changed.blocked():
                            partner.value = old
        self.widget.changed.emit(self.widget)
