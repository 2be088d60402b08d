"""A seeded user who does random things in a real window. TVSTOKES_SEEDS=200 runs more of them."""

import os
import random
import threading

import dask.array as da
import numpy as np
import pytest
from hands import Hands, is_quiet
from measures import photons
from napari.layers._layer_actions import _duplicate_layer, _split_stack
from napari.settings import get_settings
from napari.utils.notifications import notification_manager
from numpy.testing import assert_array_equal
from scenes import blobs

from napari_tvstokes.plugin.inputs.image import notes_of
from napari_tvstokes.plugin.inputs.view import current_view

FIRST, _, LAST = os.environ.get("TVSTOKES_SEEDS", "2").rpartition("-")
MOVIE = photons(blobs((5, 2, 40, 48))).astype("u2")


class RandomUser:
    def __init__(self, viewer, qtbot, folder, seed):
        self.viewer, self.qtbot, self.folder = viewer, qtbot, folder
        self.random, self.hands, self.done = random.Random(seed), Hands(viewer, qtbot), []
        self.sliders = viewer.window._qt_viewer.dims
        self.add()

    def some_layer(self):
        return self.random.choice(self.viewer.layers) if self.viewer.layers else None

    def click(self, name):
        self.hands.panel.buttons[name].native.click()

    def add(self):
        data, options = self.random.choice(
            [
                (MOVIE[:, 0], {"axis_labels": "tyx"}),
                (MOVIE, {"channel_axis": 1}),
                (da.from_array(MOVIE[:, 1], (1, -1, -1)), {}),
                (MOVIE[0, 0], {}),
            ]
        )
        if len(self.viewer.layers) < 6:
            self.viewer.add_image(data, **options)

    def denoise(self):
        self.click("denoise")

    def press(self):
        self.click(self.random.choice(["cancel", "preview", "preview", "original", "compute_all"]))

    def switch(self):
        box = self.hands.panel.switches[self.random.choice(["removed", "arrows", "all_channels"])]
        box.value = not box.value

    def strength(self):
        self.hands.form.strength.value = self.random.choice([0.5, 1, 2])

    def mode(self):
        self.hands.panel.mode.setCurrentIndex(self.random.randrange(3))
        self.hands.panel.mode.activated.emit(0)

    def step(self):
        self.viewer.dims.set_current_step(0, self.random.randrange(5))

    def play(self):
        if self.sliders.is_playing:
            self.sliders.stop()
        elif self.viewer.dims.ndim > self.viewer.dims.ndisplay:
            self.sliders.play(0, 20)

    def turn(self):
        self.sliders.stop()  # napari's own button does not let a displayed axis play
        self.viewer.dims.ndisplay = 5 - self.viewer.dims.ndisplay

    def hide(self):
        if layer := self.some_layer():
            layer.visible = not layer.visible

    def select(self):
        self.viewer.layers.selection.active = self.some_layer()

    def delete(self):
        self.select()
        self.viewer.layers.remove_selected()

    def copy(self):
        results = [a for a in self.viewer.layers if "settings" in notes_of(a) and hasattr(a, "rgb")]
        if results and len(self.viewer.layers) < 8:
            self.viewer.layers.selection.active = layer = self.random.choice(results)
            can_split = layer.ndim > 2 and self.random.random() < 0.4
            (_split_stack if can_split else _duplicate_layer)(self.viewer.layers)

    def save(self):
        with self.hands.widget.controller.reporting():
            self.hands.widget.save(self.folder / self.random.choice(["a.tif", "b.zarr"]))

    def reopen(self):
        self.viewer.window.remove_dock_widget(self.hands.dock)
        self.qtbot.wait(self.random.choice([1, 30]))
        self.hands = Hands(self.viewer, self.qtbot)

    def act(self):
        names = "add denoise denoise denoise press press switch strength mode step step play turn"
        self.done.append(self.random.choice(f"{names} hide select delete copy save reopen".split()))
        print(self.done[-1], end=" ", flush=True)
        getattr(self, self.done[-1])()
        self.qtbot.wait(self.random.choice([1, 1, 10, 40, 150]))

    def check(self):
        self.sliders.stop()
        self.qtbot.wait(120)  # for the last frame that Play has sent
        viewer, controller = self.viewer, self.hands.widget.controller
        for _ in range(2):
            self.hands.settle()
            self.qtbot.waitUntil(lambda: all(a.loaded for a in viewer.layers if a.visible))
        status = self.hands.status
        is_refusal = any(words in status for words in ("needs a", "Open an image", "cancelled"))
        assert is_refusal or not self.hands.panel.status.styleSheet(), status
        previews = [layer for layer in viewer.layers if "preview" in notes_of(layer)]
        assert set(previews) == set(controller.result_layers.previews)
        assert controller.is_previewing or not previews
        for drawing in controller.result_layers.drawings:
            layer = drawing.image
            assert layer in viewer.layers
            view = current_view(viewer, layer)
            if layer.visible and view and not drawing.error:
                shown = np.asarray(layer.data[view.window])
                assert_array_equal(np.sort(layer._slice.image.raw, None), np.sort(shown, None))
        for arrows in controller.result_layers.arrows:
            assert arrows.result in controller.result_layers.results
            view = current_view(viewer, arrows.result.image)
            for axis in view.sliders if view and arrows.layer.visible else ():
                assert np.all(arrows.layer.data[:, 0, axis] == view.plane[axis])


@pytest.mark.parametrize("seed", range(int(FIRST or 0), int(LAST)))
def test_random_use(make_napari_viewer, plugins, qtbot, solves, tmp_path, seed):
    get_settings().experimental.async_ = bool(seed % 2)
    viewer = make_napari_viewer(show=True)
    user, before = RandomUser(viewer, qtbot, tmp_path, seed), len(notification_manager.records)
    try:
        for _ in range(2):
            for _ in range(10):
                user.act()
            user.check()
    finally:
        user.sliders.stop()
        viewer.layers.clear()
    qtbot.waitUntil(is_quiet, timeout=30_000)
    assert threading.main_thread() not in solves  # which is what would freeze the window
    assert not [note for note in notification_manager.records[before:] if note.severity == "error"]
    assert not list(tmp_path.glob("*.partial"))
