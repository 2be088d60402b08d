"""Show the plugin on its sample: ``python -m napari_tvstokes.plugin.demo``."""

import os
import sys
from pathlib import Path

import imagecodecs
import numpy as np

from ..stack.denoise import denoise
from .samples import time_lapse


def _write_picture(path: Path) -> None:
    ((stack, look, _),) = time_lapse()
    limits = np.asarray(look["contrast_limits"])
    middle = len(stack) // 2
    pair = np.hstack([stack[middle], denoise(stack)[middle]])
    grey = np.interp(pair, limits, (0, 255)).round().astype(np.uint8)
    path.write_bytes(imagecodecs.png_encode(grey))
    print(f"No display, so the sample was denoised into {path.resolve()} (left: before).")


def _open_napari() -> None:
    import napari

    viewer = napari.Viewer()
    viewer.open_sample("napari-tvstokes", "time_lapse")
    viewer.window.add_plugin_dock_widget("napari-tvstokes")
    napari.run()


if __name__ == "__main__":
    if sys.platform != "linux" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"):
        _open_napari()
    else:
        _write_picture(Path("before-after.png"))
