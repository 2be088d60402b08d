"""The verdict on all that was solved, and images that are not what the fit takes them for."""

import re
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from draw_scenes import scene
from measures import photons, rms
from scenes import DATA, blobs, needs_data, noisy, warnings_of, with_beads
from scipy.ndimage import gaussian_filter, label
from simulator import detected
from specimens import grainy

from napari_tvstokes import NoiseModel, choose_settings, denoise
from napari_tvstokes.cli import main
from napari_tvstokes.fit import sampling as sampling
from napari_tvstokes.noise.model import scaled
from napari_tvstokes.verdict.judge import judge
from napari_tvstokes.verdict.sums import Sums, sums_of, total

CELLS = scene("mixture", 0.01, 1.5, (128, 150))


def test_the_sums_of_white_noise_are_its_own_and_add_up_over_tiles():
    clean = blobs((256, 300))
    image = noisy(clean, 3)
    whole = sums_of(image, clean + 0.5, NoiseModel(0, 4))
    assert whole.pixels == image.size
    assert whole.light == pytest.approx(image.sum())
    assert whole.lost == pytest.approx(np.sum(image - clean - 0.5))
    assert whole.removed == pytest.approx(np.sum((image - clean - 0.5) ** 2))
    assert whole.bound == pytest.approx(9 * image.size, rel=0.04)
    assert whole.assumed == pytest.approx(4 * image.size)
    halves = total(sums_of(image[p], clean[p] + 0.5, None) for p in np.s_[:100, 100:])
    assert halves[:4] == pytest.approx(whole[:4])


def test_gaps_and_padding_are_left_out_of_the_sums():
    clean = np.pad(np.full((64, 96), 500.0), 40)
    image = np.where(clean, noisy(clean), 0)
    image[60, 60], image[70, 90] = np.nan, np.inf
    sums = sums_of(image, np.where(np.isfinite(image), clean, image), None)
    assert sums.removed / sums.pixels == pytest.approx(1, abs=0.15)
    assert np.isfinite(sums).all()


@pytest.mark.parametrize(
    ("axes", "harmed", "words"),
    [
        ("Z", [(3,)], "lost in plane 3:"),
        ("Z", [(0,), (4,), (5,), (6,)], "lost in planes 0, 4 to 6:"),
        ("Z", [(k,) for k in range(0, 20, 2)], "8, 10 and others, 10 in all:"),
        ("Z", [(k,) for k in range(20)], "lost:"),
        ("TZ", [(1, 2), (1, 3), (2, 4)], "lost in planes T 1 Z 2 to 3, T 2 Z 4:"),
    ],
)
def test_planes_are_named_briefly(axes, harmed, words):
    sound = Sums(100, light=900, removed=100, bound=100, darkest=5)
    planes = dict.fromkeys(np.ndindex((20,) * len(axes)), sound)
    planes |= dict.fromkeys(harmed, sound._replace(removed=400))
    (alarm,) = judge(planes, axes).alarms
    assert words in alarm
    assert "2.0 times" in alarm


@pytest.mark.parametrize("options", [{}, {"tile": 40}, {"couple": "ZYX", "spacing": (50, 1, 1)}])
def test_sharp_beads_that_are_lost_in_two_planes_of_sixty_are_named(options):
    shot = with_beads()
    harmful = {"noise": NoiseModel(1, 0), "blur": 1, "give_back": False}
    message = warnings_of(denoise, shot.noisy, **harmful, **options)
    assert "Structure is being lost in planes 29 to 30:" in message


def test_a_cosmic_ray_or_a_noisier_plane_is_no_lost_structure():
    movie = noisy(blobs((12, 64, 80)))
    movie[3, 20, 30], movie[8] = 5000, noisy(blobs((64, 80)), 2)
    assert "lost" not in warnings_of(denoise, movie, noise=1)


def test_with_automatic_settings_those_beads_are_unharmed_or_named():
    shot = with_beads()
    errors = [rms((a - shot.clean)[29:31]) for a in (denoise(shot.noisy), shot.noisy)]
    assert errors[0] < errors[1] or "planes 29 to 30" in warnings_of(denoise, shot.noisy)


@pytest.mark.parametrize(
    ("shape", "part", "words"),
    [
        ((320, 320), np.s_[96:224, 128:256], "in places"),
        ((20, 96, 96), np.s_[7:9], "planes 7 to 8"),
    ],
)
def test_a_part_with_25_times_the_exposure_is_unharmed_or_named(shape, part, words):
    clean = np.broadcast_to(5 + 100 * scene("fibres", 0.02, 1.2, shape[-2:]), shape)
    exposure = np.ones(shape)
    exposure[part] = 25
    image = photons(clean * exposure) / exposure
    assert words in warnings_of(denoise, image, noise=NoiseModel(1, 0), give_back=False)
    errors = [rms((a - clean)[part]) for a in (denoise(image), image)]
    assert errors[0] < errors[1] or words in warnings_of(denoise, image)


def test_interleaved_channels_get_a_hint_and_a_blinking_or_fading_movie_none():
    cells = np.broadcast_to(5 + 60 * CELLS[:48, :64], (60, 48, 64))
    time = np.arange(60)[:, None, None]
    movie = photons(cells) * np.array([30, 30, 1])[time % 3]
    assert "every 3 planes" in warnings_of(denoise, movie)
    assert "every" not in warnings_of(denoise, movie.reshape(20, 3, 48, 64), axes="TCYX")
    for light in (0.97**time, 1 + (np.random.default_rng(0).random(time.shape) < 0.4)):
        assert "every" not in warnings_of(denoise, photons(cells * light))


@pytest.mark.parametrize("level", [0.15, 5])
@pytest.mark.parametrize("widths", [(0.5, 0.5), (0.7, 0.7), (1.05, 1.05), (0, 1.05)])
def test_removing_correlated_photons_is_no_alarm_and_keeps_their_light(widths, level):
    shot = detected(level * (0.05 + 2 * scene("cells", 0.004, 1.5)), "photomultiplier")
    image, clean = (gaussian_filter(a, widths) for a in shot[:2])
    white = noisy(np.zeros((512, 512)))
    grain = gaussian_filter(white, widths)
    along = [max(np.mean(grain * np.roll(grain, 1, axis)) / grain.var(), 0) for axis in (0, 1)]
    model = scaled(NoiseModel(shot.gain, 64, np.minimum(along, 0.8)), grain.var())
    assert not warnings_of(denoise, image, noise=model)
    result = denoise(image, noise=model)
    assert rms(result - clean) < 0.75 * rms(image - clean)
    assert result.mean() == pytest.approx(image.mean(), rel=0.015)
    assert rms(denoise(image, noise=model, tile=128) - result) < 0.02 * rms(image - clean)


@needs_data
def test_a_registered_movie_raises_no_alarm_with_its_own_noise():
    movie = tifffile.imread(DATA / "grain" / "tyx_registered_two_photon.tif")[:20]
    assert not warnings_of(denoise, movie, noise=NoiseModel(212, -37960, (0.24, 0.33)))


@pytest.fixture
def untold(monkeypatch):
    """An image with coarse grain, of which the fit finds next to nothing."""

    def timid(*sample):
        return real(*sample)._replace(model=NoiseModel(0, 0.01), grain=grain)

    real, grain = sampling.measure_noise, NoiseModel(0, 100, (0.6, 0.6))
    monkeypatch.setattr(sampling, "measure_noise", timid)
    return 10 * grainy(blobs() / 10, 0.7)


def test_where_no_noise_is_told_the_warning_gives_the_number(untold):
    message = warnings_of(denoise, untold)
    assert re.search("Little or nothing .* noise=10.0 if .* or raise the strength", message)


def test_a_strength_above_1_then_smooths_steadily_and_can_be_repeated(untold):
    strengths = (1, 1.01, 1.2, 1.4, 1.6, 2, 3)
    removed = [rms(denoise(untold, strength=s) - untold) / 10 for s in strengths]
    assert removed[1] < removed[0] + 0.01 < 0.03
    assert 0 < np.diff(removed).min() <= np.diff(removed).max() < 0.4
    assert 0.8 < removed[5] < 1.1
    assert not warnings_of(denoise, untold, strength=2)
    chosen = choose_settings(untold, strength=1.5)
    assert np.array_equal(denoise(untold, **chosen.options()), denoise(untold, strength=1.5))


def test_where_the_noise_is_told_strength_changes_nothing_else():
    image = photons(5 + 60 * CELLS)
    usual, strong = choose_settings(image), choose_settings(image, strength=3)
    assert replace(strong, strength=1, overlap=usual.overlap) == usual


@pytest.mark.parametrize("kind", ["mask", "speckled", "labels"])
def test_a_mask_or_labels_come_back_unchanged_with_a_warning(kind):
    field = gaussian_filter(noisy(np.zeros((3, 128, 150))), (0, 2, 2))
    image = {
        "mask": 255 * (field > 0.05),
        "speckled": 255 * (noisy(field, 0.1) > 0.05),
        "labels": label(field > 0.1)[0],
    }[kind].astype(np.uint16)
    assert "mask, labels" in warnings_of(denoise, image)
    assert np.array_equal(denoise(image), image)


@pytest.mark.parametrize("level", [0.02, 0.3])
def test_photons_of_one_count_are_no_mask(level):
    image = photons(level * (0.1 + CELLS)).clip(0, 1)
    assert "mask" not in warnings_of(denoise, image)


@pytest.mark.parametrize("period", [2, 2.6, 4])
def test_sim_stripes_and_a_bayer_mosaic_are_named(period):
    y, x = np.indices(CELLS.shape)
    stripes = 1 + 0.5 * np.cos(2 * np.pi * (0.8 * x + 0.6 * y) / period)
    pattern = np.array([[1, 0.7], [0.7, 0.4]])[y % 2, x % 2] if period == 2 else stripes
    message = warnings_of(denoise, detected((5 + 40 * CELLS) * pattern, baseline=100).noisy)
    assert re.search(f"period of {period:.1f} pixels.*SIM.*Bayer", message)


def test_a_spacing_that_cannot_be_solved_is_refused_by_name(tmp_path, capsys):
    tifffile.imwrite(tmp_path / "in.tif", photons(blobs((5, 20, 30))))
    paths = (str(tmp_path / name) for name in ("in.tif", "out.tif"))
    assert main(["denoise", *paths, "--axes", "ZYX", "--couple", "ZYX", "--spacing", "1e-9,1,1"])
    assert "spacing has a step under" in capsys.readouterr().err
    in_metres = denoise(photons(blobs((5, 20, 30))), couple="ZYX", spacing=(3e-7, 1e-7, 1e-7))
    assert rms(in_metres - blobs((5, 20, 30))) < 3
