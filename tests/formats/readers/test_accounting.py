"""Every stored plane has its place or is named, and every step is one that the file means."""

import json
import subprocess
import sys

import numpy as np
import pytest
import tifffile
import zarr
from round_trip import PLAIN, copied, image, link_or_skip, pixels, steps, survives
from vendor_files import (
    DV_ORDERS,
    in_file,
    ome_xml,
    write_dv,
    write_micromanager,
    write_nd2,
    write_ndtiff,
    write_scanimage,
)

from napari_tvstokes import denoise, denoise_file
from napari_tvstokes.formats.readers import lazy_planes as lazy
from napari_tvstokes.formats.reading import open_series

SIZE = {"SizeY": 20, "SizeX": 28}
PLANE = {"Y": 0.2, "X": 0.2}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "in.tif"


def write_ome(path, data, *images):
    tifffile.imwrite(path, data, description=ome_xml(*images), metadata=None, photometric=1)


def only(path):
    (series,) = open_series(path)
    return series


def test_edited_copy_gives_its_own_pixels(tmp_path):
    described = ("a", {**SIZE, "SizeZ": 2, "PhysicalSizeZ": 0.4}, in_file("raw.ome.tif"))
    write_ome(tmp_path / "raw.ome.tif", image(2, 20, 28), described)
    write_ome(tmp_path / "copy.ome.tif", edited := image(2, 20, 28) + 100, described)
    survives(tmp_path / "copy.ome.tif", tmp_path, [edited], "ZYX", {"Z": 0.4})


def test_set_that_lacks_the_named_file_is_not_its_set(tmp_path):
    places = "".join(in_file(f"z{z}.ome.tif", FirstZ=z, IFD=0) for z in range(2))
    for k, name in enumerate(("z0", "z1", "copy")):
        write_ome(
            tmp_path / f"{name}.ome.tif", image(20, 28) + k, ("a", {**SIZE, "SizeZ": 2}, places)
        )
    (result,) = copied(tmp_path / "copy.ome.tif", tmp_path / "out.tif", "no part of")
    assert np.array_equal(pixels(result), image(20, 28) + 2)


def test_set_through_a_link_and_without_one_of_its_images(tmp_path):
    described = [(name, SIZE, in_file(f"{name}.ome.tif")) for name in "abc"]
    (tmp_path / "real").mkdir()
    for k, name in enumerate("bc"):
        write_ome(tmp_path / "real" / f"{name}.ome.tif", image(20, 28) + k, *described)
    link_or_skip(tmp_path / "link", tmp_path / "real")
    found = open_series(tmp_path / "link" / "c.ome.tif")
    assert [series.name for series in found] == ["b", "c"]
    assert np.array_equal(pixels(found[1]), image(20, 28) + 1)
    assert [note[:12] for note in found[0].notes] == ["Of its set, ", "The header p"]


def test_set_of_a_colour_image_and_a_grey_one(tmp_path):
    described = [("rgb", {**SIZE, "SizeC": 3}, in_file("x.ome.tif"))]
    described += [("grey", {**SIZE, "SizeC": 2, "SizeZ": 3}, in_file("b.ome.tif"))]
    rgb = np.moveaxis(image(3, 20, 28), 0, -1)
    tifffile.imwrite(tmp_path / "x.ome.tif", rgb, description=ome_xml(*described), metadata=None)
    write_ome(tmp_path / "b.ome.tif", image(6, 20, 28), *described)
    found = open_series(tmp_path / "b.ome.tif")
    assert [(series.axes, series.notes) for series in found] == [("YXS", ()), ("ZCYX", ())]


def test_file_of_a_set_that_is_not_read_with_it_gets_a_job_and_is_protected(tmp_path):
    described = [
        ("a", SIZE, in_file("a.ome.tif")),
        ("b", SIZE | {"SizeY": 9}, in_file("b.ome.tif")),
    ]
    for name in "ab":
        write_ome(tmp_path / f"{name}.ome.tif", image(20, 28), *described)
    with pytest.warns(UserWarning, match="nothing is read from b|promises|plain TIFF"):
        assert len(denoise_file(tmp_path, tmp_path / "out", **PLAIN)) == 2
    for first, second in ("ab", "ba"):
        with pytest.raises(ValueError, match="would overwrite"):
            denoise_file(
                tmp_path / f"{first}.ome.tif", tmp_path / f"{second}.ome.tif", overwrite=True
            )


@pytest.mark.parametrize(("end", "axes"), [(0.2, "THYX"), (0.4, "TYX")])
def test_axis_nested_in_time(path, end, axes):
    stamps = "".join(f'<Plane TheT="{t}" DeltaT="{t // 3 * 10 + t % 3 / 10}"/>' for t in range(12))
    xml = ome_xml(("a", {**SIZE, "SizeT": 12, "TimeIncrement": 10}, "<TiffData/>" + stamps))
    modulo = (
        '<AnnotationRef ID="m"/></Image><StructuredAnnotations><XMLAnnotation ID="m" Namespace='
        f'"modulo"><Value><Modulo><ModuloAlongT Type="lifetime" Start="0" Step="0.1" End="{end}"/>'
        "</Modulo></Value></XMLAnnotation></StructuredAnnotations>"
    )
    tifffile.imwrite(
        path, image(12, 20, 28), description=xml.replace("</Image>", modulo), metadata=None
    )
    assert (only(path).axes, only(path).scales["T"].step, only(path).notes) == (axes, 10, ())
    assert np.array_equal(
        pixels(only(path)),
        image(12, 20, 28).reshape(4 if "H" in axes else 12, -1, 20, 28).squeeze(),
    )


def test_page_that_is_compressed_unlike_the_first_is_refused(path):
    with tifffile.TiffWriter(path) as file:
        for t, plane in enumerate(image(3, 20, 28)):
            xml = ome_xml(("a", {**SIZE, "SizeT": 3}, "<TiffData/>")) if not t else None
            file.write(
                plane, description=xml, metadata=None, compression="zlib" if t == 1 else None
            )
    with pytest.raises(ValueError, match="differ in size or compression"):
        open_series(path)


def test_plane_count_of_0_is_no_planes(path):
    empty = ("empty", {**SIZE, "SizeT": 3}, '<TiffData IFD="0" PlaneCount="0"/>')
    write_ome(path, image(3, 20, 28), empty, ("real", {**SIZE, "SizeZ": 3}, "<TiffData/>"))
    assert (only(path).name, only(path).axes) == ("real", "ZYX")
    assert "promises 2 images" in only(path).notes[0]


@pytest.mark.parametrize(("ifds", "told"), [("01", "1 of its 3 planes"), ("0120", "1 are repeats")])
def test_planes_that_are_unused_or_used_twice_are_named(path, tmp_path, ifds, told):
    places = "".join(f'<TiffData IFD="{k}" FirstT="{t}"/>' for t, k in enumerate(ifds))
    write_ome(path, data := image(3, 20, 28), ("a", {**SIZE, "SizeT": len(ifds)}, places))
    (result,) = copied(path, tmp_path / "out.tif", told)
    assert np.array_equal(pixels(result), data[list(map(int, ifds))])


def test_one_plane_in_every_place_is_refused(path):
    places = "".join(f'<TiffData IFD="0" FirstT="{t}"/>' for t in range(3))
    write_ome(path, image(3, 20, 28), ("a", {**SIZE, "SizeT": 3}, places))
    with pytest.raises(ValueError, match="misplace its planes"):
        open_series(path)


@pytest.mark.parametrize("channels", [1, 3])
def test_samples_that_the_xml_does_not_state(path, channels):
    data = np.moveaxis(image(2, 3, 20, 28), 1, -1)
    xml = ome_xml(("a", {**SIZE, "SizeT": 2, "SizeC": channels}, "<TiffData/>"))
    tifffile.imwrite(path, data, description=xml, metadata=None, photometric="rgb")
    assert (only(path).axes, only(path).notes) == ("TYXS", ())
    assert np.array_equal(pixels(only(path)), data)


def test_resolution_in_the_unit_of_tifffiles_json(path, tmp_path):
    info = {"axes": "ZYX", "unit": "um", "spacing": 0.6}
    tifffile.imwrite(path, image(5, 20, 28), resolution=(5, 5), metadata=info)
    survives(path, tmp_path, [image(5, 20, 28)], "ZYX", {"Z": 0.6, **PLANE})
    tifffile.imwrite(path, image(5, 20, 28), resolution=(127000, 127000), metadata=info)
    assert steps(only(path)) == {"Z": 0.6, **PLANE}


@pytest.mark.parametrize(
    "options",
    [
        {"resolution": (2**32 - 1,) * 2, "resolutionunit": "centimeter"},
        {"resolution": (2**32 - 1,) * 2, "resolutionunit": "inch"},
        {"resolution": (2**32 - 1,) * 2, "imagej": True, "metadata": {"axes": "ZYX", "unit": "um"}},
        {"resolution": (5, 5)},
        {"resolution": (5, 50000), "imagej": True, "metadata": {"axes": "ZYX", "unit": "um"}},
    ],
)
def test_pixel_that_no_microscope_has_is_dropped(path, tmp_path, options):
    tifffile.imwrite(path, image(5, 20, 28), **{"metadata": {"axes": "ZYX"}} | options)
    survives(path, tmp_path, [image(5, 20, 28)], "ZYX", {}, warning="No microscope has")


@pytest.mark.parametrize("order", [*DV_ORDERS])
def test_dv_positions_in_every_order(tmp_path, order):
    data = image(2, 3, 4, 5, 6, 7)
    stored = data.transpose(["PTZCYX".index(c) for c in order[::-1] + "YX"])
    write_dv(tmp_path / "a.dv", stored, order[::-1] + "YX", "<>"[order[0] == "Z"])
    found = open_series(tmp_path / "a.dv")
    assert np.array_equal([pixels(series, "TZCYX") for series in found], data)
    assert [(s.name, s.scales["T"].step, s.notes) for s in found] == [
        (f"position {k}", 2.5, ()) for k in (1, 2)
    ]


@pytest.mark.parametrize(
    ("stage", "count"), [((5, 300, 600), 3), (np.arange(6), 1), ((0, *[50] * 5), 1)]
)
def test_old_dv_has_positions_if_the_stage_goes_round(tmp_path, stage, count):
    write_dv(tmp_path / "a.dv", data := image(6, 2, 1, 20, 28), "TZCYX", stage=stage)
    found = [pixels(series, "TZCYX") for series in open_series(tmp_path / "a.dv")]
    assert np.array_equal(found, [data[k::count] for k in range(count)])


def scanimage(slices, repeats, averaged, flyback):
    stack = {"enable": "true", "actualNumSlices": slices, "framesPerSlice": repeats}
    stack |= {"actualNumVolumes": 4, "numFramesPerVolume": slices * repeats}
    stack |= {"numFramesPerVolumeWithFlyback": slices * repeats + flyback, "stackZStepSize": 4}
    rest = {"hFastZ.enable": "true", "hScan2D.logAverageFactor": averaged}
    rest |= {"hRoiManager.scanFrameRate": 10, "hChannels.channelSave": 1}
    return {f"hStackManager.{key}": value for key, value in stack.items()} | rest


@pytest.mark.parametrize(
    ("slices", "repeats", "averaged", "flyback", "step"),
    [(3, 2, 2, 2, 0.8), (3, 4, 4, 8, 2.0), (1, 1, 1, 1, 0.2), (1, 3, 1, 1, 0.4 / 3)],
)
def test_scanimage_averages_and_flyback(path, slices, repeats, averaged, flyback, step):
    data = image(4, (slices * repeats + flyback) // averaged, 20, 28, dtype="i2")
    write_scanimage(path, data.reshape(-1, 20, 28), scanimage(slices, repeats, averaged, flyback))
    kept = data[:, : slices * repeats // averaged].reshape(-1, slices, 20, 28)
    assert np.array_equal(pixels(only(path), "TZYX"), kept)
    assert only(path).scales["T"].step == pytest.approx(step)
    assert [note[2:9] for note in only(path).notes] == ["flyback"]


def test_scanimage_averages_that_run_across_volumes_are_no_volumes(path, tmp_path):
    write_scanimage(path, data := image(14, 20, 28, dtype="i2"), scanimage(3, 2, 2, 1))
    (result,) = copied(path, tmp_path / "out.tif", "they mix slices")
    assert np.array_equal(pixels(result), data)


def test_scanimage_slices_at_listed_depths_get_no_step(path):
    settings = scanimage(3, 1, 1, 0) | {"hStackManager.zs": "[0 10 50]"}
    write_scanimage(path, image(12, 20, 28, dtype="i2"), settings)
    assert ("Z" in only(path).scales, "10 to 40 µm" in only(path).notes[0]) == (False, True)


SKIPS = {  # frames, slices, channels, and where the last channel was taken
    "first slice": (2, 3, 2, np.s_[:, 0]),
    "first of two slices": (3, 2, 2, np.s_[:, 0]),
    "middle slice of one stack": (1, 3, 3, np.s_[:, 1]),
    "first of two frames": (2, 3, 2, np.s_[0]),
    "every other frame": (4, 1, 2, np.s_[::2]),
}


@pytest.mark.parametrize("kind", ["tif", "czi"])
@pytest.mark.parametrize("skip", SKIPS)
def test_channel_that_skips_loses_no_plane(tmp_path, kind, skip):
    *sizes, where = SKIPS[skip]
    taken, source = np.ones(sizes, bool), tmp_path / f"a_MMStack.{kind}"
    taken[..., -1] = False
    taken[..., -1][where] = True
    data = image(*sizes, 20, 28) * taken[..., None, None]
    places = list(map(tuple, np.argwhere(taken).tolist()))
    if kind == "tif":
        summary = dict(zip(("Frames", "Slices", "Channels"), sizes, strict=True))
        write_micromanager(source, {(0, *place): data[place] for place in places}, summary)
    else:
        with pytest.importorskip("pylibCZIrw.czi").create_czi(str(source)) as file:
            for place in places:
                file.write(data[place][..., None], plane=dict(zip("TZC", place, strict=True)))
    (result,) = copied(source, tmp_path / "out.tif", "The others are left blank")
    assert np.array_equal(pixels(result, "TZCYX"), data)


def test_ndtiff_images_of_two_sizes(tmp_path):
    large, small = image(3, 20, 28), image(3, 12, 16)
    cameras = {"wide": large, "narrow": small}
    images = [({"time": t, "channel": c}, cameras[c][t]) for t in range(3) for c in cameras]
    found = open_series(write_ndtiff(tmp_path / "run", images))
    assert [(s.axes, s.channel_names) for s in found] == [("TYX", (c,)) for c in cameras]
    assert all(map(np.array_equal, map(pixels, found), cameras.values()))


@pytest.mark.parametrize("described", [False, True])
def test_jpeg_pages_with_tables_of_their_own(path, described):
    from PIL import Image, TiffImagePlugin

    xml = ome_xml(("a", {"SizeY": 32, "SizeX": 48, "SizeT": 2, "Type": "uint8"}, "<TiffData/>"))
    with path.open("w+b") as raw:
        file = TiffImagePlugin.AppendingTiffWriter(raw)
        for plane, quality in zip(image(2, 32, 48, dtype="u1"), (95, 30), strict=True):
            options = {"compression": "jpeg", "quality": quality, "description": xml * described}
            Image.fromarray(plane).save(file, "TIFF", **options)
            file.newFrame()
        del file  # Pillow closes it again when it is collected, which needs the open file
    with tifffile.TiffFile(path) as file:
        assert file.pages[0].jpegtables != file.pages[1].jpegtables
        assert np.array_equal(pixels(only(path)), [page.asarray() for page in file.pages])


@pytest.mark.parametrize(
    ("intervals", "step", "is_uneven"),
    [
        ([3.2] * 9, 3.2, False),
        ([0.5] * 9, 0.5, False),
        ([2.005] * 9, 2, False),
        ([2] * 50 + [2.6] * 70, 2.6, True),
        ([2] * 60 + [9] + [2] * 9, 2, True),
    ],
)
@pytest.mark.parametrize("kind", ["ome", "micromanager"])
def test_time_step_is_the_real_one(path, kind, intervals, step, is_uneven):
    seconds, data = np.cumsum([0, *intervals]), np.zeros((len(intervals) + 1, 20, 28), "u2")
    if kind == "ome":
        stamps = (
            f'<Plane TheT="{t}" TheZ="0" TheC="0" DeltaT="{s}"/>' for t, s in enumerate(seconds)
        )
        stated = {**SIZE, "SizeT": len(data), "TimeIncrement": 2000, "TimeIncrementUnit": "ms"}
        write_ome(path, data, ("a", stated, "<TiffData/>" + "".join(stamps)))
    else:
        planes = {(0, t, 0, 0): plane for t, plane in enumerate(data)}
        write_micromanager(path, planes, {"Frames": len(data), "Interval_ms": 2000}, seconds)
    assert only(path).scales["T"].size == pytest.approx(step)
    assert ["s apart" in note for note in only(path).notes] == [True] * is_uneven


def test_value_calibration_is_kept_or_named(path, tmp_path):
    info = {"cf": 0, "c0": -100, "c1": 0.5, "vunit": "photons"}
    tifffile.imwrite(path, image(20, 28), imagej=True, metadata=info)
    copied(path, tmp_path / "out.tif")
    with tifffile.TiffFile(tmp_path / "out.tif") as file:
        assert file.imagej_metadata.items() >= info.items()
    for name, dtype in (
        ("out.ome.tif", None),
        ("out.zarr", None),
        ("a.png", None),
        ("a.tif", "f4"),
    ):
        copied(path, tmp_path / name, "c0=-100, c1=0.5, vunit=photons", dtype=dtype)


def placement(group):
    (multiscale,) = json.loads((group / ".zattrs").read_text())["multiscales"]
    changes = multiscale["datasets"][0]["coordinateTransformations"]
    return {change["type"]: change[change["type"]] for change in changes}


@pytest.mark.parametrize("step", [1, 0.2])
def test_labels_lie_on_the_result_and_further_arrays_are_named(tmp_path, step):
    store = zarr.open_group(tmp_path / "in.zarr", mode="w", zarr_format=2)
    axes = [{"name": c, "type": "space"} | ({"unit": "um"} if step != 1 else {}) for c in "yx"]
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [step] * 2}]}
    store.create_group("labels").attrs["labels"] = ["cells"]
    for group in (store, store.create_group("labels/cells")):
        group["0"], group.attrs["multiscales"] = (
            image(20, 28),
            [{"axes": axes, "datasets": [level]}],
        )
    store["flatfield"] = image(20, 28)
    store.create_group("OME")
    plane = '<Plane TheT="0" TheZ="0" TheC="0" PositionX="500" PositionY="-30"/>'
    xml = ome_xml(("a", {**SIZE, "PhysicalSizeX": 0.2, "PhysicalSizeY": 0.2}, plane))
    (tmp_path / "in.zarr/OME/METADATA.ome.xml").write_text(xml)
    copied(tmp_path / "in.zarr", tmp_path / "out.zarr", "no levels of it: flatfield")
    expected = {"scale": [0.2, 0.2], "translation": [-30, 500]}
    assert placement(tmp_path / "out.zarr") == expected
    assert placement(tmp_path / "out.zarr/labels/cells") == expected


@pytest.mark.parametrize("names", [("row", "col", "channel"), ("dim_0", "dim_1", "band")])
def test_zarr_with_other_names_for_its_axes(tmp_path, names):
    data = np.moveaxis(image(2, 20, 28), 0, -1)
    zarr.create_array(tmp_path / "in.zarr", data=data, dimension_names=names)
    denoise_file(tmp_path / "in.zarr", tmp_path / "out.tif", **PLAIN)
    expected = denoise(data, axes="YXC", dtype="u2", **PLAIN)
    assert np.array_equal(pixels(only(tmp_path / "out.tif"), "YXC"), expected)


def test_positions_of_a_sequence_keep_their_numbers(tmp_path):
    for p, t in ((3, 0), (3, 1), (4, 0), (4, 1)):
        tifffile.imwrite(tmp_path / f"pos{p}_t{t}.tif", image(20, 28))
    assert [series.name for series in open_series(tmp_path)] == ["position 3", "position 4"]


def test_window_is_read_in_parts(tmp_path, monkeypatch):
    monkeypatch.setattr(lazy, "_LONGEST_READ", 100)
    write_dv(tmp_path / "a.dv", data := image(2, 1, 1, 20, 28), "TZCYX", ">")
    assert np.array_equal(only(tmp_path / "a.dv").array[:, 3:18, 5:], data[:, 0, 0, 3:18, 5:])


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces the limit.")
def test_files_larger_than_the_address_space(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", shape=(800, 2048, 2048), dtype="u2")  # 6.7 GB, sparse
    write_nd2(tmp_path / "a.nd2", image(2, 20, 28)[..., None], "T")
    small = (tmp_path / "a.nd2").read_bytes()
    with open(tmp_path / "a.nd2", "r+b") as file:
        file.seek(7 * 2**30)
        file.write(small[-40:])  # which points to the map of chunks
    code = (
        "import resource, sys, pathlib; resource.setrlimit(resource.RLIMIT_AS, (2**32, 2**32))\n"
        "from napari_tvstokes.formats.reading import open_series\n"
        "for name in sys.argv[1:]: print(open_series(pathlib.Path(name))[0].array[:, 9, 9].sum())"
    )
    command = [sys.executable, "-c", code, tmp_path / "a.tif", tmp_path / "a.nd2"]
    sums = subprocess.run(command, capture_output=True, check=True).stdout.split()
    assert list(map(int, sums)) == [0, image(2, 20, 28)[:, 9, 9].sum()]
