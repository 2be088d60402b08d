"""The reader that napari calls for a dropped file. Needs no window."""

from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from napari.settings import get_settings
from npe2 import PluginManager, PluginManifest
from round_trip import image
from vendor_files import write_dv, write_imaris

import napari_tvstokes

MANIFEST = PluginManifest.from_file(Path(napari_tvstokes.__file__).with_name("napari.yaml"))


@pytest.fixture
def plugins():
    manager = PluginManager()
    manager.register(MANIFEST)
    manager.register(PluginManifest.from_distribution("napari"))
    return manager


@pytest.mark.parametrize(
    ("names", "plugin"),
    [
        ("a.tif a.ome.tif a.TIFF a.lsm a.stk a.png .", "napari"),
        (
            "a.nd2 a.CZI a.lif a.dv day.1.dv a.companion.ome a.ims a.nwb a.mrc a.ome.zarr.zip",
            "napari-tvstokes",
        ),
    ],
)
def test_napari_does_not_have_to_ask_which_reader(plugins, names, plugin):
    for name in names.split():
        assert [r.plugin_name for r in plugins.iter_compatible_readers([name])] == [plugin]


def test_layers_are_lazy_and_calibrated(tmp_path):
    from napari.layers import Image

    from napari_tvstokes.plugin.reader import get_reader

    write_dv(path := str(tmp_path / "a.dv"), data := image(3, 4, 2, 20, 28), "TZCYX")
    layers = [Image(array, **options) for array, options, _ in get_reader(path)(path)]
    assert [layer.name for layer in layers] == ["a 525 nm", "a 632 nm"]
    assert not isinstance(layers[1].data, np.ndarray)
    assert np.array_equal(np.asarray(layers[1].data), data[:, :, 1])
    assert list(layers[1].scale) == [2.5, 0.5, 0.2, 0.2]
    assert get_reader(str(tmp_path / "absent.dv")) is None


def test_the_tests_neither_read_nor_write_the_users_settings():
    assert not get_settings().config_path


def test_imaris_opens_with_its_levels(user, viewer, tmp_path):
    write_imaris(tmp_path / "a.ims", data := image(1, 2, 5, 60, 90), levels=2)
    user.open(tmp_path / "a.ims")
    assert [layer.level_shapes.tolist() for layer in viewer.layers] == [
        [[5, 60, 90], [5, 30, 45]]
    ] * 2
    assert np.array_equal(viewer.layers[1].data[1].compute(), data[0, 1, :, ::2, ::2])
    assert user.denoise()[0].multiscale


def test_an_rgb_file_is_denoised(user, tmp_path):
    imagecodecs.imwrite(tmp_path / "a.png", np.dstack(image(3, 40, 48, dtype="u1")))
    user.open(tmp_path / "a.png")
    assert user.denoise()[0].rgb
