"""What all tests share."""

import gc
import os

# napari saves each change at once, and a group of tests that starts beside another would load it.
os.environ["NAPARI_CONFIG"] = ""


def pytest_runtest_logstart():
    """Exempt what outlives a test from later collections: napari forces one for each new layer."""
    gc.collect()
    gc.freeze()
