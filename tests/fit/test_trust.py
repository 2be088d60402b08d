"""What a biologist must be able to rely on in one frame."""

import numpy as np
import pytest
import tifffile
from draw_scenes import scene
from measures import faint_spots, photons, rms, specks, spot_grid
from scenes import DATA, needs_data, noisy, tissue
from scipy.ndimage import gaussian_filter
from specimens import chart, grainy

from napari_tvstokes import NoiseModel, Weights, choose_settings, denoise

CLEAN = 3 * tissue((160, 200))
Y, X = np.indices((160, 200))


@pytest.mark.parametrize("background", [3, 25])
def test_faint_spots_keep_their_peak_and_their_light(background):
    peak, light = faint_spots(background, denoise, count=10)
    assert peak > 0.88
    assert light == pytest.approx(1.01, abs=0.07)


@pytest.mark.parametrize(("period", "sigmas"), [(4, 2), (6, 1), (10, 0.5)])
def test_faint_stripes_are_not_taken_for_an_empty_area(period, sigmas):
    stripes = sigmas * 10**0.5 * np.sin((0.9 * X + 0.436 * Y) * 2 * np.pi / period)
    kept = denoise(photons(10 + stripes), noise=NoiseModel(1, 0)) - 10
    assert np.sum(kept * stripes) > 0.45 * np.sum(stripes**2)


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
    assert specks(image, image, clean) > 200


@pytest.mark.parametrize("value", [0, 5000])
def test_hot_and_dead_pixels_cost_nothing(value):
    image = photons(CLEAN) + 200
    spoilt = np.where(np.random.default_rng(1).random(image.shape) < 0.002, value, image)
    spoilt[0, 0] = spoilt[50, 60:62] = value
    assert rms(denoise(spoilt) - 200 - CLEAN) < 1.05 * rms(denoise(image) - 200 - CLEAN)


@pytest.mark.parametrize("centre", [(-0.6, 50), (80.4, 199.5)])
def test_a_sharp_spot_that_the_border_cuts_is_no_hot_pixel(centre):
    clean = 2 + 20000 * np.exp(-((Y - centre[0]) ** 2 + (X - centre[1]) ** 2) / 0.5)
    assert denoise(photons(clean)).max() > 0.9 * clean.max()


def test_a_signal_one_pixel_wide_can_be_kept():
    image = photons(10 + 300 * spot_grid((160, 160), 0.1))
    assert denoise(image).max() < 20
    assert denoise(image, outliers=False)[16::32, 16::32].min() > 200


@pytest.mark.parametrize("grain", [0, 0.6])
@pytest.mark.parametrize("height", [3, 10, 40])
@pytest.mark.parametrize("kind", ["squares", "disc", "bars"])
def test_a_chart_keeps_the_model_and_is_unharmed(kind, height, grain):
    clean = height * chart(kind)
    chosen = choose_settings(image := grainy(clean, grain))
    assert chosen.model == "microscope"
    assert rms(denoise(image, **chosen.options()) - clean) < 1.02


@pytest.mark.parametrize("options", [{"model": "plain"}, {"method": "two-step"}])
def test_the_papers_models_show_neither_stairs_nor_specks(options):
    clean = 20 + 60 * np.exp(-((Y - 80) ** 2 + (X - 100) ** 2) / 1800)
    image, flank = photons(clean), (clean > 35) & (clean < 65)

    def flat_share(result):
        return np.mean(np.hypot(*np.gradient(result))[flank] < 0.3)  # the true slope is about 1

    result = denoise(image, **options)
    assert flat_share(result) < 0.06 < flat_share(denoise(image, method="rof")) / 2
    assert specks(result, image, clean) <= 3


def test_a_lone_spot_in_a_large_empty_frame_is_kept():
    y, x = np.indices((400, 400))
    image = photons(10 + 8 * 10**0.5 * np.exp(-((y - 130) ** 2 + (x - 250) ** 2) / 4.5))
    assert denoise(image)[130, 250] > 10 + 0.75 * 8 * 10**0.5


def test_steering_gains_on_fibres():
    clean = 20 + 12 * np.exp(-(((Y + 0.5 * X + 8 * np.sin(X / 30)) % 14 - 7) ** 2) / 4)
    image = photons(clean)
    assert rms(denoise(image) - clean) < 0.93 * rms(denoise(image, steering=0) - clean)


def test_each_part_can_be_turned_off_until_the_plain_model_is_left():
    image, weights = photons(CLEAN), Weights(1, 1.5, 0.2)
    options = {"weights": weights, "model": "microscope"}
    results = [denoise(image, **options)]
    for name in ("blur", "steering", "protection", "outliers", "give_back"):
        options[name] = False if name in ("outliers", "give_back") else 0
        results.append(denoise(image, **options))
        assert not np.array_equal(results[-1], results[-2])
    assert np.array_equal(results[-1], denoise(image, weights=weights))


def test_each_channel_gets_the_blur_that_suits_it():
    image = np.stack([photons(CLEAN), noisy(20 * chart("squares"))])
    settings = choose_settings(image, axes="CYX")
    assert settings.blur[0] > 2 * settings.blur[1] > 0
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
@pytest.mark.parametrize(("model", "lead", "most"), [("microscope", 0.3, 10), ("plain", 0.1, 20)])
def test_lead_and_specks_on_real_cameras(model, lead, most):
    leads = []
    for path in sorted((DATA / "cameras" / "noisy").glob("*.tif")):
        image, clean = tifffile.imread(path), tifffile.imread(path.parents[1] / "clean" / path.name)
        result = denoise(image, model=model)
        blurred = (gaussian_filter(image.astype("f4"), w) for w in np.geomspace(0.5, 8, 13))
        leads.append(20 * np.log10(min(rms(b - clean) for b in blurred) / rms(result - clean)))
        assert specks(result, image, clean) <= most
    assert len(leads) == 10
    assert np.mean(leads) > lead


@pytest.mark.parametrize("alpha", [1e-5, 1, 30, 20000])
@pytest.mark.parametrize("beta", [1e-5, 1, 20000])
def test_extreme_weights_converge(alpha, beta):
    image = photons(CLEAN[:40, :50])
    result = denoise(image, weights=Weights(alpha, beta, 0.13), model="microscope", outliers=False)
    # Flattened at even noise, an image gets the mean of its roots, which is a little lower.
    assert result.mean() == pytest.approx(image.mean(), rel=0.08)
    assert (rms(result - image) < 0.5) == (min(alpha, beta) < 1e-3)


def test_the_plain_model_with_adaptive_weights_repeats_exactly():
    image, options = noisy(20 * chart("squares")), {"model": "plain", "adaptive": True}
    settings = choose_settings(image, **options)
    assert np.array_equal(denoise(image, **settings.options()), denoise(image, **options))


def test_hot_pixels_on_a_dim_frame_do_not_turn_their_removal_off():
    clean = 100 + 2.5 * (1 + 3 * scene("cells", 0.002, 1.5, (400, 400)))
    for seed in range(4):
        image = noisy(clean, 5, seed)
        image[np.random.default_rng(seed).random(image.shape) < 0.001] = 2000
        chosen = choose_settings(image)
        assert (chosen.outliers, chosen.weights.alpha) == (True, 1.2)
