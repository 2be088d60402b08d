"""The form's field for an option, made from its declaration."""

from magicgui.widgets import CheckBox, ComboBox, LineEdit
from magicgui.widgets.bases import ValueWidget

from ...stack.settings import OPTIONS, Settings
from ..words import as_text

_AUTOMATIC = "automatic"


class Field:
    """A tick box, a list or a line of text. An option that may be None can be left automatic."""

    def __init__(self, name: str) -> None:
        self._option = option = OPTIONS[name]
        self._default = getattr(Settings(), name)
        self._values = (True, False) if option.is_switch else option.choices
        self.control: ValueWidget
        if option.is_switch and self._default is not None:
            self.control = CheckBox(text=option.label)
        elif self._values:
            automatic = [_AUTOMATIC] if self._default is None else []
            self.control = ComboBox(choices=[*automatic, *map(as_text, self._values)])
        else:
            self.control = LineEdit()
        self.control.label, self.control.tooltip = option.label, option.help
        self.show(self._default)

    def read(self) -> object:
        """Give the option's value."""
        value = self.control.value
        if isinstance(self.control, ComboBox):
            return next((v for v in self._values if as_text(v) == value), None)
        if self._option.parse is None:
            return value
        try:
            return self._option.parse(value) if value.strip() else self._default
        except ValueError as error:
            raise ValueError(f"For {self._option.label}, {error}.") from None

    def show(self, value: object) -> None:
        """Show a value. Of one for each channel, a list shows the first."""
        if isinstance(self.control, LineEdit):
            self.control.value = "" if value is None else as_text(value)
        elif isinstance(self.control, ComboBox):
            first = value[0] if isinstance(value, tuple) else value
            self.control.value = _AUTOMATIC if first is None else as_text(first)
        else:
            self.control.value = bool(value)

    def show_automatic(self, value: object) -> None:
        """Say what the automatic choice came to; None if that is not known."""
        if isinstance(value, tuple) and len(set(value)) == 1:
            value = value[0]
        text = _AUTOMATIC if value is None else f"{_AUTOMATIC}: {as_text(value)}"
        if isinstance(self.control, LineEdit):
            self.control.native.setPlaceholderText(text)
        elif isinstance(self.control, ComboBox) and self._default is None:
            self.control.native.setItemText(0, text if self.read() is None else _AUTOMATIC)
