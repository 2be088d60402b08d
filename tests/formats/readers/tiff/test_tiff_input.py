"""TIFF files as microscopes and programs write them."""

import logging
import os

import numpy as np
import pytest
import tifffile
from round_trip import PLAIN, copied, image, pixels, steps, survives
from vendor_files import ome_xml, write_micromanager, write_scanimage

from napari_tvstokes import denoise, denoise_file
from napari_tvstokes.formats.reading import open_series
from napari_tvstokes.jobs.request import list_jobs

SIZE = {"SizeY": 20, "SizeX": 28}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "in.tif"


@pytest.mark.parametrize(
    "options",
    [
        {"resolution": (72, 72), "resolutionunit": "inch"},
        {"resolution": (96, 96), "resolutionunit": "inch", "metadata": None},
        {"resolution": (37.795, 37.795), "resolutionunit": "centimeter"},
        {"resolution": (72, 72), "imagej": True, "metadata": {"unit": "inch"}},
    ],
)
def test_screen_resolution_is_no_pixel_size(path, tmp_path, options):
    tifffile.imwrite(path, image(20, 28), **options)
    survives(path, tmp_path, [image(20, 28)], "YX", {})


@pytest.mark.parametrize("how", ["flag", "subifd", "unmarked"])
def test_reduced_copy_is_no_series(path, how):
    full = image(64, 96)
    with tifffile.TiffWriter(path) as file:
        file.write(full, subifds=1 if how == "subifd" else None, metadata=None)
        file.write(full[::2, ::2], subfiletype=int(how != "unmarked"), metadata=None)
    (series,) = open_series(path)
    assert np.array_equal(pixels(series), full)


def test_another_image_of_half_the_size_is_a_series(path):
    with tifffile.TiffWriter(path) as file:
        for each in (image(64, 96), image(32, 48) + 200):
            file.write(each, metadata=None)
    assert [series.array.shape for series in open_series(path)] == [(64, 96), (32, 48)]


@pytest.mark.parametrize("one_file", [True, False])
def test_micromanager_positions(tmp_path, one_file):
    data = image(2, 3, 2, 2, 20, 28)  # PTZCYX
    summary = {"Positions": 2, "Frames": 3, "Slices": 2, "Channels": 2, "ChNames": ["DAPI", "Cy5"]}
    summary |= {"Interval_ms": 1500, "z-step_um": -0.75, "PixelSize_um": 0.325}
    (folder := tmp_path / "run").mkdir()
    for k, positions in enumerate([(0, 1)] if one_file else [(0,), (1,)]):
        places = [(p, t, z, c) for t, p, z, c in np.ndindex(3, 2, 2, 2) if p in positions]
        write_micromanager(
            folder / f"a_MMStack_Pos{k}.ome.tif", {p: data[p] for p in places}, summary
        )
    (job,) = list_jobs([folder], False)
    calibration = {"T": 1.5, "Z": 0.75, "Y": 0.325, "X": 0.325}
    found = survives(job.input, tmp_path, data, "TZCYX", calibration, ("DAPI", "Cy5"))
    assert [(series.name, series.stage["X"]) for series in found] == [("Pos0", 0), ("Pos1", 100)]


SCANIMAGE = {
    "hChannels.channelSave": 1,
    "hFastZ.enable": "true",
    "hRoiManager.scanFrameRate": 30,
    "hStackManager.framesPerSlice": 1,
    "hStackManager.numSlices": 3,
    "hStackManager.stackZStepSize": 4,
}


def test_scanimage_volumes(path, tmp_path):
    data = image(6, 3, 20, 28, dtype="i2")
    write_scanimage(path, data.reshape(18, 20, 28), SCANIMAGE)
    survives(path, tmp_path, [data], "TZYX", {"T": 0.1, "Z": 4})


def test_scanimage_channels_and_flyback(path, tmp_path):
    data = image(2, 4, 2, 20, 28, dtype="i2")
    more = {"hChannels.channelSave": "[1;3]", "hFastZ.numDiscardFlybackFrames": 1}
    write_scanimage(path, data.reshape(-1, 20, 28), SCANIMAGE | more)
    survives(path, tmp_path, [data[:, :3]], "TZCYX", {"T": 4 / 30, "Z": 4}, warning="flyback")


def stopped_imagej(path, data):
    header = tifffile.imagej_description((100, *data.shape[1:]), axes="TYX")
    tifffile.imwrite(path, data, description=header, metadata=None, photometric="minisblack")


def stopped_run_of_pixels(path, data):
    tifffile.imwrite(path, np.resize(data, (100, 20, 28)), imagej=True, metadata={"axes": "TYX"})
    with tifffile.TiffFile(path) as file:
        end = file.series[0].dataoffset + data.nbytes
    os.truncate(path, end)


def stopped_ome(path, data):
    xml = ome_xml(("a", {**SIZE, "SizeT": 100}, "<TiffData/>"))
    tifffile.imwrite(path, data, description=xml, metadata=None)


@pytest.mark.parametrize("write", [stopped_imagej, stopped_run_of_pixels, stopped_ome])
def test_stopped_acquisition(path, tmp_path, write):
    write(path, data := image(9, 20, 28))
    survives(path, tmp_path, [data], "TYX", {}, warning="9 of 100 frames")
    with tifffile.TiffFile(path) as file:
        inside = file.pages.first.dataoffsets[0] + data.nbytes - 100
    os.truncate(path, inside)
    with pytest.raises(ValueError, match="truncated"):
        open_series(path)


def test_unfinished_volume_is_left_out(path, tmp_path):
    xml = ome_xml(("a", {**SIZE, "SizeT": 12, "SizeZ": 3}, '<TiffData PlaneCount="36"/>'))
    tifffile.imwrite(path, data := image(7, 20, 28), description=xml, metadata=None)
    whole = data[:6].reshape(2, 3, 20, 28)
    survives(path, tmp_path, [whole], "TZYX", {}, warning="promises 36 planes, and 7 are")


@pytest.mark.parametrize("options", [{"metadata": None, "compression": "lzw"}, {"ome": True}])
@pytest.mark.parametrize("lost", [1, 2000])
def test_cut_file_is_refused_with_the_logger_silenced(path, options, lost):
    tifffile.imwrite(path, image(9, 20, 28), **options)
    os.truncate(path, os.path.getsize(path) - lost)
    logging.disable()
    try:
        with pytest.raises(ValueError, match="truncated"):
            open_series(path)
    finally:
        logging.disable(logging.NOTSET)


@pytest.mark.parametrize("master", ["z0.ome.tif", "set.companion.ome"])
def test_any_file_of_a_set_gives_the_whole_set_once(tmp_path, master):
    data, folder = image(3, 20, 28), tmp_path / "set"
    folder.mkdir()
    places = "".join(
        f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1"><UUID FileName="z{z}.ome.tif">urn:uuid:{z}'
        "</UUID></TiffData>"
        for z in range(3)
    )
    xml = ome_xml(("a", {**SIZE, "SizeZ": 3, "PhysicalSizeZ": 0.4}, places))
    pointer = ome_xml().replace("</OME>", f'<BinaryOnly MetadataFile="{master}"/></OME>')
    (folder / master).write_text(xml)
    for z, name in enumerate(f"z{z}.ome.tif" for z in range(3)):
        text = xml if name == master else pointer
        tifffile.imwrite(folder / name, data[z], description=text, metadata=None)
    for member in folder.iterdir():
        (series,) = open_series(member)
        assert np.array_equal(pixels(series), data)
    assert len(list_jobs(sorted(folder.iterdir()), False)) == 1
    survives(folder, tmp_path, [data], "ZYX", {"Z": 0.4})
    with pytest.raises(ValueError, match="would overwrite"):
        denoise_file(folder / master, folder / "z2.ome.tif", overwrite=True)
    (folder / "z1.ome.tif").unlink()
    with pytest.raises(ValueError, match=r"z1\.ome\.tif is missing"):
        open_series(folder / "z2.ome.tif")


@pytest.mark.parametrize("options", [{}, {"metadata": None}, {"compression": "zlib"}])
def test_appended_frames_are_one_stack(path, tmp_path, options):
    for frame in (data := image(12, 20, 28)):
        tifffile.imwrite(path, frame, append=True, **options)
    coupled = {"axes": "TYX", "couple": "TYX", "spacing": 1, **PLAIN}
    denoise_file(path, tmp_path / "out.tif", **coupled)
    assert np.array_equal(
        tifffile.imread(tmp_path / "out.tif"), denoise(data, dtype="u2", **coupled)
    )


def test_first_ome_image_without_pixels(path, tmp_path):
    described = [
        (name, {**SIZE, "PhysicalSizeX": size, "PhysicalSizeY": size}, inside)
        for name, size, inside in (
            ("overview", 9, "<MetadataOnly/>"),
            ("a", 0.1, '<TiffData IFD="0"/>'),
            ("b", 0.3, '<TiffData IFD="1"/>'),
        )
    ]
    tifffile.imwrite(path, image(2, 20, 28), description=ome_xml(*described), metadata=None)
    found = copied(path, tmp_path / "out.tif")
    assert [(s.name, s.scales["X"].step) for s in found] == [("a", 0.1), ("b", 0.3)]


@pytest.mark.parametrize("count", [2, 4, 5])
def test_channels_last(path, tmp_path, count):
    data = np.moveaxis(image(count, 48, 40), 0, -1)
    tifffile.imwrite(path, data)
    with pytest.warns(UserWarning, match="taken as YXC"):
        denoise_file(path, tmp_path / "out.tif", tile=32, **PLAIN)
    result = tifffile.imread(tmp_path / "out.tif")
    for k in range(count):
        assert np.array_equal(result[..., k], denoise(data[..., k], tile=32, dtype="u2", **PLAIN))
    assert np.array_equal(pixels(copied(path, tmp_path / "out.zarr", axes="YXC")[0], "YXC"), data)


@pytest.mark.parametrize("alpha", [65535, 65535 * (np.arange(40) > 9)])
def test_fourth_sample_is_alpha_if_constant_or_a_mask(path, tmp_path, alpha):
    data = np.moveaxis(image(4, 48, 40), 0, -1).copy()
    data[..., 3] = alpha
    tifffile.imwrite(path, data)
    (result,) = copied(path, tmp_path / "out.tif", strength=1)
    assert result.axes == "YXS"
    assert np.array_equal(result.array[..., 3], data[..., 3])


def test_units_are_written_in_each_formats_spelling(path, tmp_path):
    info = {"axes": "TYX", "unit": "?m", "tunit": "picosecond", "finterval": 50}
    tifffile.imwrite(path, image(3, 20, 28), imagej=True, resolution=(4, 4), metadata=info)
    path.write_bytes(path.read_bytes().replace(b"unit=?m", b"unit=\xb5m"))
    survives(path, tmp_path, [image(3, 20, 28)], "TYX", {"T": 5e-11, "Y": 0.25, "X": 0.25})
    assert '"picosecond"' in (tmp_path / "out.zarr" / ".zattrs").read_text()
    assert b"\nunit=\\u00B5m\n" in (tmp_path / "out.tif").read_bytes()
    copied(path, tmp_path / "out.ome.tif")
    xml = tifffile.tiffcomment(tmp_path / "out.ome.tif")
    assert all(text in xml for text in ('TimeIncrementUnit="ps"', 'PhysicalSizeXUnit="µm"'))


def test_metaseries(path, tmp_path):
    def described(z):
        values = {"spatial-calibration-x": 0.65, "spatial-calibration-y": 0.65, "z-position": 2 * z}
        props = "".join(f'<prop id="{k}" type="float" value="{v}"/>' for k, v in values.items())
        props += '<prop id="spatial-calibration-state" type="bool" value="on"/>'
        props += '<prop id="spatial-calibration-units" type="string" value="um"/>'
        props += '<prop id="_IllumSetting_" type="string" value="GFP"/>'
        return f"<MetaData><PlaneInfo>{props}</PlaneInfo></MetaData>"

    with tifffile.TiffWriter(path) as file:
        for z, plane in enumerate(data := image(3, 20, 28)):
            file.write(plane, description=described(z), software="MetaSeries", metadata=None)
    survives(path, tmp_path, [data], "ZYX", {"Z": 2, "Y": 0.65, "X": 0.65}, ("GFP",))


@pytest.fixture
def numbered(tmp_path):
    (folder := tmp_path / "movie").mkdir()
    for t, frame in enumerate(image(12, 20, 28)):
        tifffile.imwrite(
            folder / f"t{t}.tif", frame, imagej=True, resolution=(4, 4), metadata={"unit": "um"}
        )
    (folder / "._t0.tif").write_text("a Mac was here")
    return folder


def test_numbered_files_are_a_batch_or_on_request_a_stack(numbered, tmp_path):
    survives(numbered, tmp_path, [image(12, 20, 28)], "TYX", {"Y": 0.25, "X": 0.25}, sequence=True)
    with pytest.raises(ValueError, match="sequence=True"):
        denoise_file(numbered, tmp_path / "one.tif")
    records = denoise_file(numbered, tmp_path / "results", **PLAIN)
    assert list(records) == [f"t{t}.tif" for t in range(12)]
    assert sorted(os.listdir(tmp_path / "results")) == sorted(records)


@pytest.mark.parametrize(
    ("name", "shape", "cause"),
    [
        ("t13.tif", (20, 28), "number 12 is missing"),
        ("t0.tif", (21, 28), r"t0\.tif is YX \(21, 28\)"),
        ("t4.tif", (20, 28), r"t4\.tif has another pixel size"),
        ("t04.tif", (20, 28), "same number"),
        ("max.tif", (20, 28), r"max\.tif is not numbered"),
    ],
)
def test_what_breaks_a_sequence_is_named(numbered, tmp_path, name, shape, cause):
    tifffile.imwrite(numbered / name, image(*shape))
    with pytest.raises(ValueError, match=cause):
        denoise_file(numbered, tmp_path / "out.tif", sequence=True)


def test_each_number_of_a_sequence_is_an_axis(tmp_path):
    data = image(2, 2, 11, 20, 28)
    calibrated = {"imagej": True, "resolution": (4, 4), "metadata": {"unit": "um"}}
    for p, c, z in np.ndindex(2, 2, 11):
        tifffile.imwrite(tmp_path / f"day3_ch{c + 1}_pos{p}_z{z}.tif", data[p, c, z], **calibrated)
    found = open_series(tmp_path)
    assert [(series.axes, steps(series)) for series in found] == [
        ("CZYX", {"Y": 0.25, "X": 0.25})
    ] * 2
    assert np.array_equal(list(map(pixels, found)), data)


def write_12_bits(path, data):
    """Packed here, as older releases of imagecodecs only unpack."""
    tifffile.imwrite(path, data)
    with tifffile.TiffFile(path, mode="r+") as file:
        for page, plane in zip(file.pages, data, strict=True):
            bits = np.unpackbits(plane.astype(">u2").view("u1")).reshape(-1, 16)[:, 4:]
            file.filehandle.seek(page.dataoffsets[0])
            file.filehandle.write(np.packbits(bits).tobytes())
            page.tags["BitsPerSample"].overwrite(12)
            page.tags["StripByteCounts"].overwrite(bits.size // 8)
    assert np.array_equal(tifffile.imread(path), data)


@pytest.mark.parametrize(
    ("shape", "dtype", "options"),
    [
        ((2, 40, 48, 3), "u1", {"compression": "jpeg", "tile": (16, 16)}),
        ((5, 20, 28), "f4", {"compression": "zlib", "predictor": True, "rowsperstrip": 7}),
        ((20, 40, 48), "u2", {"volumetric": True, "tile": (16, 16, 16)}),
        ((2, 20, 28), "u2", {"bitspersample": 12}),
        ((6, 2, 20, 28), "u2", {"truncate": True, "imagej": True}),
        ((1, 5, 1, 20, 28), "u2", {}),
        ((5, 20, 28), "u2", {"metadata": {"axes": "tyx"}, "byteorder": ">"}),
        ((2, 2, 2, 2, 20, 28), "i1", {}),
    ],
)
def test_any_layout_gives_what_tifffile_reads(path, tmp_path, shape, dtype, options):
    data = image(np.prod(shape[:-1]), shape[-1], dtype=dtype).reshape(shape)
    if "bitspersample" in options:
        write_12_bits(path, data)
    else:
        tifffile.imwrite(path, data, **options)
    copied(path, tmp_path / "out.tif", tile=24, field=tmp_path / "field.tif")
    assert np.array_equal(tifffile.imread(tmp_path / "out.tif"), tifffile.imread(path))


def test_damaged_ome_xml_is_not_dropped_silently(path, tmp_path):
    xml = ome_xml(("a", SIZE, "<TiffData/>"))
    tifffile.imwrite(path, image(20, 28), description=xml[:-1], metadata=None)
    copied(path, tmp_path / "out.tif", "not valid XML")


def test_lab_colours_do_not_pass_for_rgb(path):
    tifffile.imwrite(path, image(20, 28, 3, dtype="u1"), photometric="cielab")
    with pytest.raises(ValueError, match="Convert it to RGB"):
        open_series(path)


@pytest.mark.parametrize(
    ("name", "words"), [("a.oir", "Olympus"), ("a.jpg", "JPEG"), ("a.xyz", "none of")]
)
def test_format_that_is_not_read(tmp_path, name, words):
    (tmp_path / name).write_bytes(b"some bytes")
    with pytest.raises(ValueError, match=f"{words}.*(Bio-Formats|Fiji)"):
        denoise_file(tmp_path / name, tmp_path / "out.tif")
