"""Take the screenshots of the README and the tutorial, in a real window.

Run ``python docs/screenshots.py``; without a display, put ``xvfb-run -a`` before it.
"""

from pathlib import Path

import napari
from qtpy.QtCore import QEventLoop, QTimer

IMAGES = Path(__file__).parent / "images"


def main() -> None:
    """Walk through the tutorial."""
    viewer = napari.Viewer()
    viewer.theme = "dark"
    viewer.window.resize(1366, 740)
    _, widget = viewer.window.add_plugin_dock_widget("napari-tvstokes")
    panel = widget.panel

    def settle() -> None:
        idle_turns = 0
        while idle_turns < 5:
            loop = QEventLoop()
            QTimer.singleShot(100, loop.quit)
            loop.exec()
            idle_turns = 0 if widget.controller.is_busy else idle_turns + 1

    def shoot(name: str) -> None:
        settle()
        viewer.window.screenshot(str(IMAGES / name), flash=False)

    viewer.open_sample("napari-tvstokes", "two_channels")
    settle()
    viewer.layers.selection.active = viewer.layers[0]
    viewer.reset_view()
    shoot("opened.png")
    panel.switches["removed"].value = True
    shoot("removed.png")
    panel.buttons["denoise"].native.click()
    shoot("denoised.png")
    panel.switches["arrows"].value = False
    panel.sections["Noise and hot pixels"].expand(False)
    widget.form.camera[0].value = "60"
    panel.buttons["denoise"].native.click()
    settle()
    panel.area.verticalScrollBar().setValue(panel.buttons["denoise"].native.parentWidget().y())
    shoot("noise.png")
    viewer.close()


if __name__ == "__main__":
    main()
