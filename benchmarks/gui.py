"""Measure how responsive the widget is, in a real napari window. Needs a display."""

import threading
import time
from collections.abc import Callable

import dask.array as da
import napari
import numpy as np
from common import header, row, seconds
from qtpy.QtWidgets import QApplication
from scaling import SCENE

from napari_tvstokes import choose_settings, denoise


def timed(action: Callable[[], object], is_done: Callable[[], object]) -> tuple[float, float]:
    """Act, then run the event loop until done; give the seconds and the longest freeze."""
    start = time.perf_counter()
    action()
    longest = time.perf_counter() - start
    while not is_done():
        before = time.perf_counter()
        QApplication.processEvents()
        time.sleep(0.001)
        longest = max(longest, time.perf_counter() - before)
    return time.perf_counter() - start, longest


def pause(duration: float) -> None:
    """Let the window settle."""
    end = time.perf_counter() + duration
    timed(lambda: None, lambda: time.perf_counter() > end)


def main() -> None:
    """Print the table."""
    rng = np.random.default_rng(0)
    frame = rng.poisson(np.tile(SCENE, (4, 4))).astype(np.uint16)
    viewer = napari.Viewer()
    viewer.add_image(da.broadcast_to(da.from_array(frame), (100, 2048, 2048), (1, 2048, 2048)))
    _, widget = viewer.window.add_plugin_dock_widget("napari-tvstokes")
    control, buttons = widget.controller, widget.panel.buttons
    pause(0.2)
    header("On a lazy 100×2048×2048 stack", "Done after, s", "Longest freeze, s")

    def report(name: str, action: Callable[[], object], is_done: Callable[[], object]) -> None:
        row(name, *(f"{value:.2f}" for value in timed(action, is_done)))
        pause(3)

    def is_shown() -> bool:
        return control.result and not control.result.is_busy

    def is_quiet() -> bool:
        return not any(thread.name.startswith("tvstokes") for thread in threading.enumerate())

    report("Denoise", buttons["denoise"].native.click, is_shown)
    for name, plane in (("Next plane", 50), ("Jump to an unsolved plane", 90), ("Jump back", 50)):
        report(name, lambda plane=plane: viewer.dims.set_current_step(0, plane), is_shown)
    buttons["compute_all"].native.click()
    pause(2)
    report("Cancel Compute all", buttons["cancel"].native.click, is_quiet)

    viewer.layers.clear()
    small = frame[:512, :512].copy()
    viewer.add_image(small)
    buttons["preview"].native.click()
    pause(3)
    updates, solves = [], []
    for strength in np.arange(1.05, 1.5, 0.05).round(2):
        shown = control.preview.layer.data
        updates.append(
            timed(
                lambda strength=strength: setattr(widget.form.strength, "value", strength),
                lambda shown=shown: control.preview.layer.data is not shown,
            )[0]
        )
        pause(0.3)
        solves.append(
            seconds(denoise, small, **choose_settings(small, strength=strength).options())
        )
    update, solve = np.median(updates), np.median(solves)
    print(
        f"\nA {shown.shape} preview updates in {1e3 * update:.0f} ms: {update / solve:.1f} solves."
    )
    viewer.close()


if __name__ == "__main__":
    main()
