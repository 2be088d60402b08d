"""Ask the user for paths."""

from pathlib import Path

from qtpy.QtWidgets import QFileDialog, QMessageBox, QWidget

from ...formats.reading import READABLE_SUFFIXES
from ...formats.writers import SUFFIXES

_PATTERNS = " ".join(f"*{suffix} *{suffix.upper()}" for suffix in READABLE_SUFFIXES)
_IMAGES = f"Images ({_PATTERNS});;All files (*)"
_OUTPUTS = {
    "TIFF (*.tif)": ".tif",
    "OME-TIFF (*.ome.tif)": ".ome.tif",
    "OME-Zarr (*.zarr)": ".zarr",
}
_SETTINGS = "Settings (*.json)"


def ask_image(parent: QWidget) -> Path | None:
    """Ask for a file to open."""
    name, _ = QFileDialog.getOpenFileName(parent, "Open an image", "", _IMAGES)
    return Path(name) if name else None


def ask_folder(parent: QWidget, title: str, start: Path | None = None) -> Path | None:
    """Ask for a folder or a zarr store."""
    name = QFileDialog.getExistingDirectory(parent, title, str(start or ""))
    return Path(name) if name else None


def _confirmed(parent: QWidget, path: Path) -> Path | None:
    if path.exists():
        answer = QMessageBox.question(parent, "Replace?", f"{path} exists. Replace it?")
        return path if answer == QMessageBox.StandardButton.Yes else None
    return path


def _ask_new(parent: QWidget, title: str, name: str, filters: str) -> tuple[str, str]:
    # We confirm by ourselves, as the suffix may be added after the dialog has closed.
    unasked = QFileDialog.Option.DontConfirmOverwrite
    return QFileDialog.getSaveFileName(parent, title, name, filters, options=unasked)


def ask_output(parent: QWidget, title: str, suggested: Path) -> Path | None:
    """Ask where to save an image; a path that exists has been confirmed."""
    name, kind = _ask_new(parent, title, str(suggested), ";;".join(_OUTPUTS))
    suffix = _OUTPUTS.get(kind, ".tif")
    if Path(name).suffix.lower() not in SUFFIXES:
        name += suffix if name else ""
    elif name.endswith(".tif") and not name.endswith(".ome.tif"):
        name = name.removesuffix(".tif") + suffix  # not every dialog follows the chosen type
    return _confirmed(parent, Path(name)) if name else None


def ask_settings_to_load(parent: QWidget) -> Path | None:
    """Ask for a settings file."""
    name, _ = QFileDialog.getOpenFileName(parent, "Load settings", "", _SETTINGS)
    return Path(name) if name else None


def ask_new_file(parent: QWidget, title: str, stem: str, *suffixes: str) -> Path | None:
    """Ask where to save a file of one of some types; a path that exists has been confirmed."""
    kinds = {f"{suffix[1:].upper()} (*{suffix})": suffix for suffix in suffixes}
    name, kind = _ask_new(parent, title, stem, ";;".join(kinds))
    ending = "" if Path(name).suffix.lower() in suffixes else kinds.get(kind, suffixes[0])
    return _confirmed(parent, Path(name + ending)) if name else None
