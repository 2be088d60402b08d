"""How the panel looks: its layout, and what it displays."""

from typing import cast

from magicgui.widgets import CheckBox, PushButton
from qtpy.QtCore import Qt, QTimer
from qtpy.QtGui import QColor
from qtpy.QtWidgets import (
    QHBoxLayout,
    QPlainTextEdit,
    QProgressBar,
    QScrollArea,
    QVBoxLayout,
    QWidget,
)
from superqt import QCollapsible

from ...analysis.arrows import ArrowStyle
from ...noise.variance import Points
from ...noise.words import describe_noise
from ...solver.progress import Progress
from ...stack.axes import COUPLINGS
from ...stack.plan import Plan
from ...stack.settings import Settings
from ...stack.words import describe_model
from ..inputs.axes import mode_name
from ..layers.versions import FLIP_KEY
from ..panel.display import Chosen, Remedy
from .axes_picker import AxesPicker
from .form import Form
from .parts import NarrowList, Paragraph, box, leave_wheel_to_scrolling, rows
from .plots import GapPlot, NoisePlot

_BUTTONS = {
    "preview": ("Preview", "Show the result live, for the part in view."),
    "denoise": ("Denoise", "Put the denoised picture in the place of the noisy one."),
    "original": (f"Show original ({FLIP_KEY})", f"Flip between before and after. Key: {FLIP_KEY}"),
    "save": ("Save…", "Write all channels, as they are on screen, into one calibrated file."),
    "remedy": ("", "Change what raised the alarm, and denoise again."),
    "cancel": ("Cancel", "Stop the work."),
    "compute_all": ("Compute all", "Denoise every plane now, for smooth playback."),
    "folder": ("Run on a folder…", "Denoise every image in a folder with these settings."),
    "save_gradient": ("Save as numbers…", "Write the slope at every pixel, such as per µm."),
    "open_file": ("Open file…", "Open a microscope's file of any size, with its calibration."),
    "open_store": ("Open zarr…", "Open an OME-Zarr folder, with its calibration."),
    "save_settings": ("Save settings…", "Write a settings file, which the command line reads too."),
    "load_settings": ("Load settings…", "Read a settings file."),
    "copy": ("Copy as Python", "Copy code that repeats this run in napari's console."),
}
_SWITCHES = {
    "all_channels": ("All channels", "Untick to denoise only the chosen channel."),
    "removed": ("What was removed", "Input minus result, over the noise. It should look even."),
    "arrows": ("Arrows", "They point toward brighter, where the slope stands out from the noise."),
    "as_float": ("Save as 32-bit, without rounding", "Worth it for images of only a few counts."),
}
_COMPILING = "First use: the solver is being built for this computer. That takes a minute, once."
_COMPILING_LINGERS = 8000  # milliseconds; longer than any one function takes
_OF_TILES, _OF_NOISE = ("tile", "overlap", "spacing", "fit_spacing"), ("outliers",)


def make_buttons() -> dict[str, PushButton]:
    """Make the panel's buttons."""
    return {name: PushButton(text=text, tooltip=tip) for name, (text, tip) in _BUTTONS.items()}


class Panel:
    """The essentials on top; the rest in sections that fold away. It scrolls if it must."""

    def __init__(self, form: Form, buttons: dict[str, PushButton]) -> None:
        self.form, self.buttons, self.chosen = form, buttons, Chosen(())
        self.image, self.axes = NarrowList("The image to denoise."), AxesPicker()
        self.mode = NarrowList(
            "Using neighbouring slices or frames gives a cleaner result, but is slower."
        )
        self.switches = {
            n: CheckBox(text=text, tooltip=tip) for n, (text, tip) in _SWITCHES.items()
        }
        self.switches["all_channels"].value = self.switches["arrows"].value = True
        for name in ("preview", "original"):
            self.buttons[name].native.setCheckable(True)
        self.calibration, self.status, self.compiling = Paragraph(), Paragraph(), Paragraph()
        self.verdict, self.model, self.noise = Paragraph(), Paragraph(), Paragraph()
        self.plot, self.noise_plot, self.hint = GapPlot(), NoisePlot(), Paragraph()
        self.in_file = NarrowList("The file holds several images. Pick the one to show.")
        self._in_file = rows(("In file", self.in_file))
        self.progress, self.notes = QProgressBar(), QPlainTextEdit()
        self.notes.setReadOnly(True)
        self.notes.setFixedHeight(90)
        self._running = box(QHBoxLayout, self.progress, self.buttons["cancel"])
        self._compiled = QTimer(self.compiling)
        self._compiled.setSingleShot(True)
        self._compiled.timeout.connect(self.compiling.hide)
        self.sections = {title: self._section(title, body) for title, body in self._folds().items()}
        content = box(QVBoxLayout, *self._essentials(), *self.sections.values())
        cast(QVBoxLayout, content.layout()).addStretch()
        leave_wheel_to_scrolling(content)
        self.area = QScrollArea()
        self.area.setWidget(content)
        self.area.setWidgetResizable(True)
        self.area.setFrameShape(QScrollArea.Shape.NoFrame)
        self.area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.area.setMinimumSize(330, 200)
        self.show_choice(self.chosen)
        self.show_switches(preview=False, original=None, arrows=True)
        self.show_progress(None)
        self.show_notes([])
        self.show_verdict("")

    def _row(self, *names: str) -> QWidget:
        return box(QHBoxLayout, *((self.buttons | self.switches)[name] for name in names))

    def _essentials(self) -> list[QWidget]:
        image = box(QVBoxLayout, self.image, self.switches["all_channels"])
        axes = box(QVBoxLayout, self.axes, self.calibration, self.hint)
        return [
            self._in_file,
            rows(("Image", image), ("Axes", axes), ("Mode", self.mode), self.form.strength),
            self._row("preview", "denoise"),
            self._row("original", "save"),
            self._row("removed", "arrows"),
            *(self._running, self.compiling, self.status, self.verdict),
            *(self._row("remedy"), self.notes, self.model),
        ]

    def _folds(self) -> dict[str, QWidget]:
        form, controls = self.form, {name: each.control for name, each in self.form.fields.items()}
        of_tiles, of_noise = (
            [controls.pop(name) for name in names if name in controls]
            for names in (_OF_TILES, _OF_NOISE)
        )
        return {
            "Noise and hot pixels": rows(
                self.noise, self.noise_plot, form.noise, *form.camera, form.sigma, *of_noise
            ),
            "Weights and model": rows(
                form.automatic, *form.weights.values(), *controls.values(), self.plot
            ),
            "Arrows": rows(*form.arrows.values(), self.buttons["save_gradient"]),
            "Files, folders and scripts": box(
                QVBoxLayout,
                self._row("open_file", "open_store"),
                self._row("folder", "compute_all"),
                self.switches["as_float"],
                self._row("load_settings", "save_settings"),
                self.buttons["copy"],
            ),
            "Tiles and voxels": rows(*of_tiles),
        }

    @staticmethod
    def _section(title: str, body: QWidget) -> QCollapsible:
        section = QCollapsible(title)
        cast(QVBoxLayout, section.layout()).setContentsMargins(0, 0, 0, 0)
        section.setDuration(0)
        section.addWidget(body)
        return section

    def set_ink(self, colour: str) -> None:
        """Colour the sections' arrows, which a style sheet cannot reach."""
        for section in self.sections.values():
            palette = section.palette()
            palette.setColor(palette.ColorRole.WindowText, QColor(colour))
            section.setPalette(palette)
            section.setExpandedIcon("▼")
            section.setCollapsedIcon("▶")

    def settings(self, axes: str | None, couple: str) -> Settings:
        """Read the controls."""
        return self.form.settings(axes, couple)

    def style(self) -> ArrowStyle:
        """Read the arrows' controls."""
        return self.form.style()

    def show_settings(self, settings: Settings) -> None:
        """Set the controls."""
        self.form.load(settings)

    def show_choice(self, chosen: Chosen) -> None:
        """Show the image that is worked on."""
        self.chosen, layers = chosen, [layer for _, layer in chosen.images]
        self.image.clear()
        self.image.addItems([name for name, _ in chosen.images])
        self.image.setCurrentIndex(layers.index(chosen.layer) if chosen.layer in layers else -1)
        self.switches["all_channels"].text = f"All {chosen.channel_count} channels"
        self.switches["all_channels"].native.setVisible(chosen.channel_count > 1)
        self.axes.show_axes(chosen.axes, chosen.shape)
        self.calibration.say(chosen.calibration)
        self.hint.say(chosen.hint)
        self.in_file.clear()
        self.in_file.addItems(chosen.in_file)
        self.in_file.setCurrentIndex(chosen.number)
        self._in_file.setVisible(bool(chosen.in_file))
        self.mode.clear()
        for couple in COUPLINGS:
            is_suggested = couple == chosen.suggested and len(chosen.axes) > 2
            self.mode.addItem(mode_name(couple) + " (suggested)" * is_suggested, couple)
        self.mode.setCurrentIndex(self.mode.findData(chosen.couple))

    def show_switches(self, *, preview: bool, original: bool | None, arrows: bool) -> None:
        """Show what is on; `original` is None while there is nothing to compare it with."""
        self.buttons["preview"].native.setChecked(preview)
        self.buttons["original"].native.setChecked(bool(original))
        self.buttons["original"].enabled = original is not None
        removed = preview and self.switches["removed"].value
        for name, is_on in (("arrows", arrows), ("removed", removed)):
            with self.switches[name].changed.blocked():
                self.switches[name].value = is_on

    def show_status(self, text: str, *, is_error: bool = False) -> None:
        """Say what is going on."""
        self.status.say(text)
        self.status.setStyleSheet("color: #f0676b;" if is_error else "")

    def show_notes(self, lines: list[str]) -> None:
        """List what went wrong with single files."""
        self.notes.setPlainText("\n".join(lines))
        self.notes.setVisible(bool(lines))

    def show_progress(self, steps: tuple[int, int] | None) -> None:
        """Show steps done and in all; (0, 0) if unknown, None when no job runs."""
        self._running.setVisible(steps is not None)
        if steps is not None:
            self.progress.setRange(0, steps[1])
            self.progress.setValue(steps[0])

    def show_compiling(self) -> None:
        """Explain the wait of the first use."""
        self.compiling.say(_COMPILING)
        self._compiled.start(_COMPILING_LINGERS)

    def show_plan(self, plan: Plan | None, channel: int, name: str, points: Points | None) -> None:
        """Show the automatic choices for the channel in view, and the noise that was measured."""
        self.form.show_plan(plan, channel)
        self.noise_plot.show_noise(points, plan.fit.channels[channel].noise if plan else None)
        if plan is None:
            self.noise.say("")
            self.model.say("")
            return
        fitted, prefix = plan.fit.channels[channel], f"{name}: " if name else ""
        self.noise.say(prefix + describe_noise(fitted.noise))
        self.model.say(prefix + describe_model(fitted))

    def show_verdict(self, text: str, remedy: Remedy | None = None) -> None:
        """Say whether structure is being lost, and offer the way out."""
        self.verdict.say(text)
        self.remedy, button = remedy or Remedy("", {}), self.buttons["remedy"]
        button.text = self.remedy.label
        button.native.parentWidget().setVisible(remedy is not None)

    def show_history(self, history: tuple[Progress, ...]) -> None:
        """Show how the latest solve converged."""
        self.plot.set_history(history)
