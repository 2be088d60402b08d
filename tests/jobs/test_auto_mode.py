from contextlib import nullcontext

import pytest
import tifffile
from measures import photons
from scenes import blobs

from napari_tvstokes import choose_settings, denoise_file
from napari_tvstokes.cli import main

STACK = photons(blobs((4, 40, 48))).astype("u2")


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "in").mkdir()
    kinds = {"movie": {"axes": "TYX"}, "pile": {"axes": "ZYX"}}
    kinds |= {f"volume{k}": {"axes": "ZYX", "unit": "um", "spacing": 0.5} for k in (1, 2)}
    for name, info in kinds.items():
        tifffile.imwrite(folder / f"{name}.tif", STACK, imagej=True, metadata=info)
    return folder


@pytest.mark.parametrize("alike", [False, True])
def test_each_file_gets_the_mode_that_suits_it(folder, alike):
    with pytest.warns(UserWarning, match="another mode") if alike else nullcontext():
        records = denoise_file(
            folder, folder.parent / "out", couple="auto", keep_light=4, tile=64, alike=alike
        )
    modes = [record["series"][0]["settings"]["couple"] for record in records.values()]
    assert modes == ["TYX", "YX", "ZYX", "ZYX"]


@pytest.mark.parametrize(
    ("axes", "mode"), [(None, "YX"), ("TYX", "TYX"), ("ZYX", "ZYX"), ("CYX", "YX")]
)
def test_an_array_goes_by_its_axes(axes, mode):
    assert choose_settings(STACK, axes=axes, couple="auto").couple == mode


@pytest.mark.parametrize(
    ("flags", "count"), [([], 1), (["--couple", "YX"], 0), (["--couple", "auto"], 0)]
)
def test_the_command_says_once_that_another_mode_would_suit(folder, capsys, flags, count):
    assert main(["denoise", str(folder), str(folder.parent / "out"), *flags]) == 0
    assert capsys.readouterr().out.count("--couple auto would use TYX or ZYX") == count
