"""Runs that are interrupted, repeated or resumed lose nothing, and publish nothing wrong."""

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
from round_trip import PLAIN, UNCHANGED, image, pixels
from vendor_files import write_dv

from napari_tvstokes import denoise, denoise_file
from napari_tvstokes.base.disk import SpoiledRunError
from napari_tvstokes.cli import main
from napari_tvstokes.formats.reading import open_series, read_record
from napari_tvstokes.jobs import streaming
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
