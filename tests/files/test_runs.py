"""Runs that are interrupted, repeated or resumed lose nothing, and publish nothing wrong."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from round_trip import PLAIN, image, pixels
from vendor_files import write_dv

from napari_tvstokes import denoise, denoise_file
from napari_tvstokes.cli import main
from napari_tvstokes.files.reading import open_series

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
