"""How the panel looks: its layout, and what it displays."""

from typing import Any

from magicgui.widgets import CheckBox, ComboBox, Container, Label, ProgressBar, PushButton
from qtpy.QtCore import Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QScrollArea, QSizePolicy, QVBoxLayout, QWidget
from superqt import QCollapsible

from ..noise.words import describe_noise
from ..solver.progress import Progress
from ..stack.plan import Plan
from .form import Form
from .plot import GapPlot

_BUTTONS = {
    "preview": ("Preview", "Show the result live, for the part in view."),
    "denoise": ("Denoise", "Add a denoised layer and its gradient arrows."),
    "cancel": ("Cancel", "Stop the work."),
    "compute_all": ("Compute all", "Solve every plane now, and keep the result in memory."),
    "save": ("Save…", "Denoise the whole layer into a TIFF or OME-Zarr, of any size."),
    "open_file": ("Open file…", "Open a TIFF or PNG lazily, with its pixel sizes."),
    "open_store": ("Open zarr…", "Open an OME-Zarr folder lazily, with its pixel sizes."),
    "save_settings": ("Save settings…", "Write a settings file, which the command line reads too."),
    "load_settings": ("Load settings…", "Read a settings file."),
    "copy": ("Copy as Python", "Copy code that repeats this run in napari's console."),
}


def _group(*widgets: Any, row: bool = False) -> Any:
    group = Container(widgets=widgets, layout="horizontal" if row else "vertical", labels=not row)
    group.margins = (0, 0, 0, 0)
    return group


def _paragraph() -> Any:
    label = Label()
    label.native.setTextFormat(Qt.TextFormat.PlainText)  # layer names are not markup
    label.native.setWordWrap(True)
    label.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Minimum)
    return label


class Panel:
    """The essentials on top; the rest in sections that fold away and scroll."""

    def __init__(self, form: Form, layer_choices: Any) -> None:
        self.form = form
        self.layer = ComboBox(label="Layer", choices=layer_choices, tooltip="The image to denoise.")
        self.layer.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.layer.min_width = 150  # whatever the layers' names
        self.buttons = {
            name: PushButton(text=text, tooltip=tip) for name, (text, tip) in _BUTTONS.items()
        }
        self.buttons["preview"].native.setCheckable(True)
        self.removed = CheckBox(
            text="Show what was removed",
            tooltip="Input minus result. It should look like pure noise.",
        )
        self.status, self.noise, self.plot = _paragraph(), _paragraph(), GapPlot()
        self.progress = ProgressBar()
        self._running = _group(self.progress, self.buttons["cancel"], row=True)
        self.top = [
            _group(self.layer, form.axes.widget, form.couple, form.strength),
            self._row("preview", "denoise"),
            self.removed,
            self._row("compute_all", "save"),
            self._running,
            self.status,
        ]
        rows = self._row("open_file", "open_store"), self._row("load_settings", "save_settings")
        self._groups = {
            "Evidence": _group(self.noise, row=True),
            "Weights and method": _group(
                form.automatic, *form.weights.values(), form.adaptive, form.method
            ),
            "Noise model": _group(form.noise, *form.camera, form.sigma),
            "Tiles": _group(form.tile, form.overlap, form.spacing),
            "Arrows": _group(*form.arrows.values()),
            "Files and scripting": Container(widgets=[*rows, self.buttons["copy"]], labels=False),
        }
        self.sections = {title: QCollapsible(title) for title in self._groups}
        self.folds = self._scrolling_sections()

    def _row(self, *names: str) -> Any:
        return _group(*(self.buttons[name] for name in names), row=True)

    def _scrolling_sections(self) -> Any:
        content, area = QWidget(), QScrollArea()
        column = QVBoxLayout(content)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(0)
        for title, section in self.sections.items():
            section.layout().setContentsMargins(0, 2, 0, 2)
            section.setDuration(0)
            section.addWidget(self._groups[title].native)
            column.addWidget(section)
        self.sections["Evidence"].addWidget(self.plot)
        column.addStretch()
        area.setWidget(content)
        area.setWidgetResizable(True)
        area.setFrameShape(QScrollArea.Shape.NoFrame)
        area.setMinimumSize(290, 170)
        return area

    def set_ink(self, colour: str) -> None:
        """Colour the sections' arrows, which a style sheet cannot reach."""
        for section in self.sections.values():
            palette = section.palette()
            palette.setColor(palette.ColorRole.WindowText, QColor(colour))
            section.setPalette(palette)
            section.setExpandedIcon("▼")
            section.setCollapsedIcon("▶")

    def show_status(self, text: str, *, is_error: bool = False) -> None:
        """Say what is going on."""
        self.status.value = text
        self.status.native.setStyleSheet("color: #e5484d;" if is_error else "")

    def clear_error(self) -> None:
        """Withdraw an error message, as its cause may just have been mended."""
        if self.status.native.styleSheet():
            self.show_status("")

    def show_progress(self, steps: tuple[int, int] | None) -> None:
        """Show steps done and in all; (0, 0) if unknown, None when no job runs."""
        self._running.visible = steps is not None
        if steps is not None:
            self.progress.native.setRange(0, steps[1])
            self.progress.native.setValue(steps[0])

    def show_plan(self, plan: Plan, channel: int) -> None:
        """Show the automatic choices for the channel in view."""
        self.form.show_plan(plan, channel)
        prefix = f"Channel {channel}. " if plan.layout.channel_count > 1 else ""
        self.noise.value = prefix + describe_noise(plan.fit.channels[channel].noise)

    def show_history(self, history: tuple[Progress, ...]) -> None:
        """Show how the latest solve converged."""
        self.plot.set_history(history)
