import sys

import numpy as np
import psutil
import pytest

from napari_tvstokes.base import memory
from napari_tvstokes.base.layout import Layout
from napari_tvstokes.stack.tiles import Tiling

MIB = 2**20


@pytest.fixture(autouse=True)
def cgroups(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    monkeypatch.delenv("SLURM_MEM_PER_NODE", raising=False)
    monkeypatch.delenv("SLURM_MEM_PER_CPU", raising=False)
    return tmp_path


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/", {"memory.max": 700 * MIB}),
        ("0::/job/step", {"job/step/memory.max": "max", "job/memory.max": 700 * MIB}),
        ("4:cpu,memory:/job\n3:pids:/x", {"memory/job/memory.limit_in_bytes": 700 * MIB}),
        ("4:memory:/docker/abc", {"memory/memory.limit_in_bytes": 700 * MIB}),
    ],
)
def test_control_groups_limit_the_memory(cgroups, membership, files):
    (cgroups / "membership").write_text(membership)
    for name, limit in files.items():
        (cgroups / name).parent.mkdir(parents=True, exist_ok=True)
        (cgroups / name).write_text(f"{limit}\n")
    assert memory.usable_memory() == 700 * MIB
    assert memory.free_memory() < 700 * MIB


def test_slurm_limits_the_memory_and_the_tiles_follow(monkeypatch):
    layout = Layout((60, 300, 300), "ZYX", "ZYX")
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "0")  # all of the node
    assert memory.usable_memory() == psutil.virtual_memory().total
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "300")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "2")
    assert memory.usable_memory() == 600 * MIB
    tiling = Tiling(layout, np.dtype("u2"), frame_by_frame=False, needs_more_memory=True)
    assert tiling.tile_bytes(layout.shape, (0, 0, 0)) > 300 * MIB
    assert tiling.tile_bytes(tiling.default_tile(), (0, 0, 0)) <= 150 * MIB


@pytest.mark.skipif(sys.platform == "win32", reason="needs resource limits")
def test_ulimit_limits_the_memory(monkeypatch):
    monkeypatch.setattr("resource.getrlimit", lambda _: (900 * MIB, -1))
    assert memory.usable_memory() == 900 * MIB
