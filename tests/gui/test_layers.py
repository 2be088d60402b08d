"""The layers that users bring, in a real viewer."""

import threading

import dask.array as da
import numpy as np
import pytest
from scenes import blobs, noisy, photons, rms

from napari_tvstokes import Settings, denoise, denoise_layer
from napari_tvstokes.files.settings_file import from_json

STACK = photons(blobs((6, 70, 90)))


def in_world(layer):
    starts = np.array([layer.data_to_world(start) for start, _ in layer.data])
    return starts, np.array(
        [layer.data_to_world(start + step) for start, step in layer.data]
    ) - starts


def test_layers_lie_on_the_source_and_look_like_it(viewer, user):
    affine = np.eye(4)
    affine[1:3, 1:] = [[1.1, 0.2, 5], [0, 0.9, -3]]
    place = {"scale": (2, 0.1, 0.1), "translate": (4, 7, -9), "rotate": 30, "affine": affine}
    look = {"colormap": "magma", "gamma": 0.7, "contrast_limits": (5, 80)}
    source = viewer.add_image(
        STACK, units=("um",) * 3, axis_labels=("z", "y", "x"), **place, **look
    )
    ranges = viewer.dims.range
    user.form.couple.value = "ZYX"
    image, arrows = user.denoise()
    for layer in (image, arrows):
        assert np.allclose(layer.data_to_world((3, 20, 50)), source.data_to_world((3, 20, 50)))
        assert (layer.units, layer.axis_labels) == (source.units, source.axis_labels)
    assert (image.colormap.name, image.gamma, image.contrast_limits) == ("magma", 0.7, [5, 80])
    assert np.allclose(viewer.dims.range, ranges)
    settings = from_json(image.metadata["tvstokes"]["settings"])
    assert settings.spacing[0] == pytest.approx(
        20, rel=0.2
    )  # the affine shrinks the pixels a little
    assert isinstance(image.data, da.Array)
    assert np.array_equal(image.data.compute(), denoise(STACK, **settings.options()))


@pytest.mark.parametrize("samples", [3, 4])
def test_rgb_keeps_flag_dtype_and_alpha(viewer, user, samples):
    data = np.moveaxis(STACK[:samples], 0, -1).astype(np.uint8)
    viewer.add_image(data, rgb=True)
    assert user.preview().rgb
    image, arrows = user.denoise()
    assert (image.rgb, image.data.dtype, arrows.ndim) == (True, np.uint8, 2)
    assert np.array_equal(image.data[..., 3:], data[..., 3:])
    assert rms(image.data[..., :3] - blobs((70, 90))[..., None]) < 2.5


def test_three_columns_without_rgb_are_a_stack(viewer):
    data = photons(np.full((64, 64, 3), 20))
    image, _ = denoise_layer(viewer.add_image(data, rgb=False))
    assert (image.rgb, image.ndim) == (False, 3)
    assert np.array_equal(image.data.compute(), denoise(data))


def test_multiscale_gives_multiscale_and_solves_only_the_view(viewer, user, solves):
    full = photons(blobs((2048, 2560)))
    viewer.add_image([full, full[::4, ::4], full[::16, ::16]], multiscale=True)
    viewer.scene.camera.zoom, viewer.scene.camera.center = 5, (0, 300, 400)
    user.form.tile.value = "256"
    user.settle()
    image, arrows = user.denoise()
    assert image.multiscale
    assert image.data_level == 0
    assert len(solves) <= 8  # of 80 at full resolution
    assert np.abs(arrows.data[:, 0] - (300, 400)).max() < 320
    expected = denoise(da.from_array(full), tile=256)[:200, :200]
    assert np.array_equal(image.data[0][:200, :200].compute(), expected.compute())


def test_arrows_and_preview_follow_the_view_or_say_why_not(viewer, user):
    viewer.add_image(STACK)
    _, arrows = user.denoise()
    viewer.dims.set_current_step(0, 4)
    user.settle()
    assert set(arrows.data[:, 0, 0]) == {4}
    upright = arrows.data.copy()
    viewer.dims.transpose()
    user.fit_view()
    assert user.preview().data.shape == (1, 70, 90)
    assert np.allclose(arrows.data, upright)
    viewer.dims.order = (1, 0, 2)
    user.settle()
    assert (len(arrows.data), user.controller.preview.layer) == (0, None)
    assert "Y and X" in user.status
    viewer.dims.order, viewer.dims.ndisplay = (0, 1, 2), 3
    user.settle()
    assert "3D" in user.status
    assert set(arrows.data[:, 0, 0]) == set(range(6))


def test_2d_layer_in_a_4d_viewer(viewer, user):
    viewer.add_image(np.zeros((2, 3, 70, 90)))
    user.panel.layer.value = viewer.add_image(STACK[0])
    user.fit_view()
    assert np.array_equal(user.preview().data, denoise(STACK[0]))
    image, arrows = user.denoise()
    assert (image.ndim, arrows.ndim) == (2, 2)
    assert len(arrows.data) > 20


@pytest.mark.parametrize("scale", [(1, 1), (1.5, 0.6)])
@pytest.mark.parametrize("kind", ["normals", "tangents"])
def test_arrows_sit_on_a_disc_edge_and_are_normal_to_it(viewer, scale, kind):
    y, x = np.indices((300, 500))
    disc = 100.0 * (np.hypot(scale[0] * (y - 110), scale[1] * (x - 320)) < 70)
    _, arrows = denoise_layer(viewer.add_image(noisy(disc, 8), scale=scale), arrow_kind=kind)
    starts, steps = in_world(arrows)
    inward = np.multiply(scale, (110, 320)) - starts
    radii = np.linalg.norm(inward, axis=1)
    cosines = (inward * steps).sum(axis=1) / radii / np.linalg.norm(steps, axis=1)
    assert 20 < len(starts) < 200
    assert np.abs(radii - 70).max() < 3
    assert cosines.min() > 0.95 if kind == "normals" else np.abs(cosines).max() < 0.3


@pytest.mark.parametrize(("couple", "has_depth"), [("ZYX", True), ("TYX", False)])
def test_arrows_have_depth_only_in_a_volume(viewer, couple, has_depth):
    data = photons(blobs(STACK.shape) * np.arange(1, 7)[:, None, None])
    _, arrows = denoise_layer(viewer.add_image(data), couple=couple)
    assert (arrows.data[:, 1, 0].mean() > 0) == has_depth


def test_constant_image_then_a_real_one(viewer, user):
    viewer.add_image(np.stack([STACK[0] * 0, STACK[1]]))
    _, arrows = user.denoise()
    assert len(arrows.data) == 0
    viewer.dims.set_current_step(0, 1)
    user.settle()
    assert len(arrows.data) > 20
    user.panel.layer.value = viewer.add_image(np.ones((70, 90)))
    assert len(user.denoise()[1].data) == 0


def test_slow_planes_are_solved_off_the_gui_thread_and_only_once(viewer, user, solves, qtbot):
    stack = da.broadcast_to(
        da.from_array(photons(blobs((700, 700)))), (20, 700, 700), (1, 700, 700)
    )
    viewer.add_image(stack, contrast_limits=(0, 100))
    image, _ = user.denoise()
    qtbot.waitUntil(lambda: len(solves) == 4)  # the plane in view, and three ahead
    viewer.dims.set_current_step(0, 18)
    assert not image.visible
    user.settle()
    assert image.visible
    qtbot.waitUntil(lambda: len(solves) == 7)
    viewer.dims.set_current_step(0, 9)
    assert image.visible
    user.settle()
    qtbot.waitUntil(lambda: len(solves) == 8)  # only plane 7, fetched ahead, is new
    assert threading.main_thread() not in solves


def test_moving_through_a_solved_volume_solves_nothing(viewer, solves):
    denoise_layer(viewer.add_image(STACK), couple="ZYX")
    for z in range(6):
        viewer.dims.set_current_step(0, z)
    assert len(solves) == 1


def test_only_images_are_accepted(viewer):
    with pytest.raises(TypeError, match="Image layer"):
        denoise_layer(viewer.add_labels(STACK))


@pytest.mark.parametrize(
    ("shape", "options", "axes"),
    [
        ((9, 20, 30), {}, "ZYX"),
        ((9, 20, 30), {"units": ("s", "um", "um")}, "TYX"),
        ((9, 2, 7, 20, 30), {}, "TCZYX"),
        ((20, 30, 5), {"axis_labels": ("y", "x", "Channel")}, "YXC"),
        ((9, 20, 30, 3), {"rgb": True}, "ZYXS"),
    ],
)
def test_axes_are_guessed(viewer, user, shape, options, axes):
    viewer.add_image(np.zeros(shape), **options)
    assert user.controller.completed(Settings())[1].axes == axes
    assert user.form.axes.axes == axes.removesuffix("S")
