import os
import subprocess
import sys
from importlib.metadata import requires
from pathlib import Path

import numpy as np
import pytest

import napari_tvstokes
from napari_tvstokes.stack.block import Denoised
from napari_tvstokes.stack.cache import TileCache

ROOT = Path(__file__).parents[1]


def python(code, **environment):
    return subprocess.check_output(
        [sys.executable, "-c", code], text=True, env=os.environ | environment
    )


def test_pipeline_loads_neither_napari_nor_qt():
    loaded = python(
        "import sys; from napari_tvstokes import cli, denoise, denoise_file; print(*sys.modules)"
    )
    assert not {"napari", "qtpy", "magicgui"} & set(loaded.split())


def test_every_export_resolves():
    assert all(getattr(napari_tvstokes, name).__doc__ for name in napari_tvstokes.__all__)


def test_base_install_has_no_qt_binding():
    base = " ".join(line for line in requires("napari-tvstokes") if "extra ==" not in line).lower()
    assert "napari" in base
    assert "pyqt" not in base
    assert "pyside" not in base


def test_manifest_is_valid_and_in_the_filter_menu():
    from npe2 import PluginManifest

    manifest = PluginManifest.from_file(ROOT / "napari.yaml")
    manifest.validate_imports()
    (entry,) = manifest.contributions.menus["napari/layers/filter"]
    assert entry.command == manifest.contributions.widgets[0].command


def test_works_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "file").touch()
    printed = python(
        "import numpy as np; from napari_tvstokes.solver.kernels import dct;"
        "plan = dct.make_plan(2, float); line = np.ones(64);"
        "dct.fft(line, 2, plan.radices, plan.roots); print(line[0], dct.fft.stats.cache_path)",
        NUMBA_CACHE_LOCATOR_CLASSES="UserProvidedCacheLocator",
        NUMBA_CACHE_DIR=str(tmp_path / "file" / "cache"),
    )
    assert printed.split() == ["2.0", "None"]


def test_tile_cache_is_bounded_and_drops_the_least_recent():
    cache, tile = TileCache(2000), Denoised(np.zeros(100), None, (), True)
    for key in "abac":
        cache.get(key, lambda: tile, lambda: None)
    assert [key in cache for key in "abc"] == [True, False, True]
    with pytest.raises(ZeroDivisionError):
        cache.get("d", lambda: 1 / 0, lambda: None)
    assert cache.get("d", lambda: tile, lambda: None) is tile
