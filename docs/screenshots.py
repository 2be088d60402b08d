"""Take the screenshots of the README and the tutorial, in a real window. Needs a display."""

import time
from pathlib import Path

import napari
from qtpy.QtWidgets import QApplication

IMAGES = Path(__file__).parent / "images"


def main() -> None:
    """Walk through the tutorial."""
    viewer = napari.Viewer()
    viewer.theme = "dark"
    viewer.window.resize(1366, 740)
    viewer.open_sample("napari-tvstokes", "time_lapse")
    _, widget = viewer.window.add_plugin_dock_widget("napari-tvstokes")
    panel = widget.panel

    def settle() -> None:
        end = time.perf_counter() + 0.7
        while time.perf_counter() < end or widget.controller.is_busy:
            QApplication.processEvents()
            time.sleep(0.01)

    def shoot(name: str) -> None:
        settle()
        settle()
        viewer.window.screenshot(str(IMAGES / name), flash=False)

    settle()
    viewer.reset_view()
    shoot("opened.png")
    panel.buttons["preview"].native.click()
    panel.removed.value = True
    panel.sections["Evidence"].expand(False)
    shoot("removed.png")
    panel.sections["Evidence"].collapse(False)
    panel.buttons["denoise"].native.click()
    settle()
    viewer.canvas.grid.enabled, viewer.canvas.grid.shape = True, (2, 1)
    viewer.canvas.grid.stride = -2  # the result with its arrows, and the source by itself
    viewer.reset_view()
    shoot("denoised.png")
    viewer.close()


if __name__ == "__main__":
    main()
