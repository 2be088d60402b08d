"""Work the panel in a real window."""

import threading

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QPushButton


def is_quiet():
    return not any(thread.name.startswith("tvstokes") for thread in threading.enumerate())


class Hands:
    """Works the docked panel."""

    def __init__(self, viewer, qtbot):
        self.viewer, self.qtbot = viewer, qtbot
        self.dock, self.widget = viewer.window.add_plugin_dock_widget("napari-tvstokes")
        self.form, self.panel = self.widget.form, self.widget.panel

    def settle(self):
        for _ in range(2):
            self.qtbot.wait(20)
            self.qtbot.waitUntil(lambda: not self.widget.controller.is_busy, timeout=100_000)

    def press(self, text):
        next(b for b in self.dock.findChildren(QPushButton) if b.text().startswith(text)).click()
        self.settle()

    def pick(self, box, text):
        box.setCurrentIndex(box.findText(text, Qt.MatchFlag.MatchStartsWith))
        box.activated.emit(box.currentIndex())
        self.settle()

    def denoise(self):
        next(child for child in self.widget if child.text == "Denoise").native.click()
        self.settle()
        assert self.status.startswith("Added"), self.status
        return self.viewer.layers.selection.active, self.viewer.layers[-1]

    def picture(self):
        return self.viewer.screenshot(flash=False)[..., :3].astype(float)

    @property
    def status(self):
        return self.panel.status.text()
