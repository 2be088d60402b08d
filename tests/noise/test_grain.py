"""Noise that is plainly there is found, however it was processed and wherever it lies."""

import dask.array as da
import numpy as np
import pytest
import tifffile
from draw_scenes import scene
from grain import line_scan, two_photon
from measures import photons, rms, share_found
from scenes import DATA, fmd, needs_data, noisy, warnings_of
from scipy.ndimage import gaussian_filter
from simulator import Shot, detected, processed
from specimens import grainy, moved, renewed

from napari_tvstokes import NoiseModel, Weights, choose_settings, denoise, estimate_noise

SHAPE = (128, 150)
LIGHT = scene("mixture", 0.01, 1.5, SHAPE) + 0.02
CELLS = 5 + 60 * LIGHT


def lead(shot):
    return shot.lead_of(denoise(shot.noisy))


def variance_found(shot):
    return share_found(estimate_noise(shot.noisy), *shot[:2]) ** 2


@pytest.mark.parametrize("how", ["shifted", "registered", "scanned"])
def test_sparse_photons_are_noise_after_processing(how):
    shot = detected(np.stack([0.15 * LIGHT / LIGHT.mean()] * 8), "photomultiplier", 500)
    shot = Shot(*(processed(each, how) for each in shot[:2]), *shot[2:])
    assert variance_found(shot) == pytest.approx(1, abs=0.2)
    assert lead(shot) > -0.8


@pytest.mark.parametrize("step", [0.6, 2])
@pytest.mark.parametrize("kind", ["spots", "fibres", "texture"])
def test_a_bright_sample_that_moves_is_no_noise(kind, step):
    light = 5 + 4000 * scene(kind, 0.02, 1.0, SHAPE)
    shot = detected(moved(light, np.outer(np.arange(6), (0.6 * step, 0.8 * step))))
    assert 1 / 1.3 < variance_found(shot) < 1.3
    assert shot.gain_of(denoise(shot.noisy)) > 0


@pytest.mark.parametrize("kind", ["spots", "fibres", "texture"])
def test_nor_are_the_differences_of_unrelated_fields(kind):
    shot = detected(5 + 4000 * np.array([scene(kind, 0.02, 1.0, SHAPE, k) for k in range(6)]))
    assert 1 / 1.3 < variance_found(shot) < 1.3
    assert shot.gain_of(denoise(shot.noisy)) > 0


@pytest.mark.parametrize(("kind", "optics"), [("spots", 1.0), ("fibres", 0.8), ("texture", 0.8)])
def test_nor_is_dense_detail_that_is_new_in_each_plane_of_one_tissue(kind, optics):
    frames = np.array([scene(kind, 0.09, optics, SHAPE, k) for k in range(5)])
    shot = detected(renewed(frames, 150))
    assert variance_found(shot) < 1.3
    assert shot.gain_of(denoise(shot.noisy)) > 1


def test_nor_is_dense_detail_that_moves_far_and_was_registered():
    frames = moved(scene("texture", 0.09, 0.8, (160, 160)), np.outer(np.arange(5), (1.8, 2.4)))
    shot = detected(150 * (frames + 0.01))
    shot = Shot(*(processed(each, "registered") for each in shot[:2]), *shot[2:])
    assert variance_found(shot) < 1.3


def test_nor_are_molecules_that_blink_on_a_still_ground():
    blinks = np.array([scene("spots", 0.01, 1.0, SHAPE, k) for k in range(6)])
    shot = detected(CELLS + 100 * blinks)
    assert 1 / 1.3 < variance_found(shot) < 1.3


def test_a_slope_along_one_axis_is_the_scanners_though_the_dark_is_white():
    shot = detected(3 * scene("cells", 0.002, 1.3, SHAPE)[None], "photomultiplier")
    pulses, clean = (gaussian_filter(each, (0, 0, 0.6)) for each in shot[:2])
    shot = Shot(noisy(pulses, 8), clean, *shot[2:])
    assert estimate_noise(shot.noisy).correlation == pytest.approx((0, 0.4), abs=0.12)
    assert lead(shot) > -0.5


def test_photons_that_were_blurred_pass_for_spots_and_the_remedy_is_named():
    shot = detected(np.stack([0.15 * LIGHT / LIGHT.mean()] * 8), "photomultiplier", 500)
    shot = Shot(*(processed(each, "smoothed") for each in shot[:2]), *shot[2:])
    assert "Use noise=" in warnings_of(choose_settings, shot.noisy)
    assert shot.gain_of(denoise(shot.noisy, strength=2)) > 2


def test_a_sample_that_fades_into_view_changes_the_model_gradually():
    grain = processed(noisy(np.zeros((1, *SHAPE))), "shifted")[0]
    found = [
        float(estimate_noise(height * LIGHT + grain / grain.std()).sigma(0))
        for height in np.geomspace(0.1, 10, 51)
    ]
    assert found[-1] == pytest.approx(1, abs=0.15)
    assert np.abs(np.diff(found)).max() < 0.2


def test_a_number_for_the_noise_still_gets_its_correlation_measured():
    image = grainy(np.zeros(SHAPE), 0.7)
    assert "Use noise=" in warnings_of(denoise, image)
    chosen = choose_settings(image, noise=1).noise
    assert (chosen.offset, *chosen.correlation) == pytest.approx((1, 0.6, 0.6), abs=0.06)
    assert rms(denoise(image, noise=1)) < 0.2
    assert choose_settings(image, noise=1, weights=Weights(1, 1, 0.1)).noise == NoiseModel(0, 1)


def test_a_border_of_zeros_is_not_taken_for_sparse_photons():
    shot = detected(0.5 + 20 * LIGHT, "photomultiplier", 30)
    image = np.rint(shot.noisy / 10).clip(0)
    alone, padded = denoise(image), denoise(np.pad(image, 150))[150:-150, 150:-150]
    assert estimate_noise(np.pad(image, 150)).skip_flat
    assert rms(padded - shot.clean / 10) < 1.03 * rms(alone - shot.clean / 10)


@pytest.mark.parametrize("at", [(100, 7000), (5000, 3100), (7800, 7800)])
def test_a_small_piece_of_tissue_on_a_large_blank_is_found(at):
    tissue = photons(np.tile(CELLS, (3, 2)))
    margins = [
        (start, 8192 - start - length) for start, length in zip(at, tissue.shape, strict=True)
    ]
    image = da.from_array(np.pad(tissue, margins), 2048, name=False)
    assert estimate_noise(image).gain == pytest.approx(1, rel=0.15)


@pytest.mark.parametrize("first", [3, 77, 198])
def test_two_lit_planes_among_blank_ones_are_found(first):
    stack = np.zeros((200, *SHAPE), "u2")
    stack[first : first + 2] = photons(np.stack([CELLS] * 2))
    assert estimate_noise(stack).gain == pytest.approx(1, rel=0.15)


@pytest.mark.parametrize("dim", range(3))
def test_channels_that_take_turns_are_all_unharmed(dim):
    gains = np.where(np.arange(60) % 3 == dim, 1, 30)[:, None, None]
    light = np.array([5 + 60 * scene("mixture", 0.01, 1.5, (96, 96), k) for k in range(3)] * 20)
    image = 100 + gains * photons(light)
    errors = (each - 100 - gains * light for each in (image, denoise(image)))
    before, after = (np.std(each, axis=(1, 2)) for each in errors)
    assert np.all(after < before)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("mark", [3.4e38, np.finfo("f4").min, 2.0**70, -(2.0**31)])
def test_a_value_far_beyond_the_rest_marks_a_gap(mark, dtype):
    image = photons(CELLS).astype(dtype)
    marked, missing = image.copy(), image.copy()
    marked[40:43, 50:53], missing[40:43, 50:53] = mark, np.nan
    assert not warnings_of(denoise, marked)
    expected = np.where(np.isnan(missing), np.float32(mark), denoise(missing))
    assert np.array_equal(denoise(marked), expected)


@needs_data
@pytest.mark.filterwarnings("error::napari_tvstokes.QualityWarning")
@pytest.mark.parametrize(("load", "least"), [(two_photon, -0.7), (line_scan, -0.3)])
def test_real_correlated_photons_are_denoised(load, least):
    assert lead(load(DATA)) > least


@needs_data
def test_a_tomogram_is_denoised():
    volume = tifffile.imread(DATA / "grain" / "zyx_cryo_tomogram.tif")
    assert 0.5 < rms(denoise(volume) - volume) / 22 < 1.1


@needs_data
def test_a_crop_of_a_movie_gets_the_noise_of_the_whole():
    movie = tifffile.imread(next((DATA / "stacks").glob("xyt_*golgi*")))
    crop = movie[5:15, 60:130, 30:110]
    whole, part = (rms(estimate_noise(each).sigma(crop)) for each in (movie, crop))
    assert 1 / 1.5 < part / whole < 2.5  # it is a projection, and the network is in doubt


@needs_data
def test_crops_of_one_frame_get_about_the_same_noise():
    frame = fmd("WideField_BPAE_G_1")
    crops = frame.reshape(4, 128, 4, 128).swapaxes(1, 2).reshape(16, 128, 128)
    whole = estimate_noise(frame)
    ratios = [estimate_noise(c).sigma(c.mean()) / whole.sigma(c.mean()) for c in crops]
    assert 1 / 1.3 < min(ratios) <= max(ratios) < 1.3


def smooth_field(shape, widths, seed):
    field = gaussian_filter(np.random.default_rng(seed).normal(size=shape), widths, mode="wrap")
    return field / field.std()


def test_texture_that_is_new_in_each_slice_and_stands_on_white_noise_is_kept():
    light = 1 + 3 * np.maximum(smooth_field((12, 128, 144), (2, 10, 10), 0) - 0.7, 0) ** 2
    light += 0.12 * np.sqrt(light) * smooth_field(light.shape, (0, 1, 1), 1)
    shot = detected(200 * light, "counter")
    assert max(estimate_noise(shot.noisy).correlation) < 0.05
    assert shot.gain_of(denoise(shot.noisy)) > 2


def test_what_a_sample_changes_along_z_is_no_drift():
    detail = np.hanning(17)[:, None, None] * smooth_field((17, 96, 112), (0.5, 2, 2), 0)
    outline = smooth_field((96, 112), 12, 1)
    model = estimate_noise(photons(30 * np.exp(0.5 * outline + 0.2 * detail)))
    assert not model.drift
    assert model.gain == pytest.approx(1, rel=0.15)
