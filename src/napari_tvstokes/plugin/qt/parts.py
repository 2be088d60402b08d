"""Small pieces of layout."""

from typing import cast

from magicgui.widgets import CheckBox, PushButton, Widget
from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import (
    QAbstractSlider,
    QAbstractSpinBox,
    QComboBox,
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QScrollBar,
    QSizePolicy,
    QStyleOptionComboBox,
    QVBoxLayout,
    QWidget,
)


def _native(item: Widget | QWidget) -> QWidget:
    return item.native if isinstance(item, Widget) else item


def box(kind: type[QHBoxLayout | QVBoxLayout], *items: Widget | QWidget) -> QWidget:
    """Put widgets in a row or a column."""
    widget = QWidget()
    layout = kind(widget)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for item in items:
        layout.addWidget(_native(item))
    return widget


def rows(*items: Widget | QWidget | tuple[str, QWidget]) -> QWidget:
    """Lay out controls, and pairs of a label and a widget, in two columns."""
    widget = QWidget()
    layout = QFormLayout(widget)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    layout.setRowWrapPolicy(QFormLayout.RowWrapPolicy.WrapLongRows)
    layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    for row in items:
        if isinstance(row, Widget) and not isinstance(row, CheckBox | PushButton):
            row = row.label, row.native
        layout.addRow(*(row if isinstance(row, tuple) else (_native(row),)))
    return widget


def show_row(control: QWidget, is_shown: bool) -> None:
    """Show or hide a control of `rows`, with its label."""
    layout = cast(QFormLayout, cast(QWidget, control.parentWidget()).layout())
    for widget in filter(None, (control, layout.labelForField(control))):
        widget.setVisible(is_shown)


class Paragraph(QLabel):
    """Wraps its text, and takes no room without any."""

    def __init__(self) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)  # layer names are not markup
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.setWordWrap(True)
        policy = QSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        policy.setHeightForWidth(True)
        self.setSizePolicy(policy)
        self.hide()

    def say(self, text: str) -> None:
        """Show a text."""
        self.setText(text)
        self.setVisible(bool(text))


class _WheelGuard(QObject):
    def eventFilter(self, _watched: QObject, event: QEvent) -> bool:
        if event.type() != QEvent.Type.Wheel:
            return False
        event.ignore()  # so that it goes on to the parent
        return True


def leave_wheel_to_scrolling(parent: QWidget) -> None:
    """Keep the mouse wheel from changing whichever setting scrolls past under the pointer."""
    guard = _WheelGuard(parent)
    for child in (parent, *parent.findChildren(QWidget)):
        is_control = isinstance(child, QComboBox | QAbstractSlider | QAbstractSpinBox)
        if is_control and not isinstance(child, QScrollBar):
            child.installEventFilter(guard)


class NarrowList(QComboBox):
    """A drop-down list whose entries do not set the panel's width."""

    def __init__(self, tooltip: str) -> None:
        super().__init__()
        self.setToolTip(tooltip)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)

    def initStyleOption(self, option: QStyleOptionComboBox) -> None:
        """Cut a long entry in its middle: a channel's name is at the end."""
        super().initStyleOption(option)
        room, middle = self.width() - 30, Qt.TextElideMode.ElideMiddle
        option.currentText = self.fontMetrics().elidedText(self.currentText(), middle, room)
