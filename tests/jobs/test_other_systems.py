"""What Windows and macOS do differently, as far as a mock can show it."""

import errno
import os
import re
import sys
import unicodedata
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
import tifffile
import zarr
from round_trip import UNCHANGED, image, link_or_skip, load_settings, pixels, save_settings
from vendor_files import write_dv, write_lif, write_nd2

from napari_tvstokes import Settings, denoise_file
from napari_tvstokes.base import disk
from napari_tvstokes.cli import main
from napari_tvstokes.formats.reading import open_series
from napari_tvstokes.jobs import lock, outcome
from napari_tvstokes.jobs.request import Batch, plan_jobs

DATA = image(5, 20, 28)
WINDOWS = SimpleNamespace(platform="win32")
FAST = ["--weights", "1,1,0.1", "--noise", "5"]
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="imitates the others on Linux")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(disk, "_PAUSES", (0, 0))
    tifffile.imwrite("in.tif", DATA)
    return tmp_path


def held_within(path):
    """List the files at or below a path that this process has open or mapped."""
    mapped = re.findall(r" (/.*)", Path("/proc/self/maps").read_text())
    names = {*mapped, *(each.path for each in psutil.Process().open_files())}
    whole = str(Path(path).absolute())
    return [name for name in names if name == whole or name.startswith(whole + os.sep)]


@pytest.fixture
def windows(monkeypatch):
    """No open file is renamed or deleted, and a rename replaces nothing."""

    def guarded(real, replaces=True):
        def call(*paths, **options):
            is_lock = str(paths[0]).endswith(lock.LOCK_SUFFIX)  # filelock deletes it on Windows
            if not options and not is_lock and any(map(held_within, paths)):
                raise PermissionError(errno.EACCES, "The file is used by another process")
            if not replaces and os.path.lexists(paths[1]):
                raise FileExistsError(errno.EEXIST, "That file already exists")
            return real(*paths, **options)

        return call

    for name in ("replace", "rename", "unlink"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name), name != "rename"))


@pytest.mark.parametrize("name", ["out.tif", "out.ome.tif", "out.zarr"])
def test_windows_replaces_an_output_that_was_read(windows, name):
    denoise_file("in.tif", name, **UNCHANGED | {"strength": 1})
    (earlier,) = open_series(Path(name))
    assert not np.array_equal(pixels(earlier), DATA)
    denoise_file("in.tif", name, overwrite=True, compress=True, **UNCHANGED)
    assert np.array_equal(pixels(open_series(Path(name))[0]), DATA)
    assert sorted(os.listdir()) == ["in.tif", name]


def test_windows_keeps_the_result_if_the_output_is_open(windows):
    Path("out.tif").write_bytes(b"earlier")
    with open("out.tif", "rb"), pytest.raises(OSError, match="open in another program"):
        denoise_file("in.tif", "out.tif", overwrite=True, **UNCHANGED)
    assert np.array_equal(tifffile.imread("out-new.tif"), DATA)


@pytest.mark.parametrize("name", ["in.tif", "a.dv", "a.lif", "a.nd2"])
def test_an_input_is_not_left_open(folder, name):
    write_dv("a.dv", DATA[:, None, None], "TZCYX")
    write_lif("a.lif", [("a", DATA[:, None, None], "TZCYX")])
    write_nd2("a.nd2", DATA[..., None], "T", ("GFP",))
    (series,) = open_series(Path(name))
    assert pixels(series).sum() == DATA.sum()
    assert held_within(folder) == []


def test_a_virus_scanner_that_holds_each_new_file_is_waited_for(monkeypatch):
    scanned = set()

    def scanning(real):
        def call(old, *new, **options):
            # zarr's own drafts are its business, and a lock that stays behind blocks nobody.
            is_ours = "zarr.partial" not in str(Path(old).parent) or "journal" in str(old)
            is_new = os.path.exists(old) and (old, *new) not in scanned
            if is_ours and is_new and not str(old).endswith(lock.LOCK_SUFFIX):
                scanned.add((old, *new))
                raise PermissionError(errno.EACCES, "The file is used by another process")
            return real(old, *new, **options)

        return call

    for name in ("replace", "rename", "unlink"):
        monkeypatch.setattr(os, name, scanning(getattr(os, name)))
    for name in ("out.tif", "out.zarr"):
        denoise_file("in.tif", name, compress=True, **UNCHANGED)
        assert np.array_equal(pixels(open_series(Path(name))[0]), DATA)
    save_settings(Settings(strength=2), Path("s.json"))
    assert load_settings(Path("s.json")).strength == 2
    assert sorted(os.listdir()) == ["in.tif", "out.tif", "out.zarr", "s.json"]


@pytest.mark.parametrize(
    ("source", "output"), [("in.zarr", "IN.zarr/b.zarr"), ("in.zarr/a", "IN.zarr")]
)
def test_macos_input_is_safe_under_another_spelling(monkeypatch, source, output):
    zarr.open_group("in.zarr", mode="w").create_array("a", shape=DATA.shape, dtype="u2")[...] = DATA
    link_or_skip("IN.zarr", "in.zarr")
    monkeypatch.setattr(Path, "resolve", Path.absolute)  # macOS keeps the spelling that is given
    with pytest.raises(ValueError, match="would overwrite or alter"):
        denoise_file(source, output, overwrite=True, **UNCHANGED)


def test_names_that_macos_takes_for_one_do_not_share_an_output():
    inputs = [Path(form, unicodedata.normalize(form, "é.tif")) for form in ("NFC", "NFD")]
    for path in inputs:
        path.parent.mkdir()
        tifffile.imwrite(path, DATA)
    with pytest.raises(ValueError, match="Two inputs"):
        plan_jobs(Batch(inputs, "results", Settings()))


def test_a_tilde_that_the_shell_left(folder, monkeypatch):
    (folder / "home" / "day").mkdir(parents=True)
    monkeypatch.setenv("HOME", str(folder / "home"))
    for name in ("home/day/a.tif", "home/day/b.tif", "~c.tif"):
        tifffile.imwrite(name, DATA)
    assert main(["denoise", "~/day", "~c.tif", "~/out", "--save-settings", "~/s.json", *FAST]) == 0
    assert sorted(os.listdir("home")) == ["day", "out", "s.json"]
    assert sorted(os.listdir("home/out")) == ["a.tif", "b.tif", "~c.tif"]


def test_a_path_that_is_too_long_for_windows_is_named_as_such(monkeypatch):
    monkeypatch.setattr(outcome, "sys", WINDOWS)
    for length in (20, 260):
        error = FileNotFoundError(errno.ENOENT, "No such file", "C:\\" + "a" * length)
        assert ("too long for Windows" in outcome.one_line(error)) == (length == 260)
