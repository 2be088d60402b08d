"""Settings files on other images, and what release 0.1.0 wrote in `format_1`."""

import json
import os
import shutil
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
import tifffile
from round_trip import image

from napari_tvstokes import Settings, denoise_file
from napari_tvstokes.cli import main
from napari_tvstokes.formats.reading import open_series, read_record
from napari_tvstokes.options.as_json import from_json


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).with_name("format_1"), tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    os.utime("in.tif", ns=(10**18, 10**18))


def run(line):
    return main([*line.split(), "--quiet"])


def write(name, data, axes, **info):
    tifffile.imwrite(name, data, imagej=True, metadata={"axes": axes, **info})


def assert_as_released(result):
    """The same minimiser, to 0.005 of a sigma of 4 counts: a pixel in 50 may round otherwise."""
    difference = result.astype(int) - tifffile.imread("result.tif")
    assert np.abs(difference).max() <= 1
    assert np.mean(difference != 0) <= 0.02


def test_format_1_settings_give_the_same_pixels(capsys):
    assert run("denoise in.tif out.tif --settings settings.json") == 0
    assert not capsys.readouterr().err
    assert_as_released(tifffile.imread("out.tif"))


def test_format_1_record_repeats_the_run():
    record = read_record(Path("result.tif"))
    denoise_file("in.tif", "out.tif", **from_json(record["series"][0]["settings"])[0].options())
    assert record["format"] == 1
    assert_as_released(tifffile.imread("out.tif"))


def test_recipe_from_8_bits_suits_16_bits_and_other_axes(capsys):
    write("next.tif", image(2, 2, 50, 60) * 40 + 500, "TCYX", finterval=3)
    assert run("denoise in.tif a.tif --strength 1.5 --save-settings s.json") == 0
    assert run("denoise next.tif b.tif --settings s.json") == 0
    assert run("denoise next.tif c.tif --strength 1.5") == 0
    assert not capsys.readouterr().err
    assert np.array_equal(tifffile.imread("b.tif"), tifffile.imread("c.tif"))
    assert open_series(Path("b.tif"))[0].scales["T"].step == 3


def test_what_was_chosen_is_used_on_the_same_image_until_the_question_changes():
    def weights_with(saved, flags=""):
        Path("s.json").write_text(json.dumps(saved))
        assert run(f"denoise copy.tif out.tif --overwrite --settings s.json {flags}") == 0
        return read_record(Path("out.tif"))["series"][0]["settings"]["weights"]

    assert main(["inspect", "in.tif", "--save-settings", "s.json"]) == 0
    shutil.copy("in.tif", "copy.tif")
    saved = json.loads(Path("s.json").read_text())
    chosen = saved["chosen"][0]["settings"]
    assert set(chosen) == {"format", *(field.name for field in fields(Settings))}
    chosen["weights"]["alpha"] = 0.123  # as another release might have chosen
    assert weights_with(saved)["alpha"] == 0.123
    assert weights_with(saved, "--strength 2")["alpha"] != 0.123
    assert weights_with(saved | {"strength": 2})["alpha"] != 0.123


@pytest.mark.parametrize(
    ("data", "axes", "cause"),
    [
        (image(4, 36, 44) * 40, "ZYX", "uint8 clips its uint16 values"),
        (np.pad(np.full((1, 1, 1), 999, "u2"), ((0, 29), (0, 9), (0, 9))), "ZYX", "0 to 999"),
        (image(4, 36, 44, dtype="f4") / 100, "ZYX", "few levels"),
        (image(2, 2, 36, 44, dtype="u1"), "TZYX", "axes ZYX, and this image has TZYX"),
        (image(2, 36, 44, dtype="u1"), "CYX", "axes ZYX, and this image has CYX"),
    ],
)
def test_format_1_settings_that_would_spoil_an_image_are_refused(capsys, data, axes, cause):
    write("next.tif", data, axes)
    assert run("denoise next.tif out.tif --settings settings.json") == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not Path("out.tif").exists()


def test_format_1_settings_keep_a_time_axis_and_warn_of_other_noise(capsys):
    write("next.tif", image(4, 36, 44) * 40, "TYX", finterval=3)
    assert run("denoise next.tif out.tif --settings settings.json --dtype uint16") == 0
    assert "far from the data's" in capsys.readouterr().err
    (result,) = open_series(Path("out.tif"))
    assert (result.axes, result.scales["T"].step) == ("TYX", 3)


def test_dtype_that_is_asked_for_clips_with_a_warning(capsys):
    write("next.tif", image(36, 44) * 40, "YX")
    assert run("denoise next.tif out.tif --dtype uint8 --noise 5 --weights 1,1,1") == 0
    assert "uint8 clips" in capsys.readouterr().err
