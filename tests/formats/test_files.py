"""Each result is read back by other code than the package's: tifffile, ngff-zarr, Pillow."""

import json

import ngff_zarr
import numpy as np
import pytest
import tifffile
import zarr
from measures import photons
from PIL import Image
from scenes import DATA, blobs, needs_data
from yaozarrs import validate_ome_json

from napari_tvstokes import Weights, __version__, denoise, denoise_file
from napari_tvstokes.formats.reading import open_series, read_record
from napari_tvstokes.formats.writers import tiff as tiff_out
from napari_tvstokes.stack.plan import Plan

STACK = photons(blobs((2, 3, 2, 40, 50)))  # TZCYX
OME = {
    "axes": "TZCYX",
    "PhysicalSizeX": 0.1,
    "PhysicalSizeY": 0.1,
    "PhysicalSizeZ": 300.0,
    "PhysicalSizeZUnit": "nm",
    "TimeIncrement": 2.5,
    "TimeIncrementUnit": "min",
    "Channel": {"Name": ["DAPI", "α <tubulin>"]},
}


@pytest.fixture
def ome_tiff(tmp_path):
    path = tmp_path / "café [1] a.TIF"
    tifffile.imwrite(path, STACK, ome=True, metadata=OME, compression="zlib")
    return path


def test_ome_tiff_keeps_its_metadata(ome_tiff, tmp_path):
    record = denoise_file(ome_tiff, tmp_path / "out.tiff", couple="ZYX", tile=32)
    with tifffile.TiffFile(tmp_path / "out.tiff") as file:
        pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
        assert file.series[0].axes == "TZCYX"
        assert json.loads(file.pages[0].tags["ImageHistory"].value) == record
        expected = denoise(
            STACK,
            axes="TZCYX",
            couple="ZYX",
            tile=32,
            spacing=(3, 1, 1),
            fit_spacing=True,
            dtype="u2",
        )
        assert np.array_equal(file.asarray(), expected)
    assert all(pixels[key] == OME[key] for key in OME if key not in ("axes", "Channel"))
    assert [channel["Name"] for channel in pixels["Channel"]] == OME["Channel"]["Name"]
    (series,) = record["series"]
    assert record["version"] == __version__
    assert 0 < series["worst_relative_gap"] <= 1.7e-3
    assert len(series["settings"]["noise"]) == len(series["settings"]["weights"]) == 2


@pytest.mark.parametrize("version", ["0.4", "0.5"])
@pytest.mark.parametrize("tile", [None, 25])
def test_ome_zarr_has_calibration_and_a_pyramid(ome_tiff, tmp_path, version, tile, monkeypatch):
    expected = denoise(STACK, axes="TZCYX", tile=tile, dtype="u2").swapaxes(1, 2)
    solves, real = [], Plan.process
    monkeypatch.setattr(Plan, "process", lambda *args: solves.append(1) or real(*args))
    denoise_file(ome_tiff, f"{tmp_path}/out.zarr/", zarr_version=version, tile=tile)
    assert len(solves) == 12 * (4 if tile else 1)
    read = ngff_zarr.from_ngff_zarr(tmp_path / "out.zarr")
    full, half = read.images
    assert np.array_equal(np.asarray(full.data), expected)
    assert np.array_equal(
        np.asarray(half.data), np.rint(expected.reshape(2, 2, 3, 20, 2, 25, 2).mean((4, 6)))
    )
    assert full.scale == {"t": 2.5, "c": 1, "z": 300, "y": 0.1, "x": 0.1}
    assert (half.scale["x"], half.translation["x"]) == (0.2, 0.05)
    assert [full.axes_units[c] for c in "tzx"] == ["minute", "nanometer", "micrometer"]
    marker = tmp_path / "out.zarr" / (".zattrs" if version == "0.4" else "zarr.json")
    assert validate_ome_json(marker.read_text())
    stated = json.loads(marker.read_text())  # older ngff-zarr misses the channels of 0.5
    channels = (stated if version == "0.4" else stated["attributes"]["ome"])["omero"]["channels"]
    assert [channel["label"] for channel in channels] == OME["Channel"]["Name"]

    denoise_file(tmp_path / "out.zarr", tmp_path / "back.tif", strength=0)
    (back,), (original,) = open_series(tmp_path / "back.tif"), open_series(ome_tiff)
    assert (back.scales, back.channel_names) == (original.scales, original.channel_names)
    assert np.array_equal(tifffile.imread(tmp_path / "back.tif"), expected)


def test_imagej_stays_imagej(tmp_path):
    info = {"axes": "TZCYX", "unit": "um", "spacing": 0.4, "finterval": 3.5, "mode": "composite"}
    tifffile.imwrite(
        tmp_path / "in.tif", STACK, imagej=True, resolution=(8, 4), metadata=info, byteorder=">"
    )
    denoise_file(tmp_path / "in.tif", tmp_path / "out.tif", dtype="float32")
    with tifffile.TiffFile(tmp_path / "out.tif") as file:
        assert all(file.imagej_metadata[key] == info[key] for key in info if key != "axes")
        assert file.pages[0].resolution == (8, 4)
        assert np.array_equal(file.asarray(), denoise(STACK, axes="TZCYX"))


def test_beyond_the_classic_size_it_is_bigtiff(tmp_path, monkeypatch):
    monkeypatch.setattr(tiff_out, "_CLASSIC_LIMIT", 1000)
    tifffile.imwrite(
        tmp_path / "in.tif", STACK, imagej=True, resolution=(8, 8), metadata={"unit": "um"}
    )
    denoise_file(tmp_path / "in.tif", tmp_path / "out.tif")
    with tifffile.TiffFile(tmp_path / "out.tif") as file:
        assert file.is_bigtiff
        assert 'PhysicalSizeX="0.125"' in file.ome_metadata


@pytest.mark.parametrize("name", ["field.tif", "field.zarr"])
def test_field_is_saved_as_channels(ome_tiff, tmp_path, name):
    denoise_file(ome_tiff, tmp_path / "out.tif", field=tmp_path / name)
    field = denoise(STACK, axes="TZCYX", return_field=True)[1]
    expected = np.moveaxis(field, 0, 3).reshape(2, 3, 4, 40, 50)
    if name.endswith("tif"):
        assert np.array_equal(tifffile.imread(tmp_path / name), expected)
    else:
        assert np.array_equal(zarr.open(tmp_path / name)["0"][:], expected.swapaxes(1, 2))
    assert open_series(tmp_path / name)[0].channel_names[:2] == ("DAPI d/dy", "DAPI d/dx")


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((5, 40, 50), {"metadata": None}),
        ((5, 40, 50), {"bigtiff": True, "compression": "lzw", "tile": (16, 16)}),
        ((2, 5, 40, 50), {}),
        ((2, 5, 40, 50), {"metadata": {"axes": "EAYX"}}),
        ((4, 80, 100), {"photometric": "rgb", "planarconfig": "separate"}),
        ((3, 80, 100), {"photometric": "rgb", "planarconfig": "separate"}),
    ],
)
@pytest.mark.parametrize("name", ["out.tif", "out.ome.tif", "out.zarr"])
def test_tiff_without_known_axes_is_denoised_per_plane(tmp_path, shape, options, name):
    clean = blobs(shape)
    tifffile.imwrite(tmp_path / "in.tif", photons(clean), **options)
    denoise_file(tmp_path / "in.tif", tmp_path / name)
    result = (
        tifffile.imread(tmp_path / name) if "tif" in name else zarr.open(tmp_path / name)["0"][:]
    )
    assert np.all((result - clean).std(axis=(-2, -1)) < 2.5)


@pytest.mark.parametrize("ome", [True, False])
def test_no_series_is_dropped(tmp_path, ome):
    images = [photons(blobs((5, 40, 50))), photons(blobs((30, 36))).astype("u1")]
    with tifffile.TiffWriter(tmp_path / "in.tif", ome=ome) as file:
        for image in images:
            file.write(image, metadata={"axes": "ZYX"[-image.ndim :]})
    for source, output in (("in.tif", "a.tif"), ("in.tif", "b.zarr"), ("b.zarr", "c.tif")):
        options = {"strength": 0} if source == "b.zarr" else {"noise": 5.0}
        denoise_file(tmp_path / source, tmp_path / output, **options)
    for number, image in enumerate(images):
        expected = denoise(image, axes="ZYX"[-image.ndim :], noise=5.0, dtype=image.dtype)
        assert np.array_equal(tifffile.imread(tmp_path / "a.tif", series=number), expected)
        assert np.array_equal(zarr.open(tmp_path / "b.zarr")[f"{number}/0"][:], expected)
        assert np.array_equal(tifffile.imread(tmp_path / "c.tif", series=number), expected)


def test_png_rgba_and_plain_zarr(tmp_path):
    image = np.moveaxis(photons(blobs((4, 40, 50))), 0, -1).astype("u1")
    expected = denoise(image, axes="YXS", dtype="u1", tile=32)
    Image.fromarray(image).save(tmp_path / "in.png", dpi=(300, 300))
    zarr.create_array(tmp_path / "in.zarr", data=image)
    record = denoise_file(tmp_path / "in.png", tmp_path / "out.png", tile=32)
    denoise_file(tmp_path / "in.zarr", tmp_path / "out.tif", axes="YXS", tile=32)
    with Image.open(tmp_path / "out.png") as png:
        assert np.array_equal(png, expected)
        assert png.info["dpi"] == pytest.approx((300, 300), rel=1e-4)
        assert json.loads(png.text["tvstokes"]) == record == read_record(tmp_path / "out.png")
    assert np.array_equal(tifffile.imread(tmp_path / "out.tif"), expected)


REAL = sorted([*DATA.glob("formats/*"), *DATA.glob("stacks/*")])


@needs_data
@pytest.mark.parametrize("path", REAL, ids=lambda path: path.name)
def test_real_files_keep_axes_calibration_and_dtype(path, tmp_path):
    (original,) = open_series(path)
    is_many_planes = np.prod(original.array.shape[:-2]) > 200  # a chunk each is slow
    for name in ("out.tif", "out.zarr")[: 2 - int(is_many_planes)]:
        denoise_file(path, tmp_path / name, strength=0, noise=1.0, weights=Weights(1, 1, 1))
        (result,) = open_series(tmp_path / name)
        assert result.array.dtype == original.array.dtype
        in_store = original.axes.replace("S", "C").replace("I", "Z")  # it has no other letters
        letters = in_store if name == "out.zarr" else original.axes
        order = [letters.index(c) for c in result.axes]
        order += [k for k in range(len(letters)) if k not in order]  # TIFF drops axes of length 1
        assert np.array_equal(
            result.array[...], original.array[...].transpose(order).reshape(result.array.shape)
        )
        for letter in set(result.axes) & set(original.scales) - {"C"}:
            if original.scales[letter].unit:
                assert result.scales[letter][:2] == pytest.approx(original.scales[letter][:2])
        assert result.channel_names == original.channel_names or not original.channel_names


@needs_data
def test_calibration_of_real_files_is_read():
    (golgi,) = open_series(DATA / "stacks" / "xyt_calibrated_16bit__golgi_bfa_sum_projection.tif")
    assert golgi.scales["T"][:2] == (59.86, "second")
    assert golgi.scales["X"][:2] == (pytest.approx(0.351435), "micrometer")
    (idr,) = open_series(DATA / "formats" / "v05_idr0062_6001240.zarr")
    assert (idr.axes, idr.channel_names) == ("CZYX", ("LaminB1", "Dapi"))
    assert idr.scales["Z"][:2] == (pytest.approx(0.5002026), "micrometer")
