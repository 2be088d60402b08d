"""With no options, no image comes out worse than it went in."""

import numpy as np
import pytest
from draw_scenes import scene
from hypothesis import example, given, settings
from hypothesis import strategies as st
from measures import rms, specks
from scenes import fmd, needs_data, warnings_of
from scipy.ndimage import zoom
from simulator import Shot, detected, drawn_at_random
from specimens import binned, dim_cells, faded

from napari_tvstokes import NoiseModel, choose_settings, denoise

SHAPE = (128, 150)
CELLS = 5 + 60 * scene("mixture", 0.01, 1.5, SHAPE)


@settings(derandomize=True, database=None, deadline=None, max_examples=25)
@given(seed=st.integers(0, 300))
@example(seed=11349)  # dense fibres beside a ground with white noise are no correlated noise
def test_any_scene_on_any_detector_is_unharmed_and_keeps_its_light(seed):
    about, shot, *_ = drawn_at_random(seed)
    assert not shot.harm(denoise(shot.noisy)), about


@pytest.mark.parametrize("peak", [30, 1000, 30000])
@pytest.mark.parametrize(("kind", "optics"), [("spots", 1.3), ("fibres", 0.9)])
def test_crowded_scenes_do_as_well_as_with_the_true_noise(kind, optics, peak):
    shot = detected(5 + peak * scene(kind, 1 / 40, optics, SHAPE))
    told = shot.gain_of(denoise(shot.noisy, noise=NoiseModel.from_camera(1, 0, 1.5)))
    assert shot.gain_of(denoise(shot.noisy)) > max(told - 1, 0)


@pytest.mark.parametrize("level", [0.03, 0.3, 2])
@pytest.mark.parametrize("detector", ["photomultiplier", "EMCCD"])
def test_dim_detectors_keep_their_light(detector, level):
    shot = dim_cells(level, detector, (192, 200))
    result = denoise(shot.noisy)
    assert shot.light_kept(result) == pytest.approx(1, abs=0.03)
    assert shot.lead_of(result) > (-2 if level < 0.1 else -1)


@pytest.mark.parametrize("seed", [36, 259, 305, 326, 378, 695])
def test_sparse_objects_on_black_keep_their_light(seed):
    about, shot, *_ = drawn_at_random(seed)
    assert shot.light_kept(denoise(shot.noisy)) == pytest.approx(1, abs=0.01), about


def test_a_few_photons_on_an_empty_ground_are_no_hot_pixels():
    shot = detected(np.full(SHAPE, 0.004), "photomultiplier", 500)
    assert shot.light_kept(denoise(shot.noisy)) == pytest.approx(1, abs=0.03)


def test_the_blur_follows_the_sampling():
    fine = detected(2 + 60 * scene("mixture", 0.01, 1.5, (400, 400)))
    coarse = Shot(binned(fine.noisy, 4), binned(fine.clean, 4), *fine[2:])
    chosen = choose_settings(coarse.noisy)
    assert chosen.blur < 0.6 < choose_settings(fine.noisy).blur
    assert (
        coarse.gain_of(denoise(coarse.noisy, **chosen.options())) > coarse.best_blur() - 0.2 > 0.5
    )


def test_sharp_spots_are_no_hot_pixels_but_hot_pixels_among_them_are():
    shot = detected(20 + 3000 * scene("spots", 0.003, 0.4, SHAPE))
    assert shot.gain_of(denoise(shot.noisy)) > -0.2
    hot = np.where(np.random.default_rng(0).random(SHAPE) < 0.001, 60000, shot.noisy)
    assert np.sum(denoise(hot) > 4000) <= 1 < np.sum(hot > 4000) / 10  # one may lie on a spot


@needs_data
@pytest.mark.parametrize("side", [2, 3, 4])
def test_binned_confocal_frames_are_unharmed(side):
    noisy, clean = (binned(fmd("Confocal_BPAE_G_1", kind), side) for kind in ("noisy", "clean"))
    assert Shot(noisy, clean, 0, 0, 0).gain_of(denoise(noisy)) > 0


@needs_data
def test_a_clean_frame_with_fine_structure_gets_few_specks():
    noisy, clean = (fmd("Confocal_BPAE_G_4", kind).astype(float) for kind in ("noisy", "clean"))
    assert specks(denoise(noisy), noisy, clean) <= 110  # of 14,000 in the input


def test_noise_that_changes_through_a_movie_is_followed_without_flicker():
    movie = faded(CELLS, 16)
    result = denoise(movie)
    for k in (0, 8, 15):
        shot = Shot(movie[k], CELLS, 0, 0, 0)
        assert shot.gain_of(result[k]) > shot.gain_of(denoise(movie[k])) - 0.5
    removed = np.log(np.std(result - movie, axis=(1, 2)))
    assert np.abs(np.diff(removed) - np.log(10) / 30).max() < 0.05


@pytest.mark.parametrize("couple", ["ZYX", "TYX"])
def test_it_is_followed_where_planes_are_coupled_too(couple):
    clean = CELLS[:64, :80]
    movie = faded(clean, 16)
    chosen = choose_settings(movie, couple=couple).options()
    result = denoise(movie, **chosen)
    removed = np.std(result - movie, axis=(1, 2)) / np.std(movie - clean, axis=(1, 2))
    assert 0.85 < removed.min() <= removed.max() < 1.05
    tiled = denoise(movie, **chosen | {"tile": (4, 64, 80)})
    assert rms(tiled - result) < 0.005 * np.std(movie - clean)
    assert np.abs(tiled - result).max() < 0.2 * np.std(movie - clean)


@pytest.mark.parametrize("dtype", ["u1", "f4"])
@pytest.mark.parametrize(("factor", "order"), [(2, 0), (3, 0), (1.5, 1), (4, 1), (4, 3)])
def test_an_enlarged_image_is_recognised(factor, order, dtype):
    image = detected(CELLS[:80, :90], baseline=10).noisy.astype(dtype)
    assert "enlarged" in warnings_of(choose_settings, zoom(image, factor, order=order))


def test_a_grid_in_the_sample_is_no_sign_of_enlarging():
    y, x = np.indices(SHAPE)
    assert not warnings_of(choose_settings, detected(50 + 300.0 * ((y // 16 + x // 16) % 2)).noisy)
