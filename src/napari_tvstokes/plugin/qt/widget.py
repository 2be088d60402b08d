"""The dock widget: it passes what the user does in the panel to the controller."""

import os
import weakref
from collections.abc import Callable
from functools import partial
from pathlib import Path

from magicgui.widgets import Container
from napari import Viewer
from napari.utils.theme import get_theme
from qtpy.QtCore import QUrl
from qtpy.QtGui import QDesktopServices
from qtpy.QtWidgets import QApplication

from ..inputs.quirks import unwrapped
from ..panel.controller import Controller
from ..panel.file_actions import FileActions
from ..panel.measuring import Measuring
from . import dialogs, presets
from .bridge import post
from .buttons import make_buttons
from .form import Form
from .panel import Panel

PathLike = str | os.PathLike[str]


def _close(reference: "weakref.ref[Controller]", *_: object) -> None:
    if (controller := reference()) is not None:
        controller.close()


class DenoiseWidget(Container):
    """Denoise an Image layer with TV-Stokes.

    Parameters
    ----------
    napari_viewer : napari.Viewer
        The viewer whose layers it works on.
    """

    def __init__(self, napari_viewer: Viewer) -> None:
        # The buttons are the container's, where scripts look for them; the panel then places them.
        buttons = make_buttons()
        super().__init__(widgets=list(buttons.values()), labels=False)
        self.viewer, self.form = unwrapped(napari_viewer), Form()
        self.panel = Panel(self.form, buttons)
        self.controller = Controller(self.viewer, self.panel, post)
        self.files, self.measuring = FileActions(self.controller), Measuring(self.controller)
        self.margins = (4, 2, 2, 2)
        self.native.layout().addWidget(self.panel.area, 1)
        self._connect_buttons()
        self._connect_controls()
        self.native_parent_changed.connect(self._on_parent_changed)
        self.native.destroyed.connect(partial(_close, weakref.ref(self.controller)))
        self._attach()

    def _guarded(self, action: Callable[[], object]) -> Callable[..., None]:
        """Make a handler whose errors become a message in the panel."""

        def handler(*_: object) -> None:
            with self.controller.reporting():
                action()

        return handler

    def _connect_buttons(self) -> None:
        controller, measuring, parent = self.controller, self.measuring, self.native

        def with_path(ask: Callable[[], Path | None], use: Callable[[Path], None]) -> None:
            if path := ask():
                use(path)

        def is_down(name: str) -> bool:
            return self.panel.buttons[name].native.isChecked()

        ask_store = partial(dialogs.ask_folder, parent, "Open an OME-Zarr folder")
        actions: dict[str, Callable[[], object]] = {
            "preview": lambda: controller.set_preview(is_down("preview")),
            "original": lambda: controller.result_layers.show_original(is_down("original")),
            "denoise": controller.denoise,
            "compute_all": controller.compute_all,
            "cancel": controller.cancel,
            "remedy": lambda: controller.apply_remedy(self.panel.remedy),
            "folder": self._ask_and_run_folder,
            "open_file": partial(with_path, partial(dialogs.ask_image, parent), self.open),
            "open_store": partial(with_path, ask_store, self.open),
            "load_settings": partial(
                with_path, partial(dialogs.ask_settings_to_load, parent), self.load_settings
            ),
            "copy": self._copy_as_python,
            "reset": controller.reset,
            "sample": partial(self.viewer.open_sample, "napari-tvstokes", "two_channels"),
            "reopen": self.files.reopen,
            "test_spots": measuring.test_spots,
            "noise_in_shape": measuring.take_noise_from_shape,
            "denoise_box": measuring.denoise_box,
            "plot_regions": lambda: measuring.plot_regions(
                as_change=self.panel.switches["as_change"].value
            ),
            "orientation": measuring.show_orientation,
            "report": lambda: QDesktopServices.openUrl(
                QUrl.fromLocalFile(str(self.panel.report.absolute()))
            ),
        }
        actions["open_first"] = actions["open_file"]
        for name, action in actions.items():
            self.panel.buttons[name].clicked.connect(self._guarded(action))

        def to_file(save: Callable[[Path], None], what: str, *suffixes: str) -> Callable[[], None]:
            ask = partial(dialogs.ask_new_file, parent, f"Save the {what}", what, *suffixes)
            return partial(with_path, ask, save)

        saves: dict[str, Callable[[], None]] = {
            "image": partial(self._ask_and_save, gradient=False),
            "gradient": partial(self._ask_and_save, gradient=True),
            "figure": to_file(measuring.save_figure, "figure", ".png", ".svg"),
            "table": to_file(measuring.save_table, "table", ".csv"),
            "plot": to_file(measuring.save_plot, "plot", ".svg", ".png", ".csv"),
            "settings": to_file(self.save_settings, "settings", ".json"),
        }
        for name, action in saves.items():
            self.panel.saves[name].triggered.connect(self._guarded(action))

    def _connect_controls(self) -> None:
        panel, controller, switches = self.panel, self.controller, self.panel.switches

        def correct(**correction: str) -> None:
            with controller.reporting():
                controller.selection.correct(**correction)
                controller.settings_edited()

        def set_all_channels(is_on: bool) -> None:
            controller.selection.all_channels = is_on
            controller.settings_edited()

        def pick_preset() -> None:
            name = panel.preset.currentData()
            self.load_settings(name) if name else controller.reset()

        def watch_gaps(is_open: bool) -> None:
            controller.with_every_gap = is_open
            controller.schedule()

        panel.image.activated.connect(
            self._guarded(
                lambda: controller.choose(panel.chosen.images[panel.image.currentIndex()][1])
            )
        )
        panel.in_file.activated.connect(
            self._guarded(lambda: self.files.pick(panel.in_file.currentIndex()))
        )
        panel.mode.activated.connect(lambda _: correct(couple=panel.mode.currentData()))
        panel.axes.edited.connect(lambda axes: correct(axes=axes))
        switches["all_channels"].changed.connect(set_all_channels)
        switches["removed"].changed.connect(controller.set_removed)
        switches["arrows"].changed.connect(controller.set_arrows)
        switches["split"].changed.connect(controller.set_split)
        switches["as_change"].changed.connect(
            lambda *_: panel.measured_plot.plot and panel.buttons["plot_regions"].native.click()
        )
        panel.preset.activated.connect(self._guarded(pick_preset))
        panel.sections["Advanced"].toggled.connect(watch_gaps)
        self.form.on_change(panel.mark_manual)
        self.form.on_change(controller.settings_edited)
        self.form.arrows["kind"].changed.connect(lambda *_: panel.mark_manual())
        for control in self.form.arrows.values():
            control.changed.connect(self._guarded(controller.restyle_arrows))

    def _attach(self) -> None:
        self.viewer.events.theme.connect(self._on_theme_changed)
        self._on_theme_changed()
        self.controller.attach()

    def _on_parent_changed(self, *_: object) -> None:
        """Stop when taken out of the dock; a docked widget gets no close event."""
        if self.native.parent() is not None:
            self._attach()
        else:
            self.viewer.events.theme.disconnect(self._on_theme_changed)
            self.controller.remember_settings()
            self.controller.close()

    def _on_theme_changed(self, *_: object) -> None:
        self.panel.set_ink(get_theme(self.viewer.theme).text.as_hex())

    @property
    def _as_float(self) -> bool:
        return self.panel.switches["as_float"].value

    def _ask_and_save(self, *, gradient: bool) -> None:
        self.controller.jobs.check_no_folder()
        title = "Save the gradient" if gradient else "Save the denoised image"
        suggested = self.files.suggested_path(gradient=gradient)
        if path := dialogs.ask_output(self.native, title, suggested):
            self.files.save(path, as_float=self._as_float, gradient=gradient)

    def _ask_and_run_folder(self) -> None:
        self.controller.jobs.check_no_folder()
        if folder := dialogs.ask_folder(self.native, "Choose the folder of noisy images"):
            title = "Choose where the results go (the same folder gets a subfolder)"
            if output := dialogs.ask_folder(self.native, title, folder):
                alike = self.panel.switches["alike"].value
                self.files.run_folder(folder, output, as_float=self._as_float, alike=alike)

    def _copy_as_python(self) -> None:
        QApplication.clipboard().setText(self.controller.python_snippet())
        self.panel.show_status("Copied. Paste it into napari's console.")

    def open(self, path: PathLike, series: int = 1) -> None:
        """Open a file lazily, with its calibration.

        Parameters
        ----------
        path : path
            An image file or a zarr store.
        series : int
            Which of its images, counted from 1.
        """
        self.files.open(Path(path), series - 1)

    def save(self, path: PathLike) -> None:
        """Write the result on screen, with all its channels, into a file in the background.

        With no result yet, or during a preview, the panel's settings are used.

        Parameters
        ----------
        path : path
            Ends in .tif, .ome.tif or .zarr. What exists there is replaced once the result is whole.
        """
        self.files.save(Path(path), as_float=self._as_float)

    def save_settings(self, path: PathLike) -> None:
        """Write the panel's settings; if they are to be frozen, the noise and the weights too.

        Parameters
        ----------
        path : path
            Where to write the JSON file.
        """
        if self.panel.switches["freeze"].value:
            self.files.freeze_settings(Path(path), partial(self._offer_preset, Path(path)))
        else:
            self.files.save_settings(Path(path))

    def _offer_preset(self, path: Path, *, is_loaded: bool = False) -> None:
        presets.remember(path)
        self.panel.show_presets(path if is_loaded else None)

    def load_settings(self, path: PathLike) -> None:
        """Fill the panel from a settings file.

        Parameters
        ----------
        path : path
            A file from this panel or from ``--save-settings``.
        """
        self.files.load_settings(Path(path))
        self._offer_preset(Path(path), is_loaded=True)
