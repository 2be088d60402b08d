"""What happens in an analyst's hands."""

import numpy as np
import pytest
import tifffile
from measures import photons
from scenes import blobs
from specimens import grainy

from napari_tvstokes import NoiseModel
from napari_tvstokes.fit import sampling
from napari_tvstokes.formats.reading import open_series, read_record

STACK = photons(blobs((6, 40, 48))).astype("u2")


@pytest.fixture
def z_stack(tmp_path):
    (tmp_path / "in").mkdir()
    info = {"axes": "ZYX", "unit": "um", "spacing": 0.75}
    tifffile.imwrite(
        tmp_path / "in" / "z.tif", STACK, imagej=True, resolution=(4, 4), metadata=info
    )
    return tmp_path / "in" / "z.tif"


@pytest.mark.usefixtures("plugins")
def test_a_dropped_z_stack_is_true_to_shape_in_3d(user, viewer, z_stack, tmp_path):
    (raw,) = user.drop(z_stack)
    labels = viewer.add_labels(np.zeros(STACK.shape, int))
    result, _ = user.denoise()
    viewer.dims.ndisplay = 3
    user.settle()
    assert [tuple(each.scale) for each in (raw, result, labels)] == [(3, 1, 1)] * 3
    (saved,) = open_series(user.save(tmp_path / "out.tif"))
    assert [saved.scales[letter].step for letter in "ZYX"] == pytest.approx([0.75, 0.25, 0.25])


def test_a_layer_is_saved_in_its_place_or_with_a_notice(user, viewer, tmp_path):
    moved = np.array([[2, 0, 30], [0, 2, 50], [0, 0, 1]])
    layer = viewer.add_image(STACK[0], affine=moved, units=("um", "um"))
    user.denoise()
    (saved,) = open_series(user.save(tmp_path / "moved.zarr"))
    assert [(saved.scales[c].step, saved.scales[c].origin) for c in "YX"] == [(2, 30), (2, 50)]
    assert "cannot hold" not in user.screen.status
    layer.scale = (-1, 1)
    user.save(tmp_path / "mirrored.zarr")
    assert "cannot hold how the layer is turned, sheared or mirrored" in user.screen.status


@pytest.mark.parametrize("is_open", [False, True])
def test_a_folder_gets_its_mode_whatever_is_open(user, viewer, z_stack, tmp_path, is_open):
    if is_open:
        viewer.add_image(STACK[0])
    user.files.run_folder(z_stack.parent, tmp_path / "out")
    user.settle()
    assert read_record(tmp_path / "out" / "z.tif")["series"][0]["settings"]["couple"] == "ZYX"
    assert user.screen.report == tmp_path / "out" / "report.html"


def test_a_new_image_clears_what_a_folder_said(user, viewer, z_stack, tmp_path):
    (z_stack.parent / "bad.tif").write_bytes(b"no image")
    user.files.run_folder(z_stack.parent, tmp_path / "out")
    user.settle()
    assert "1 of 2" in user.screen.status
    assert user.screen.notes
    viewer.add_image(STACK[0])
    user.settle()
    assert (user.screen.status, user.screen.notes, user.screen.report) == ("", [], None)


def test_denoise_pressed_while_a_file_opens_is_done_then(user, z_stack):
    user.files.open(z_stack)
    user.controller.denoise()
    user.settle()
    assert [result.image.name for result in user.result_layers.results] == [
        "z denoised as a volume"
    ]


def test_a_doubt_on_all_colours_is_told_once_in_the_panels_words(user, viewer, monkeypatch):
    real, timid = sampling.measure_noise, {"model": NoiseModel(0, 0.01)}
    monkeypatch.setattr(sampling, "measure_noise", lambda *sample: real(*sample)._replace(**timid))
    viewer.add_image(np.dstack([k * grainy(blobs() / 10, 0.7) for k in (5, 10, 15)]), rgb=True)
    user.denoise()
    assert user.screen.verdict.count("Little or nothing") == 1
    assert "Set Noise to" in user.screen.verdict
    assert "noise=" not in user.screen.verdict


def test_a_name_says_what_was_done(user, viewer):
    slices = np.random.default_rng(0).uniform(0, 1, (5, 12, 12)).repeat(4, 1).repeat(4, 2)
    viewer.add_image(photons(np.array([20 + 900 * slices] * 3)), axis_labels=list("tzyx"))
    user.correct(couple="TZYX")
    assert user.denoise()[0].name.endswith("denoised across time")
