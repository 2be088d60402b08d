"""No file of an input is written, and no output holds two inputs or two readings of one."""

import os
from pathlib import Path

import pytest
import tifffile
from round_trip import PLAIN, image
from vendor_files import in_file, ome_xml, write_micromanager

from napari_tvstokes import denoise_file
from napari_tvstokes.cli import main
from napari_tvstokes.formats.reading import open_series

FLAGS = ["--weights", "1,1,0.1", "--noise", "5", "--quiet"]
SIZE = {"SizeY": 20, "SizeX": 28}


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line):
    return main([*line.split(), *FLAGS])


def write_set(*names):
    xml = ome_xml(*((name, SIZE, in_file(name)) for name in names))
    for k, name in enumerate(names):
        Path(name).parent.mkdir(exist_ok=True)
        tifffile.imwrite(name, image(20, 28) + k, description=xml, metadata=None)


@pytest.mark.parametrize(
    "line",
    [
        "denoise a.ome.tif b.ome.tif --series 1",
        "denoise a.ome.tif out.tif --series 1 --field b.ome.tif",
        "denoise a.ome.tif out.tif --series 1 --save-settings b.ome.tif",
        "inspect a.ome.tif --series 1 --save-settings b.ome.tif",
        "denoise a.ome.tif more/c.tif raw --series 1",  # of which the second would be raw/c.tif
    ],
)
def test_files_of_a_set_are_protected_picked_or_not(line, capsys):
    write_set("a.ome.tif", "b.ome.tif", "raw/c.tif")
    Path("more").mkdir()
    tifffile.imwrite("more/c.tif", image(20, 28))
    before = {path: path.read_bytes() for path in Path().rglob("*.tif")}
    assert main([*line.split(), "--overwrite"]) == 1
    assert "would overwrite" in capsys.readouterr().err
    assert {path: path.read_bytes() for path in before} == before


def test_positions_of_micro_manager_are_protected_with_a_copy_beside_them():
    for name, p in (("Pos0", 0), ("Pos1", 1), ("Pos0 - Copy", 0)):
        planes = {(p, 0, z, 0): image(20, 28) for z in range(2)}
        write_micromanager(f"a_MMStack_{name}.ome.tif", planes, {"Positions": 2, "Slices": 2})
    (series,) = open_series(Path("a_MMStack_Pos0.ome.tif"))
    assert (series.axes, "promises 2" in series.notes[0]) == ("ZYX", True)
    with pytest.raises(ValueError, match="would overwrite"):
        denoise_file("a_MMStack_Pos0.ome.tif", "a_MMStack_Pos1.ome.tif", overwrite=True)


def test_positions_of_a_sequence_are_protected_picked_or_not():
    Path("in").mkdir()
    for name in ("pos1_t0", "pos1_t1", "pos2_t0", "pos2_t1"):
        tifffile.imwrite(f"in/{name}.tif", image(20, 28))
    with pytest.raises(ValueError, match="would overwrite"):
        denoise_file("in", "in/pos2_t0.tif", sequence=True, series=1, overwrite=True)


def stop_after_two(done, _):
    if done == 2:
        raise KeyboardInterrupt


@pytest.mark.parametrize("is_finished", [False, True])
def test_resume_tells_inputs_of_one_size_and_time_apart(is_finished):
    data = image(12, 20, 28)
    tifffile.imwrite("a.tif", data)
    data[2, 5, 5] += 1
    tifffile.imwrite("b.tif", data)
    for name in ("a.tif", "b.tif"):
        os.utime(name, ns=(10**18, 10**18))
    if is_finished:
        denoise_file("a.tif", "out.zarr", **PLAIN)
    else:
        with pytest.raises(KeyboardInterrupt):
            denoise_file("a.tif", "out.zarr", progress=stop_after_two, **PLAIN)
    with pytest.raises((ValueError, FileExistsError), match=r"input has changed|exists"):
        denoise_file("b.tif", "out.zarr", resume=True, **PLAIN)
    denoise_file("a.tif", "out.zarr", resume=True, **PLAIN)


@pytest.mark.parametrize(
    "line",
    [
        "a.tif b.tif out_0.5",
        "a.tif out_0.5/",
        "a.tif out_0.5",
        "a.tif out.final/",
        "a.tif b.tif out.final",
    ],
)
def test_folder_with_a_dot_in_its_name(line):
    for name in ("a.tif", "b.tif"):
        tifffile.imwrite(name, image(20, 28))
    assert run(f"denoise {line}") == 0
    *inputs, folder = line.split()
    assert sorted(os.listdir(folder)) == inputs
    assert list(denoise_file("a.tif", "again_0.5/", **PLAIN)) == ["a.tif"]


@pytest.mark.parametrize("line", ["a.tif out.jpg", "a.tif out.tiif", "a.tif b.tif out.jpg"])
def test_format_that_is_not_written_is_no_folder(line):
    for name in ("a.tif", "b.tif"):
        tifffile.imwrite(name, image(20, 28))
    assert run(f"denoise {line}") == 1
    assert sorted(os.listdir()) == ["a.tif", "b.tif"]
