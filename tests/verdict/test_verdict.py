"""The verdict on a run's settings, and how it reaches the user."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from draw_scenes import scene
from measures import photons, rms
from scenes import DATA, blobs, fmd, needs_data, noisy, warnings_of
from simulator import detected
from specimens import dim_cells

from napari_tvstokes import (
    NoiseModel,
    QualityWarning,
    Weights,
    choose_settings,
    denoise,
    denoise_file,
)
from napari_tvstokes.cli import main
from napari_tvstokes.fit import sampling as sampling
from napari_tvstokes.formats.reading import read_record
from napari_tvstokes.noise.model import scaled

FIBRES = detected(5 + 3000 * scene("fibres", 1 / 40, 1.2, (128, 150)))


def test_a_setting_that_erases_structure_is_obeyed_with_a_warning():
    with pytest.warns(QualityWarning, match="Structure is being lost") as caught:
        result = denoise(FIBRES.noisy, noise=300)
    assert FIBRES.gain_of(result) < -5
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "options",
    [
        {"strength": 30},
        {"weights": Weights(30, 30, 0.1)},
        {"weights": Weights(900, 900, 0.1), "noise": None},
        {"noise": NoiseModel(100, 0, (0.6, 0.6))},
        {"noise": 300, "couple": "ZYX"},
        {"noise": 300, "couple": "TYX"},
    ],
)
def test_any_harmful_setting_raises_the_alarm(options):
    image = np.stack([FIBRES.noisy, FIBRES.noisy[::-1]]) if "couple" in options else FIBRES.noisy
    assert "Structure is being lost" in warnings_of(choose_settings, image, **options)


@pytest.mark.parametrize("options", [{}, {"noise": NoiseModel(1, 2.25)}, {"strength": 0.1}])
def test_sound_settings_raise_none(options):
    assert not warnings_of(denoise, FIBRES.noisy, **options)


def test_photons_that_are_taken_for_hot_pixels_are_lost_light():
    shot = dim_cells(0.05, "photomultiplier", (128, 150))
    assert "of the light" in warnings_of(denoise, shot.noisy, noise=8)


def test_hot_pixels_are_no_lost_light():
    image = photons(blobs())
    image[np.random.default_rng(0).random(image.shape) < 0.003] = 60000
    assert not warnings_of(denoise, image)


def test_nor_is_one_that_is_in_every_frame():
    movie = photons(blobs((30, 48, 64)) / 10)
    movie[:, 20, 30] = 60000
    assert not warnings_of(denoise, movie)


def test_an_automatic_choice_backs_off_when_the_fit_is_wrong(monkeypatch):
    def fooled(*sample):
        found = real(*sample)
        return found._replace(model=scaled(found.model, 100))

    real = sampling.measure_noise
    told = denoise(FIBRES.noisy, noise=scaled(choose_settings(FIBRES.noisy).noise, 100))
    monkeypatch.setattr(sampling, "measure_noise", fooled)
    with pytest.warns(QualityWarning, match="denoised less"):
        result = denoise(FIBRES.noisy)
    assert rms(result - FIBRES.noisy) < 1.4 * rms(FIBRES.noisy - FIBRES.clean)
    assert FIBRES.gain_of(result) > FIBRES.gain_of(told) + 5
    assert np.array_equal(denoise(FIBRES.noisy, **choose_settings(FIBRES.noisy).options()), result)


@pytest.mark.parametrize("options", [{}, {"weights": Weights(1, 1, 0.1)}])
def test_no_image_comes_back_unchanged_in_silence(options):
    assert "Little or nothing" in warnings_of(denoise, blobs(), **options)


def test_a_constant_image_and_an_alpha_channel_are_no_cause_to_warn():
    assert not warnings_of(denoise, np.full((40, 50), 7))
    rgba = np.dstack([*photons(blobs((3, 96, 130))), 255 * (blobs() > 20)])
    assert not warnings_of(denoise, rgba, axes="YXS")


def test_the_verdict_reaches_the_command_line_and_the_record(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    stack = np.stack([noisy(blobs((128, 150)), 300), FIBRES.noisy]).astype("f4")
    names = {"axes": "CYX", "Channel": {"Name": ["dim", "actin"]}}
    tifffile.imwrite("in.ome.tif", stack, ome=True, metadata=names)
    assert main(["denoise", "in.ome.tif", "a.tif", "--noise", "300", "--quiet"]) == 0
    (line,) = capsys.readouterr().err.splitlines()
    (series,) = read_record(Path("a.tif"))["series"]
    assert "Channel actin: Structure is being lost" in line
    assert line.endswith(series["warnings"][0])
    assert [bool(each["alarms"]) for each in series["verdicts"]] == [False, True]
    assert main(["inspect", "in.ome.tif", "--noise", "300"]) == 0
    assert "Channel actin: Structure is being lost" in capsys.readouterr().out
    with pytest.warns(QualityWarning, match="Channel actin"):
        denoise_file("in.ome.tif", "b.tif", noise=300)


def test_a_warning_that_is_made_an_error_leaves_no_output(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", FIBRES.noisy)
    with warnings.catch_warnings(action="error"), pytest.raises(QualityWarning):
        denoise_file(tmp_path / "in.tif", tmp_path / "out.tif", noise=300)
    assert [path.name for path in tmp_path.iterdir()] == ["in.tif"]


@pytest.mark.parametrize(("noise", "warns"), [(1.5, False), (3, True)])
def test_too_high_a_noise_is_noticed_where_only_faint_spots_would_go(noise, warns):
    image = np.random.default_rng(0).normal(100, 1, (128, 128))
    image[30:32, 40:42] += 4
    assert ("Faint structure may be lost" in warnings_of(denoise, image, noise=noise)) == warns


@needs_data
def test_the_bright_frame_keeps_its_filaments_and_a_wrong_noise_is_noticed():
    image = tifffile.imread(DATA / "stacks" / "yx_bright_actin.tif")
    with warnings.catch_warnings(action="error"):
        assert 0.4 < rms(denoise(image) - image) / 1.2 < 1.15
    assert "Structure is being lost" in warnings_of(denoise, image, noise=12)


@needs_data
def test_correlated_noise_is_no_alarm_when_its_settings_are_given_back():
    image = fmd("WideField_BPAE_G_1")
    settings = replace(choose_settings(image), strength=1.5)
    assert not warnings_of(denoise, image, **settings.options())
