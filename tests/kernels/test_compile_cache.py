"""Numba's disk cache is a convenience, so no state of it may stop a run."""

import os
import subprocess
import sys

CALL = (
    "import numpy as np; from napari_tvstokes.kernels import smooth as s;"
    "print(round(s.smooth(np.ones((4, 4)), (1, 1)).sum(), 3).item(),"
    "len(s._smooth_planes.variant().stats.cache_hits))"
)
FULL_DISK = (
    "from numba.core import caching\n"
    "def refuse(*_): raise OSError(28, 'No space left on device')\n"
    "caching.IndexDataCacheFile._open_for_write = refuse\n"
)


def run(folder, before=""):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder)}
    command = [sys.executable, "-c", before + CALL]
    return subprocess.check_output(command, text=True, env=environment).split()


def test_a_full_disk_is_done_without(tmp_path):
    assert run(tmp_path, FULL_DISK) == ["16.0", "0"]
    assert not list(tmp_path.rglob("*.nb?"))


def test_a_damaged_cache_is_made_anew(tmp_path):
    run(tmp_path)
    for suffix in ("nbi", "nbc"):
        (path,) = tmp_path.rglob(f"*.{suffix}")
        path.write_bytes(path.read_bytes()[:100])
        assert run(tmp_path) == ["16.0", "0"]
    assert run(tmp_path) == ["16.0", "1"]


def test_code_for_another_width_or_without_checks_is_not_taken(tmp_path, monkeypatch):
    for lanes, checks, hits in (("4", "0", "0"), ("8", "0", "0"), ("4", "1", "0"), ("4", "0", "1")):
        monkeypatch.setenv("TVSTOKES_LANES", lanes)
        monkeypatch.setenv("NUMBA_BOUNDSCHECK", checks)
        assert run(tmp_path) == ["16.0", hits]
