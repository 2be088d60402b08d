"""Runs that are interrupted, repeated or resumed lose nothing, and publish nothing wrong."""

import csv
import itertools
import json
import os
import pickle
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from measures import photons
from round_trip import PLAIN, UNCHANGED, image, pixels
from scenes import blobs, tissue
from vendor_files import write_dv

from napari_tvstokes import cli, denoise, denoise_file
from napari_tvstokes.base.disk import SpoiledRunError
from napari_tvstokes.cli import main
from napari_tvstokes.formats.reading import open_series, read_record
from napari_tvstokes.formats.series import FileWarning
from napari_tvstokes.jobs import record, streaming
from napari_tvstokes.pipeline.pipeline import Request

DATA = image(6, 40, 50)
HERE = Path(__file__).parent
JOURNAL = Path("out.zarr.partial", "tvstokes-journal.txt")


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("in.tif", DATA)


def run(line):
    return main(["denoise", *line.split(), "--quiet"])


def interrupt(source="in.tif", output="out.zarr", after=4, **options):
    def stop(done, _):
        if done == after:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        denoise_file(source, output, progress=stop, **options)


def resume(source="in.tif", output="out.zarr", **options):
    """Return the number of tiles that were not solved again."""
    steps = []
    denoise_file(source, output, resume=True, progress=lambda n, _: steps.append(n), **options)
    return steps[0]


@pytest.mark.parametrize("release", ["format_1", "format_2"])
def test_an_unfinished_run_of_an_earlier_release_starts_again(release):
    shutil.copytree(HERE / release / "run.zarr.partial", "out.zarr.partial")
    write_dv(Path("in.dv"), DATA[:, None, None], "TZCYX")
    with pytest.warns(UserWarning, match="another release.*started again"):
        assert resume("in.dv", **PLAIN) == 0
    result = pixels(open_series(Path("out.zarr"))[0])
    assert np.array_equal(result, denoise(DATA, dtype="u2", **PLAIN))


def test_a_run_of_another_revision_starts_again():
    interrupt(**PLAIN)
    header, *tiles = JOURNAL.read_text().splitlines(keepends=True)
    header = json.loads(header)
    header["record"]["revision"] -= 1
    JOURNAL.write_text("".join([json.dumps(header) + "\n", *tiles]))
    with pytest.warns(UserWarning, match="started again"):
        assert resume(**PLAIN) == 0


@pytest.mark.parametrize("version", ["0.4", "0.5"])
@pytest.mark.parametrize("level", ["0", "1"])
@pytest.mark.parametrize("damage", [os.remove, lambda chunk: os.truncate(chunk, 20)])
def test_a_finished_chunk_that_is_lost_is_solved_again(version, level, damage):
    options = PLAIN | {"zarr_version": version}
    (whole,) = denoise_file("in.tif", "whole.zarr", **options)["series"]
    interrupt(**options)
    first = JOURNAL.read_text().splitlines()[1].split()[1]
    damage(next(JOURNAL.parent.glob(f"{level}/{'c/' * (version == '0.5')}{first}/0/0")))
    interrupt(after=5, resume=True, **options)
    assert resume(**options) >= 5
    assert np.array_equal(zarr.open("out.zarr")[level][:], zarr.open("whole.zarr")[level][:])
    assert read_record(Path("out.zarr"))["series"][0]["verdicts"] == whole["verdicts"]


def test_a_lost_chunk_of_the_field_is_solved_again():
    interrupt(field="field.zarr", **PLAIN)
    shutil.rmtree("field.zarr.partial/0/1")
    assert resume(field="field.zarr", **PLAIN) == 0
    field = denoise(DATA, return_field=True, **PLAIN)[1]
    assert np.array_equal(zarr.open("field.zarr")["0"][:], field)


@pytest.mark.parametrize("name", ["out.tif", "out.png", "out.zarr"])
def test_a_task_that_outlives_its_run_cannot_write_into_the_next(name, monkeypatch):
    tifffile.imwrite("in.tif", DATA[0])
    late, real = [], streaming.run_tasks

    def keeping_the_task(task, *rest):
        late.append(pickle.dumps(replace(task, request=Request())) if not late else None)
        return real(task, *rest)

    def write_late(*_):
        with pytest.raises(SpoiledRunError):
            pickle.loads(late[0])([0])

    monkeypatch.setattr(streaming, "run_tasks", keeping_the_task)
    interrupt(output=name, after=1, **PLAIN)
    denoise_file("in.tif", name, overwrite=True, progress=write_late, **UNCHANGED)
    write_late()
    assert np.array_equal(pixels(open_series(Path(name))[0]), DATA[0])
    assert sorted(os.listdir()) == ["in.tif", name]


def test_a_store_of_too_many_planes_is_refused_at_once(capsys):
    zarr.create_array("huge.zarr", shape=(10**7 + 1, 8, 8), chunks=(1, 8, 8), dtype="u1")
    assert run("huge.zarr out.zarr") == 1
    assert "10,000,001 planes, and the limit is 10,000,000" in capsys.readouterr().err


def write_cells(name, seed):
    Path(name).parent.mkdir(exist_ok=True)
    tifffile.imwrite(name, 100 + 4 * photons((1 + seed) * blobs((5, 64, 80)), seed))


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def table(name="report.csv"):
    with open(name, encoding="utf-8-sig", newline="") as file:
        return {line["file"]: line for line in csv.DictReader(file)}


def fit_of(path):
    return read_record(Path(path))["series"][0]["fitted"]["channels"]


SIDE_FILES = "--report report.html --save-settings mine.json"


@pytest.mark.parametrize("source", ["in.tif", "missing.tif"])
@pytest.mark.parametrize("name", ["report.html", "mine.json"])
@pytest.mark.parametrize("whose", ["the user's", "another run's", "edited"])
def test_resume_replaces_no_file_that_is_not_the_runs_own(source, name, whose, capsys):
    output = "out.zarr" if whose == "edited" else "other.zarr"
    assert run(f"in.tif {output} {SIDE_FILES}") == 0
    Path("mine.json" if name == "report.html" else "report.html").unlink()
    if whose != "another run's":
        Path(name).write_text(
            "mine" if whose == "the user's" else Path(name).read_text("utf-8") + " ", "utf-8"
        )
    before = contents()
    assert run(f"{source} out.zarr --resume {SIDE_FILES}") == 1
    assert f"{name} exists" in capsys.readouterr().err
    assert contents() == before


def test_a_batch_that_fails_wholly_leaves_nothing_behind():
    Path("bad.tif").write_text("no image")
    before = sorted(os.listdir())
    assert run(f"bad.tif missing.tif results {SIDE_FILES}") == 1
    assert sorted(os.listdir()) == before
    assert run(f"in.tif results {SIDE_FILES}") == 0


@pytest.mark.parametrize("format", ["zarr", "tif"])
@pytest.mark.parametrize("steps", [2, 9, None])
def test_a_file_that_is_added_gets_the_folders_treatment(format, steps, monkeypatch):
    def stop(*_):
        if next(counted) == steps:
            raise KeyboardInterrupt

    for seed in range(2):
        write_cells(f"in/{seed}.tif", seed)
    line, counted = f"in out --alike --format {format} {SIDE_FILES}", itertools.count()
    with monkeypatch.context() as patch:
        patch.setattr(cli._Terminal, "progressed", stop)
        assert run(line) == (130 if steps else 0)
    before = contents()
    write_cells("in/added.tif", 30)
    assert run(f"{line} --resume") == 0
    assert fit_of(f"out/0.{format}") == fit_of(f"out/1.{format}") == fit_of(f"out/added.{format}")
    kept = {path: data for path, data in before.items() if "partial" not in str(path)}
    assert {path.stem for path, _ in kept.items() - contents().items()} <= {"report"}
    assert list(table()) == ["0.tif", "1.tif", "added.tif"]
    assert all(line["α"] for line in table().values())
    assert "had the same settings" in Path("report.html").read_text("utf-8")


def test_an_added_file_gets_the_treatment_without_resume_too():
    write_cells("in/0.tif", 0)
    assert run("in out --alike") == 0
    write_cells("in/added.tif", 30)
    assert run("in out --alike") == 1  # as the first exists
    assert fit_of("out/0.tif") == fit_of("out/added.tif")


@pytest.mark.parametrize("first", ["", "--alike --strength 2"])
def test_a_folder_with_another_treatment_is_not_resumed(first, capsys):
    write_cells("in/0.tif", 0)
    assert run(f"in out {first}") == 0
    write_cells("in/added.tif", 1)
    assert run("in out --alike --resume") == 1
    assert "has another treatment" in capsys.readouterr().err
    assert os.listdir("out") == ["0.tif"]


@pytest.fixture
def odd_folder():
    """Two good images; labels and a mask, which must stay as they are; stripes and a comb."""
    for seed in range(2):
        write_cells(f"in/good{seed}.tif", seed)
    y, x = np.indices((64, 80))
    labels = (y // 16 * 5 + x // 16) * (np.hypot(y % 16 - 8, x % 16 - 8) < 6)
    tifffile.imwrite("in/labels.tif", labels.astype("u2"))
    tifffile.imwrite("in/mask.tif", (255 * (labels > 0)).astype("u1"))
    tifffile.imwrite(
        "in/sim.tif", 100 + 4 * photons(4 * blobs((64, 80)) * (1 + 0.8 * np.cos(2 * x)))
    )
    combed = 20 * tissue((128, 160))
    combed[::2] = np.roll(combed[::2], 3, axis=1)
    tifffile.imwrite("in/comb.tif", 100 + 4 * photons(combed))


@pytest.mark.usefixtures("odd_folder")
@pytest.mark.parametrize(
    "flags",
    [
        "--alike",
        "--settings frozen.json",
        "--settings frozen.json --strength 2 --blur 1",
        "--noise camera:4,100",
    ],
)
def test_each_file_gets_every_check_that_it_gets_alone(flags):
    assert run("in/good0.tif in/good1.tif first --alike --save-settings frozen.json") == 0
    assert run(f"in out {flags} --report report.html") == 0
    lines = table()
    for name in ("labels.tif", "mask.tif"):
        assert np.array_equal(tifffile.imread(f"out/{name}"), tifffile.imread(f"in/{name}"))
        assert "looks like a mask" in lines[name]["verdict"]
    assert "raw SIM" in lines["sim.tif"]["verdict"]
    assert "bidirectional scan" in lines["comb.tif"]["verdict"]
    assert [name for name, line in lines.items() if not line["odd"]] == ["good0.tif", "good1.tif"]


def test_blank_files_give_no_settings_to_freeze(capsys):
    tifffile.imwrite("in.tif", np.zeros_like(DATA))
    assert run("in.tif out --alike --save-settings frozen.json") == 1
    assert "no settings to freeze" in capsys.readouterr().err
    assert os.listdir() == ["in.tif"]


def test_a_blank_channel_is_not_frozen():
    for name, second in ("in.tif", 0 * DATA[1]), ("later.tif", DATA[1]):
        tifffile.imwrite(name, np.stack([DATA[0], second]), metadata={"axes": "CYX"})
    assert run("in.tif out --alike --save-settings frozen.json") == 0
    assert run("later.tif clean.tif --settings frozen.json") == 0
    first, second = tifffile.imread("clean.tif")
    assert np.array_equal(first, tifffile.imread("out/in.tif")[0])
    assert np.array_equal(second, denoise(DATA[1], dtype="u2"))


def test_an_output_of_another_revision_is_skipped_and_named(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(record, "REVISION", 0)
        denoise_file("in.tif", "out.zarr", **PLAIN)
    before = contents()
    with pytest.warns(UserWarning, match="finished by version .* left as it is"):
        denoise_file("in.tif", "out.zarr", resume=True, **PLAIN)
    assert contents() == before


def test_resuming_keeps_what_was_said_of_each_input():
    tifffile.imwrite("dim.tif", photons(blobs((6, 40, 50)) / 80))
    with pytest.warns(FileWarning, match="float32"):
        interrupt("dim.tif")
    for _ in range(2):  # to finish it, and then to skip it
        assert run("dim.tif out.zarr --resume --report report.html") == 0
        assert "The result is float32" in table()["dim.tif"]["verdict"]
        assert "float32" in read_record(Path("out.zarr"))["series"][0]["warnings"][0]


def test_another_experiment_does_not_get_the_treatment_that_is_in_its_folder():
    write_cells("first/a.tif", 0)
    for name in ("a.tif", "b.tif"):
        write_cells(f"second/{name}", 30)
    assert run("first out --alike") == run("second alone --alike") == 0
    assert run("second out --alike --resume --overwrite") == 0
    assert fit_of("out/b.tif") == fit_of("alone/b.tif")


def test_a_stopped_resume_and_an_edited_table_lose_nothing(monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    for name in "ac":
        write_cells(f"in/{name}.tif", 0)
    assert run(f"in out {SIDE_FILES}") == 0
    write_cells("in/b.tif", 1)
    Path("report.csv").write_text("my notes")
    before = contents()
    with monkeypatch.context() as patch:
        patch.setattr(cli._Terminal, "progressed", stop)
        assert run(f"in out --resume {SIDE_FILES}") == 130
    assert contents() == before
    assert run(f"in out --resume {SIDE_FILES}") == 0
    assert (Path("report.csv").read_text(), len(table("report-2.csv"))) == ("my notes", 3)


@pytest.mark.filterwarnings("ignore:.*journal is damaged")
@pytest.mark.parametrize(("lines", "kept"), [(0, 0), (3, 2)])
def test_a_journal_that_a_power_cut_has_garbled_costs_only_time(lines, kept):
    interrupt(**PLAIN)
    JOURNAL.write_bytes(b"".join(JOURNAL.read_bytes().splitlines(True)[:lines]) + b"\0\0\n")
    assert resume(**PLAIN) == kept
    assert np.array_equal(zarr.open("out.zarr")["0"][:], denoise(DATA, dtype="u2", **PLAIN))


def test_a_finished_output_is_kept_or_the_difference_is_named(capsys):
    assert run("in.tif out.zarr") == main(["denoise", "in.tif", "out.zarr", "--resume"]) == 0
    assert run("in.tif out.zarr --resume --strength 2") == 1
    printed = capsys.readouterr()
    assert printed.out == "Kept out.zarr\n"
    assert "changed (strength)" in printed.err
