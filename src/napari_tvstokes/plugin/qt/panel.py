"""How the panel looks: its layout, and what it displays."""

from contextlib import suppress
from functools import partial
from pathlib import Path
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

from ...base.layout import COUPLINGS
from ...fit.describe import describe_model, describe_noise
from ...measure.arrows import ArrowStyle
from ...measure.plots import noise_plot, orientation_key
from ...options.settings import Settings
from ...solver.progress import Progress
from ..inputs.axes import mode_name
from ..panel.controller import FLIP_KEY
from ..panel.display import Choices, Chosen, RemedyButton, Tone
from .axes_picker import AxesPicker
from .bridge import post
from .form import Form
from .parts import NarrowList, Paragraph, box, leave_wheel_to_scrolling, rows
from .plot_widgets import GapPlot, SvgPlot
from .presets import presets

_BUTTONS = {
    "preview": ("Preview", "Show the result live, for the part in view."),
    "denoise": ("Denoise", "Put the denoised picture in the place of the noisy one."),
    "original": (f"Show original ({FLIP_KEY})", f"Flip between before and after. Key: {FLIP_KEY}"),
    "save": ("Save…", "Write all channels, as they are on screen, into one calibrated file."),
    "remedy": ("", "Change the settings as it says, and preview the result."),
    "reset": ("Reset all settings", "Make every setting automatic again."),
    "open_first": ("Open an image…", "Open a microscope's file of any size, with its calibration."),
    "sample": ("Try a sample", "Open a simulated, noisy time-lapse of cells."),
    "reopen": ("Show with its calibration and colours", "Open this file again, a layer a channel."),
    "test_spots": (
        "What survives?",
        "Add test spots to this image, and see how much of them is kept.",
    ),
    "noise_in_shape": ("Take the noise from it", "The selected shape must hold only background."),
    "denoise_box": ("Denoise only its box", "In all planes, with the whole image's noise."),
    "plot_shape": ("Plot raw and denoised", "Along a line, or the mean of an area through time."),
    "histogram": ("Histogram", "Of the orientations in the plane in view."),
    "orientation_table": (
        "Save table…",
        "For each plane, and each label or shape of the selected layer.",
    ),
    "save_numbers": ("Save the plot's numbers…", "Write them as a CSV file."),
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
    "split": ("Split", "The raw image on the left, the result on the right. Drag the line."),
    "alike": (
        "Treat its files alike",
        "One noise model and one set of weights, so that they can be compared.",
    ),
    "freeze": ("Freeze the noise and the weights", "Save them too, to treat later files alike."),
    "removed": ("What was removed", "Input minus result, over the noise. It should look even."),
    "arrows": ("Arrows", "They point toward brighter, where the slope stands out from the noise."),
    "as_float": ("Save as 32-bit, without rounding", "Worth it for images of only a few counts."),
}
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
        for name in ("all_channels", "arrows", "alike"):
            self.switches[name].value = True
        for name in ("preview", "original"):
            self.buttons[name].native.setCheckable(True)
        self.calibration, self.status, self.compiling = Paragraph(), Paragraph(), Paragraph()
        self.verdict, self.model, self.noise = Paragraph(), Paragraph(), Paragraph()
        self.plot, self.hint, self.measured, self.measured_plot = (
            GapPlot(),
            Paragraph(),
            Paragraph(),
            SvgPlot(),
        )
        self.noise_plot = SvgPlot(
            tooltip="Dots: the measured variance. Line: the model that is used."
        )
        self.key = SvgPlot(orientation_key(), "The colour of a tangent of each orientation.")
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
            *(self._row("remedy"), self.notes),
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
            _NOISE: rows(
                self.noise, self.noise_plot, form.noise, *form.camera, form.sigma, *of_noise
            ),
            _WEIGHTS: rows(form.automatic, *weights, *of_model),
            "Measure": rows(
                ("Faint spots", self._row("test_spots")),
                (
                    "With a shape",
                    box(
                        QVBoxLayout,
                        *(
                            self.buttons[name]
                            for name in ("plot_shape", "noise_in_shape", "denoise_box")
                        ),
                    ),
                ),
                ("Orientation", self._row("histogram", "orientation_table")),
                *(self.measured, self.measured_plot, self.buttons["save_numbers"]),
            ),
            "Arrows": rows(*form.arrows.values(), self.key, self.buttons["save_gradient"]),
            "Files, folders and scripts": box(
                QVBoxLayout,
                self._row("open_file", "open_store"),
                self._row("folder", "alike"),
                self.switches["as_float"],
                self._row("load_settings", "save_settings"),
                self.switches["freeze"],
                self._row("compute_all", "copy"),
            ),
            _ADVANCED: rows(self.model, *controls.values(), self.plot),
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
        """Mark each section that holds a setting of the user's, and offer to reset them."""
        manual = self.form.manual()
        others = manual.difference(["strength"], *_OPTIONS_IN.values())
        for title, names in (_OPTIONS_IN | {_ADVANCED: tuple(others)}).items():
            self.sections[title].setText(
                title + ("  ● manual" if manual.intersection(names) else "")
            )
        self._reset.setVisible(bool(manual))

    def show_presets(self, chosen: Path | None = None) -> None:
        """List the frozen settings files, and keep or change the one that is picked."""
        picked = str(chosen.resolve()) if chosen else self.preset.currentData()
        self.preset.clear()
        self.preset.addItem("none", "")
        for path in presets(self.chosen.folder):
            self.preset.addItem(f"{path.stem} (in {path.parent.name})", str(path))
        self.preset.setCurrentIndex(max(self.preset.findData(picked), 0))
        self._preset.setVisible(self.preset.count() > 1)

    def show_measurement(self, text: str, plot: str = "") -> None:
        """Show what was measured, with any plot as SVG."""
        self.measured.say(text)
        self.measured_plot.show_svg(plot)
        self.buttons["save_numbers"].native.setVisible(bool(plot))
        if text:  # once the layout has made room for it
            last = self.buttons["save_numbers"].native if plot else self.measured
            post(partial(self._scroll_to, last))

    def _scroll_to(self, widget: QWidget) -> None:
        with suppress(RuntimeError):  # the panel has been closed since
            self.area.ensureWidgetVisible(widget)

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
        has_channels = chosen.channel_count > 1 or {*chosen.axes} & {*"CS"} or "C" in chosen.couple
        for couple in (each for each in COUPLINGS if has_channels or "C" not in each):
            is_suggested = couple == chosen.suggested and len(chosen.axes) > 2
            self.mode.addItem(mode_name(couple) + (" (suggested)" if is_suggested else ""), couple)
        self.mode.setCurrentIndex(self.mode.findData(chosen.couple))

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
            self.noise_plot.show_svg("")
            self.noise.say("")
            self.model.say("")
            return
        name, parameters = choices.channel_name, choices.diagnostics.parameters
        prefix = f"{name}: " if name else ""
        self.noise_plot.show_svg(noise_plot(choices.diagnostics.noise_points, parameters.noise))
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
        self.plot.set_history(history)
