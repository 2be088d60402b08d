"""Keep the tests away from the user's napari settings."""

import os

# napari saves each change at once, and a group of tests that starts beside another would load it.
os.environ["NAPARI_CONFIG"] = ""
