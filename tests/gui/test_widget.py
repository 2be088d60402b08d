import re
import threading
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
from qtpy.QtWidgets import QApplication, QPushButton
from scenes import blobs, photons, rms

from napari_tvstokes import Weights, choose_settings, denoise, denoise_file
from napari_tvstokes.cli import main
from napari_tvstokes.files.reading import open_series
from napari_tvstokes.files.settings_file import save_settings

STACK = photons(blobs((6, 170, 190)))


@pytest.fixture
def gate(monkeypatch):
    """Holds every solve until it is set, or the solve is cancelled."""
    from napari_tvstokes.stack import plan

    event, real = threading.Event(), plan.denoise_block
    event.waiting = threading.Event()

    def held(*args):
        event.waiting.set()
        while not event.wait(0.01):
            args[-1].checkpoint()
        return real(*args)

    monkeypatch.setattr(plan, "denoise_block", held)
    yield event
    event.set()


def is_quiet():
    return not any(thread.name.startswith("tvstokes") for thread in threading.enumerate())


@pytest.mark.parametrize(("sample", "theme"), [("time_lapse", "dark"), ("z_stack", "light")])
def test_from_the_menus_to_the_layers(viewer, qtbot, npe2pm, sample, theme):
    from npe2 import PluginManifest

    npe2pm.register(PluginManifest.from_distribution("napari-tvstokes"))
    viewer.theme = theme
    viewer.open_sample("napari-tvstokes", sample)
    dock, widget = viewer.window.add_plugin_dock_widget("napari-tvstokes")
    for section in widget.panel.sections.values():
        section.expand(False)
    assert dock.minimumSizeHint().width() <= 400
    assert dock.minimumSizeHint().height() <= 600
    next(b for b in dock.findChildren(QPushButton) if b.text() == "Denoise").click()
    qtbot.waitUntil(lambda: len(viewer.layers) == 3, timeout=120_000)
    viewer.layers[2].visible = False
    smooth = viewer.screenshot(flash=False)[..., 0].astype(float)
    viewer.layers[1].visible = False
    rough = viewer.screenshot(flash=False)[..., 0].astype(float)
    assert 0 < np.abs(np.diff(smooth)).mean() < 0.5 * np.abs(np.diff(rough)).mean()


def test_preview_follows_slider_pan_and_plane_in_one_layer(viewer, user):
    viewer.add_image(STACK, scale=(1, 2, 2), translate=(0, 10, 20))
    user.fit_view()
    layer = user.preview()
    assert np.array_equal(layer.data[0], denoise(STACK)[2])
    for strength in (0.5, 3, 2):  # the first two are stale by the time that they could finish
        user.form.strength.value = strength
    viewer.dims.set_current_step(0, 5)
    viewer.scene.camera.zoom, viewer.scene.camera.center = 8, (0, 200, 260)
    user.settle()
    assert list(viewer.layers)[1:] == [layer]
    t, y, x = np.rint(viewer.layers[0].world_to_data(layer.data_to_world((0, 0, 0)))).astype(int)
    _, height, width = layer.data.shape
    assert (t, y + height / 2, x + width / 2) == pytest.approx((5, 95, 120), abs=1)
    assert height < 100
    window = np.s_[5, y : y + height, x : x + width]
    denoised = layer.data[0]
    assert rms(denoised - denoise(STACK, strength=2)[window]) < 0.1
    user.panel.removed.value = True
    user.settle()
    assert np.allclose(layer.data[0], STACK[window] - denoised)
    user.press("preview")
    assert len(viewer.layers) == 1


def test_evidence_and_automatic_values(viewer, user):
    viewer.add_image(STACK)
    user.panel.sections["Evidence"].expand(False)
    user.preview()
    assert "Photon noise" in user.panel.noise.value
    assert user.panel.plot.gaps[0] > user.panel.plot.gaps[-2] > user.panel.plot.gaps[-1]
    assert user.panel.plot.gaps[-1] <= 7.5e-4
    user.form.automatic.value = False
    assert user.form.settings().weights == choose_settings(STACK).weights


def test_typed_weights_and_method_reach_the_solver(viewer, user):
    viewer.add_image(STACK[0, :40, :50])
    user.settle()
    user.form.weights["alpha"].value, user.form.weights["beta"].value = "1e-5", "20000"
    user.form.method.value = "two-step"
    image, _ = user.denoise()
    expected = denoise(STACK[0, :40, :50], weights=Weights(1e-5, 20000, 0.1), method="two-step")
    assert np.array_equal(image.data, expected)


def test_refusals_are_messages_in_the_panel(viewer, user):
    user.press("denoise")
    assert "Open an image" in user.status
    viewer.add_image(STACK[0])
    user.settle()
    for control, bad, good, cause in [
        (user.form.tile, "big", "", "whole numbers"),
        (user.form.weights["alpha"], "-1", "1", "alpha must be"),
        (user.form.couple, "ZYX", "YX", "Z axis"),
    ]:
        control.value = bad
        user.press("denoise")
        user.settle()
        assert cause in user.status
        control.value = good
    user.denoise()


def test_correcting_an_axis_swaps_it(viewer, user):
    viewer.add_image(STACK)
    user.form.axes.widget[2].value = "Z"
    assert user.form.settings().axes == "XYZ"


@pytest.mark.parametrize(
    "action", ["delete source", "remove dock", "cancel", "clear", "press again"]
)
def test_interrupting_a_run(viewer, user, gate, qtbot, action):
    viewer.add_image(STACK)
    user.press("denoise")
    qtbot.waitUntil(gate.waiting.is_set, timeout=120_000)
    if action == "press again":
        user.press("denoise")
        gate.set()
        user.settle()
    else:
        {
            "delete source": viewer.layers.pop,
            "remove dock": lambda: viewer.window.remove_dock_widget(user.dock),
            "cancel": lambda: user.press("cancel"),
            "clear": viewer.layers.clear,  # what closing the viewer does
        }[action]()
    qtbot.waitUntil(is_quiet)  # though the gate is still shut
    qtbot.wait(50)
    assert len(viewer.layers) == {"press again": 3, "delete source": 0, "clear": 0}.get(action, 1)


def test_removing_layers_in_quick_succession_leaves_a_canvas_that_draws(viewer, user, qtbot):
    viewer.add_image(STACK)
    user.denoise()
    viewer.layers.pop()
    viewer.layers.pop()
    user.preview()
    assert viewer.screenshot(flash=False)[..., 0].std() > 10


def test_compute_all(viewer, user):
    viewer.add_image(da.from_array(STACK))
    user.press("compute_all")
    user.settle()
    assert isinstance(viewer.layers[1].data, np.ndarray)
    assert np.array_equal(viewer.layers[1].data, denoise(STACK))


@pytest.mark.parametrize("name", ["out.tif", "out.zarr"])
def test_open_and_save_keep_the_calibration(viewer, user, tmp_path, name):
    info = {"axes": "ZYX", "unit": "um", "spacing": 0.5}
    tifffile.imwrite(tmp_path / "in.tif", STACK, imagej=True, resolution=(4, 4), metadata=info)
    user.widget.open(tmp_path / "in.tif")
    user.settle()
    assert tuple(viewer.layers[0].scale) == (0.5, 0.25, 0.25)
    user.widget.save(tmp_path / "in.tif")
    user.settle()
    assert "would overwrite" in user.status
    user.widget.save(tmp_path / name)
    user.settle()
    (saved,) = open_series(tmp_path / name)
    assert saved.scales["Z"][:2] == (0.5, "micrometer")
    assert np.array_equal(saved.array[...], denoise(STACK, dtype="u2"))


def test_cancelled_save_leaves_nothing(viewer, user, gate, qtbot, tmp_path):
    viewer.add_image(STACK)
    user.widget.save(tmp_path / "out.zarr")
    qtbot.waitUntil(gate.waiting.is_set, timeout=120_000)
    user.press("cancel")
    qtbot.waitUntil(is_quiet)
    assert not list(tmp_path.glob("out*"))


def test_settings_files_are_shared_with_the_command_line(viewer, user, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = STACK[:2] * np.array([1, 7], "u2")[:, None, None]
    tifffile.imwrite("in.tif", data, imagej=True)
    settings = choose_settings(data, axes="CYX", strength=1.2345, dtype="f4", tile=100)
    save_settings(settings, Path("a.json"))
    viewer.add_image(data)
    user.widget.load_settings(Path("a.json"))
    user.settle()
    assert user.form.settings() == settings
    user.form.strength.value = 2
    user.widget.save_settings(Path("b.json"))
    assert main(["denoise", "in.tif", "out.tif", "--settings", "b.json"]) == 0
    assert np.array_equal(user.denoise()[0].data.compute(), tifffile.imread("out.tif"))


def test_arrow_controls_restyle_the_result(viewer, user):
    viewer.add_image(STACK)
    _, arrows = user.denoise()
    count, colours, lengths = (
        len(arrows.data),
        arrows.edge_color.copy(),
        np.abs(arrows.data[:, 1]).sum(),
    )
    user.form.arrows["colour"].value, user.form.arrows["length"].value = "magnitude", 2
    assert not np.allclose(arrows.edge_color, colours)
    assert np.abs(arrows.data[:, 1]).sum() == pytest.approx(2 * lengths)
    user.form.arrows["density"].value = 10
    assert 0 < len(arrows.data) < count / 4


def test_copy_as_python_repeats_the_run(viewer, user):
    viewer.add_image(STACK, name="<b>it's</b> \"]); 1/0 #\n\\")
    user.settle()
    user.form.weights["beta"].value, user.form.noise.value = "0.9", "camera"
    user.form.arrows["kind"].value = "tangents"
    image, arrows = user.denoise()
    user.press("copy")
    names = {"viewer": viewer}
    exec(QApplication.clipboard().text(), names)
    assert np.array_equal(names["denoised"].data.compute(), image.data.compute())
    assert np.array_equal(names["arrows"].data, arrows.data)


def test_console_page(viewer, npe2pm, tmp_path, monkeypatch):
    from npe2 import PluginManifest

    npe2pm.register(PluginManifest.from_distribution("napari-tvstokes"))
    page = (Path(__file__).parents[2] / "docs" / "console.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    names = {"viewer": viewer}
    for example in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(example, names)
    assert names["solution"].converged
    assert np.array_equal(names["again"], names["clean"])
    assert names["record"] == denoise_file("cells.tif", "cells.zarr", resume=True, strength=1.5)
