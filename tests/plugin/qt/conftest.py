import os
import sys

import pytest
from hands import Hands, is_quiet
from qtpy.QtCore import QSettings


@pytest.fixture(autouse=True)
def _own_presets(tmp_path_factory):
    folder = str(tmp_path_factory.mktemp("preferences"))
    QSettings.setPath(QSettings.Format.IniFormat, QSettings.Scope.UserScope, folder)


@pytest.fixture
def viewer(make_napari_viewer, plugins, qtbot):
    if sys.platform == "linux" and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY"))):
        pytest.fail("These tests need a display. Use: python run.py check")
    viewer = make_napari_viewer(show=True)
    yield viewer
    viewer.layers.clear()
    qtbot.waitUntil(is_quiet)


@pytest.fixture
def hands(viewer, qtbot):
    return Hands(viewer, qtbot)
