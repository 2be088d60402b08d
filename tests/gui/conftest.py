import os
import sys
import threading

import pytest


@pytest.fixture
def viewer(make_napari_viewer, qtbot):
    if sys.platform == "linux" and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY"))):
        pytest.fail("These tests need a display. Use: python run.py check")
    viewer = make_napari_viewer(show=True)
    yield viewer
    viewer.layers.clear()
    qtbot.waitUntil(lambda: not any(t.name.startswith("tvstokes") for t in threading.enumerate()))


class User:
    """Drives the docked widget."""

    def __init__(self, viewer, qtbot):
        from napari_tvstokes.plugin.widget import DenoiseWidget

        self.viewer, self.qtbot = viewer, qtbot
        self.widget = DenoiseWidget(viewer)
        self.dock = viewer.window.add_dock_widget(self.widget)
        self.form, self.panel, self.controller = (
            self.widget.form,
            self.widget.panel,
            self.widget.controller,
        )

    def press(self, name):
        self.panel.buttons[name].native.click()

    def settle(self):
        def is_idle():
            result = self.controller.result
            return not self.controller.is_busy and not (result and result.is_busy)

        for _ in range(2):
            self.qtbot.wait(30)
            self.qtbot.waitUntil(is_idle, timeout=120_000)

    def fit_view(self):
        self.settle()  # until the dock has taken its room
        self.viewer.reset_view()

    def denoise(self):
        count = len(self.viewer.layers) - (self.controller.preview.layer is not None)
        self.press("denoise")
        self.settle()
        assert len(self.viewer.layers) == count + 2, self.status
        return self.viewer.layers[-2], self.viewer.layers[-1]

    def preview(self):
        self.press("preview")
        self.settle()
        return self.controller.preview.layer

    @property
    def status(self):
        return self.panel.status.value


@pytest.fixture
def user(viewer, qtbot):
    return User(viewer, qtbot)


@pytest.fixture
def solves(monkeypatch):
    """The thread of each tile that is solved."""
    from napari_tvstokes.stack import plan

    threads, real = [], plan.denoise_block

    def counted(*args):
        threads.append(threading.current_thread())
        return real(*args)

    monkeypatch.setattr(plan, "denoise_block", counted)
    return threads
