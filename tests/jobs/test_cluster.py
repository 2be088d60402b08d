import os
import signal
import sys

import dask
import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from distributed import Client, LocalCluster
from measures import photons
from scenes import blobs
from vendor_files import write_stack

from napari_tvstokes import denoise, denoise_file
from napari_tvstokes.cli import main

STACK = photons(blobs((14, 100, 130)))
pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning")  # distributed's own sockets


@pytest.fixture(scope="module")
def expected():
    return denoise(STACK, tile=80, dtype="u2")


@pytest.fixture(scope="module")
def cluster():
    assert dask.config.get("distributed.worker.multiprocessing-method") == "spawn"  # as on Windows
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as cluster:
        yield cluster


@pytest.fixture
def source(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", STACK, compression="zlib")
    return tmp_path / "in.tif"


def test_lazy_result_on_the_active_client(cluster, expected):
    with Client(cluster):
        stack = da.from_array(STACK, (1, 60, 130)).persist()
        assert np.array_equal(denoise(stack, tile=80, dtype="u2").compute(), expected)


def test_a_long_movie(cluster, tmp_path):
    movie, options = (
        photons(np.stack([blobs((40, 50))] * 100)),
        {"couple": "TYX", "time_window": 64},
    )
    tifffile.imwrite(tmp_path / "in.tif", movie, imagej=True, metadata={"axes": "TYX"})
    with Client(cluster):
        lazy = denoise(da.from_array(movie, (7, 40, 50)).persist(), **options).compute()
        denoise_file(tmp_path / "in.tif", tmp_path / "out.tif", dtype="f4", **options)
    assert np.allclose(lazy, denoise(movie, **options), atol=1e-3)
    assert np.array_equal(lazy, tifffile.imread(tmp_path / "out.tif"))


@pytest.mark.parametrize("name", ["a.h5", "a.ims", "a.mrc", "a.npy", "a.avi", "a.zarr.zip"])
def test_each_worker_opens_the_input_for_itself(cluster, tmp_path, name):
    write_stack(tmp_path / name, STACK[:4])
    with Client(cluster):
        denoise_file(tmp_path / name, tmp_path / "out.tif", noise=5, strength=0)
    assert np.array_equal(tifffile.imread(tmp_path / "out.tif"), STACK[:4])


def test_scheduler_option_and_workers_without_qt(cluster, source, expected):
    output = source.with_name("out.tif")
    options = ["--tile", "80", "--scheduler", cluster.scheduler_address]
    assert main(["denoise", str(source), str(output), *options]) == 0
    assert np.array_equal(tifffile.imread(output), expected)
    with Client(cluster) as client:
        loaded = client.run(lambda: set(sys.modules)).values()
    assert any("napari_tvstokes.formats.writers.raw" in names for names in loaded)
    assert not any(names & {"napari", "qtpy"} for names in loaded)


def test_workers_send_back_the_sums_for_the_verdict(cluster, source):
    local = denoise_file(source, source.with_name("a.tif"), tile=80, noise=40)["series"][0]
    with Client(cluster):
        remote = denoise_file(source, source.with_name("b.tif"), tile=80, noise=40)["series"][0]
    assert remote["verdicts"] == local["verdicts"]
    assert local["verdicts"][0]["alarms"]


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_same_result_when_a_worker_is_killed(cluster, source, expected):
    with Client(cluster) as client:
        victims = list(client.run(os.getpid).values())[:1]

        def kill_part_way(done, _):
            if done > 20 and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        denoise_file(source, source.with_name("out.zarr"), tile=80, progress=kill_part_way)
    assert not victims
    assert np.array_equal(zarr.open(source.with_name("out.zarr"))["0"][:], expected)
