"""How the panel looks: its layout, and what it displays."""

from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import cast

from magicgui.widgets import PushButton
from qtpy.QtCore import Qt, QTimer
from qtpy.QtGui import QColor
from qtpy.QtWidgets import (
    QHBoxLayout,
    QLabel,
    QPlainTextEdit,
    QProgressBar,
    QScrollArea,
    QVBoxLayout,
    QWidget,
)
from superqt import QCollapsible

from ...base.layout import COUPLINGS
from ...fit.describe import describe_model, describe_noise
from ...measure.arrows import ArrowStyle
from ...measure.figures import ORIENTATION_KEY
from ...measure.plots import Plot, gap_plot, noise_plot
from ...options.settings import AUTO, Settings
from ...options.suggest import mode_name
from ...solver.progress import Progress
from ..panel.display import Choices, Chosen, RemedyButton, Tone
from .axes_picker import AxesPicker
from .buttons import add_save_menu, make_switches
from .form import Form
from .parts import NarrowList, Paragraph, box, leave_wheel_to_scrolling, rows, show_row
from .plot_widgets import PlotView
from .presets import presets

_COMPILING = (
    "First use: the solver is being built for this computer. That takes some seconds, once."
)
_COMPILING_LINGERS = 8000  # milliseconds; longer than any one function takes
_ALREADY_DENOISED = "This file is already denoised: TV-Stokes made it. Open the original instead."
_NOISE, _WEIGHTS, _ADVANCED = "Noise, hot pixels and stripes", "Weights and model", "Advanced"
# The options in each section; any others are advanced.
_OPTIONS_IN = {
    _NOISE: ("noise", "outliers", "stripes"),
    _WEIGHTS: (
        "weights",
        "model",
        "blur",
        "steering",
        "protection",
        "give_back",
        "adaptive",
        "keep_light",
    ),
}
_TONES: dict[Tone, str] = {
    "clear": "border-left: 3px solid #3cb371; padding-left: 4px;",
    "doubt": "border-left: 3px solid #e0a020; padding: 4px; background: rgba(224, 160, 32, 50);",
    "alarm": "padding: 4px; background: #b3261e; color: white; font-weight: bold;",
}


class Panel:
    """The essentials on top; the rest in sections that fold away. It scrolls if it must."""

    def __init__(self, form: Form, buttons: dict[str, PushButton]) -> None:
        self.form, self.buttons, self.chosen = form, buttons, Chosen(())
        self.image, self.axes = NarrowList("The image to denoise."), AxesPicker()
        self.mode = NarrowList(
            "Using neighbouring slices or frames gives a cleaner result, but is slower."
        )
        self.switches = make_switches()
        for name in ("preview", "original"):
            self.buttons[name].native.setCheckable(True)
        self.calibration, self.status, self.compiling = Paragraph(), Paragraph(), Paragraph()
        self.verdict, self.model, self.noise = Paragraph(), Paragraph(), Paragraph()
        self.hint, self.measured, self.measured_plot = Paragraph(), Paragraph(), PlotView()
        self.plot = PlotView("How far each step can still be from the exact solution, at most.")
        self.noise_plot, self.key = PlotView(), PlotView("The colour of each orientation.")
        self.saves, self.report = add_save_menu(buttons["save"], self.switches), Path()
        self.preset = NarrowList("A frozen treatment: saved here, or lying beside the image.")
        self._preset, self._start = rows(("Preset", self.preset)), self._row("open_first", "sample")
        self._reopen, self._reset = self._row("reopen"), self._row("reset")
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
        content = box(QVBoxLayout, *self._essentials(), *self.sections.values(), self._reset)
        cast(QVBoxLayout, content.layout()).addStretch()
        leave_wheel_to_scrolling(content)
        self.area = QScrollArea()
        self.area.setWidget(content)
        self.area.setWidgetResizable(True)
        self.area.setFrameShape(QScrollArea.Shape.NoFrame)
        self.area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.area.setMinimumSize(330, 200)
        self.show_choice(self.chosen)
        self.show_switches(preview=False, original=None, arrows=True, split=False)
        self.show_measurement("")
        self.mark_manual()
        self.show_progress(None)
        self.show_notes([])
        self.show_report(None)
        self.show_verdict("")

    def _row(self, *names: str) -> QWidget:
        return box(QHBoxLayout, *((self.buttons | self.switches)[name] for name in names))

    def _essentials(self) -> list[QWidget]:
        image = box(QVBoxLayout, self.image, self.switches["all_channels"])
        axes = box(QVBoxLayout, self.axes, self.calibration, self.hint)
        return [
            *(self._start, self._in_file),
            rows(("Image", image), ("Axes", axes), ("Mode", self.mode), self.form.strength),
            *(self._reopen, self._preset),
            self._row("preview", "denoise"),
            self._row("original", "save"),
            self._row("split", "removed", "arrows"),
            *(self._running, self.compiling, self.status, self.verdict),
            *(self._row("remedy"), self.notes, self._row("report")),
        ]

    def _folds(self) -> dict[str, QWidget]:
        form, controls = self.form, {name: each.control for name, each in self.form.fields.items()}
        of_noise, of_model = (
            [controls.pop(name) for name in names if name in controls]
            for names in _OPTIONS_IN.values()
        )
        weights = []
        for name, number in form.weights.items():
            number.native.setFixedWidth(56)
            weights.append((number.label, box(QHBoxLayout, form.sliders[name], number)))
        return {
            _NOISE: box(
                QVBoxLayout,
                *(self.noise, self.noise_plot),
                rows(form.noise, *form.camera, form.sigma, *of_noise),
            ),
            _WEIGHTS: rows(form.automatic, *weights, *of_model),
            "Measure": box(
                QVBoxLayout,
                self._row("test_spots", "orientation"),
                QLabel("With shapes or labels:"),
                self._row("plot_regions", "as_change"),
                self._row("noise_in_shape"),
                self._row("denoise_box"),
                *(self.measured, self.measured_plot),
            ),
            "Arrows": box(QVBoxLayout, rows(*form.arrows.values()), self.key),
            "Files, folders and scripts": box(
                QVBoxLayout,
                self._row("open_file", "open_store"),
                self._row("folder", "alike"),
                self._row("load_settings", "copy"),
                self._row("compute_all"),
            ),
            _ADVANCED: box(QVBoxLayout, self.model, rows(*controls.values()), self.plot),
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
        self.preset.setCurrentIndex(0)
        self.mark_manual()

    def mark_manual(self) -> None:
        """Mark each section that holds a setting of the user's; hide what does not apply."""
        manual = self.form.manual()
        others = manual.difference(["strength"], *_OPTIONS_IN.values())
        for title, names in (_OPTIONS_IN | {_ADVANCED: tuple(others)}).items():
            self.sections[title].setText(
                title + ("  ● manual" if manual.intersection(names) else "")
            )
        self._reset.setVisible(bool(manual))
        for control, applies in self.form.applying(self.chosen.couple):
            show_row(control.native, applies)
        self.key.show_plot(
            ORIENTATION_KEY if self.form.arrows["kind"].value == "tangents" else None
        )

    def show_presets(self, chosen: Path | None = None) -> None:
        """List the frozen settings files, and keep or change the one that is picked."""
        picked = str(chosen.resolve()) if chosen else self.preset.currentData()
        self.preset.clear()
        self.preset.addItem("none", "")
        for path in presets(self.chosen.folder):
            self.preset.addItem(f"{path.stem} (in {path.parent.name})", str(path))
        self.preset.setCurrentIndex(max(self.preset.findData(picked), 0))
        self._preset.setVisible(self.preset.count() > 1)

    def show_measurement(self, text: str, plot: Plot | None = None) -> None:
        """Show what was measured."""
        self.measured.say(text)
        self.measured_plot.show_plot(plot)
        self.saves["plot"].setEnabled(plot is not None)
        if text:  # once the layout has made room for it
            QTimer.singleShot(
                50, partial(self._scroll_to, self.measured_plot if plot else self.measured)
            )

    def show_report(self, page: Path | None) -> None:
        """Offer to open the report of a folder, or no longer."""
        self.report = page or Path()
        self.buttons["report"].native.parentWidget().setVisible(page is not None)

    def _scroll_to(self, widget: QWidget) -> None:
        with suppress(RuntimeError):  # the panel has been closed since
            self.area.ensureWidgetVisible(widget, 0, 0)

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
        self.hint.say(_ALREADY_DENOISED if chosen.is_denoised else chosen.hint)
        self.hint.setStyleSheet(_TONES["doubt"] if chosen.is_denoised else "")
        self._start.setVisible(not chosen.images)
        self._reopen.setVisible(chosen.can_reopen)
        self.show_presets()
        self.in_file.clear()
        self.in_file.addItems(chosen.in_file)
        self.in_file.setCurrentIndex(chosen.number)
        self._in_file.setVisible(bool(chosen.in_file))
        self.mode.clear()
        has_channels = (
            chosen.channel_count > 1
            or {*chosen.axes} & {*"CS"}
            or (chosen.layer and chosen.layer.rgb)
        )
        room = len(chosen.axes.replace("C", "")) or len("TZYX")
        for couple in (*COUPLINGS, AUTO):
            fits = len(couple.removeprefix("C")) <= room and (has_channels or "C" not in couple)
            if couple == chosen.couple or (fits and couple != AUTO) or chosen.layer is None:
                is_suggested = couple == chosen.suggested and len(chosen.axes) > 2
                self.mode.addItem(mode_name(couple) + " (suggested)" * is_suggested, couple)
        self.mode.setCurrentIndex(self.mode.findData(chosen.couple))
        show_row(self.mode, self.mode.count() > 1)
        self.switches["as_change"].native.setVisible("T" in chosen.axes)
        self.mark_manual()

    def show_switches(
        self, *, preview: bool, original: bool | None, arrows: bool, split: bool
    ) -> None:
        """Show what is on; `original` is None while there is nothing to compare it with."""
        self.buttons["preview"].native.setChecked(preview)
        self.buttons["original"].native.setChecked(bool(original))
        self.buttons["original"].enabled = original is not None
        removed = preview and not split and self.switches["removed"].value
        for name, is_on in (("arrows", arrows), ("removed", removed), ("split", split)):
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

    def show_choices(self, choices: Choices | None) -> None:
        """Show the automatic choices for the channel in view, and the noise that was measured."""
        self.form.show_choices(choices)
        if choices is None:
            self.noise_plot.show_plot(None)
            self.noise.say("")
            self.model.say("")
            return
        name, parameters = choices.channel_name, choices.diagnostics.parameters
        prefix = f"{name}: " if name else ""
        self.noise_plot.show_plot(noise_plot(choices.diagnostics.noise_points, parameters.noise))
        self.noise.say(prefix + describe_noise(parameters.noise))
        self.model.say(prefix + describe_model(parameters))

    def show_verdict(
        self, text: str, remedy: RemedyButton | None = None, tone: Tone = "clear"
    ) -> None:
        """Say whether structure is being lost, and offer the way out."""
        self.verdict.say(text)
        self.verdict.setStyleSheet(_TONES[tone])
        self.remedy, button = remedy or RemedyButton("", {}), self.buttons["remedy"]
        button.text = self.remedy.label
        button.native.parentWidget().setVisible(remedy is not None)

    def show_history(self, history: tuple[Progress, ...]) -> None:
        """Show how the latest solve converged."""
        self.plot.show_plot(gap_plot(history))
