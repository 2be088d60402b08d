"""The layers that users bring, and how their results lie and look."""

import threading

import dask.array as da
import numpy as np
import pytest
import tifffile
from measures import photons, rms
from napari.layers import Image, Vectors
from napari.layers._layer_actions import _split_stack
from numpy.testing import assert_array_equal
from scenes import blobs

from napari_tvstokes import Weights, denoise, denoise_layer
from napari_tvstokes.base.lazy_array import LazyArray
from napari_tvstokes.options.as_json import from_json
from napari_tvstokes.plugin.inputs.quirks import grid_of, is_napari_slicing, text_overlay_of
from napari_tvstokes.plugin.samples import two_channels

STACK = photons(blobs((6, 48, 60)))


def drawn(layer):
    return layer._slice.image.raw


def visible(viewer):
    return [layer.name for layer in viewer.layers if layer.visible and isinstance(layer, Image)]


def test_layers_lie_on_the_source_and_look_like_it(viewer, user):
    affine = np.eye(4)
    affine[1:3, 1:] = [[1.1, 0.2, 5], [0, 0.9, -3]]
    place = {"scale": (2, 0.1, 0.1), "translate": (4, 7, -9), "rotate": 30, "affine": affine}
    look = {"colormap": "magma", "gamma": 0.7, "contrast_limits": (5, 80)}
    source = viewer.add_image(STACK, units=("um",) * 3, axis_labels="zyx", **place, **look)
    ranges = viewer.dims.range
    user.set(fit_spacing=False)
    image, arrows = user.denoise()
    for layer in (image, arrows):
        assert np.allclose(layer.data_to_world((3, 20, 50)), source.data_to_world((3, 20, 50)))
        assert (layer.units, layer.axis_labels) == (source.units, source.axis_labels)
    assert (image.colormap.name, image.gamma, image.contrast_limits) == ("magma", 0.7, [5, 80])
    assert np.allclose(viewer.dims.range, ranges)
    settings = from_json(image.metadata["tvstokes"]["settings"])[0]
    assert settings.spacing[0] == pytest.approx(20, rel=0.2)  # the affine shrinks the pixels
    assert isinstance(image.data, da.Array)
    assert_array_equal(image.data.compute(), denoise(STACK, **settings.options()))
    image.contrast_limits, source.translate = (0, 50), (4, 0, 0)
    assert source.contrast_limits == [0, 50]
    assert list(image.translate) == list(arrows.translate) == [4, 0, 0]


@pytest.mark.parametrize("samples", [3, 4])
def test_rgb_keeps_flag_dtype_and_alpha(viewer, user, samples):
    data = np.moveaxis(STACK[:samples], 0, -1).astype(np.uint8)
    viewer.add_image(data, rgb=True)
    assert user.preview()[0].rgb
    image, arrows = user.denoise()
    assert (image.rgb, image.data.dtype, arrows.ndim) == (True, np.uint8, 2)
    assert_array_equal(image.data[..., 3:], data[..., 3:])
    assert rms(image.data[..., :3] - blobs((48, 60))[..., None]) < 3


def test_three_columns_without_rgb_are_a_stack(viewer):
    data = photons(np.full((8, 64, 3), 20))
    image, _ = denoise_layer(viewer.add_image(data, rgb=False), viewer=viewer)
    assert (image.rgb, image.ndim) == (False, 3)
    assert_array_equal(image.data.compute(), denoise(data))


def test_without_a_viewer_the_layers_are_only_returned():
    image, arrows = denoise_layer(Image(STACK))
    assert_array_equal(drawn(image), denoise(STACK)[0])
    assert set(arrows.data[:, 0, 0]) == {0}


def test_only_images_are_accepted(viewer):
    with pytest.raises(TypeError, match="Image layer"):
        denoise_layer(viewer.add_labels(STACK), viewer=viewer)


def test_one_press_denoises_split_channels_and_keeps_the_picture(viewer, user, movie):
    sources = viewer.add_image(movie, channel_axis=1, name=["DNA", "actin"], opacity=0.8)
    viewer.add_points([[1, 5, 5]], name="marks")
    user.denoise()
    assert visible(viewer) == ["DNA denoised", "actin denoised"]
    assert [layer.name for layer in viewer.layers[-2:]] == ["marks", "actin gradient"]
    for k, source in enumerate(sources):
        result = viewer.layers[f"{source.name} denoised"]
        for name in ("blending", "opacity", "colormap", "contrast_limits"):
            assert getattr(result, name) == getattr(source, name)
        assert_array_equal(result.data, denoise(movie, axes="TCYX")[:, k])
        settings = from_json(result.metadata["tvstokes"]["settings"])[0]
        assert_array_equal(result.data, denoise(source.data, **settings.options()))
    viewer.layers.selection.active = sources[0]
    assert viewer.layers[-1].name == "DNA gradient"


def test_the_console_does_all_channels_unless_told_otherwise(viewer, movie):
    dna, actin = viewer.add_image(movie, channel_axis=1, name=["DNA", "actin"])
    image, _ = denoise_layer(dna, viewer=viewer, weights=Weights(1, 1, 0.1))
    assert visible(viewer) == [image.name, "actin"]
    images, _ = denoise_layer([actin], viewer=viewer, strength=2)
    assert visible(viewer) == [image.name, "actin denoised 200%"] == [image.name, images[0].name]
    image, _ = denoise_layer(actin, viewer=viewer)
    assert visible(viewer) == ["DNA denoised", image.name]


def test_which_layers_count_as_channels(viewer, user, movie):
    def add(data, **options):
        return viewer.add_image(data, **options)

    frames = [add(STACK[:4]), add(STACK[2:])]
    first, second = (
        add(movie, channel_axis=1),
        add(movie.copy(), channel_axis=1, blending="additive"),
    )
    by_hand = [add(STACK[:4].copy(), colormap=c, blending="additive") for c in ("gray", "red")]
    shifted = add(STACK[:4].copy(), colormap="blue", blending="additive", translate=(0, 9, 0))
    viewer.layers.move(viewer.layers.index(first[1]), 0)
    for group in (frames[:1], frames[1:], first, second, by_hand, [shifted]):
        assert user.result_layers.channels(group[-1]) == group


def test_a_source_and_its_results_are_never_visible_together(viewer, user, movie):
    dna, actin = viewer.add_image(movie, channel_axis=1, name=["DNA", "actin"])
    dna.visible = False
    first, _ = user.denoise()
    user.set(strength=1.5)
    second, _ = user.denoise()
    assert visible(viewer) == ["actin denoised 150%"]
    assert sum(isinstance(layer, Vectors) for layer in viewer.layers) == 1
    for layer in (first, actin, second):
        layer.visible = True
        assert visible(viewer) == [layer.name]
    viewer.keymap[next(iter(viewer.keymap))](viewer)
    assert visible(viewer) == ["actin"]
    user.result_layers.show_original(False)
    grid_of(viewer).enabled = True
    assert visible(viewer) == ["actin", second.name]
    grid_of(viewer).enabled = False
    viewer.layers.remove(second)
    assert visible(viewer) == [first.name]
    viewer.layers.remove(first)
    assert visible(viewer) == ["actin"]


def test_hiding_or_deleting_the_only_result_uncovers_the_source(viewer, user):
    source = viewer.add_image(STACK)
    image, _ = user.denoise()
    image.visible = False
    assert source.visible
    image.visible = True
    viewer.layers.remove(image)
    user.settle()
    assert (list(viewer.layers), source.visible) == ([source], True)


def test_a_result_that_is_split_covers_its_source_and_is_what_is_saved(
    viewer, user, movie, tmp_path
):
    source = viewer.add_image(movie[0], axis_labels="cyx")
    user.set(strength=2)
    user.denoise()
    _split_stack(viewer.layers)
    user.settle()
    parts = [layer for layer in viewer.layers if layer.visible]
    assert (len(parts), source.visible) == (2, False)
    user.set(strength=0.5)
    written = tifffile.imread(user.save(tmp_path / "o.tif", as_float=True))
    assert_array_equal(written, [part.data for part in parts])
    image, arrows = user.denoise()
    assert [layer for layer in viewer.layers if layer.visible] == [image, arrows]


def test_channels_split_after_a_run_do_not_add_onto_its_result(viewer, user, movie):
    source = viewer.add_image(movie[0], axis_labels="cyx")
    user.denoise()
    viewer.layers.selection.active = source
    _split_stack(viewer.layers)
    user.denoise()
    assert [layer.ndim for layer in viewer.layers if layer.visible] == [2, 2, 2]


def test_denoising_again_renews_the_layer(viewer, user):
    source = viewer.add_image(STACK[0].copy())
    image, _ = user.denoise()
    source.data = STACK[1]
    assert user.denoise()[0] is image
    assert len(viewer.layers) == 3
    assert all(layer.metadata["tvstokes"]["settings"] for layer in viewer.layers[1:])
    assert_array_equal(image.data, denoise(STACK[1]))


def test_the_canvas_never_waits_for_a_solve_and_says_so(viewer, user, solves):
    data = photons(blobs((12, 48, 60)))
    viewer.add_image(data)
    image, arrows = user.denoise()
    user.finish()
    assert len(solves) == 4  # the plane in view, and three ahead
    solves.gate.clear()
    image.visible = False
    viewer.dims.set_current_step(0, 11)
    image.visible = True
    assert_array_equal(drawn(image), data[11])
    assert text_overlay_of(viewer).visible  # at once, as a script may take a screenshot
    solves.gate.set()
    user.settle()
    assert not text_overlay_of(viewer).visible
    assert threading.main_thread() not in solves
    assert set(arrows.data[:, 0, 0]) == {11}
    expected = denoise(data)
    assert_array_equal(drawn(image), expected[11])
    assert_array_equal(image.data[0], expected[0])  # a script gets no stand-in


def test_a_plane_that_cannot_be_read_is_reported(viewer, user):
    data, broken = photons(blobs((9, 48, 60))), []

    def read(window):
        if window[0].start in broken:
            raise OSError("The disk is gone.")
        return data[window]

    lazy = da.from_array(LazyArray.of(read, data.shape, data.dtype), (1, 48, 60), meta=data[:0])
    viewer.add_image(lazy, contrast_limits=(0, 99), cache=False)
    user.denoise()
    broken.append(0)
    viewer.dims.set_current_step(0, 0)
    user.settle()
    assert "The disk is gone" in user.screen.status
    assert text_overlay_of(viewer).text == "Could not be denoised"
    broken.clear()


def test_moving_through_a_solved_volume_solves_nothing(viewer, user, solves):
    denoise_layer(viewer.add_image(STACK), viewer=viewer, couple="ZYX")
    for z in range(6):
        viewer.dims.set_current_step(0, z)
    user.settle()
    assert len(solves) == 1


@pytest.mark.skipif(not hasattr(Image, "locked_data_level"), reason="this napari locks no level")
def test_a_locked_level_is_what_preview_and_arrows_use(viewer, user):
    full = photons(blobs((3, 96, 120)))
    source = viewer.add_image([full, full[:, ::2, ::2], full[:, ::4, ::4]], multiscale=True)
    source.locked_data_level = 1
    (preview,) = user.preview()
    assert (preview.data.shape, list(preview.scale)) == ((1, 48, 60), [1, 2, 2])
    image, arrows = user.denoise()
    assert_array_equal(drawn(image), preview.data[0])
    viewer.dims.ndisplay = 3
    user.settle()
    assert drawn(image).shape == (3, 48, 60)
    assert np.median(arrows.data[:, 0, 1:] % 2) == 0.5
    assert_array_equal(image.data[0], denoise(full))


@pytest.mark.parametrize("projection", ["max", "mean"])
def test_a_thick_slice_is_what_preview_and_arrows_use(viewer, user, projection):
    y, x = np.indices((48, 60))
    clean = np.full((16, 48, 60), 10.0)
    clean[6][np.hypot(y - 20, x - 15) < 9] = clean[15][np.hypot(y - 20, x - 45) < 9] = 400
    viewer.add_image(photons(clean), projection_mode=projection, scale=(2, 1, 1))
    viewer.dims.set_current_step(0, 9)
    viewer.dims.thickness = (16, 0, 0)
    (preview,) = user.preview()
    expected = getattr(np, projection)(denoise(photons(clean))[5:14], axis=0)
    assert np.allclose(drawn(preview), expected)
    image, arrows = user.denoise()
    assert np.allclose(drawn(image), expected)
    assert len(arrows._view_data) == len(arrows.data) > 6
    assert np.abs(np.hypot(*(arrows.data[:, 0, 1:] - (20, 15)).T) - 9).max() < 2


def test_arrows_and_preview_follow_the_view_or_say_why_not(viewer, user):
    viewer.add_image(STACK)
    _, arrows = user.denoise()
    viewer.dims.set_current_step(0, 4)
    user.settle()
    assert set(arrows.data[:, 0, 0]) == {4}
    upright = arrows.data.copy()
    viewer.dims.transpose()
    viewer.reset_view()
    assert user.preview()[0].data.shape == (1, 48, 60)
    assert np.allclose(arrows.data, upright)
    viewer.dims.order = (1, 0, 2)
    user.settle()
    assert (len(arrows.data), user.result_layers.previews) == (0, [])
    assert "Y and X" in user.screen.status
    viewer.dims.order, viewer.dims.ndisplay = (0, 1, 2), 3
    user.settle()
    assert "3D" in user.screen.status
    assert set(arrows.data[:, 0, 0]) == set(range(6))


def test_2d_layer_in_a_4d_viewer(viewer, user):
    viewer.add_image(np.zeros((2, 3, 48, 60)))
    viewer.add_image(STACK[0])
    assert_array_equal(user.preview()[0].data, denoise(STACK[0]))
    image, arrows = user.denoise()
    assert (image.ndim, arrows.ndim) == (2, 2)
    assert len(arrows.data) > 10


def test_lazy_array_slices_as_numpy_does():
    lazy = LazyArray.of(STACK.__getitem__, STACK.shape, STACK.dtype)
    for key in (np.s_[-1], np.s_[1:4, 7], np.s_[::-2, 5:90:3, 4], np.s_[3:3]):
        assert_array_equal(lazy[key], STACK[key])
    assert_array_equal(lazy[2:, 5][1, 3:9], STACK[3, 5, 3:9])


def test_the_two_channel_sample_is_one_calibrated_picture(viewer, user):
    for data, look, _ in two_channels():
        viewer.add_image(data[:3, :64, :80], **look)
    chosen = user.controller.show_choice()
    assert (chosen.channel_count, chosen.couple) == (2, "TYX")
    assert chosen.calibration == "Pixel 0.2 µm, a frame every 5 s."


def test_a_long_wait_for_a_volume_shows_progress_and_can_be_cancelled(viewer, user, solves):
    viewer.add_image(da.from_array(np.tile(STACK[0], (600, 1, 1)), (1, -1, -1)))
    user.denoise()
    solves.gate.clear()
    viewer.dims.ndisplay = 3
    user.wait_until(lambda: user.screen.progress is not None)
    user.controller.cancel()
    user.finish()  # though the gate is still shut
    assert (user.screen.progress, "cancelled" in user.screen.status) == (None, True)
    assert text_overlay_of(viewer).text == "Not denoised yet…"
    viewer.dims.ndisplay = 2
    solves.gate.set()
    user.settle()
    assert not text_overlay_of(viewer).visible


def test_long_names_lead_with_the_channel(viewer, user, movie):
    viewer.add_image(movie, channel_axis=1, name=["nikon_cluster GFP", "nikon_cluster FM 4-64"])
    image, arrows = user.denoise()
    assert image.name == "FM 4-64 nikon_cluster denoised"
    assert arrows.name == "FM 4-64 nikon_cluster gradient"


def test_napari_still_slices_from_the_module_that_we_know(viewer):
    """If this fails, napari has renamed it, and the window would wait for each plane."""
    answers = []

    class Asked(da.Array):
        def __getitem__(self, key):
            answers.append(is_napari_slicing())
            return super().__getitem__(key)

    plain = da.from_array(STACK, (1, -1, -1))
    asked = Asked(plain.dask, plain.name, plain.chunks, plain.dtype)
    viewer.add_image(asked, contrast_limits=(0, 100))
    answers.clear()
    viewer.dims.set_current_step(0, 0)
    asked[0]
    assert answers[0]
    assert not answers[-1]


def test_a_pixel_that_is_not_square_shows_both_sides(viewer, user):
    viewer.add_image(STACK[0], scale=(0.2, 0.1), units=("um", "um"))
    assert user.controller.show_choice().calibration == "Pixel 0.1 µm wide and 0.2 µm high."
