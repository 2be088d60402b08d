"""Numba's disk cache is a convenience, so no state of it may stop a run."""

import os
import subprocess
import sys

import pytest

FFT = (
    "import numpy as np; from napari_tvstokes.solver.kernels import dct;"
    "plan = dct.make_plan(2, float); line = np.ones(64);"
    "dct.fft(line, 2, plan.radices, plan.roots); print(line[0], len(dct.fft.stats.cache_hits))"
)
FULL_DISK = (
    "from numba.core import caching\n"
    "def refuse(*_): raise OSError(28, 'No space left on device')\n"
    "caching.IndexDataCacheFile._open_for_write = refuse\n"
)


def run(folder, before=""):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder)}
    command = [sys.executable, "-c", before + FFT]
    return subprocess.check_output(command, text=True, env=environment).split()


def test_a_full_disk_is_done_without(tmp_path):
    assert run(tmp_path, FULL_DISK) == ["2.0", "0"]
    assert not list(tmp_path.rglob("*.nb?"))


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_made_anew(tmp_path, suffix):
    run(tmp_path)
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[:100])
    assert [run(tmp_path), run(tmp_path)] == [["2.0", "0"], ["2.0", "1"]]
