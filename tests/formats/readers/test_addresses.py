"""Stores in a zip file, and on a server on this machine."""

import json
import os
import shutil
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from threading import Thread

import numpy as np
import pytest
import tifffile
import zarr
from round_trip import UNCHANGED, copied, image, pixels, steps

from napari_tvstokes import denoise_file
from napari_tvstokes.cli import main

STACK = image(3, 20, 28)


@pytest.fixture(params=["0.4", "0.5"])
def store(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("a.tif", STACK, imagej=True, metadata={"axes": "TYX", "finterval": 2.5})
    for name in ("a.ome.zarr", "cells.zarr"):
        denoise_file("a.tif", name, zarr_version=request.param, **UNCHANGED)
    listed = {"labels": ["cells"]}
    listed = listed if request.param == "0.4" else {"ome": {"version": "0.5", **listed}}
    zarr.open_group("a.ome.zarr", mode="a").create_group("labels", attributes=listed)
    os.rename("cells.zarr", "a.ome.zarr/labels/cells")
    return Path("a.ome.zarr")


@pytest.fixture
def server(tmp_path):
    class Handler(SimpleHTTPRequestHandler):
        def do_GET(self):
            if server.fails(self.path):
                return self.send_error(server.code) if server.code else None
            return super().do_GET()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as server:
        server.fails, server.address = lambda _: False, f"http://127.0.0.1:{server.server_port}"
        Thread(target=server.serve_forever, args=(0.02,)).start()
        yield server
        server.shutdown()


def assert_whole(source):
    (series,) = copied(source, Path("out.zarr"))
    assert (np.array_equal(pixels(series), STACK), steps(series)) == (True, {"T": 2.5})
    assert np.array_equal(zarr.open_array("out.zarr/labels/cells/0"), STACK)


@pytest.mark.parametrize("has_folder", [False, True])
def test_a_zipped_store_with_its_labels(store, has_folder):
    assert_whole(
        shutil.make_archive("[a].ome.zarr", "zip", *((".", store) if has_folder else [store]))
    )


def test_a_store_at_an_address_with_its_labels(store, server):
    assert_whole(f"{server.address}/{store}")
    assert main(["denoise", f"{server.address}/{store}/", "all/", "--strength", "0"]) == 0
    assert os.listdir("all") == ["a.ome.zarr"]


def test_nested_chunks_that_are_not_declared(tmp_path, server):
    zarr.create_array(
        tmp_path / "a.zarr",
        data=STACK,
        zarr_format=2,
        chunk_key_encoding={"name": "v2", "separator": "/"},
    )
    metadata = json.loads((path := tmp_path / "a.zarr" / ".zarray").read_text())
    path.write_text(json.dumps({k: v for k, v in metadata.items() if k != "dimension_separator"}))
    zipped = shutil.make_archive(str(tmp_path / "b.zarr"), "zip", tmp_path / "a.zarr")
    for source in (zipped, f"{server.address}/a.zarr"):
        assert np.array_equal(pixels(*copied(source, tmp_path / "out.tif", overwrite=True)), STACK)


@pytest.mark.parametrize("code", [403, 500, None])
@pytest.mark.parametrize("ending", ["/1/0/0", ("zarr.json", ".zattrs")])
def test_a_failed_request_is_an_error(store, server, code, ending):
    server.fails, server.code = lambda path: path.endswith(ending), code
    with pytest.raises(ValueError, match="could not be read"):
        denoise_file(f"{server.address}/{store}", "out.tif", **UNCHANGED)
    assert not list(Path().glob("out*"))


@pytest.mark.parametrize("output", ["memory://b/out.zarr", "s3://b/folder/"])
def test_an_address_is_no_output(tmp_path, monkeypatch, capsys, output):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("a.tif", STACK[0])
    assert main(["denoise", "a.tif", output]) == 1
    assert "is an address" in capsys.readouterr().err
    assert os.listdir() == ["a.tif"]
