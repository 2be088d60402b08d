import faulthandler
import os
import queue
import threading
import time
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from measures import photons
from napari.components import ViewerModel
from npe2 import PluginManifest
from scenes import blobs

from napari_tvstokes import Settings
from napari_tvstokes.measure.arrows import ArrowStyle
from napari_tvstokes.plugin import console
from napari_tvstokes.plugin.panel.controller import Controller
from napari_tvstokes.plugin.panel.file_actions import FileActions
from napari_tvstokes.stack.plan import Plan


def is_quiet():
    return not any(thread.name.startswith("tvstokes") for thread in threading.enumerate())


class Screen:
    """A panel that only keeps what it was last told: `show_notes` sets `notes`."""

    def __init__(self):
        self.form, self.arrow_style, self.status, self.is_error = (
            Settings(),
            ArrowStyle(),
            "",
            False,
        )

    def settings(self, axes, couple):
        return replace(self.form, axes=axes, couple=couple)

    def style(self):
        return self.arrow_style

    def show_settings(self, settings):
        self.form = settings

    def show_status(self, text, *, is_error=False):
        self.status, self.is_error = text, is_error

    def show_verdict(self, text, remedy=None, tone="clear"):
        self.verdict, self.remedy, self.tone = text, remedy, tone

    def __getattr__(self, name):
        if not name.startswith("show_"):
            raise AttributeError(name)
        return lambda *told, **switches: setattr(self, name[5:], told[0] if told else switches)


class User:
    """Drives the controller, with the test's thread as the GUI thread."""

    def __init__(self, viewer):
        self.viewer, self.posted = viewer, queue.SimpleQueue()
        self.open_panel()

    def open_panel(self):
        self.screen = Screen()
        self.controller = Controller(self.viewer, self.screen, self.posted.put)
        self.files, self.result_layers = FileActions(self.controller), self.controller.result_layers
        self.controller.attach()

    def wait_until(self, is_done):
        deadline = time.monotonic() + 100
        while not is_done():
            assert time.monotonic() < deadline
            try:
                action = self.posted.get(timeout=0.005)
            except queue.Empty:
                continue
            action()

    def settle(self):
        self.wait_until(lambda: not self.controller.is_busy and self.posted.empty())

    def finish(self):
        """Wait for the planes that are solved ahead as well."""
        self.wait_until(lambda: is_quiet() and self.posted.empty())

    def set(self, **options):
        self.screen.form = replace(self.screen.form, **options)
        self.controller.settings_edited()

    def correct(self, **correction):
        self.controller.selection.correct(**correction)
        self.controller.settings_edited()

    def denoise(self):
        """Give the result of the chosen layer, and the arrows."""
        self.controller.denoise()
        self.settle()
        assert not self.screen.is_error, self.screen.status
        return self.result_layers.result_of(
            self.controller.selection.layer
        ).image, self.result_layers.arrows[-1].layer

    def preview(self):
        self.controller.set_preview(True)
        self.settle()
        return self.result_layers.previews

    def save(self, path, **options):
        self.files.save(path, **options)
        self.settle()
        return path

    def open(self, path):
        self.files.open(path)
        self.settle()

    def drop(self, path, **options):
        """Add a file as napari's own reader does: the pixels and the path, and no more."""
        return self.viewer.open(path, plugin="napari", **options)


@pytest.fixture(autouse=True)
def _time_limit(capfd):
    """End a run that hangs, with the stack of every thread."""
    with capfd.disabled():
        terminal = os.dup(2)
    faulthandler.dump_traceback_later(120, file=terminal, exit=True)
    yield
    faulthandler.cancel_dump_traceback_later()
    os.close(terminal)


@pytest.fixture
def plugins(npe2pm):
    for name in ("napari", "napari-tvstokes"):
        npe2pm.register(PluginManifest.from_distribution(name))


@pytest.fixture
def viewer(monkeypatch):
    monkeypatch.setattr(console, "gui_post", lambda: None)
    return ViewerModel()


@pytest.fixture
def user(viewer):
    user = User(viewer)
    yield user
    user.controller.close()
    viewer.layers.clear()
    user.finish()


@pytest.fixture
def solves(monkeypatch):
    """The thread of each tile that is solved. Clear `gate` to hold them until it is set."""

    class Solves(list):
        gate, waiting = threading.Event(), threading.Event()

    threads, real = Solves(), Plan.solve
    threads.gate.set()

    def counted(plan, source, core, request):
        while not threads.gate.wait(0.005):
            threads.waiting.set()
            request.checkpoint()
        tile = real(plan, source, core, request)
        threads.append(threading.current_thread())
        return tile

    monkeypatch.setattr(Plan, "solve", counted)
    yield threads
    threads.gate.set()


@pytest.fixture
def movie():
    """TCYX, of which the second channel is other and far brighter."""
    dim = blobs((4, 48, 60))
    return np.stack([photons(dim), 30 * photons(dim[:, ::-1, ::-1], 1)], axis=1)


@pytest.fixture
def hyperstack(movie, tmp_path):
    info = {"axes": "TCYX", "unit": "um", "finterval": 2.5, "Labels": ["DNA", "actin"] * 4}
    tifffile.imwrite(tmp_path / "cells.tif", movie, imagej=True, resolution=(4, 4), metadata=info)
    return tmp_path / "cells.tif"
