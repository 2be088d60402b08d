"""The dock widget: it connects the panel, the viewer and the controller."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from magicgui.widgets import Container
from napari.layers import Image
from napari.utils.theme import get_theme
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QApplication

from ..files.settings_file import load_settings, save_settings
from . import dialogs
from .bridge import post
from .console import python_snippet
from .controller import Controller
from .form import Form
from .panel import Panel
from .preview import NAME as PREVIEW_NAME
from .source import guess_axes, unwrapped


class DenoiseWidget(Container):
    """Denoise an Image layer with TV-Stokes.

    Parameters
    ----------
    napari_viewer : napari.Viewer
        The viewer whose layers it works on.
    """

    def __init__(self, napari_viewer: Any) -> None:
        self.viewer = unwrapped(napari_viewer)
        self.form = Form()
        self.panel = panel = Panel(self.form, self._layer_choices)
        self.controller = Controller(self.viewer, panel, post)
        super().__init__(widgets=panel.top, labels=False)
        self.native.layout().addWidget(panel.folds, 1)
        panel.show_progress(None)
        self._layer: Any = None
        self._axes_are_a_guess = True
        self._connections: list[tuple[Any, Callable[..., None]]] = []
        self._layer_connections: list[tuple[Any, Callable[..., None]]] = []
        # One update serves a burst of events, and comes after napari has drawn.
        self._timer = QTimer(self.native)
        self._timer.setSingleShot(True)
        self._timer.setInterval(5)
        self._timer.timeout.connect(self._guarded(self._update))
        self._connect_controls()
        self.native_parent_changed.connect(self._on_parent_changed)
        self._attach()

    def _guarded(self, action: Callable[[], Any]) -> Callable[..., None]:
        """Make a handler whose errors become a message in the panel."""

        def handler(*_: Any) -> None:
            try:
                action()
            except (ValueError, TypeError, OSError, MemoryError) as error:
                self.controller.fail(error)

        return handler

    def _connect_controls(self) -> None:
        panel, form, controller = self.panel, self.form, self.controller

        def with_path(ask: Callable[[Any], Path | None], use: Callable[[Path], Any]) -> Any:
            return lambda: (path := ask(self.native)) and use(path)

        actions = {
            "preview": self._on_preview_toggled,
            "denoise": lambda: self._run(controller.denoise),
            "compute_all": lambda: self._run(controller.compute_all),
            "cancel": controller.cancel,
            "save": with_path(dialogs.ask_output, self.save),
            "open_file": with_path(dialogs.ask_image, self.open),
            "open_store": with_path(dialogs.ask_store, self.open),
            "save_settings": with_path(dialogs.ask_settings_to_save, self.save_settings),
            "load_settings": with_path(dialogs.ask_settings_to_load, self.load_settings),
            "copy": self._copy_as_python,
        }
        for name, action in actions.items():
            panel.buttons[name].clicked.connect(self._guarded(action))
        panel.layer.changed.connect(self._guarded(self._on_layer_chosen))
        panel.removed.changed.connect(self._on_removed_toggled)
        panel.sections["Evidence"].toggled.connect(self._schedule)
        form.axes.widget.changed.connect(self._on_axes_edited)
        form.couple.changed.connect(self._guess_axes_again)
        form.on_change(self._on_settings_edited)
        for control in form.arrows.values():
            control.changed.connect(self._guarded(self._restyle))

    def _attach(self) -> None:
        if self._connections:
            return
        dims, camera, layers = (
            self.viewer.dims.events,
            self.viewer.scene.camera.events,
            self.viewer.layers,
        )
        views = (
            dims.point,
            dims.order,
            dims.ndisplay,
            camera.center,
            camera.zoom,
            self.viewer.canvas.events.size,
        )
        self._connections = [
            *((event, self._schedule) for event in views),
            (layers.events.inserted, self._on_layers_changed),
            (layers.events.renamed, self._on_layers_changed),
            (layers.events.removed, self._on_layer_removed),
            (self.viewer.events.theme, self._on_theme_changed),
        ]
        for event, handler in self._connections:
            event.connect(handler)
        self._on_theme_changed()
        self.panel.layer.reset_choices()
        if layers.selection.active in self.panel.layer.choices:
            self.panel.layer.value = layers.selection.active
        self._guarded(self._on_layer_chosen)()
        self._schedule()

    def _on_parent_changed(self, *_: Any) -> None:
        """Stop when taken out of the dock; a docked widget gets no close event."""
        if self.native.parent() is not None:
            self._attach()
            return
        self._timer.stop()
        for event, handler in self._connections + self._layer_connections:
            event.disconnect(handler)
        self._connections, self._layer_connections, self._layer = [], [], None
        self.controller.close()

    def _on_theme_changed(self, *_: Any) -> None:
        self.panel.set_ink(get_theme(self.viewer.theme).text.as_hex())

    def _layer_choices(self, _widget: Any = None) -> list[tuple[str, Any]]:
        images = (layer for layer in self.viewer.layers if isinstance(layer, Image))
        return [(layer.name, layer) for layer in images if not layer.name.startswith(PREVIEW_NAME)]

    def _on_layers_changed(self, *_: Any) -> None:
        self.panel.layer.reset_choices()
        self._guarded(self._on_layer_chosen)()

    def _on_layer_removed(self, event: Any) -> None:
        self.controller.on_layer_removed(event.value)
        if event.value is self.controller.preview.layer or event.value is self._layer:
            self._set_previewing(False)
        self._on_layers_changed()

    def _on_layer_chosen(self) -> None:
        layer = self.panel.layer.value
        if layer is self._layer:
            return
        for event, handler in self._layer_connections:
            event.disconnect(handler)
        self._layer, self._layer_connections = layer, []
        if layer is not None:
            looks = (
                "set_data",
                "contrast_limits",
                "gamma",
                "colormap",
                "scale",
                "translate",
                "affine",
            )
            self._layer_connections = [
                (getattr(layer.events, name), self._schedule) for name in looks
            ]
            self._layer_connections.append((layer.events.data, self._guarded(self._on_new_pixels)))
        for event, handler in self._layer_connections:
            event.connect(handler)
        self._axes_are_a_guess = True
        self._on_new_pixels()

    def _on_new_pixels(self) -> None:
        self.panel.noise.value = ""
        self._axes_are_a_guess |= (
            self._layer is None or len(self.form.axes.axes) != self._layer.ndim
        )
        self._guess_axes_again()
        self.controller.select(self._layer)
        self._on_settings_edited()

    def _guess_axes_again(self, *_: Any) -> None:
        if self._layer is None:
            self.form.axes.show("", ())
        elif self._axes_are_a_guess:
            axes = guess_axes(self._layer, self.form.couple.value, self.viewer.dims.axis_labels)
            self.form.axes.show(axes, self._layer.data.shape)

    def _on_axes_edited(self, *_: Any) -> None:
        self._axes_are_a_guess = False

    def _on_settings_edited(self) -> None:
        self.panel.clear_error()
        self.controller.forget_failures()
        self._schedule()

    def _schedule(self, *_: Any) -> None:
        if not self._timer.isActive():
            self._timer.start()

    def _update(self) -> None:
        if self._layer is not None and self.controller.source is None:
            return  # the layer was refused, and the panel says why
        settings = self.form.settings()
        self.controller.measure(settings)
        if self.panel.buttons["preview"].native.isChecked():
            every_gap = self.panel.sections["Evidence"].isExpanded()
            self.controller.update_preview(
                settings, removed=self.panel.removed.value, with_every_gap=every_gap
            )

    def _set_previewing(self, is_on: bool) -> None:
        self.panel.buttons["preview"].native.setChecked(is_on)
        if not is_on:
            self.panel.removed.value = False
            self.controller.end_preview()
        self._schedule()

    def _on_preview_toggled(self) -> None:
        self.panel.show_status("")
        self._set_previewing(self.panel.buttons["preview"].native.isChecked())

    def _on_removed_toggled(self, is_on: bool) -> None:
        self._set_previewing(True) if is_on else self._schedule()

    def _run(self, job: Callable[[Any, Any], None]) -> None:
        job(self.form.settings(), self.form.style())
        self._set_previewing(False)

    def _restyle(self) -> None:
        if self.controller.result is not None:
            self.controller.result.restyle(self.form.style())

    def _copy_as_python(self) -> None:
        source, settings = self.controller.completed(self.form.settings())
        QApplication.clipboard().setText(
            python_snippet(source.layer.name, settings, self.form.style())
        )
        self.panel.show_status("Copied. Paste it into napari's console.")

    def open(self, path: Path) -> None:
        """Open a file lazily, with its calibration.

        Parameters
        ----------
        path : pathlib.Path
            A TIFF, a PNG or a zarr store.
        """
        self.controller.open(path, lambda layer: setattr(self.panel.layer, "value", layer))

    def save(self, path: Path) -> None:
        """Denoise the chosen layer into a file, in the background.

        Parameters
        ----------
        path : pathlib.Path
            Ends in .tif, .ome.tif or .zarr. What exists there is replaced once the result is whole.
        """
        self.controller.save(self.form.settings(), path, overwrite=True)

    def save_settings(self, path: Path) -> None:
        """Write the panel's settings.

        Parameters
        ----------
        path : pathlib.Path
            Where to write the JSON file.
        """
        settings = self.form.settings()
        save_settings(
            settings if self._layer is None else self.controller.completed(settings)[1], path
        )
        self.panel.show_status(f"Saved {path}.")

    def load_settings(self, path: Path) -> None:
        """Fill the panel from a settings file.

        Parameters
        ----------
        path : pathlib.Path
            A file from this panel or from ``--save-settings``.
        """
        settings = load_settings(path)
        self.form.load(settings)
        note = ""
        if settings.axes and self._layer is not None:
            if len(settings.axes) == len(self._layer.data.shape):
                self.form.axes.show(settings.axes, self._layer.data.shape)
                self._axes_are_a_guess = False
            else:
                note = f" Its axes {settings.axes} do not fit this layer, and were not taken."
        self._schedule()
        self.panel.show_status(f"Loaded {path.name}.{note}")
