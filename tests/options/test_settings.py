"""No option changes what another means, and none is silently ignored."""

import numpy as np
import pytest
from measures import photons
from scenes import tissue

from napari_tvstokes import Settings, Weights, choose_settings, denoise
from napari_tvstokes.cli import main

WEIGHTS = Weights(1, 1, 0.1)
MOVIE = photons(np.stack([tissue((3, 40, 48))] * 4))


@pytest.mark.parametrize("couple", ["YX", "ZYX", "TYX", "TZYX"])
def test_weights_and_noise_that_are_given_change_no_other_choice(couple):
    automatic = choose_settings(MOVIE, axes="TZYX", couple=couple)
    given = {"weights": automatic.weights, "noise": automatic.noise, "model": "microscope"}
    assert choose_settings(MOVIE, axes="TZYX", couple=couple, **given) == automatic


@pytest.mark.parametrize("option", [{"weights": WEIGHTS}, {"noise": None}, {"method": "rof"}])
def test_three_options_mean_the_papers_model_and_nothing_else(option):
    options = {"axes": "TZYX", "couple": "TYX", **option}
    chosen = choose_settings(MOVIE, **options)
    assert chosen == choose_settings(MOVIE, model="plain", **options)
    assert (chosen.across_time, chosen.keep_light, chosen.time_window) == ("average", 8, 256)


@pytest.mark.parametrize("others", [{"couple": "TZYX"}, {"couple": "TYX", "blur": 1}])
def test_differences_are_refused_where_there_are_none(others):
    with pytest.raises(ValueError, match="across_time can be differences only"):
        Settings(across_time="differences", **others)


@pytest.mark.parametrize(
    ("flags", "remedy"),
    [
        ("--across-time average", "--couple TYX"),
        ("--time-window 64", "--couple TYX"),
        ("--time-window 64 --couple ZYX", "--couple TZYX"),
        ("--motion", "--couple TYX"),
        ("--keep-light 2", "--couple TYX"),
        ("--fit-spacing", "--couple ZYX"),
        ("--fit-spacing --couple TYX", "--couple TZYX"),
        ("--time-window 64 --couple TYX --across-time differences", "Leave it out"),
    ],
)
def test_an_option_that_the_mode_cannot_use_is_refused(flags, remedy, capsys):
    assert main(["denoise", "in.tif", "out.tif", *flags.split()]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith(f"tvstokes: {flags.split()[0]} is only for")
    assert remedy in line


def test_turning_off_what_is_not_done_changes_nothing():
    options = {"motion": False, "keep_light": 0, "time_window": 0, "fit_spacing": False}
    assert np.array_equal(denoise(MOVIE[0], **options), denoise(MOVIE[0]))
