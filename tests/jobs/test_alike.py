"""One treatment for a whole experiment, and its report."""

import csv
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import tifffile
from draw_scenes import scene
from lxml import html
from measures import photons, rms
from round_trip import load_settings
from specimens import spots_in_company

from napari_tvstokes import Settings, denoise, denoise_file
from napari_tvstokes.base.workers import Stop
from napari_tvstokes.cli import main
from napari_tvstokes.formats.series import FileWarning
from napari_tvstokes.jobs import batch
from napari_tvstokes.jobs.request import Batch, Job

pytestmark = pytest.mark.filterwarnings("ignore::napari_tvstokes.QualityWarning")


def light(seed, shape=(128, 160)):
    return 5 + (30 + 20 * seed) * scene("mixture", 0.01, 1.3, shape, seed)


def write(name, pixels, axes="YX", **info):
    tifffile.imwrite(f"in/{name}.ome.tif", pixels.astype("u2"), metadata={"axes": axes, **info})


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()


@pytest.fixture
def usual():
    for seed in range(3):
        write(f"usual{seed}", 100 + 4 * photons(light(seed, (128, 160 + 30 * seed)), seed))


def settings_of(records):
    return {name[:-8]: record["series"][0]["settings"] for name, record in records.items()}


def table():
    with Path("report.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_a_part_that_files_share_comes_out_the_same():
    shared = photons(spots_in_company("empty", 1.5)[0])[:160]
    for seed, company in enumerate(("empty", "puncta", "haze"), 1):
        rest = photons(spots_in_company(company, 1.5)[0], seed)[160 : 384 - 20 * seed]
        write(company, np.vstack([shared, rest]))
    denoise_file("in", "out", alike=True, dtype="f4")
    first, *others = (tifffile.imread(path)[:80] for path in Path("out").iterdir())
    assert max(rms(each - first) for each in others) < 0.03 * 10**0.5
    assert rms(first - 10) < 0.6 * rms(shared[:80] - 10.0)


@pytest.mark.usefixtures("usual")
def test_a_noisier_file_is_named_and_a_cleaner_one_is_not_harmed():
    clean = 100 + 4 * light(1)
    write("noisier", 100 + 16 * photons(light(1) / 4))
    write("cleaner", np.rint(100 + photons(100 * light(1)) / 25))
    with pytest.warns(FileWarning) as told:
        chosen = settings_of(denoise_file("in", "out", alike=True, dtype="f4"))
    assert {str(each.message).partition(".")[0] for each in told} == {"noisier", "cleaner"}
    for name in ("usual1", "usual2", "noisier"):
        assert chosen[name]["noise"] == chosen["usual0"]["noise"]
    assert chosen["usual0"]["noise"]["gain"] == pytest.approx(4, rel=0.15)
    before, after = (tifffile.imread(f"{side}/cleaner.ome.tif") for side in ("in", "out"))
    assert rms(after - clean) < rms(before - clean)


def test_other_channels_and_a_damaged_file_do_not_stop_the_rest(capsys):
    both = photons(np.stack([light(0), light(2)])) * np.reshape((2, 9), (2, 1, 1))
    for name, names in ("a", ["DNA", "actin"]), ("b", ["DNA", "actin"]), ("c", ["actin", "DNA"]):
        write(name, both[:: 1 if name < "c" else -1], "CYX", Channel={"Name": names})
    write("d", both[0])
    Path("in/e.tif").write_bytes(b"II*\0")
    assert main(["denoise", "in", "out", "--alike", "--quiet"]) == 1
    named = [line for line in capsys.readouterr().err.splitlines() if "channels differ" in line]
    assert [Path(line.split(": ")[2]).name for line in named] == ["c.ome.tif", "d.ome.tif"]
    assert len(list(Path("out").iterdir())) == 4


@pytest.mark.parametrize("couple", ["YX", "ZYX"])
def test_a_frozen_treatment_gives_later_files_the_same_pixels(couple, capsys):
    sizes = {"PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1, "PhysicalSizeZ": 0.3}
    for seed in range(2):
        write(seed, photons(np.stack([light(seed, (64, 80))] * 6), seed), "ZYX", **sizes)
    flags = ["--couple", couple, "--save-settings", "frozen.json"]
    assert main(["denoise", "in", "out", "--alike", *flags]) == 0
    assert main(["denoise", "in/1.ome.tif", "later.ome.tif", "--settings", "frozen.json"]) == 0
    assert "warning" not in capsys.readouterr().err
    assert np.array_equal(tifffile.imread("later.ome.tif"), tifffile.imread("out/1.ome.tif"))
    frozen = load_settings(Path("frozen.json"))
    assert frozen.weights
    assert frozen.noise != "auto"
    assert (frozen.axes, frozen.tile) == (None, None)
    assert denoise(photons(np.stack([light(3, (40, 50))] * 3)), **frozen.options()).shape[0] == 3


@pytest.mark.usefixtures("usual")
@pytest.mark.parametrize("alike", [True, False])
def test_the_report_has_one_table_and_one_paragraph(alike):
    write("=1+1", 100 + 4 * photons(light(1), 7))
    chosen = settings_of(denoise_file("in", "out", alike=alike, report="report.html"))
    page, lines = html.parse("report.html"), table()
    assert [line["file"] for line in lines][:2] == ["'=1+1.ome.tif", "usual0.ome.tif"]
    assert float(lines[1]["Noise offset"]) == chosen["usual0"]["noise"]["offset"] < 0
    assert [line["odd"] for line in lines] == [""] * 4
    assert len(page.findall(".//table/tr")) == 5
    methods = page.find(".//p[@id='methods']").text
    assert ("had the same settings" in methods) == alike == (" to " not in methods)
    for name in (
        "α: 1.2",
        "η₂: 1",
        "Strength: 1",
        "Finest detail expected",
        "Remove hot and dead pixels: yes",
        "Noise gain",
    ):
        assert name in methods
    assert "keeps 90% of its light" in page.find(".//section").text_content()


@pytest.mark.usefixtures("usual")
def test_the_odd_file_is_marked_and_a_table_of_the_users_is_left_alone():
    write("noisier", 100 + 16 * photons(light(1) / 4))
    denoise_file("in", "out", report="report.html")
    assert [line["file"] for line in table() if line["odd"]] == ["noisier.ome.tif"]
    assert len(html.parse("report.html").findall(".//tr[@class='odd']")) == 1
    Path("report.csv").write_text("mine")
    denoise_file("in/usual0.ome.tif", "one.ome.tif", report="report.html", overwrite=True)
    assert Path("report.csv").read_text() == "mine"
    assert Path("report-2.csv").exists()


def test_conditions_that_take_turns_are_all_sampled(monkeypatch):
    seen = []
    monkeypatch.setattr(Job, "open", lambda job, _: [SimpleNamespace(axes="YX", path=job.input)])
    monkeypatch.setattr(batch, "common_treatment", lambda images, _: seen.extend(images))
    jobs = [Job(Path(str(number))) for number in range(96)]
    batch._treatment(Batch([], "out", Settings(), overwrite=True), jobs, Stop())
    assert len(seen) == 48
    assert 18 < sum(int(series.path.name) % 2 for series, _ in seen) < 30


def test_the_methods_state_the_frames_that_were_used():
    write("short", photons(np.stack([light(0, (40, 50))] * 6)), "TYX")
    denoise_file("in", "out", couple="TYX", report="report.html")
    assert table()[0]["Frames used together"] == "6"


@pytest.mark.usefixtures("usual")
@pytest.mark.parametrize("divisor", [2, 4])
def test_a_rescaled_export_is_named_and_does_not_sway_the_rest(divisor):
    write("export", np.rint((100 + 4 * photons(light(1) / 2, 9)) / divisor))
    with pytest.warns(FileWarning, match="^export"):
        noise = settings_of(denoise_file("in", "out", alike=True, tol=1e-3))["usual0"]["noise"]
    assert noise["gain"] == pytest.approx(4, rel=0.1)


def test_a_bright_file_among_dim_ones_shares_their_fit():
    rng = np.random.default_rng(0)
    for seed, factor in enumerate((0.02, 0.02, 0.02, 20)):
        clean = factor * light(0)
        write(seed, np.rint(100 + 2 * photons(clean, seed) + rng.normal(0, 4, clean.shape)))
    chosen = settings_of(denoise_file("in", "out", alike=True, tol=1e-3, dtype="f4"))
    assert chosen["3"]["noise"]["gain"] == pytest.approx(2, rel=0.15)


def test_frozen_settings_know_their_channels_and_their_mode(capsys):
    both = photons(np.stack([light(0, (64, 80))] * 2))
    write("a", both, "CYX", Channel={"Name": ["DNA", "actin"]})
    assert main(["denoise", "in", "out", "--alike", "--save-settings", "frozen.json"]) == 0
    write("swapped", both, "CYX", Channel={"Name": ["actin", "DNA"]})
    write("one", both[0])
    write("movie", both, "TYX")
    for name, flags, words in (
        ("swapped", [], "is for the channels DNA, actin, and this image has actin, DNA"),
        ("one", [], "frozen or measured on an image with other channels"),
        ("movie", ["--couple", "TYX"], "only the mode that they were frozen in"),
    ):
        main(["denoise", f"in/{name}.ome.tif", f"{name}.tif", "--settings", "frozen.json", *flags])
        assert words in capsys.readouterr().err
