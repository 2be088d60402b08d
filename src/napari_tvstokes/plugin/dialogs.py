"""Ask the user for paths."""

from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QFileDialog, QMessageBox

from ..files.job import SUFFIXES

_IMAGES = "Images (*.tif *.tiff *.btf *.png);;All files (*)"
_OUTPUTS = {
    "TIFF (*.tif)": ".tif",
    "OME-TIFF (*.ome.tif)": ".ome.tif",
    "OME-Zarr (*.zarr)": ".zarr",
}
_SETTINGS = "Settings (*.json)"


def ask_image(parent: Any) -> Path | None:
    """Ask for a file to open."""
    name, _ = QFileDialog.getOpenFileName(parent, "Open an image", "", _IMAGES)
    return Path(name) if name else None


def ask_store(parent: Any) -> Path | None:
    """Ask for a zarr store to open."""
    name = QFileDialog.getExistingDirectory(parent, "Open an OME-Zarr folder")
    return Path(name) if name else None


def _confirmed(parent: Any, path: Path) -> Path | None:
    if path.exists():
        answer = QMessageBox.question(parent, "Replace?", f"{path} exists. Replace it?")
        return path if answer == QMessageBox.StandardButton.Yes else None
    return path


def _ask_new(parent: Any, title: str, name: str, filters: str) -> tuple[str, str]:
    # We confirm by ourselves, as the suffix may be added after the dialog has closed.
    unasked = QFileDialog.Option.DontConfirmOverwrite
    return QFileDialog.getSaveFileName(parent, title, name, filters, options=unasked)


def ask_output(parent: Any) -> Path | None:
    """Ask where to save the result; a path that exists has been confirmed."""
    name, kind = _ask_new(parent, "Save the denoised image", "denoised", ";;".join(_OUTPUTS))
    suffix = "" if Path(name).suffix.lower() in SUFFIXES else _OUTPUTS.get(kind, ".tif")
    return _confirmed(parent, Path(name + suffix)) if name else None


def ask_settings_to_load(parent: Any) -> Path | None:
    """Ask for a settings file."""
    name, _ = QFileDialog.getOpenFileName(parent, "Load settings", "", _SETTINGS)
    return Path(name) if name else None


def ask_settings_to_save(parent: Any) -> Path | None:
    """Ask where to save the settings; a path that exists has been confirmed."""
    name, _ = _ask_new(parent, "Save settings", "tvstokes.json", _SETTINGS)
    return _confirmed(parent, Path(name.removesuffix(".json") + ".json")) if name else None
