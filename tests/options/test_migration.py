"""Settings that earlier releases wrote still open, and give as good a result as they did.

Each file in `stored` is by the release of its name. For each case it holds the settings file that
the release saved, or the settings of its output's record, and the PSNR that it reached with them.
"""

import json
from pathlib import Path

import pytest
import tifffile
from measures import photons, psnr
from scenes import flowing, tissue
from scipy.ndimage import gaussian_filter

from napari_tvstokes import Settings
from napari_tvstokes.cli import main
from napari_tvstokes.formats.reading import read_record
from napari_tvstokes.options.as_json import from_json

STORED = {
    f"{path.stem} {name}": case
    for path in sorted(Path(__file__).with_name("stored").glob("*.json"))
    for name, case in json.loads(path.read_text()).items()
}


def specimen(axes):
    if axes == "ZYX":
        return gaussian_filter(2 * tissue((8, 72, 80)), (1, 0, 0))
    return flowing(tissue((72, 80)), 8, 0.5)


def write_specimen(axes):
    tifffile.imwrite(
        "in.tif", photons(specimen(axes)).astype("f4"), imagej=True, metadata={"axes": axes}
    )


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run_with(name):
    case = STORED[name]
    write_specimen(case["axes"])
    Path("s.json").write_text(json.dumps(case["file"]))
    assert main(["denoise", "in.tif", "out.tif", "--settings", "s.json", "--quiet"]) == 0
    return psnr(tifffile.imread("out.tif"), specimen(case["axes"])) - case["psnr"]


def test_each_release_has_files():
    assert {name.split()[0] for name in STORED} == {"bcf388d", "0319a7c", "133ae91", "a47ce5f"}


@pytest.mark.parametrize("name", STORED)
def test_the_result_is_as_good_as_it_was(name):
    assert run_with(name) > -0.75


@pytest.mark.parametrize(
    ("name", "notice", "model"),
    [
        ("133ae91 planes", "chosen afresh", "microscope"),
        ("133ae91 planes, record", "chosen afresh", "microscope"),
        ("bcf388d movie", "now averaged", "plain"),
        ("bcf388d planes", "", "plain"),
        ("a47ce5f frozen", "", "microscope"),
    ],
)
def test_what_changes_is_said_once(name, notice, model, capsys):
    run_with(name)
    lines = capsys.readouterr().err.splitlines()
    assert [notice in line for line in lines] == ([True] if notice else [])
    assert read_record(Path("out.tif"))["series"][0]["settings"]["model"] == model


def test_options_that_were_ignored_are_dropped():
    stored = {"format": 2, "motion": True, "time_window": 64, "fit_spacing": True, "local": True}
    assert from_json(stored) == (Settings(), ())
