import numpy as np
import pytest
from measures import photons, psnr, rms
from scenes import DATA, blobs, fmd, needs_data, noisy
from scipy.ndimage import gaussian_filter

from napari_tvstokes import NoiseModel, Weights, choose_settings, denoise, estimate_noise, solve

CLEAN = blobs((256, 300))


def camera(clean, seed=0):
    return noisy(3.0 * photons(clean, seed) + 100, 4.0, seed)


def spoil(image, kind):
    rng = np.random.default_rng(3)
    if kind == "texture":
        detail = gaussian_filter(rng.normal(size=CLEAN.shape), 1.2)
        return camera(CLEAN * np.exp(detail) * (1 + 0.5 * np.sin(np.arange(300) * 0.9)))
    if kind == "padding":
        return np.pad(image, ((37, 90), (5, 150)))
    if kind == "blank frames":
        return np.stack([np.zeros_like(image)] * 20 + [image] * 3)
    if kind == "saturation":
        return np.minimum(image, 300)
    if kind == "hot pixels":
        return np.where(rng.random(image.shape) < 0.003, 60000, image)
    return np.where(rng.random(image.shape) < 0.003, np.nan, image) if kind == "nan" else image


@pytest.mark.parametrize(
    "kind", ["none", "texture", "padding", "blank frames", "saturation", "hot pixels", "nan"]
)
def test_estimate_finds_the_camera(kind):
    model, truth = estimate_noise(spoil(camera(CLEAN), kind)), NoiseModel.from_camera(3, 100, 4)
    assert model.sigma([130, 250]) == pytest.approx(truth.sigma([130, 250]), rel=0.1)
    assert max(model.correlation) <= 0.1
    assert model.high == (300 if kind == "saturation" else None)


@pytest.mark.parametrize("seed", range(5))
def test_one_flat_level_gives_no_made_up_gain(seed):
    model = estimate_noise(photons(np.full((100, 120), 20), seed))
    assert model.gain < 1.5  # the true one is 1, and one level can hardly show it
    assert model.sigma(20) == pytest.approx(20**0.5, rel=0.1)


def test_estimate_finds_clipping_at_the_bottom():
    assert estimate_noise(noisy(CLEAN - 8, 5).clip(0)).low == 0


def test_estimate_finds_correlation_along_each_axis():
    noise = gaussian_filter(noisy(np.zeros((400, 420))), (0.0, 0.8))
    model = estimate_noise(blobs(noise.shape) + 5 * noise / noise.std())
    assert model.correlation == pytest.approx((0, 0.67), abs=0.08)
    assert model.sigma(30) == pytest.approx(5, rel=0.1)


@pytest.mark.parametrize("read_noise", [0, 1.5])
@pytest.mark.parametrize("told", [False, True])
def test_photometry_on_flat_areas(read_noise, told):
    levels = np.array([1, 2, 5, 21, 100, 1000])
    counts = noisy(photons(np.tile(np.repeat(levels, 100), (300, 1))), read_noise)
    result = denoise(
        2 * counts + 50, noise=NoiseModel.from_camera(2, 50, 2 * read_noise) if told else "auto"
    )

    def means(image):
        return image.reshape(300, len(levels), 100)[..., 15:-15].mean(axis=(0, 2))

    error = np.abs(means((result - 50) / 2) - means(counts)) / levels
    assert np.all(error < np.where(levels > 20, 0.005, 0.02))
    assert result[:, 420:480].std() < 0.3 * 2 * counts[:, 420:480].std()


@pytest.mark.parametrize("level", [0.05, 1, 30])
def test_photometry_on_one_flat_field(level):
    counts = photons(np.full((200, 260), level))
    result = denoise(counts)
    assert result.mean() == pytest.approx(counts.mean(), rel=0.02 if level < 20 else 0.005)
    assert result.std() < 0.3 * counts.std()


def test_more_strength_is_always_smoother():
    image = photons(blobs())
    results = [denoise(image, strength=strength) for strength in (0, 0.25, 0.5, 1, 2, 4, 8)]
    assert np.array_equal(results[0], image)
    assert np.all(np.diff([np.abs(np.diff(result, 2)).mean() for result in results]) < 0)


@pytest.mark.parametrize(
    "options", [{}, {"adaptive": True, "strength": 2}, {"couple": "TYX"}, {"noise": None}]
)
def test_choices_can_be_read_and_given_back(options):
    image = photons(blobs((4, 70, 90)))
    automatic, settings = denoise(image, **options), choose_settings(image, **options)
    assert rms(automatic - blobs(image.shape)) < 0.5 * rms(image - blobs(image.shape))
    assert np.array_equal(denoise(image, **settings.options()), automatic)
    given = {"weights": settings.weights, "model": settings.model}
    assert np.array_equal(denoise(image, **given, **options), automatic)


def test_estimate_can_be_given_back():
    image = photons(blobs())
    assert np.array_equal(denoise(image, noise=estimate_noise(image)), denoise(image))


def test_given_weights_are_the_plain_model():
    image, weights = noisy(blobs(), 4).astype(np.float32), Weights(2, 4, 0.15)
    plain = solve(image, weights)
    result, field = denoise(image, weights=weights, noise=None, return_field=True)
    assert np.array_equal(result, plain.image)
    assert np.array_equal(field, plain.field)
    result, field = denoise(image, weights=Weights(0.5, 1, 0.15), noise=4, return_field=True)
    assert rms(result - plain.image) < 0.02
    assert rms(field - plain.field) < 0.02


@pytest.mark.parametrize(("model", "share"), [("plain", 0.95), ("microscope", 0.995)])
def test_adaptive_weights_help_where_the_background_is_flat(model, share):
    y, x = np.indices((200, 240))
    clean = 20 + 30 * (np.hypot(y - 70, x - 90) < 40) * (1 + 0.5 * np.sin(x / 2) * np.sin(y / 3))
    image = noisy(clean, 5)
    usual, adaptive = (denoise(image, model=model, adaptive=on) - clean for on in (False, True))
    assert rms(adaptive) < share * rms(usual)


@needs_data
@pytest.mark.filterwarnings("error::napari_tvstokes.QualityWarning")
def test_quality_on_fmd():
    names = [path.stem for path in (DATA / "fmd" / "noisy").glob("*.png")]
    assert (
        np.mean([psnr(denoise(fmd(name)).clip(0, 255), fmd(name, "clean")) for name in names])
        >= 34.3
    )


@needs_data
@pytest.mark.filterwarnings("error::napari_tvstokes.QualityWarning")
def test_quality_on_w2s():
    import tifffile

    scores = []
    for path in (DATA / "w2s" / "noisy").glob("*.tif"):
        image, clean = tifffile.imread(path), tifffile.imread(DATA / "w2s" / "clean" / path.name)
        gain, offset = np.polyfit(clean.ravel(), image.ravel(), 1)
        scores.append(20 * np.log10(255 / rms((denoise(image) - offset) / gain - clean)))
    assert np.mean(scores) >= 30.25


def test_the_alternating_method_gets_weights_that_suit_it():
    clean = blobs((48, 60))
    image = photons(clean)
    borrowed = choose_settings(image, model="plain").weights
    own, other = (denoise(image, method="alternating", weights=w) - clean for w in (None, borrowed))
    assert rms(own) < 0.9 * rms(other)
