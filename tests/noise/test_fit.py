"""The fit of the noise, on images that are built to fool it."""

import json

import numpy as np
import pytest
from draw_scenes import scene
from measures import photons, rms, share_found
from scenes import fmd, needs_data, noisy, warnings_of
from scipy.ndimage import gaussian_filter, shift
from simulator import detected, processed
from specimens import dim_cells, faded

from napari_tvstokes import NoiseModel, Settings, choose_settings, denoise, estimate_noise
from napari_tvstokes.options.as_json import from_json, to_json

SHAPE = (160, 200)
CELLS = 5 + 60 * scene("cells", 0.01, 1.5, SHAPE)


@pytest.mark.parametrize("peak", [300, 30000])
@pytest.mark.parametrize("optics", [0.5, 0.8, 1.5])
@pytest.mark.parametrize("kind", ["spots", "fibres", "texture"])
def test_structure_that_fills_the_frame_is_not_noise(kind, optics, peak):
    shot = detected(5 + peak * scene(kind, 0.04, optics, SHAPE))
    model = estimate_noise(shot.noisy)
    # Light this sharp and bright fills the finest frequencies too. The user is then told.
    is_hidden = optics < (0.6 if peak < 1000 else 1)
    is_told = is_hidden and "Use noise=" in warnings_of(choose_settings, shot.noisy)
    assert share_found(model, *shot[:2]) < 1.1
    assert share_found(model, *shot[:2]) > (0.95 if optics > 1 else 0.8) or is_told
    assert sum(model.correlation) < 0.25


@pytest.mark.parametrize("width", [0.6, 0.8, 1.2])
def test_nor_is_grain_that_is_all_there_is_to_see(width):
    clean = 1000 * gaussian_filter(noisy(np.zeros(SHAPE), seed=1), width)
    assert rms(denoise(noisy(clean)) - clean) < 1.02


@pytest.mark.parametrize("level", [0.03, 1])
@pytest.mark.parametrize("detector", ["photomultiplier", "EMCCD"])
@pytest.mark.parametrize("has_hot_pixels", [False, True])
def test_single_photons_give_the_gain(detector, level, has_hot_pixels):
    shot = dim_cells(level, detector)
    is_hot = has_hot_pixels & (np.random.default_rng(0).random(shot.noisy.shape) < 0.001)
    assert estimate_noise(np.where(is_hot, 60000, shot.noisy)).gain == pytest.approx(
        shot.gain, rel=0.35 if level < 0.1 else 0.2
    )


@pytest.mark.parametrize("by", [(0, 0.3), (0.3, 0.4)])
def test_interpolated_photons_are_correlated_noise(by):
    image, clean = (shift(a, by, order=1, mode="reflect") for a in (photons(CELLS) * 1.0, CELLS))
    model = estimate_noise(image)
    assert model.correlation == pytest.approx(
        [k * (1 - k) / (1 - 2 * k * (1 - k)) for k in by], abs=0.1
    )
    assert share_found(model, image, clean) == pytest.approx(1, abs=0.15)


def test_neighbouring_planes_show_that_the_finest_grain_is_the_sample():
    clean = CELLS * np.random.default_rng(1).uniform(5, 15, SHAPE)
    movie = photons(np.stack([clean] * 4))
    assert share_found(estimate_noise(movie[0]), movie[0], clean) > 2
    assert share_found(estimate_noise(movie), movie, clean) == pytest.approx(1, abs=0.2)


def test_they_show_correlated_noise_beneath_a_crowded_sample():
    clean = 300 * scene("fibres", 0.03, 0.8, SHAPE) + 4 * CELLS
    grain = processed(noisy(np.zeros((4, *SHAPE))), "shifted")
    movie = clean + 4 * grain / grain.std()
    assert estimate_noise(movie).sigma(200) == pytest.approx(4, rel=0.15)


def test_they_measure_the_noise_where_a_still_sample_is_too_sharp_for_one_plane():
    clean = 5 + 10000 * scene("spots", 0.05, 0.5, SHAPE)
    movie = photons(np.stack([clean] * 4))
    assert share_found(estimate_noise(movie[0]), movie[0], clean) < 0.7
    assert share_found(estimate_noise(movie), movie, clean) == pytest.approx(1, abs=0.1)


@needs_data
@pytest.mark.parametrize("colour", "BG")
def test_real_correlated_noise_is_found_in_a_stack_too(colour):
    movie = np.stack([fmd(f"WideField_BPAE_{colour}_{k}") for k in (2, 3, 4)])
    clean = fmd(f"WideField_BPAE_{colour}_1", "clean").astype(float)
    assert share_found(estimate_noise(movie), movie, clean) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(("peak", "detector"), [(30, "EMCCD"), (100, "camera"), (3000, "counter")])
def test_one_small_cell_in_an_empty_field_is_denoised(peak, detector):
    cell = gaussian_filter(1.0 * (np.hypot(*(np.indices(SHAPE) - 70)) < 10), 1.5)
    shot, inside = detected(0.3 + peak * cell, detector, 100), cell > 0.5
    result = denoise(shot.noisy)
    assert rms((result - shot.clean)[inside]) < 0.6 * rms((shot.noisy - shot.clean)[inside])


def test_bright_tissue_in_a_corner_of_a_black_field_is_not_noiseless():
    corner = gaussian_filter(1.0 * (np.indices((200, 224)).sum(axis=0) < 40), 2)
    shot = detected(np.stack([1000 * corner] * 5), "EMCCD", 100)
    assert shot.lead_of(denoise(shot.noisy)) > 0


def test_a_copied_plane_shows_nothing():
    image = photons(CELLS)
    assert estimate_noise(np.stack([image] * 3)).gain == pytest.approx(1, rel=0.15)


def test_drift_is_found_along_its_own_axis():
    stack = np.stack([faded(CELLS[:96, :96], 12, seed) for seed in range(3)])
    for image, axes, order in ((stack, "TZYX", 1), (stack.swapaxes(0, 1), "ZTYX", -1)):
        still, rising = estimate_noise(image, axes=axes).drift[::order]
        assert still == (1,)
        assert rising == pytest.approx(np.geomspace(1, 10, len(rising)), rel=0.2)


def test_fading_that_was_not_corrected_is_no_drift():
    assert not estimate_noise(photons(CELLS * np.geomspace(4, 0.1, 12)[:, None, None])).drift


def test_drift_is_stored_and_is_ignored_on_a_single_plane():
    movie = faded(CELLS[:64, :80], 8)
    model = estimate_noise(movie)
    assert from_json(json.loads(json.dumps(to_json(Settings(noise=model)))))[0].noise == model
    steady = NoiseModel(**vars(model) | {"drift": ()})
    assert model.drift
    assert np.array_equal(denoise(movie[0], noise=model), denoise(movie[0], noise=steady))


@pytest.mark.parametrize("drift", [2, (1, 2), ((),), ((1, 0),), ((1, np.nan),), "fast"])
def test_a_wrong_drift_is_refused(drift):
    with pytest.raises(ValueError, match="drift"):
        NoiseModel(1, 0, drift=drift)
