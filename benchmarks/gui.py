"""Measure how responsive the widget is, in a real napari window. Needs a display.

A freeze is one turn of the event loop. It is also given as the GUI thread's processor time, which
other programs on the machine do not inflate, but which leaves out waiting.
"""

import argparse
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import dask
import dask.array as da
import napari
import numpy as np
from common import header, row, seconds
from qtpy.QtWidgets import QApplication
from scaling import SCENE
from speed import given

from napari_tvstokes import denoise
from napari_tvstokes.plugin.inputs.quirks import camera_of, text_overlay_of

Action = Callable[[], object]


class Timing(NamedTuple):
    """In seconds."""

    total: float
    freeze: float
    freeze_cpu: float


def timed(action: Action, is_done: Action) -> Timing:
    """Act, then run the event loop until done, and for a few turns more so that napari draws."""
    start, freeze, freeze_cpu, idle_turns = time.perf_counter(), 0.0, 0.0, 0
    while idle_turns < 5:
        wall, cpu = time.perf_counter(), time.thread_time()
        action()
        freeze = max(freeze, time.perf_counter() - wall)
        freeze_cpu = max(freeze_cpu, time.thread_time() - cpu)
        action, idle_turns = QApplication.processEvents, idle_turns + 1 if is_done() else 0
        time.sleep(0.001)
    return Timing(time.perf_counter() - start, freeze, freeze_cpu)


def pause(duration: float) -> None:
    """Let the window settle."""
    end = time.perf_counter() + duration
    timed(lambda: None, lambda: time.perf_counter() > end)


def is_quiet() -> bool:
    """Tell whether all background work has ended."""
    return not any(thread.name.startswith("tvstokes") for thread in threading.enumerate())


class Bench:
    """A window with the panel."""

    def __init__(self, side: int) -> None:
        self.frame = np.random.default_rng(0).poisson(np.tile(SCENE, (4, 4))[:side, :side])
        self.frame = self.frame.astype(np.uint16)
        self.viewer = napari.Viewer()
        _, self.widget = self.viewer.window.add_plugin_dock_widget("napari-tvstokes")

    def is_idle(self) -> bool:
        """Tell whether what is in view is drawn; the verdict on it may still be to come."""
        controller = self.widget.controller
        return not any(
            part.is_busy for part in (controller.jobs, controller.live, controller.result_layers)
        )

    def press(self, name: str) -> None:
        """Press a button."""
        self.widget.panel.buttons[name].native.click()

    def alone(self, action: Action) -> Timing:
        """Time what napari does without a result, once the panel has measured the noise."""
        timed(lambda: None, lambda: self.is_idle() and is_quiet())
        return timed(action, self.is_idle)

    def report(
        self, name: str, action: Action, alone: Timing, is_done: Action | None = None
    ) -> None:
        """Print a row, and wait for the planes that are solved ahead."""
        timing = timed(action, is_done or self.is_idle)
        row(name, *(f"{value:.2f}" for value in (*timing, *alone[1:])))
        timed(lambda: None, is_quiet)

    def adding(self, data: object, **options: object) -> Timing:
        """Time napari's adding the layers that Denoise will, from arrays that are at hand."""
        count = len(self.viewer.layers)

        def add() -> None:
            self.viewer.add_image(data, **options)
            self.viewer.add_vectors(ndim=self.viewer.dims.ndim)

        timing = self.alone(add)
        del self.viewer.layers[count:]
        return timing

    def first_text(self) -> Timing:
        """Time napari's first text on a canvas, for which it builds its shaders once."""
        self.viewer.add_image(self.frame)
        overlay = text_overlay_of(self.viewer)
        timing = self.alone(partial(overlay.update, {"text": "0", "visible": True}))
        overlay.update({"text": "", "visible": False})
        return timing

    def stack(self, channels: int) -> None:
        """Step through a long lazy stack."""
        viewer, shape = self.viewer, (100, channels, *self.frame.shape)
        data = da.broadcast_to(da.from_array(self.frame, -1), shape, (1, 1, *shape[2:]))
        look = {"channel_axis": 1, "contrast_limits": (0, float(self.frame.max())), "cache": False}
        viewer.layers.clear()
        viewer.add_image(data, **look)
        go_to, label = partial(viewer.dims.set_current_step, 0), f"{channels} channel(s): "
        adding, stepping = self.adding(data, **look), self.alone(partial(go_to, 48))
        self.report(label + "Denoise", partial(self.press, "denoise"), adding)
        for name, plane in (
            ("next plane", 49),
            ("jump to an unsolved plane", 90),
            ("jump back", 49),
        ):
            self.report(label + name, partial(go_to, plane), stepping)
        result = viewer.layers.selection.active
        self.report(label + "show original", partial(self.press, "original"), stepping)
        self.widget.panel.switches["arrows"].value = False
        go_to(10)
        show = partial(setattr, result, "visible", True)
        self.report(label + "show a hidden, unsolved result", show, stepping)
        self.widget.panel.switches["arrows"].value = True
        self.press("compute_all")
        pause(2)
        self.report(label + "cancel Compute all", partial(self.press, "cancel"), stepping, is_quiet)

    def pyramid(self) -> None:
        """Pan and zoom in a large multiscale image."""
        viewer, camera = self.viewer, camera_of(self.viewer)
        levels = [da.tile(da.from_array(self.frame, 512), (n, n)) for n in (8, 4, 2, 1)]
        levels.append(self.frame[::2, ::2])
        look = {"multiscale": True, "contrast_limits": (0, float(self.frame.max()))}
        viewer.layers.clear()
        viewer.add_image(levels, **look)
        camera.zoom, camera.center = 1, (0, 1000, 1000)
        pause(0.5)
        pan = partial(setattr, camera, "center")
        adding, panning = self.adding(levels, **look), self.alone(partial(pan, (0, 3000, 1000)))
        self.report("Multiscale: Denoise", partial(self.press, "denoise"), adding)
        self.report("Multiscale: pan to unsolved tiles", partial(pan, (0, 3000, 3000)), panning)
        self.report("Multiscale: zoom out", partial(setattr, camera, "zoom", 0.3), panning)

    def preview(self) -> None:
        """Compare an update of the preview with a bare solve."""
        small, strength = self.frame[:512, :512].copy(), self.widget.form.strength
        self.viewer.layers.clear()
        self.viewer.add_image(small)
        timed(partial(self.press, "preview"), self.is_idle)
        (layer,) = self.widget.controller.result_layers.previews
        times = []
        for value in np.arange(1.05, 1.5, 0.05).round(2):
            move, start = partial(setattr, strength, "value", value), time.perf_counter()
            shown = timed(move, lambda old=layer.data: layer.data is not old).total
            timed(lambda: None, self.is_idle)
            judged, options = time.perf_counter() - start, given(small) | {"strength": value}
            with dask.config.set(num_workers=1):
                one, five = (seconds(denoise, np.stack([small] * n), **options) for n in (1, 5))
            times.append((shown, judged, (five - one) / 4))
        shown, judged, further = np.median(times, axis=0)
        print(
            f"\nA 512² preview is drawn in {1e3 * shown:.0f} ms, {shown / further:.1f} times a "
            f"further frame, and judged in {1e3 * judged:.0f} ms."
        )


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=2048, help="of a plane, at most 2048")
    side = parser.parse_args().side
    bench = Bench(side)
    columns = "Done after, s", "Longest freeze, s", "Its CPU, s", "napari alone, s", "Its CPU, s"
    header(f"Lazy 100×{side}×{side} stacks, and a {8 * side}² pyramid", *columns)
    row("The canvas's first text", "", "", "", *(f"{t:.2f}" for t in bench.first_text()[1:]))
    bench.stack(1)
    bench.stack(2)
    bench.pyramid()
    bench.preview()
    bench.viewer.close()


if __name__ == "__main__":
    main()
