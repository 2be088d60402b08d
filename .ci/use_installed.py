"""Use an installed copy as a newcomer would. `run.py wheel` runs this outside the checkout."""

import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import napari
import numpy as np
import tifffile
from qtpy.QtWidgets import QApplication

import napari_tvstokes

NOISY = np.random.default_rng(0).poisson(50, (64, 80)).astype(np.uint16)


def script(name: str) -> str:
    """Give a command of this environment."""
    return str(Path(sysconfig.get_path("scripts"), name))


def use_command() -> None:
    """Denoise a file."""
    with tempfile.TemporaryDirectory() as folder:
        tifffile.imwrite(Path(folder, "in.tif"), NOISY)
        subprocess.check_call([script("tvstokes"), "denoise", "in.tif", "out.tif"], cwd=folder)
        assert tifffile.imread(Path(folder, "out.tif")).std() < NOISY.std() / 2


def use_panel() -> None:
    """Open the panel by the plugin's name, and press Denoise."""
    viewer = napari.Viewer()
    viewer.add_image(NOISY)
    _, widget = viewer.window.add_plugin_dock_widget("napari-tvstokes")
    next(child for child in widget if child.text == "Denoise").native.click()
    while widget.controller.is_busy:
        QApplication.processEvents()
    status = widget.panel.status.text()
    assert status.startswith("Added"), status
    assert np.std(viewer.layers.selection.active.data) < NOISY.std() / 2
    viewer.close()


if __name__ == "__main__":
    home = Path(napari_tvstokes.__file__).resolve().parent
    assert home.is_relative_to(Path(sys.prefix).resolve()), f"{home} is no installed copy"
    subprocess.check_call([script("npe2"), "validate", "napari-tvstokes", "--imports"])
    use_command()
    use_panel()
    print(f"The command and the panel work from {home}.")
