"""The panel in a real window."""

import os
import re
import threading
from contextlib import suppress
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
from hands import Hands, is_quiet
from measures import photons
from napari.layers._layer_actions import _duplicate_layer, _split_stack
from napari.settings import get_settings
from numpy.testing import assert_array_equal
from qtpy.QtCore import QPoint, QPointF, Qt, QTimer
from qtpy.QtGui import QWheelEvent
from qtpy.QtWidgets import QApplication, QDialog, QFileDialog, QProgressDialog, QPushButton
from round_trip import save_settings
from scenes import blobs

from napari_tvstokes import Settings, Weights, choose_settings, denoise, denoise_file
from napari_tvstokes.base.workers import CancelledError
from napari_tvstokes.formats.reading import open_series
from napari_tvstokes.options.as_json import from_json
from napari_tvstokes.options.settings import OPTIONS
from napari_tvstokes.plugin.inputs.quirks import camera_of

STACK = photons(blobs((6, 48, 60)))


def test_from_the_drop_to_a_calibrated_file(viewer, hands, hyperstack, movie, monkeypatch, qtbot):
    # In napari 0.6 the controls of a new layer would narrow the canvas.
    viewer.window._qt_viewer.canvas.native.setFixedSize(400, 400)
    viewer.open(hyperstack, plugin="napari", channel_axis=1)
    hands.settle()
    assert hands.panel.mode.currentText() == "across time (suggested)"
    hands.panel.switches["arrows"].value = False
    noisy = hands.picture()

    def check_picture():
        picture = hands.picture()
        assert picture.mean(axis=(0, 1)) == pytest.approx(noisy.mean(axis=(0, 1)), rel=0.03)
        assert np.abs(np.diff(picture, axis=1)).mean() < 0.7 * np.abs(np.diff(noisy, axis=1)).mean()

    hands.press("Preview")
    check_picture()
    hands.denoise()
    check_picture()
    qtbot.keyClick(hands.panel.buttons["save"].native, Qt.Key.Key_N)
    hands.settle()
    assert_array_equal(hands.picture(), noisy)
    assert hands.panel.buttons["original"].native.isChecked()
    hands.press("Show original")
    check_picture()

    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *a, **_: (a[2], "OME-Zarr (*.zarr)"))
    hands.form.strength.value = 3
    hands.panel.saves["image"].trigger()
    hands.settle()
    (series,) = open_series(hyperstack.with_name("cells denoised across time.zarr"))
    assert (series.axes, series.scales["T"].step, series.scales["X"].step) == ("TCYX", 2.5, 0.25)
    assert_array_equal(series.array[...], denoise(movie, axes="TCYX", couple="TYX", dtype="u2"))

    viewer.window.remove_dock_widget(hands.dock)
    again = Hands(viewer, qtbot)
    assert again.form.strength.value == 3
    assert "denoised" not in again.panel.image.currentText()


def test_5d_fits_a_small_screen_and_its_axes_can_be_corrected(viewer, hands):
    viewer.theme = "light"
    viewer.window.resize(1366, 700)
    viewer.add_image(np.zeros((120, 2, 30, 20, 24), "u1"), name="long " * 40)
    for section in hands.panel.sections.values():
        section.expand(False)
    hands.settle()
    assert hands.dock.minimumSizeHint().width() <= 400
    assert viewer.window.geometry()[3] <= 700
    area, boxes = hands.panel.area, hands.panel.axes.boxes
    assert area.widget().minimumSizeHint().width() <= area.viewport().width()
    assert [box.currentText() for box in boxes[:3]] == ["time (120)", "channel (2)", "Z (30)"]
    for box in boxes:
        assert box.fontMetrics().horizontalAdvance(box.currentText()) + 25 < box.width()
    hands.pick(boxes[0], "Z")
    assert hands.widget.controller.asked().axes == "ZCTYX"
    before, spot = hands.widget.controller.asked(), QPointF(5, 5)
    keys = Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier, Qt.ScrollPhase.NoScrollPhase
    for control in (boxes[0], hands.panel.mode, hands.form.noise.native):
        wheel = QWheelEvent(spot, spot, QPoint(), QPoint(0, -120), *keys, False)
        QApplication.sendEvent(control, wheel)
    assert hands.widget.controller.asked() == before  # scrolling the panel changes no setting


def test_the_form_reaches_the_solver_and_refuses_in_words(viewer, hands, tmp_path):
    assert {*hands.form.fields, "axes", "couple", "strength", "weights", "noise", "dtype"} == {
        *OPTIONS
    }
    viewer.add_image(STACK[0])
    hands.settle()
    assert "Photon noise" in hands.panel.noise.text()
    hands.form.automatic.value = False
    by_hand = hands.widget.controller.asked()
    assert by_hand.weights == choose_settings(STACK[0]).weights
    assert_array_equal(denoise(STACK[0], **by_hand.options()), denoise(STACK[0]))
    hands.form.automatic.value = True
    assert hands.widget.controller.asked() == Settings(axes="YX")
    hands.form.automatic.value = False
    for control, bad, good, cause in [
        (hands.form.fields["tile"].control, "big", "", "For Tile, give whole pixels"),
        (hands.form.weights["alpha"], "-1", "1e-5", "α must be"),
        (hands.form.weights["beta"], "much", "20000", "β Flatten bumps needs a number"),
    ]:
        control.value = bad
        hands.press("Denoise")
        assert cause in hands.status
        control.value = good
    assert not hands.panel.mode.isVisible()  # one plane has no other
    for name, value in {"method": "two-step", "model": "plain"}.items():
        if name in OPTIONS:
            hands.form.fields[name].control.value = value
    settings = from_json(hands.denoise()[0].metadata["tvstokes"]["settings"])[0]
    assert (settings.weights.alpha, settings.weights.beta) == (1e-5, 20000)
    assert settings.method == "two-step"

    loaded = choose_settings(STACK[0], strength=1.2345, weights=Weights(0.123456789, 1, 1), tile=40)
    save_settings(loaded, tmp_path / "a.json")
    hands.widget.load_settings(tmp_path / "a.json")
    assert hands.widget.controller.asked() == loaded


def test_a_pyramid_is_solved_only_in_view_and_never_on_the_gui_thread(viewer, hands, solves):
    full = photons(blobs((1024, 1280)))
    viewer.add_image([full, full[::4, ::4], full[::16, ::16]], multiscale=True)
    camera = camera_of(viewer)
    camera.zoom, camera.center = 8, (0, 200, 200)
    hands.form.fields["tile"].control.value = "128"
    hands.picture()
    image, arrows = hands.denoise()
    assert (image.multiscale, image.data_level) == (True, 0)
    assert len(solves) <= 10  # of 80 at full resolution
    solves.gate.clear()
    camera.center = (0, 800, 1000)
    noisy = hands.picture()
    solves.gate.set()
    hands.settle()
    assert np.abs(arrows.data[:, 0] - (800, 1000)).max() < 260
    arrows.visible = False
    assert (
        np.abs(np.diff(hands.picture(), axis=1)).mean()
        < 0.6 * np.abs(np.diff(noisy, axis=1)).mean()
    )
    assert threading.main_thread() not in solves


def test_async_slicing_with_play(make_napari_viewer, plugins, qtbot, monkeypatch):
    get_settings().experimental.async_ = True
    viewer = make_napari_viewer(show=True)
    hands, (y, x) = Hands(viewer, qtbot), np.indices((64, 80))
    # Carrying a slice this way can deadlock PySide6.
    monkeypatch.delattr("superqt.utils._ensure_thread.CallCallable")
    radii = [24, 6, 18, 0, 27, 9]  # so that the number of arrows rises and falls
    viewer.add_image(photons([10 + 200 * (np.hypot(y - 32, x - 40) < r) for r in radii]))
    image, arrows = hands.denoise()
    for frame in [*range(6)] * 3:
        viewer.dims.set_current_step(0, frame)
        qtbot.wait(frame % 3)
    sliders = viewer.window._qt_viewer.dims
    sliders.play(0, 30)
    qtbot.wait(700)
    sliders.stop()
    qtbot.wait(100)  # for the last frame that Play has sent
    for frame in (1, 4):
        viewer.dims.set_current_step(0, frame)
        hands.settle()
        qtbot.waitUntil(lambda: image.loaded and arrows.loaded)
        assert_array_equal(image._slice.image.raw, image.data[frame])
        assert np.abs(np.hypot(*(arrows._view_data[:, 0] - (32, 40)).T) - radii[frame]).max() < 2
    viewer.layers.clear()
    qtbot.waitUntil(is_quiet)


@pytest.mark.parametrize("action", ["remove dock", "clear"])
def test_interrupting_a_run(viewer, hands, solves, qtbot, action):
    viewer.add_image(STACK)
    hands.denoise()
    solves.gate.clear()
    hands.form.strength.value = 2
    hands.panel.buttons["denoise"].native.click()
    qtbot.waitUntil(solves.waiting.is_set)
    if action == "clear":  # what closing the viewer does
        viewer.layers.clear()
    else:
        viewer.window.remove_dock_widget(hands.dock)
        viewer.layers.pop()
        viewer.layers.pop()  # in quick succession, which could crash the canvas
    qtbot.waitUntil(is_quiet)  # though the gate is still shut
    qtbot.wait(50)
    assert len(viewer.layers) == (hands.picture().std() > 10) == (action == "remove dock")


@pytest.mark.parametrize("command", [_duplicate_layer, _split_stack])
def test_copies_of_an_unsolved_result_show_denoised_pixels(viewer, hands, command):
    viewer.add_image(da.from_array(STACK, (1, -1, -1)))
    hands.denoise()
    before = set(viewer.layers)
    command(viewer.layers)
    viewer.dims.set_current_step(0, 5)
    hands.settle()
    copy = [layer for layer in viewer.layers if layer not in before][-1]
    assert_array_equal(copy._slice.image.raw, denoise(STACK)[5])
    assert copy.contrast_limits[1] > 20


def test_napari_gets_its_slice_handler_back(viewer, hands):
    def is_napari_handling():
        callbacks = viewer._layer_slicer.events.ready.callbacks
        return any("_on_slice_ready" in str(callback) for callback in callbacks)

    viewer.add_image(STACK)
    image, _ = hands.denoise()
    assert not is_napari_handling()
    viewer.window.remove_dock_widget(hands.dock)
    hands.qtbot.wait(50)
    assert not is_napari_handling()  # the result still needs ours
    viewer.layers.remove(image)
    hands.qtbot.waitUntil(is_napari_handling)
    assert len(viewer._layer_slicer.events.ready.callbacks) == 1


@pytest.mark.parametrize("cancels", [False, True])
def test_save_all_layers_shows_progress_and_can_be_cancelled(
    viewer, hands, solves, tmp_path, cancels
):
    viewer.add_image(np.tile(STACK, (3, 1, 1)), name="cells")
    hands.denoise()
    solves.gate.clear()

    def answer():
        dialog = QApplication.activeModalWidget()
        assert isinstance(dialog, QProgressDialog)
        dialog.findChild(QPushButton).click() if cancels else solves.gate.set()

    QTimer.singleShot(200, answer)
    with suppress(CancelledError):
        viewer.layers.save(str(tmp_path / "all"))
    hands.qtbot.waitUntil(lambda: cancels or is_quiet())
    assert (tmp_path / "all" / "cells denoised.tif").exists() != cancels
    assert QApplication.activeModalWidget() is None


def test_an_alarm_is_mended_in_one_press_and_the_camera_can_be_typed(viewer, hands):
    viewer.add_image(STACK[0])
    hands.panel.sections["Noise, hot pixels and stripes"].expand(False)
    hands.settle()
    plot, remedy = hands.panel.noise_plot, hands.panel.buttons["remedy"].native
    assert (plot.isVisible(), remedy.isVisible()) == (True, False)
    assert float(hands.form.camera[0].value) == pytest.approx(1, abs=0.3)
    hands.form.camera[0].value = "30"
    hands.denoise()
    assert hands.form.noise.value == "camera"
    assert "Variance = 30 *" in hands.panel.noise.text()
    assert len(plot.plot.figure().axes[0].lines[0].get_xdata()) > 1
    assert "lost" in hands.panel.verdict.text()
    assert "no sign" not in hands.panel.verdict.text()
    assert remedy.isVisible()
    alarm = hands.panel.verdict.styleSheet()
    viewer.reset_view()
    hands.press("Use the measured noise")
    (preview,) = hands.widget.controller.result_layers.previews
    assert_array_equal(preview.data, denoise(STACK[0]))
    assert hands.panel.verdict.styleSheet() != alarm
    assert not remedy.isVisible()


def test_a_plane_without_arrows_is_drawn_in_3d(viewer, hands):
    viewer.add_image(np.random.default_rng(0).normal(size=(40, 48)))
    _, arrows = hands.denoise()
    assert not len(arrows.data)
    viewer.dims.ndisplay = 3
    assert hands.picture().any()
    viewer.dims.ndisplay = 2
    hands.settle()
    assert not len(arrows.data)


def test_a_folder_from_its_button(viewer, hands, tmp_path, monkeypatch):
    (folder := tmp_path / "day 1").mkdir()
    tifffile.imwrite(folder / "good.tif", STACK[0])
    (folder / "bad.tif").write_text("no image")
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(folder))
    hands.press("Run on a folder")
    assert hands.panel.notes.isVisible()
    assert hands.panel.notes.toPlainText().startswith("bad.tif")
    assert sorted(os.listdir(folder / "denoised")) == ["good.tif", "report.csv", "report.html"]


def test_console_page(viewer, tmp_path, monkeypatch):
    page = (Path(__file__).parents[3] / "docs" / "console.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    names = {"viewer": viewer}
    for example in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(example, names)
    assert len(names["arrows"].data) > 20
    assert names["solution"].converged
    assert_array_equal(names["again"], names["clean"])
    assert names["record"] == denoise_file("cells.tif", "cells.zarr", resume=True, strength=1.5)


def test_a_trace_is_enlarged_and_saved_and_idle_controls_hide(viewer, hands, tmp_path, monkeypatch):
    viewer.add_image(STACK, axis_labels=list("tyx"))
    viewer.add_shapes([[(5, 5), (20, 20)], [(25, 5), (40, 20)]], shape_type="rectangle")
    for section in hands.panel.sections.values():
        section.expand(False)
    hands.press("Plot raw")
    shown = [
        hands.form.fields[name].control.native.isVisible() for name in ("motion", "fit_spacing")
    ]
    assert [*shown, hands.form.sigma.native.isVisible()] == [True, False, False]
    hands.panel.measured_plot.mouseReleaseEvent()
    (dialog,) = hands.panel.measured_plot.findChildren(QDialog)
    assert len(dialog.layout().itemAt(1).widget().figure.axes) == 2
    hands.settle()
    dialog.close()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *a, **_: (a[2], ""))
    for name in ("plot", "figure", "table", "settings"):
        hands.panel.saves[name].trigger()
        hands.settle()
    assert sorted(os.listdir()) == ["figure.png", "plot.svg", "settings.json", "table.csv"]
