"""Take the screenshots of the README and the tutorial, in a real window.

Run ``python docs/screenshots.py DATA``; without a display, put ``xvfb-run -a`` before it.
"""

import sys
from collections.abc import Callable
from pathlib import Path

import napari
import numpy as np
from qtpy.QtCore import QEventLoop, QTimer
from scipy.ndimage import gaussian_filter
from skimage.feature import peak_local_max

IMAGES = Path(__file__).parent / "images"
OUTLINE = {"face_color": "transparent", "edge_color": "yellow", "edge_width": 0.7}


def main() -> None:
    """Walk through the tutorial."""
    viewer = napari.Viewer()
    viewer.theme = "dark"
    viewer.window.resize(1280, 690)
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

    def press(name: str) -> None:
        panel.buttons[name].native.click()
        settle()

    def open_only(title: str) -> None:
        for name, section in panel.sections.items():
            (section.expand if name == title else section.collapse)(False)

    def start_with(open_image: Callable[[], object]) -> None:
        viewer.layers.clear()
        press("reset")
        open_image()
        settle()
        viewer.layers.selection.active = viewer.layers[0]
        viewer.reset_view()

    start_with(lambda: press("sample"))
    shoot("opened.png")
    panel.switches["split"].value = True
    shoot("split.png")
    panel.switches["removed"].value = True
    shoot("removed.png")
    press("denoise")
    shoot("denoised.png")
    panel.switches["arrows"].value = False
    open_only("Noise, hot pixels and stripes")
    widget.form.noise.value, widget.form.camera[0].value = "camera", "60"
    press("denoise")
    panel.area.verticalScrollBar().setValue(panel.buttons["denoise"].native.parentWidget().y())
    shoot("noise.png")

    start_with(lambda: viewer.open_sample("napari-tvstokes", "calcium"))
    open_only("Measure")
    press("denoise")
    change = gaussian_filter(viewer.layers[0].data.astype(float), (0, 4, 4)).std(axis=0)[8:-8, 8:-8]
    cells = [(centre + 8, (6, 6)) for centre in peak_local_max(change, 15, num_peaks=5)]
    viewer.add_shapes(np.array(cells), shape_type="ellipse", units=("um", "um"), **OUTLINE)
    viewer.layers[-1].selected_data = set()
    panel.switches["as_change"].value = True
    press("plot_regions")
    shoot("trace.png")

    start_with(lambda: widget.open(Path(sys.argv[1]) / "stacks" / "yx_bright_actin.tif"))
    widget.form.arrows["kind"].value, widget.form.arrows["density"].value = "tangents", 60
    panel.switches["arrows"].value = True
    press("denoise")
    press("orientation")
    shoot("orientation.png")
    viewer.close()


if __name__ == "__main__":
    main()
