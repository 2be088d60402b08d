"""Scans along one line, stacks with no names, and files of several images."""

import numpy as np
import pytest
from measures import photons, rms
from numpy.testing import assert_array_equal
from round_trip import image, pixels
from scenes import blobs
from vendor_files import write_lif

from napari_tvstokes import denoise, denoise_file
from napari_tvstokes.formats.reading import open_series
from napari_tvstokes.plugin.inputs.view import current_view

CLEAN = blobs((60, 70))


@pytest.mark.parametrize("deep", ["Z", "T"])
@pytest.mark.parametrize("way", ["file", "array"])
def test_a_scan_along_a_line_is_shown_and_denoised_as_its_plane(viewer, user, tmp_path, deep, way):
    noisy = photons(CLEAN).astype("u2")
    write_lif(tmp_path / "a.lif", [("scan", noisy, deep + "X")])
    expected = denoise(noisy)
    assert rms(expected - CLEAN) < 0.5 * rms(noisy - CLEAN)
    assert_array_equal(denoise(noisy[:, None], axes=deep + "YX")[:, 0], expected)
    if way == "file":
        user.open(tmp_path / "a.lif")
    else:
        viewer.add_image(noisy[:, None], axis_labels=(deep + "YX").lower())
    result, arrows = user.denoise()
    assert [viewer.dims.nsteps[axis] for axis in viewer.dims.displayed] == [60, 70]
    assert_array_equal(np.squeeze(result.data), expected)
    assert len(arrows.data) > 10
    assert "pure noise" in user.screen.verdict
    assert np.squeeze(user.preview()[0].data).shape == (60, 70)
    denoise_file(tmp_path / "a.lif", tmp_path / "script.tif")
    (ours,), (script,) = map(open_series, (user.save(tmp_path / "b.tif"), tmp_path / "script.tif"))
    assert_array_equal(pixels(ours, deep + "X"), pixels(script, deep + "X"))
    assert way == "array" or ours.scales[deep] == script.scales[deep]


def test_a_stack_with_no_names_gets_a_hint_until_it_is_marked(viewer, user):
    viewer.add_image(np.zeros((100, 20, 24), "u1"))
    user.settle()
    assert (user.screen.choice.couple, "its 100 planes" in user.screen.choice.hint) == ("YX", True)
    for axes, couple in (("TYX", "TYX"), ("ZYX", "ZYX")):
        user.correct(axes=axes)
        user.settle()
        assert (user.screen.choice.couple, user.screen.choice.hint) == (couple, "")
    viewer.add_image(np.zeros((20, 24), "u1"))
    user.settle()
    assert not user.screen.choice.hint


def test_one_image_of_a_file_is_shown_and_the_others_can_be_picked(viewer, user, tmp_path):
    images = [("flat", image(20, 28), "YX"), ("deep", image(4, 5, 2, 20, 28), "TZCYX")]
    write_lif(tmp_path / "a.lif", [*images, ("short", image(2, 20, 28), "ZYX")])
    user.open(tmp_path / "a.lif")
    assert ([layer.name for layer in viewer.layers], "3 images" in user.screen.status) == (
        ["a 1"],
        True,
    )
    assert user.screen.choice.in_file[1] == "2: deep (T 4, Z 5, C 2, Y 20, X 28)"
    user.files.pick(1)
    user.settle()
    assert [layer.name for layer in viewer.layers] == ["a 2 dye 0", "a 2 dye 1"]
    viewer.dims.set_current_step(1, 4)
    user.denoise()
    user.files.pick(2)
    user.settle()
    assert [layer.name for layer in viewer.layers if layer.visible] == ["a 3"]
    assert len(viewer.layers) == 5  # what was denoised is kept
    assert (user.screen.choice.number, bool(current_view(viewer, viewer.layers[-1]))) == (2, True)
