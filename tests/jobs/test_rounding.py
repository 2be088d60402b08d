"""A few photons keep their light in a file, and the verdict is on what the file holds."""

import re
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from draw_scenes import scene
from measures import photons
from scenes import warnings_of, with_beads

from napari_tvstokes import NoiseModel, denoise_file
from napari_tvstokes.cli import main
from napari_tvstokes.formats.reading import read_record

CELLS = scene("cells", 0.004, 1.5, (192, 200))
JOURNAL = Path("out.zarr.partial", "tvstokes-journal.txt")


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def dim(level, frames=()):
    return photons(np.broadcast_to(level * CELLS, (*frames, *CELLS.shape))).astype(np.uint8)


def interrupted(after, **options):
    def stop(done, _):
        if done == after:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        denoise_file("in.tif", "out.zarr", progress=stop, **options)


@pytest.mark.parametrize("baseline", [0, 100])
@pytest.mark.parametrize("level", [0.05, 0.3, 1])
def test_a_few_photons_are_written_as_float32_and_that_is_said(level, baseline, capsys):
    tifffile.imwrite("in.tif", dim(level) + baseline)
    assert main(["denoise", "in.tif", "out.tif", "--quiet"]) == 0
    (line,) = capsys.readouterr().err.splitlines()
    result = tifffile.imread("out.tif")
    assert "The result is float32" in line
    assert result.dtype == np.float32
    assert result.mean(dtype=float) - baseline == pytest.approx(dim(level).mean(), rel=0.03)


def test_many_photons_keep_their_type():
    tifffile.imwrite("in.tif", dim(30))
    assert not warnings_of(denoise_file, "in.tif", "out.tif")
    assert tifffile.imread("out.tif").dtype == np.uint8


@pytest.mark.parametrize(("output", "options"), [("out.tif", {"dtype": "u1"}), ("out.png", {})])
@pytest.mark.parametrize("level", [0.05, 0.7])
def test_integers_that_were_asked_for_get_a_warning_with_the_figure(level, output, options):
    tifffile.imwrite("in.tif", dim(level))
    message = warnings_of(denoise_file, "in.tif", output, report="a.html", **options)
    kept = imagecodecs.imread(output).sum() / dim(level).sum()
    assert int(re.search(r"has (\d+)% of the light", message)[1]) == round(100 * kept) < 95
    told = re.search(r"([\d.]+)% of the light is kept", Path("a.html").read_text("utf-8"))
    assert float(told[1]) == pytest.approx(100 * kept, abs=0.1)


def test_saved_settings_repeat_the_float_run_and_still_suit_a_png():
    tifffile.imwrite("in.tif", dim(0.3))
    assert main(["denoise", "in.tif", "a.tif", "--save-settings", "s.json"]) == 0
    for output in ("b.tif", "b.png"):
        assert main(["denoise", "in.tif", output, "--settings", "s.json"]) == 0
    assert np.array_equal(tifffile.imread("b.tif"), tifffile.imread("a.tif"))
    assert np.array_equal(imagecodecs.imread("b.png"), np.rint(tifffile.imread("a.tif")))


def test_a_resumed_run_is_judged_on_the_tiles_from_before_too():
    tifffile.imwrite("in.tif", with_beads().noisy.astype("f4"))
    options = {"noise": NoiseModel(1, 0), "blur": 1}
    (whole,) = denoise_file("in.tif", "whole.zarr", **options)["series"]
    interrupted(50, **options)
    message = warnings_of(denoise_file, "in.tif", "out.zarr", resume=True, **options)
    assert "planes 29 to 30" in message
    assert read_record(Path("out.zarr"))["series"][0]["verdicts"] == whole["verdicts"]
