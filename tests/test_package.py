import os
import subprocess
import sys
import tomllib
from pathlib import Path

import napari_tvstokes

ROOT = Path(__file__).parents[1]
SOURCE = ROOT / "src" / "napari_tvstokes"


def python(code, **environment):
    return subprocess.check_output(
        [sys.executable, "-c", code], text=True, env=os.environ | environment
    )


def project():
    return tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def test_each_floor_is_the_version_that_is_tested_as_the_oldest():
    pins = (ROOT / "constraints-oldest.txt").read_text(encoding="utf-8").lower().splitlines()
    for line in project()["dependencies"] + project()["optional-dependencies"]["czi"]:
        name, floor = line.lower().split(">=")
        assert f"{name.partition('[')[0]}=={floor}" in pins


def test_pipeline_loads_neither_napari_nor_qt():
    loaded = python(
        "import sys; from napari_tvstokes import cli, denoise, denoise_file; print(*sys.modules)"
    )
    assert not {"napari", "qtpy", "magicgui"} & set(loaded.split())


def test_every_export_resolves():
    assert all(getattr(napari_tvstokes, name).__doc__ for name in napari_tvstokes.__all__)


def test_base_install_has_no_qt_binding():
    base = " ".join(project()["dependencies"]).lower()
    assert "napari" in base
    assert "pyqt" not in base
    assert "pyside" not in base


def test_manifest_is_valid_and_in_the_filter_menu():
    from npe2 import PluginManifest

    manifest = PluginManifest.from_file(SOURCE / "napari.yaml")
    manifest.validate_imports()
    (entry,) = manifest.contributions.menus["napari/layers/filter"]
    assert entry.command == manifest.contributions.widgets[0].command


def test_works_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "file").touch()
    printed = python(
        "from numba.core import caching; impl = caching.CacheImpl;"
        "impl._locator_classes = [c for c in impl._locator_classes if 'Provided' in c.__name__];"
        "import numpy as np; from napari_tvstokes.kernels import smooth as s;"
        "print(s.smooth(np.full((1, 1), 2), (0, 0)).item(),"
        "s._smooth_planes.variant().stats.cache_path)",
        NUMBA_CACHE_DIR=str(tmp_path / "file" / "cache"),
    )
    assert printed.split() == ["2.0", "None"]
