"""What the panel acts on, what it previews and says, and how its work is interrupted."""

import pickle

import dask.array as da
import numpy as np
import pytest
import tifffile
from draw_scenes import scene
from measures import photons, rms
from numba import njit
from numpy.testing import assert_array_equal
from scenes import DATA, blobs, needs_data, noisy, warnings_of, with_beads
from simulator import detected
from specimens import grainy

from napari_tvstokes import (
    NoiseModel,
    Settings,
    Weights,
    denoise,
    denoise_file,
    denoise_layer,
)
from napari_tvstokes.fit import sampling as sampling
from napari_tvstokes.plugin.inputs.quirks import camera_of
from napari_tvstokes.plugin.layers.names import settings_label
from napari_tvstokes.plugin.panel.controller import FLIP_KEY
from napari_tvstokes.plugin.panel.words import in_panel_words

STACK = photons(blobs((6, 48, 60)))


def test_it_follows_the_selection_and_never_takes_a_result(viewer, user):
    first, choice = viewer.add_image(STACK[0], name="first"), user.controller.selection
    image, arrows = user.denoise()
    second = viewer.add_image(STACK[1], name="second")
    assert choice.layer is second
    for selected, chosen in ((image, first), (second, second), (arrows, first)):
        viewer.layers.selection.active = selected
        assert choice.layer is chosen
    viewer.add_points(ndim=2)
    user.denoise()
    assert [name for name, _ in user.screen.choice.images] == ["first", "second"]
    assert "beneath second" in user.screen.status


def test_a_reopened_panel_keeps_image_and_settings(viewer, user):
    source = viewer.add_image(STACK)
    user.controller.close()
    denoise_layer(source, viewer=viewer, strength=2, couple="TYX")
    user.open_panel()
    chosen = user.screen.choice
    assert (chosen.layer, chosen.couple, user.screen.form.strength) == (source, "TYX", 2)
    user.set(strength=3)
    user.controller.remember_settings()
    user.controller.close()
    user.open_panel()
    assert user.screen.form.strength == 3


@pytest.mark.parametrize(
    ("shape", "options", "axes", "mode"),
    [
        ((9, 20, 30), {}, "ZYX", "YX"),
        ((9, 20, 30), {"units": ("s", "um", "um")}, "TYX", "TYX"),
        ((9, 20, 30), {"axis_labels": "zyx", "scale": (1, 0.3, 0.3)}, "ZYX", "ZYX"),
        ((9, 2, 7, 20, 30), {}, "TCZYX", "YX"),
        ((20, 30, 5), {"axis_labels": ("y", "x", "Channel")}, "YXC", "YX"),
        ((9, 20, 30, 3), {"rgb": True}, "ZYX", "YX"),
        ((3, 2, 4, 20, 30), {"channel_axis": 1}, "TZYX", "YX"),
    ],
)
def test_axes_are_guessed_and_a_mode_suggested(viewer, user, shape, options, axes, mode):
    viewer.add_image(np.zeros((5, 8, 8)), axis_labels="cyx")  # its labels are its own
    viewer.add_image(np.zeros(shape), **options)
    chosen = user.controller.show_choice()
    assert (chosen.axes, chosen.couple, chosen.suggested) == (axes, mode, mode)


def test_a_mode_set_by_hand_stays_for_images_of_that_kind(viewer, user):
    viewer.add_image(STACK, axis_labels="tyx")
    user.correct(couple="YX")
    viewer.add_image(STACK, axis_labels="tyx")
    assert user.controller.show_choice().couple == "YX"
    viewer.add_image(STACK)
    user.correct(couple="TYX")
    assert user.controller.show_choice().axes == "TYX"
    viewer.add_image(STACK[0])
    assert user.controller.show_choice().couple == "YX"


def test_preview_follows_strength_pan_and_plane_in_one_layer(viewer, user):
    source = viewer.add_image(STACK, scale=(1, 2, 2), translate=(0, 10, 20))
    (layer,) = user.preview()
    assert_array_equal(layer.data[0], denoise(STACK)[2])
    user.set(strength=2)
    viewer.dims.set_current_step(0, 5)
    camera_of(viewer).zoom, camera_of(viewer).center = 15, (0, 60, 80)
    user.settle()
    assert list(viewer.layers) == [source, layer]
    t, y, x = np.rint(source.world_to_data(layer.data_to_world((0, 0, 0)))).astype(int)
    _, height, width = layer.data.shape
    assert (t, y + height / 2, x + width / 2) == pytest.approx((5, 25, 30), abs=1)
    assert height < 40
    assert rms(layer.data[0] - denoise(STACK, strength=2)[5, y : y + height, x : x + width]) < 0.2
    user.controller.set_preview(False)
    assert list(viewer.layers) == [source]


def test_preview_of_one_channel_covers_the_noisy_picture_and_repeats_the_rest(viewer, user, movie):
    viewer.add_image(movie, channel_axis=1, blending="additive")
    user.controller.selection.all_channels = False
    lower, upper = user.preview()
    assert (lower.blending, upper.blending) == ("translucent_no_depth", "additive")
    assert (lower.colormap, upper.colormap) == (
        viewer.layers[0].colormap,
        viewer.layers[1].colormap,
    )
    assert_array_equal(lower.data[0], movie[1, 0])
    assert_array_equal(upper.data[0], denoise(movie[:, 1])[1])


def test_what_was_removed_is_even_and_lost_structure_is_named(viewer, user):
    y, x = np.indices((128, 160))
    clean = np.where(x < 80, 10, 1000) * (1 + 0.3 * np.sin(y / 2) * np.sin(x / 3))
    viewer.add_image(photons(clean))
    user.set(noise=NoiseModel(1, 0))
    user.controller.set_removed(True)
    user.settle()
    removed = user.result_layers.previews[0].data
    assert 0.5 < removed[:, :70].std() / removed[:, 90:].std() < 2
    assert "pure noise" in user.screen.verdict
    user.set(strength=4, give_back=False)
    user.settle()
    assert "Structure is being lost" in user.screen.verdict
    user.set(noise=(1.0, 2.0))  # for two channels, so the preview fails
    user.settle()
    assert (user.screen.is_error, user.screen.verdict) == (True, "")
    user.controller.set_removed(False)
    assert not user.result_layers.previews


def test_the_verdict_is_on_the_result_and_the_plane_that_are_on_screen(viewer, user):
    y, x = np.indices((96, 120))
    clean = 300 * (1 + np.array([0, 0.3])[:, None, None] * np.sin(y / 2) * np.sin(x / 3))
    viewer.add_image(photons(clean))
    results = []
    for strength in (0, 8):
        user.set(noise=NoiseModel(1, 0), weights=Weights(0.5, 1, 0.1), strength=strength)
        results.append(user.denoise()[0])
    assert "pure noise" in user.screen.verdict
    viewer.dims.set_current_step(0, 1)
    user.settle()
    assert "Structure is being lost" in user.screen.verdict
    results[0].visible = True
    user.settle()
    assert "Nothing is removed" in user.screen.verdict
    viewer.add_image(STACK)
    user.settle()
    assert user.screen.verdict == user.screen.status == ""


def test_the_panel_gives_the_verdict_that_python_does(viewer, user):
    shot = detected(5 + 3000 * scene("fibres", 1 / 40, 1.2, (96, 120)))
    layer = viewer.add_image(shot.noisy)
    user.denoise()
    assert "pure noise" in user.screen.verdict
    user.set(noise=300.0)
    user.denoise()
    alarm = warnings_of(denoise, shot.noisy, noise=300)
    assert user.screen.verdict == alarm != ""
    assert warnings_of(denoise_layer, layer, viewer=viewer, noise=300) == alarm


def test_harm_in_other_planes_is_named_once_they_are_solved(viewer, user):
    image = with_beads().noisy
    viewer.add_image(image)
    viewer.dims.set_current_step(0, 3)
    user.set(noise=NoiseModel(1, 0), blur=1)
    user.denoise()
    assert user.screen.verdict.endswith("no sign of lost structure.")
    user.controller.compute_all()
    user.settle()
    alarm = warnings_of(denoise, image, noise=NoiseModel(1, 0), blur=1)
    assert user.screen.verdict.endswith(f"no sign of lost structure. {alarm}")
    assert "planes 29 to 30" in alarm


@needs_data
def test_the_panel_and_the_record_agree_on_a_real_stack(viewer, user, plugins, tmp_path):
    path = DATA / "vendors" / "deltavision_toxo.dv"
    (series,) = denoise_file(path, tmp_path / "out.tif")["series"]
    user.open(path)
    user.correct(couple="YX")
    user.denoise()
    for plane in range(17):
        viewer.dims.set_current_step(0, plane)
        user.finish()
        user.settle()
        assert "is being lost" not in user.screen.verdict
    assert not any(verdict["alarms"] for verdict in series["verdicts"])
    doubts = [doubt for verdict in series["verdicts"] for doubt in verdict["doubts"]]
    assert all(text in user.screen.verdict for text in doubts or ["no sign of lost structure"])


def test_where_no_noise_is_told_one_press_takes_the_grain_for_it(viewer, user, monkeypatch):
    real, grain = sampling.measure_noise, NoiseModel(0, 100, (0.6, 0.6))
    timid = {"model": NoiseModel(0, 0.01), "grain": grain}
    monkeypatch.setattr(sampling, "measure_noise", lambda *sample: real(*sample)._replace(**timid))
    viewer.add_image(10 * grainy(blobs() / 10, 0.7))
    user.denoise()
    assert "Set Noise to 10" in user.screen.verdict
    user.controller.apply_remedy(user.screen.remedy)
    user.settle()
    assert rms(user.result_layers.previews[0].data - blobs()) < 5
    assert len(user.result_layers.results) == 1
    assert user.screen.remedy is None


def test_layers_that_show_one_picture_are_denoised_together_as_in_python(viewer):
    colours = np.random.default_rng(0).poisson(np.multiply.outer([1, 0.6, 0.3], blobs()))
    layers = [viewer.add_image(each) for each in colours]
    results, _ = denoise_layer(layers, viewer=viewer, couple="CYX")
    expected = denoise(colours, couple="CYX")
    np.testing.assert_allclose([np.asarray(each.data) for each in results], expected, atol=1e-3)
    assert rms(expected - denoise(colours, axes="CYX")) > 0.1


def test_stripes_go_in_one_press(viewer, user):
    scene = np.full((96, 200), 50.0) + 40 * (np.hypot(*np.indices((96, 200)) - 48) < 20)
    viewer.add_image(noisy(scene, 5) + np.random.default_rng(0).normal(0, 8, 200))
    user.denoise()
    assert "stripes along its columns" in user.screen.verdict
    assert "stripes=" not in user.screen.verdict
    user.controller.apply_remedy(user.screen.remedy)
    user.settle()
    assert np.std(user.result_layers.previews[0].data - scene) < 8 / 2
    assert "no sign of lost structure" in user.screen.verdict
    assert user.screen.remedy is None


def test_what_is_removed_from_a_noiseless_image_is_not_called_noise(viewer, user):
    viewer.add_image(np.pad(np.full((9, 14), 50.0), 20))
    user.set(noise=None, weights=Weights(20, 20, 0.1))
    user.denoise()
    assert "Structure is being lost" in user.screen.verdict


def test_refusals_are_messages_that_go_once_mended(viewer, user):
    with user.controller.reporting():
        user.controller.denoise()
    assert "Open an image" in user.screen.status
    viewer.add_image(STACK[0])
    user.correct(couple="TYX")
    user.settle()
    assert "needs a time axis" in user.screen.status
    user.correct(couple="YX")
    user.settle()
    assert user.screen.status == ""


@pytest.mark.parametrize(
    ("act", "words"),
    [
        (lambda: Weights(-1, 1, 1), "α must be"),
        (lambda: Settings(tile=0), "Tile must be"),
        (lambda: denoise(STACK, axes="ZYX", couple="TYX"), "“across time” needs a time axis"),
        (lambda: denoise(da.zeros((10**6,) * 2, chunks=-1), tile=10**6), "Set Tile to 5"),
    ],
)
def test_errors_speak_of_the_panel_and_not_of_python(act, words):
    with pytest.raises((ValueError, MemoryError)) as caught:
        act()
    assert words in in_panel_words(caught.value)
    assert "=" not in in_panel_words(caught.value)


def test_names_tell_settings_apart_and_have_no_suffix():
    changes = [{}, {"strength": 1.25}, {"couple": "TYX"}, {"method": "rof"}, {"adaptive": True}]
    changes += [{"weights": Weights(0.5, 1, 1)}, {"noise": 2.5}, {"noise": None}]
    labels = {settings_label(Settings(**change)) for change in changes}
    assert len(labels) == len(changes)
    assert "denoised manual" in labels
    assert "." not in "".join(labels)


def test_the_first_compile_is_explained(user):
    def kernel():
        return 1

    njit(kernel)()
    user.settle()
    assert "compiling" not in vars(user.screen)
    kernel.__module__ = "napari_tvstokes"
    njit(kernel)()
    user.settle()
    assert "compiling" in vars(user.screen)


@pytest.mark.parametrize("action", ["delete source", "close panel", "cancel", "press again"])
def test_interrupting_a_run(viewer, user, solves, action):
    viewer.add_image(STACK)
    solves.gate.clear()
    user.controller.denoise()
    user.wait_until(solves.waiting.is_set)
    {
        "delete source": viewer.layers.pop,
        "close panel": user.controller.close,
        "cancel": user.controller.jobs.cancel,
        "press again": lambda: (user.controller.denoise(), solves.gate.set()),
    }[action]()
    user.finish()  # though the gate may still be shut
    assert len(viewer.layers) == {"press again": 3, "delete source": 0}.get(action, 1)


def test_compute_all(viewer, user):
    viewer.add_image(da.from_array(STACK))
    user.controller.compute_all()
    user.settle()
    assert isinstance(viewer.layers[1].data, np.ndarray)
    assert_array_equal(viewer.layers[1].data, denoise(STACK))


def test_copy_as_python_repeats_the_run(viewer, user, movie):
    viewer.add_image(movie, channel_axis=1, name=["<b>it's</b> \"]); 1/0 #\n\\", "other"])
    user.set(weights=Weights(0.5, 0.9, 0.1), noise=NoiseModel(1, 0))
    image, arrows = user.denoise()
    pixels, names = image.data.compute(), {"viewer": viewer}
    exec(user.controller.python_snippet(), names)
    assert_array_equal(names["denoised"][1].data, pixels)
    assert names["arrows"].data.shape[1:] == arrows.data.shape[1:]


def test_a_folder_is_run_with_a_line_for_each_failure(viewer, user, hyperstack, movie, solves):
    folder = hyperstack.parent
    (folder / "broken.tif").write_bytes(b"II*\0 and no more")
    tifffile.imwrite(folder / "flat.tif", STACK[0])
    user.set(strength=2)
    user.correct(couple="TYX")
    user.files.run_folder(folder, folder)
    user.settle()
    (output,) = folder.glob("denoised*/*.tif")
    expected = denoise(movie, axes="TCYX", couple="TYX", strength=2, dtype="u2")
    assert_array_equal(tifffile.imread(output), expected)
    assert "1 of 3" in user.screen.status
    assert [line.split(".")[0] for line in user.screen.notes] == ["broken", "flat"]
    assert "time axis" in user.screen.notes[1]
    solves.gate.clear()
    user.files.run_folder(folder, folder / "again")
    user.wait_until(lambda: solves.waiting.is_set() and "file 2 of 3" in user.screen.status)
    with pytest.raises(ValueError, match="A folder is being denoised"):
        user.controller.denoise()
    user.controller.jobs.cancel()
    user.finish()
    assert not list(folder.glob("again/*"))


def test_the_key_is_one_that_napari_leaves_free_and_goes_with_the_panel(viewer, user):
    from napari.utils.shortcuts import default_shortcuts

    assert FLIP_KEY not in {str(key) for keys in default_shortcuts.values() for key in keys}
    (flip,) = viewer.keymap.values()
    viewer.add_image(photons(blobs()))
    user.denoise()
    flip(viewer)
    assert user.result_layers.shows_original
    user.controller.close()
    assert not viewer.keymap


def test_a_name_with_an_equals_sign_stays_as_it_is(user, tmp_path):
    (path := tmp_path / "Set1" / "gain=4.tif").parent.mkdir()
    path.write_bytes(b"II*\0")
    user.open(path)
    assert str(path) in user.screen.status


def test_the_data_of_a_lazy_layer_can_be_pickled(viewer, user, movie):
    viewer.add_image(movie[:, 0])
    data = user.denoise()[0].data
    assert np.array_equal(pickle.loads(pickle.dumps(data))[1].compute(), data[1].compute())


def test_compute_all_goes_by_the_memory_of_the_job(viewer, user, monkeypatch):
    viewer.add_image(da.broadcast_to(photons(blobs((256, 256))), (8192, 256, 256)))
    user.denoise()
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "2048")
    with pytest.raises(MemoryError, match="takes 2 GB, more than is free"):
        user.controller.compute_all()
