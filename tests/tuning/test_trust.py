"""What a biologist must be able to rely on in one frame."""

import numpy as np
import pytest
import tifffile
from scenes import DATA, needs_data, noisy, photons, rms, specks, spot_grid, tissue
from scipy.ndimage import gaussian_filter

from napari_tvstokes import Weights, choose_settings, denoise, estimate_noise

CLEAN = 3 * tissue((160, 200))
Y, X = np.indices((160, 200))


@pytest.mark.parametrize("background", [3, 25])
def test_faint_spots_keep_their_peak_and_their_light(background):
    spots = 4 * background**0.5 * spot_grid((320, 320))
    kept = denoise(photons(background + spots)) - background
    kept, spots = (image.reshape(10, 32, 10, 32) for image in (kept, spots))
    assert kept[:, 16, :, 16].sum() > 0.7 * spots[:, 16, :, 16].sum()
    assert kept[:, 12:21, :, 12:21].sum() > 0.88 * spots[:, 12:21, :, 12:21].sum()


@pytest.mark.parametrize(("width", "height"), [(0.6, 300), (0.6, 3000), (1, 300), (1, 3000)])
def test_bright_beads_are_no_outliers_and_hardly_ring(width, height):
    clean = 10 + height * spot_grid((160, 160), width)
    result = denoise(photons(clean))
    assert result[16::32, 16::32].mean() > 10 + 0.9 * height
    assert result.min() > 10 - 2 * 10**0.5 - 0.002 * height


@pytest.mark.parametrize("depth", [(), (5,)])
def test_noise_with_long_tails_leaves_no_specks(depth):
    clean = np.broadcast_to(gaussian_filter(CLEAN, 4) / 2, (*depth, *CLEAN.shape))
    image = clean + np.random.default_rng(0).standard_t(4, clean.shape)
    couple = "ZYX"[-clean.ndim :]
    assert specks(denoise(image, couple=couple), image, clean) <= 2
    assert specks(denoise(image, couple=couple, model="plain"), image, clean) > 20


@pytest.mark.parametrize("value", [0, 5000])
def test_hot_and_dead_pixels_cost_nothing(value):
    image = photons(CLEAN) + 200
    spoilt = np.where(np.random.default_rng(1).random(image.shape) < 0.002, value, image)
    spoilt[0, 0] = spoilt[50, 60:62] = value
    assert rms(denoise(spoilt) - 200 - CLEAN) < 1.03 * rms(denoise(image) - 200 - CLEAN)


def test_a_signal_one_pixel_wide_can_be_kept():
    image = photons(10 + 300 * spot_grid((160, 160), 0.1))
    assert denoise(image).max() < 20
    assert denoise(image, outliers=False)[16::32, 16::32].min() > 200


@pytest.mark.parametrize("height", [3, 10, 40])
@pytest.mark.parametrize(
    "chart", [(Y // 16 + X // 16) % 2, np.hypot(Y - 70, X - 90) < 50, X // (3 + Y // 20) % 2]
)
def test_real_steps_lose_nothing_against_the_plain_model(chart, height):
    image = noisy(height * chart)
    plain = rms(denoise(image, model="plain") - height * chart)
    assert rms(denoise(image) - height * chart) < 1.02 * plain


def test_real_steps_are_found_under_correlated_noise():
    chart, grain = 12.0 * ((Y // 40 + X // 40) % 2), gaussian_filter(noisy(0.0 * Y), 0.6)
    image = chart + grain / grain.std()
    assert choose_settings(image).model == "plain"
    assert rms(denoise(image) - chart) < 0.4


def test_a_lone_spot_in_a_large_empty_frame_is_kept():
    y, x = np.indices((400, 400))
    image = photons(10 + 8 * 10**0.5 * np.exp(-((y - 130) ** 2 + (x - 250) ** 2) / 4.5))
    assert denoise(image)[130, 250] > 10 + 0.75 * 8 * 10**0.5


def test_coarse_noise_is_found_beneath_the_image():
    fine, coarse = (
        gaussian_filter(noisy(np.zeros((400, 400)), seed=k), w) for k, w in enumerate((0.7, 1.6))
    )
    clean = gaussian_filter(tissue((400, 400), 7), 8) / 2
    factors = [
        estimate_noise(clean + fine / fine.std() + share * coarse / coarse.std()).coarse
        for share in (0, 0.5)
    ]
    assert factors[1] > 1.3 * factors[0]


def test_steering_gains_on_fibres():
    clean = 20 + 12 * np.exp(-(((Y + 0.5 * X + 8 * np.sin(X / 30)) % 14 - 7) ** 2) / 4)
    image = photons(clean)
    assert rms(denoise(image) - clean) < 0.93 * rms(denoise(image, steering=0) - clean)


def test_each_part_can_be_turned_off_until_the_plain_model_is_left():
    image, weights = photons(CLEAN), Weights(1, 1.5, 0.2)
    options = {"weights": weights, "model": "microscope"}
    results = [denoise(image, **options)]
    for name in ("blur", "steering", "protection", "outliers"):
        options[name] = False if name == "outliers" else 0
        results.append(denoise(image, **options))
        assert not np.array_equal(results[-1], results[-2])
    assert np.array_equal(results[-1], denoise(image, weights=weights))


def test_each_channel_gets_the_model_that_suits_it():
    image = np.stack([photons(CLEAN), noisy(20 * ((Y // 16 + X // 16) % 2))])
    settings = choose_settings(image, axes="CYX")
    assert [blur > 0 for blur in settings.blur] == [True, False]
    assert np.array_equal(denoise(image, **settings.options()), denoise(image, axes="CYX"))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"model": "sharp"}, "microscope, plain"),
        ({"blur": -1}, "blur"),
        ({"steering": 2}, "0 to 1"),
        ({"scale": 0}, "scale"),
        ({"outliers": "no"}, "true or false"),
        ({"blur": [1, 1]}, "1 channel"),
        ({"model": "microscope", "method": "rof"}, "joint"),
        ({"blur": 1, "weights": Weights(1, 1, 0)}, "eta1"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        denoise(photons(CLEAN), **options)


@needs_data
@pytest.mark.filterwarnings("error::napari_tvstokes.QualityWarning")
def test_lead_and_specks_on_real_cameras():
    leads = []
    for path in sorted((DATA / "cameras" / "noisy").glob("*.tif")):
        image, clean = tifffile.imread(path), tifffile.imread(path.parents[1] / "clean" / path.name)
        result = denoise(image)
        blurred = (gaussian_filter(image.astype("f4"), w) for w in np.geomspace(0.5, 8, 13))
        leads.append(20 * np.log10(min(rms(b - clean) for b in blurred) / rms(result - clean)))
        assert specks(result, image, clean) <= 10
    assert len(leads) == 10
    assert np.mean(leads) > 0.3


@pytest.mark.parametrize("alpha", [1e-5, 1, 30, 20000])
@pytest.mark.parametrize("beta", [1e-5, 1, 20000])
def test_extreme_weights_converge(alpha, beta):
    image = photons(CLEAN[:40, :50])
    result = denoise(image, weights=Weights(alpha, beta, 0.13), model="microscope")
    assert result.mean() == pytest.approx(image.mean(), rel=0.05)
    assert (rms(result - image) < 0.5) == (min(alpha, beta) < 1e-3)


def test_a_chart_with_adaptive_weights_repeats_exactly():
    image = noisy(20 * ((Y // 16 + X // 16) % 2))
    settings = choose_settings(image, adaptive=True)
    assert settings.model == "plain"
    assert np.array_equal(denoise(image, **settings.options()), denoise(image, adaptive=True))
