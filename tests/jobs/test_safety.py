"""Two runs, refused renames, and the litter of file managers."""

import errno
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import tifffile
import zarr
from round_trip import PLAIN, UNCHANGED, image, pixels

from napari_tvstokes import denoise, denoise_file
from napari_tvstokes.base import disk
from napari_tvstokes.formats.reading import open_series
from napari_tvstokes.jobs import lock

DATA = image(6, 20, 28)


@pytest.fixture
def source(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", DATA)
    return tmp_path / "in.tif"


@pytest.mark.parametrize("name", ["out.tif", "out.zarr"])
@pytest.mark.filterwarnings("ignore:flock not supported")
@pytest.mark.parametrize("no_locks", [0, errno.ENOSYS, errno.ENOLCK])
def test_second_run_is_refused_and_the_first_finishes(source, name, no_locks, monkeypatch):
    def unsupported(*_):
        raise OSError(no_locks, os.strerror(no_locks))

    if no_locks:
        monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", unsupported)
    output, refused = source.with_name(name), []
    rivals = [
        lambda: denoise_file(source, output, overwrite=True, **PLAIN),
        lambda: denoise_file(source, output, resume=name == "out.zarr", **PLAIN),
        lambda: lock.locked([output]).__enter__(),  # as the panel saves
    ]

    def compete(done, _):
        for rival in rivals * (done == 3):
            with pytest.raises(OSError, match="Another run"):
                rival()
            refused.append(rival)

    denoise_file(source, output, progress=compete, **UNCHANGED)
    assert len(refused) == 3
    assert np.array_equal(pixels(open_series(output)[0]), DATA)
    assert sorted(os.listdir(source.parent)) == ["in.tif", name]


def test_lock_of_another_process_ends_when_it_is_killed(source):
    output = source.with_name("out.tif")
    code = (
        "import sys, pathlib; from napari_tvstokes.jobs.lock import locked\n"
        "with locked([pathlib.Path(sys.argv[1])]): print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code, output], **pipes) as holder:
        holder.stdout.readline()
        with pytest.raises(OSError, match="Another run"):
            denoise_file(source, output, overwrite=True, **PLAIN)
        holder.kill()
    denoise_file(source, output, **PLAIN)
    assert sorted(os.listdir(source.parent)) == ["in.tif", "out.tif"]


@pytest.mark.parametrize("suffix", [".ome.tif", ".zarr"])
def test_result_is_kept_if_the_last_rename_is_refused(source, monkeypatch, suffix):
    output = source.with_name(f"out{suffix}")
    denoise_file(source, output, **PLAIN)
    earlier = pixels(open_series(output)[0])

    def refusing(real):
        def move(old, new):
            if output in (old, new):
                raise PermissionError(13, "Access is denied")
            return real(old, new)

        return move

    monkeypatch.setattr(disk, "_PAUSES", ())
    for name in ("replace", "rename"):
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))
    with pytest.raises(OSError, match=f"kept as .*out-new{suffix}"):
        denoise_file(source, output, overwrite=True, **UNCHANGED)
    assert np.array_equal(pixels(open_series(source.with_name(f"out-new{suffix}"))[0]), DATA)
    assert np.array_equal(pixels(open_series(output)[0]), earlier)


def test_litter_in_the_input_does_not_stop_a_resume(tmp_path):
    def interrupt(done, _):
        if done == 2:
            raise KeyboardInterrupt

    zarr.create_array(source := tmp_path / "in.zarr", data=DATA, chunks=(1, 20, 28))
    with pytest.raises(KeyboardInterrupt):
        denoise_file(source, tmp_path / "out.zarr", progress=interrupt, **UNCHANGED)
    for name in (".DS_Store", "c/Thumbs.db"):
        (source / name).write_text("litter")
    denoise_file(source, tmp_path / "out.zarr", resume=True, **UNCHANGED)
    (result,) = open_series(tmp_path / "out.zarr")
    assert np.array_equal(pixels(result), DATA)
    assert result.display["omero"]["channels"][0]["window"]["end"] == DATA.max()


def test_two_threads_get_the_same_results_as_one():
    stacks = [image(3, 60, 70, seed=seed) for seed in (0, 1)]
    with ThreadPoolExecutor(2) as pool:
        together = list(pool.map(denoise, stacks))
    assert np.array_equal(together, list(map(denoise, stacks)))
