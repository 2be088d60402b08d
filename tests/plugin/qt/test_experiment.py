"""An analyst's way through the panel, in a real window."""

import json

import numpy as np
import pytest
import tifffile
from measures import photons
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest
from scenes import blobs

from napari_tvstokes import denoise_file
from napari_tvstokes.plugin.inputs.quirks import camera_of
from napari_tvstokes.plugin.qt import dialogs

IMAGE = photons(blobs((96, 128)))


def is_offered(hands, name):
    return hands.panel.buttons[name].native.isVisible()


def test_an_empty_panel_offers_a_sample_and_fits_a_small_screen(hands, viewer):
    viewer.window.resize(1280, 690)
    assert is_offered(hands, "open_first")
    hands.press("Try a sample")
    assert len(viewer.layers) == 2
    assert not is_offered(hands, "open_first")
    hands.denoise()
    area = hands.panel.area
    assert viewer.window.geometry()[2:] == (1280, 690)
    assert area.widget().width() <= area.viewport().width()
    assert area.verticalScrollBar().maximum() == 0


def test_a_weights_slider_drives_the_preview_and_reset_undoes_all(hands, viewer):
    viewer.add_image(IMAGE)
    hands.press("Preview")
    automatic, section = viewer.layers[-1].data.copy(), hands.panel.sections["Weights and model"]
    assert 0.02 * 500 ** hands.form.sliders["alpha"].value == pytest.approx(1.2, rel=0.1)
    assert not is_offered(hands, "reset")
    hands.form.sliders["alpha"].value = 0
    hands.form.fields["tile"].control.value = "nonsense"
    assert hands.form.weights["alpha"].value == "0.02"
    assert "manual" in section.text()
    assert "manual" in hands.panel.sections["Advanced"].text()
    hands.form.fields["tile"].control.value = ""
    hands.settle()
    assert "manual" not in hands.panel.sections["Advanced"].text()
    assert np.std(np.diff(viewer.layers[-1].data)) > 1.1 * np.std(np.diff(automatic))
    hands.press("Reset all")
    assert np.array_equal(viewer.layers[-1].data, automatic)
    assert "manual" not in section.text()


def test_the_line_between_before_and_after_can_be_dragged(hands, viewer):
    viewer.add_image(IMAGE)
    viewer.reset_view()
    hands.panel.switches["split"].value = True
    hands.settle()

    def raw_columns():
        return np.all(viewer.layers[-1].data == IMAGE, axis=0).sum()

    assert raw_columns() == 64
    canvas, camera = viewer.window._qt_viewer.canvas.native, camera_of(viewer)
    start, centre = canvas.rect().center(), camera.center
    end = start + QPoint(round(30 * camera.zoom), 0)
    QTest.mousePress(canvas, Qt.MouseButton.LeftButton, pos=start)
    QTest.mouseMove(canvas, end)
    hands.settle()
    QTest.mouseRelease(canvas, Qt.MouseButton.LeftButton, pos=end)
    hands.settle()
    assert raw_columns() == pytest.approx(94, abs=1)
    assert (camera.center, camera.mouse_pan) == (centre, True)
    camera.orientation2d = "down", "left"
    hands.settle()
    assert np.array_equal(viewer.layers[-1].data[:, -90:], IMAGE[:, -90:])
    assert raw_columns() == pytest.approx(94, abs=1)
    hands.panel.switches["split"].value = False
    hands.settle()
    assert len(viewer.layers) == 1


def test_a_dropped_tiff_is_offered_with_its_calibration_and_a_result_says_so(
    hands, viewer, hyperstack
):
    viewer.open(hyperstack, plugin="napari")
    hands.settle()
    hands.press("Show with its calibration")
    assert [layer.name for layer in viewer.layers] == ["cells DNA", "cells actin"]
    assert viewer.layers[0].scale[-1] == 0.25
    assert not is_offered(hands, "reopen")
    assert "already denoised" not in hands.panel.hint.text()
    denoise_file(hyperstack, done := hyperstack.with_name("done.tif"))
    viewer.open(done, plugin="napari")
    hands.settle()
    assert "already denoised" in hands.panel.hint.text()


def test_a_folder_is_treated_alike_and_that_becomes_a_preset(hands, viewer, tmp_path, monkeypatch):
    for folder in "in", "out":
        (tmp_path / folder).mkdir()
    for k in range(2):
        tifffile.imwrite(tmp_path / f"in/{k}.tif", photons((1 + k) * blobs((96, 128)), k))
    folders = iter([tmp_path / "in", tmp_path / "out"])
    monkeypatch.setattr(dialogs, "ask_folder", lambda *_: next(folders))
    hands.press("Run on a folder")
    assert "had the same settings" in (tmp_path / "out/report.html").read_text("utf-8")
    hands.panel.switches["freeze"].value = True
    hands.widget.save_settings(tmp_path / "week 1.json")
    hands.settle()
    frozen = json.loads((tmp_path / "week 1.json").read_text("utf-8"))
    viewer.add_image(tifffile.imread(tmp_path / "in/1.tif"))
    hands.pick(hands.panel.preset, "week 1")
    result, _ = hands.denoise()
    assert result.metadata["tvstokes"]["settings"]["noise"] == frozen["noise"]
    assert np.abs(result.data - tifffile.imread(tmp_path / "out/1.tif")).max() <= 0.5
    assert hands.panel.preset.currentText().startswith("week 1")
    hands.pick(hands.panel.preset, "none")
    assert hands.form.manual() == set()
