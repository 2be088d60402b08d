import numpy as np
import pytest
from measures import photons, rms
from napari.layers import Image
from scenes import blobs, noisy
from scipy.ndimage import gaussian_filter

from napari_tvstokes import NoiseModel, denoise_layer
from napari_tvstokes.measure.arrows import ArrowStyle


def arrows_of(data, scale=None, **options):
    return denoise_layer(Image(data, scale=scale), **options)[1].data


@pytest.mark.parametrize(
    ("scale", "kind", "sigma"),
    [((1, 1), "normals", 30), ((1.5, 0.6), "normals", 8), ((1.5, 0.6), "tangents", 8)],
)
def test_on_a_disc_they_are_normal_to_the_edge_all_round(scale, kind, sigma):
    y, x = np.indices((300, 500))
    disc = 100.0 * (np.hypot(scale[0] * (y - 110), scale[1] * (x - 320)) < 70)
    starts, steps = np.moveaxis(arrows_of(noisy(disc, sigma), scale, arrow_kind=kind) * scale, 1, 0)
    starts = starts + steps / 2 * (kind == "tangents")  # a line has its middle at the edge
    inward = (np.multiply(scale, (110, 320)) - starts) @ (1j, 1)
    turned = np.degrees(np.abs(np.angle(steps @ (1j, 1) / inward)))
    assert rms(turned - 90 * (kind == "tangents")) < 5
    assert np.abs(np.abs(inward) - 70).max() < 3
    around = np.sort(np.degrees(np.angle(inward)))
    assert np.diff(around, append=around[0] + 360).max() < 45


def test_they_lean_no_way_even_among_specks():
    rng = np.random.default_rng(0)
    data = photons(300 * gaussian_filter(rng.normal(size=(160, 200)), 4).clip(0) + 2)
    data[rng.random(data.shape) < 0.003] += 40
    steps = np.concatenate([arrows_of(data), arrows_of(data[::-1, ::-1])])[:, 1]
    assert len(steps) > 200
    assert np.abs(np.sign(steps).mean(axis=0)).max() < 0.05


@pytest.mark.parametrize("shape", [(96, 120), (3, 96, 120)])
def test_a_hot_pixel_gets_none_and_takes_none_away(shape):
    data = photons(blobs(shape))
    hot = data.copy()
    hot[..., 40, 50] = 60000
    usual, found = (len(arrows_of(each, noise=NoiseModel(1, 0))) for each in (data, hot))
    assert usual > 30
    assert found == pytest.approx(usual, rel=0.2)


@pytest.mark.parametrize("options", [{}, {"strength": 0.2}, {"noise": None}])
def test_pure_noise_gets_none(options):
    assert len(arrows_of(photons(np.full((100, 130), 20)), **options)) == 0


@pytest.mark.parametrize("factor", [1e-12, 1e9])
def test_they_do_not_depend_on_the_units_and_avoid_gaps(factor):
    data = photons(blobs()).astype(float)
    data[:, :20] = np.nan
    usual, scaled = arrows_of(data), arrows_of(data * factor)
    assert usual[:, 0, 1].min() >= 20
    assert np.abs(scaled[:, 1]).sum() == pytest.approx(np.abs(usual[:, 1]).sum(), rel=0.1)


def test_lengths_compare_between_frames_whichever_is_seen_first(viewer):
    y, x = np.indices((64, 80))
    discs = np.array([0, 100, 200])[:, None, None] * (np.hypot(y - 30, x - 44) < 18)
    layer, lengths = viewer.add_image(noisy(discs, 4)), {}
    for first in (0, 2):
        viewer.dims.set_current_step(0, first)
        _, arrows = denoise_layer(layer, viewer=viewer)
        for frame in (1, 2):
            viewer.dims.set_current_step(0, frame)
            lengths[first, frame] = np.linalg.norm(arrows.data[:, 1], axis=1).mean()
    assert lengths[0, 2] == lengths[2, 2] == pytest.approx(2 * lengths[0, 1], rel=0.1)
    viewer.dims.set_current_step(0, 0)
    assert len(arrows.data) == 0


@pytest.mark.parametrize(("couple", "has_depth"), [("ZYX", True), ("TYX", False)])
def test_they_have_depth_only_in_a_volume(couple, has_depth):
    data = photons(blobs((4, 48, 60)) * np.arange(1, 5)[:, None, None])
    assert (arrows_of(data, couple=couple)[:, 1, 0].mean() > 0) == has_depth


def test_in_a_deep_volume_they_are_small_beside_its_width(viewer):
    layer = viewer.add_image(photons(blobs((12, 48, 60))), scale=(100, 1, 1))
    viewer.dims.ndisplay = 3
    _, arrows = denoise_layer(layer, viewer=viewer, couple="ZYX")
    assert len(arrows.data) > 10
    assert np.linalg.norm(arrows.data[:, 1] * layer.scale, axis=1).max() < 60 / 4
    assert arrows.edge_width < 1


def test_constant_image_then_a_real_one(viewer, user):
    viewer.add_image(np.ones((48, 60)))
    assert len(user.denoise()[1].data) == 0
    viewer.add_image(photons(blobs((48, 60))))
    assert len(user.denoise()[1].data) > 10


def test_style_and_switch(viewer, user):
    viewer.add_image(photons(blobs()))
    _, arrows = user.denoise()
    count, colours, reach = len(arrows.data), arrows.edge_color.copy(), np.abs(arrows.data[:, 1])
    user.screen.arrow_style = ArrowStyle(length=2, colour="magnitude")
    user.controller.restyle_arrows()
    assert not np.allclose(arrows.edge_color, colours)
    assert np.allclose(np.abs(arrows.data[:, 1]), 2 * reach)
    user.controller.set_arrows(False)
    user.screen.arrow_style = ArrowStyle(density=8)
    assert not user.denoise()[1].visible
    viewer.layers.pop()
    user.controller.set_arrows(True)
    user.settle()
    assert viewer.layers[-1].visible
    assert 0 < len(viewer.layers[-1].data) < count / 2
