"""ND2, LIF, DV and CZI. Each file that a test writes is first read by the format's own library."""

import os
import pickle
import sys
import tracemalloc

import liffile
import mrc
import nd2
import numpy as np
import pytest
from measures import photons, rms
from round_trip import PLAIN, copied, image, pixels, steps, survives
from scenes import DATA, blobs, needs_data
from vendor_files import write_czi, write_dv, write_lif, write_lif_tiles, write_nd2

from napari_tvstokes import denoise_file
from napari_tvstokes.formats.reading import open_series
from napari_tvstokes.options.as_json import from_json

PLANE = {"Y": 0.2, "X": 0.2}
ALL = {"T": 2.5, "Z": 0.5, **PLANE}


@pytest.mark.parametrize("compress", [False, True])
def test_nd2_positions(tmp_path, compress):
    data = image(2, 2, 3, 2, 20, 27)  # TPZCYX
    stored = np.moveaxis(data, 3, -1)
    write_nd2(tmp_path / "a.nd2", stored, "TPZ", ("GFP", "α"), compress=compress)
    assert np.array_equal(nd2.imread(tmp_path / "a.nd2"), data)
    found = survives(tmp_path / "a.nd2", tmp_path, data.swapaxes(0, 1), "TZCYX", ALL, ("GFP", "α"))
    for each in (found, open_series(tmp_path / "out.tif")):
        assert [(s.name, s.stage["X"]) for s in each] == [("well 0", 0), ("well 1", 100)]
        assert each[0].channel_colours == ("FF0000", "00FF00")


def test_nd2_rgb_with_padded_rows_and_no_calibration(tmp_path):
    data = np.moveaxis(image(3, 20, 27, dtype="u1"), 0, -1)
    write_nd2(tmp_path / "a.nd2", data[..., ::-1], "", calibrated=False)
    survives(tmp_path / "a.nd2", tmp_path, [data], "YXS", {})


def test_nd2_that_was_stopped_gives_no_blank_frames(tmp_path):
    data = image(5, 3, 20, 27)
    write_nd2(tmp_path / "a.nd2", data[..., None], "TZ", stored=7)
    survives(tmp_path / "a.nd2", tmp_path, [data[:2]], "TZYX", ALL, ("a",), "2 of 5 frames")


@pytest.mark.parametrize("axes", ["TZCYX", "CTZYX", "TYCZX"])
def test_lif_in_any_order_with_equal_names(tmp_path, axes):
    data = [image(2, 3, 2, 20, 27, seed=seed) for seed in (0, 1)]
    stored = [each.transpose(["TZCYX".index(c) for c in axes]) for each in data]
    write_lif(tmp_path / "a.lif", [("cell", each, axes) for each in stored])
    with liffile.LifFile(tmp_path / "a.lif") as file:
        assert np.array_equal(file.images[-1].asarray(), stored[1])
    survives(tmp_path / "a.lif", tmp_path, data, "TZCYX", ALL, ("dye 0", "dye 1"))


def test_vendors_file_in_a_batch_becomes_ome_tiff(tmp_path):
    write_dv(tmp_path / "day.1.dv", image(1, 1, 1, 20, 27), "TZCYX")
    assert list(denoise_file(tmp_path, tmp_path / "results", **PLAIN)) == ["day.1.ome.tif"]


def test_lif_rgb_tiles(tmp_path):
    data = np.moveaxis(image(2, 3, 20, 27, dtype="u1"), 1, -1)
    write_lif(tmp_path / "a.lif", [("slide", data[..., ::-1], "MYXS")])
    with liffile.LifFile(tmp_path / "a.lif") as file:
        assert np.array_equal(file.images[0].asarray(), data)
    survives(tmp_path / "a.lif", tmp_path, data, "YXS", PLANE)


@pytest.mark.parametrize("name", ["a.lif", "a.czi"])
def test_xz_scan_is_denoised_as_a_plane(tmp_path, name):
    clean = blobs((60, 70))
    if name == "a.lif":
        write_lif(tmp_path / name, [("xz", photons(clean), "ZX")])
    else:
        write_czi(tmp_path / name, photons(clean).reshape(1, 1, 60, 1, 1, 70, 1))
    record = denoise_file(tmp_path / name, tmp_path / "out.tif", dtype="f4")
    chosen = from_json(record["series"][0]["settings"])[0].options()
    denoise_file(tmp_path / name, tmp_path / "again.zarr", **chosen)
    (result,), (again,) = open_series(tmp_path / "out.tif"), open_series(tmp_path / "again.zarr")
    assert np.array_equal(pixels(again), pixels(result))
    assert [result.scales[c].step for c in "ZX"] == pytest.approx([0.5, 0.2])
    assert rms(pixels(result, "ZX") - clean) < 0.5 * rms(photons(clean) - clean)


@pytest.mark.parametrize(("axes", "order"), [("CTZYX", "<"), ("TZCYX", ">"), ("TCZYX", "<")])
def test_dv(tmp_path, axes, order):
    data = image(3, 4, 2, 20, 27)
    stored = data.transpose(["TZCYX".index(c) for c in axes])
    write_dv(tmp_path / "a.dv", stored, axes, order)
    with mrc.DVFile(tmp_path / "a.dv") as file:
        assert (file.axes, np.array_equal(file.asarray(), stored[..., ::-1, :])) == (axes, True)
    survives(tmp_path / "a.dv", tmp_path, [data], "TZCYX", ALL, ("525 nm", "632 nm"))


def test_czi_scenes_compressed(tmp_path):
    data = image(2, 2, 3, 2, 20, 27)
    write_czi(tmp_path / "a.czi", data[..., None], ("GFP", "DAPI"), "zstd1:ExplicitLevel=1")
    survives(
        tmp_path / "a.czi", tmp_path, data, "TZCYX", {"Z": 0.5, **PLANE}, ("GFP", "DAPI"), tile=16
    )


def test_czi_that_was_stopped_after_one_frame(tmp_path):
    data = image(1, 2, 3, 1, 20, 27)
    write_czi(tmp_path / "a.czi", data[:, :1, ..., None])
    stored = (tmp_path / "a.czi").read_bytes()
    (tmp_path / "a.czi").write_bytes(stored.replace(b"<SizeT>1<", b"<SizeT>9<"))
    (result,) = copied(tmp_path / "a.czi", tmp_path / "out.tif", "1 of 9 frames")
    assert np.array_equal(pixels(result), data[0, 0, :, 0])


def test_czi_rgb(tmp_path):
    data = np.moveaxis(image(3, 20, 27, dtype="u1"), 0, -1)
    write_czi(tmp_path / "a.czi", data[None, None, None, None, ..., ::-1])
    survives(tmp_path / "a.czi", tmp_path, [data], "YXS", PLANE)


def test_czi_with_an_old_library_names_the_version(tmp_path, monkeypatch):
    (tmp_path / "a.czi").write_bytes(b"ZISRAWFILE".ljust(200, b"\0"))
    pytest.importorskip("pylibCZIrw")
    monkeypatch.delattr("pylibCZIrw.czi.CziReader.enumerate_subblocks")
    monkeypatch.delitem(sys.modules, "napari_tvstokes.formats.readers.czi", raising=False)
    with pytest.raises(ValueError, match=r"needs pylibCZIrw 6\.1 or later"):
        open_series(tmp_path / "a.czi")


def test_czi_without_its_extra_names_it(tmp_path, monkeypatch):
    (tmp_path / "a.czi").write_bytes(b"ZISRAWFILE".ljust(200, b"\0"))
    monkeypatch.setitem(sys.modules, "pylibCZIrw", None)
    monkeypatch.delitem(sys.modules, "napari_tvstokes.formats.readers.czi", raising=False)
    with pytest.raises(ValueError, match=r"needs an extra library: pip install .pylibCZIrw"):
        open_series(tmp_path / "a.czi")


WRITERS = {
    "a.nd2": lambda path, data: write_nd2(path, data[..., None], "T"),
    "a.lif": lambda path, data: write_lif(path, [("a", data, "TYX")]),
    "a.dv": lambda path, data: write_dv(path, data[:, None, None], "TZCYX"),
    "a.czi": lambda path, data: write_czi(path, data[None, :, None, None, ..., None]),
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("share", [0.05, 0.45, 0.85])
def test_cut_file_is_refused(tmp_path, name, share):
    WRITERS[name](tmp_path / name, image(7, 40, 50))
    os.truncate(tmp_path / name, int(share * os.path.getsize(tmp_path / name)))
    with pytest.raises(ValueError, match="truncated"):
        denoise_file(tmp_path / name, tmp_path / "out.tif", **PLAIN)
    assert os.listdir(tmp_path) == [name]


@pytest.mark.parametrize("name", WRITERS)
def test_reading_is_lazy_and_pickles_small(tmp_path, name):
    data = image(60, 100, 130)
    WRITERS[name](tmp_path / name, data)
    open_series(tmp_path / name)  # imports the reader
    tracemalloc.start()
    (series,) = open_series(tmp_path / name)
    window = series.array[41, 10:30, ::-2]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.array_equal(window, data[41, 10:30, ::-2])
    assert peak < data.nbytes / 4
    assert len(sent := pickle.dumps(series.array)) < 1000
    assert np.array_equal(pickle.loads(sent)[7], data[7])


REAL = {  # the count of images, and of the last its sizes, steps and first channel
    "nikon_cluster.nd2": (1, "T3 Z10 C2 Y31 X38", {"X": 0.1678, "Z": 0.5}, "5-FAM/pH 9.0"),
    "zeiss_two_positions.czi": (2, "T3 Z3 C4 Y32 X32", {"X": 0.6205, "Z": 2.54}, "AF647"),
    "zeiss_stack.lsm": (1, "Y512 X512", {"X": 0.6919}, "ChS1"),
    "leica_sweep.lif": (3, "T2 Z11 C10 Y64 X64", {"X": 0.1048, "Z": 0.5002, "T": 80.91}, "550 nm"),
    "deltavision_toxo.dv": (1, "C2 Z17 Y128 X128", {"X": 0.1326, "Z": 0.3}, "525 nm"),
    "metaseries.tif": (1, "Y512 X512", {"X": 1.3668}, "FITC_05"),
    "prairie": (3, "T4 C2 Y128 X128", {"X": 4.053}, "Ch1"),
    "ome_master": (1, "Z5 Y24 X18", {}, None),
    "ome_companion": (1, "Z5 Y24 X18", {}, None),
    "sequence": (1, "T12 Y190 X211", {}, None),
    "v01.zarr": (1, "C2 Y16 X16", {}, None),
    "v02_nested.zarr": (1, "C2 Y16 X16", {}, None),
    "v04_plate.zarr": (1, "C2 Y1080 X1280", {"X": 0.1625}, "some-label-1"),
    "v05_zyx.zarr": (1, "Z2 Y4 X4", {"X": 1}, "Channel:0"),
}


@needs_data
@pytest.mark.parametrize("name", REAL)
def test_files_from_microscopes(tmp_path, name):
    if name.endswith(".czi"):
        pytest.importorskip("pylibCZIrw")
    output = "out.zarr" if name in ("v04_plate.zarr", "prairie") else "out.tif"
    (count, sizes, calibration, channel), path = REAL[name], DATA / "vendors" / name
    found = copied(path, tmp_path / output, sequence=name == "sequence")
    last, original = found[-1], open_series(path)[-1]
    assert len(found) == count
    assert {f"{c}{n}" for c, n in zip(last.axes, last.array.shape, strict=True) if n > 1} == set(
        sizes.split()
    )
    assert {c: last.scales[c].step for c in calibration} == pytest.approx(calibration, 1e-3)
    assert next(iter(last.channel_names), None) == channel
    assert np.array_equal(pixels(last, original.axes), pixels(original))
    assert last.array.shape != original.array.shape or steps(last) == steps(original).expected


@pytest.mark.parametrize(
    ("flags", "x", "y"),
    [('FlipX="0"', 1100, 2030), ('FlipX="1"', -1100, 2030), ('SwapXY="1" FlipY="1"', 2030, -1100)],
)
def test_lif_tiles_lie_along_the_images_axes(tmp_path, flags, x, y):
    write_lif_tiles(tmp_path / "a.lif", flags)
    assert open_series(tmp_path / "a.lif")[1].stage == pytest.approx({"X": x, "Y": y})


def test_lif_frames_that_are_uneven(tmp_path):
    ticks = " ".join(
        f"{10**17 + round(t * 1e7):x}" for t in (0, 0.1, 0.2, 0.3, 5, 12.5) for _ in "ZZ"
    )
    write_lif(
        tmp_path / "a.lif",
        [("a", image(6, 2, 20, 28), "TZYX", f"<TimeStampList>{ticks}</TimeStampList>")],
    )
    (series,) = open_series(tmp_path / "a.lif")
    assert (series.scales["T"].step, "0.1 to 7.5 s apart" in series.notes[0]) == (0.1, True)


def test_czi_slices_that_were_skipped_are_blank(tmp_path):
    czi, data = pytest.importorskip("pylibCZIrw.czi"), image(6, 20, 28)
    with czi.create_czi(str(tmp_path / "a.czi")) as file:
        for z in (0, 1, 4, 5):
            file.write(data[z], plane={"Z": z})
    (series,), data[2:4] = open_series(tmp_path / "a.czi"), 0
    assert np.array_equal(pixels(series), data)
    assert "left blank" in series.notes[0]


@needs_data
def test_positions_are_those_of_the_first_pixel():
    czi = pytest.importorskip("pylibCZIrw.czi")
    with czi.open_czi(str(path := DATA / "vendors" / "zeiss_two_positions.czi")) as file:
        corners = [box.x for box in file.scenes_bounding_rectangle.values()]
    assert [s.stage["X"] / s.scales["X"].step for s in open_series(path)] == pytest.approx(
        corners, abs=1
    )
    (series,) = open_series(path := DATA / "vendors" / "nikon_cluster.nd2")
    with nd2.ND2File(path) as file:
        matrix = np.reshape(
            file.metadata.channels[0].volume.pixelToStageTransformationMatrix, (2, 3)
        )
        centre = file.frame_metadata(0).channels[0].position.stagePositionUm[:2]
    first = [series.stage[c] / series.scales[c].step for c in "XY"]
    assert matrix[:, :2] @ np.add(first, (38 / 2, 31 / 2)) == pytest.approx(centre, abs=0.01)


def test_nd2_without_a_z_drive_has_no_depth(tmp_path):
    write_nd2(tmp_path / "a.nd2", image(2, 20, 28)[..., None], "P")
    assert [set(series.stage) for series in open_series(tmp_path / "a.nd2")] == [{"X", "Y"}] * 2
