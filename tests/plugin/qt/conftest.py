import os
import sys

import pytest
from hands import Hands, is_quiet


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
