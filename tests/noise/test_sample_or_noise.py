"""A sample that looks like noise stays, and noise that looks like a sample goes."""

import imagecodecs
import numpy as np
import pytest
import tifffile
from draw_scenes import scene
from grain import two_photon
from harm import as_shot, coarse_pairs
from measures import photons, rms
from scenes import DATA, needs_data, noisy
from scipy.ndimage import binary_dilation, gaussian_filter, median_filter
from simulator import Shot, detected, processed
from specimens import beads, chart, laser_speckle, sequencing_rounds, through_bayer_camera

from napari_tvstokes import denoise, estimate_noise

CELLS = 5 + 60 * scene("mixture", 0.01, 1.5, (96, 112))


@pytest.mark.parametrize("width", [0.45, 0.7, 1.2])
def test_rounds_of_dense_spots_are_unharmed(width):
    shot = detected(sequencing_rounds(width), baseline=100)
    assert not shot.harm(denoise(shot.noisy))


@pytest.mark.parametrize("count", [1, 6])
@pytest.mark.parametrize("grain", [1, 1.4, 2])
def test_laser_speckle_is_unharmed(grain, count):
    shot = detected(800 * laser_speckle(grain, count), baseline=100)
    assert not shot.harm(denoise(shot.noisy))


@needs_data
def test_real_frames_binned_by_4_are_unharmed():
    shots = {p.name: as_shot(p.noisy, p.truth) for p in coarse_pairs(DATA) if p.name[-1] == "4"}
    assert len(shots) == 20
    assert not [name for name, shot in shots.items() if shot.harm(denoise(shot.noisy))]


@pytest.mark.parametrize("width", [0.2, 0.25, 0.3])
def test_beads_far_smaller_than_a_pixel_keep_their_light(width):
    light = 2000 * np.array([beads(width, 40, seed=seed) for seed in range(4)])
    result = denoise(detected(10 + light).noisy)
    near = binary_dilation(light > 100, np.ones((1, 3, 3)))
    assert (result - 10)[near].sum() > 0.95 * light[near].sum()


def test_hot_pixels_among_such_beads_still_go():
    light = 10 + 2000 * beads(0.25, 40)
    is_hot = (np.random.default_rng(0).random(light.shape) < 0.001) & (light < 11)
    assert denoise(np.where(is_hot, 60000, detected(light).noisy))[is_hot].max() < 30


@needs_data
def test_eight_registered_frames_are_denoised():
    shot = as_shot(*(each[:8] for each in two_photon(DATA)[:2]))
    assert shot.lead_of(denoise(shot.noisy)) > -1


@pytest.mark.parametrize("seed", range(3))
def test_a_resonant_scanners_frames_that_were_all_shifted_alike_are_denoised(seed):
    shot = detected(np.stack([0.3 * CELLS / CELLS.mean()] * 8), "photomultiplier", 500, seed)
    both = (processed(processed(each, "scanned", seed), "shifted", seed) for each in shot[:2])
    shot = Shot(*both, *shot[2:])
    assert shot.lead_of(denoise(shot.noisy)) > -1


@pytest.mark.parametrize(("count", "jump"), [(40, 20), (150, 20), (60, 47)])
@pytest.mark.parametrize("exposures", [(4, 0.25), (0.25, 4)])
def test_the_noise_can_jump_from_one_plane_to_the_next(exposures, count, jump):
    exposure = np.where(np.arange(count) < jump, *exposures)[:, None, None]
    movie = (photons(CELLS * exposure) / exposure).astype("f4")
    (curve,) = estimate_noise(movie).drift
    assert np.argmax(np.abs(np.diff(np.log(curve)))) == jump - 1
    lazy = denoise(movie)
    for part in np.s_[jump - 6 : jump], np.s_[jump : jump + 6]:
        assert rms(lazy[part] - CELLS) < 10 ** (1 / 20) * rms(denoise(movie[part]) - CELLS)


@needs_data
def test_each_colour_of_a_bayer_camera_is_denoised():
    shot = through_bayer_camera(
        imagecodecs.imread(DATA / "spectra" / "yxs_stained_section.png")[..., :3]
    )
    result = denoise(shot.noisy, axes="CYX")
    for raw, clean, colour in zip(shot.noisy, shot.clean, result, strict=True):
        assert as_shot(raw, clean).lead_of(colour) > -1


@needs_data
@pytest.mark.parametrize("couple", ["YX", "TYX"])
def test_the_masked_corners_of_a_voltage_movie_stay_as_they_are(couple):
    movie = tifffile.imread(DATA / "stacks" / "tyx_voltage_dye_masked.tif")
    is_masked = (movie == 0).all(axis=0)
    result = denoise(movie, couple=couple)
    assert is_masked.sum() == 162
    assert not result[:, is_masked].any()
    assert np.mean(result[(movie == 0) & ~is_masked] != 0) > 0.9


@pytest.mark.parametrize("options", [{}, {"couple": "TYX"}, {"couple": "ZYX", "tile": (6, 48, 56)}])
def test_a_mask_of_small_patches_is_a_gap_that_dims_nothing_beside_it(options):
    movie = detected(np.stack([CELLS] * 12), baseline=100).noisy
    is_masked = gaussian_filter(np.random.default_rng(0).normal(size=CELLS.shape), 1) > 0.5
    result, missing = (
        denoise(np.where(is_masked, value, movie), **options) for value in (7, np.nan)
    )
    assert (result[:, is_masked] == 7).all()
    errors = ((each - 100 - CELLS)[:, ~is_masked] for each in (result, missing))
    masked, gaps = map(rms, errors)
    assert masked < 1.05 * gaps


def test_pixels_that_no_photon_happened_to_reach_are_no_mask():
    movie = photons(np.stack([CELLS / 100] * 8))
    assert denoise(movie)[:, (movie == 0).all(axis=0)].mean() > 0.03


@needs_data
def test_cold_and_flickering_pixels_leave_no_holes():
    result = denoise(tifffile.imread(DATA / "stacks" / "tyx_scmos_tubulin_200Hz.tif"))
    ground = median_filter(result[:, :60], (1, 9, 9))
    assert (ground - result[:, :60])[ground < 101].max() < 4  # the noise there is 3


@pytest.mark.parametrize("shape", [(128, 128), (160, 200), (256, 256)])
@pytest.mark.parametrize("height", [40, 400])
def test_a_pattern_that_makes_all_tiles_equally_bright_is_unharmed(height, shape):
    clean = height * chart("squares", shape)
    shot = as_shot(noisy(clean), clean)
    assert shot.gain_of(denoise(shot.noisy)) > -0.2
