"""What a TIFF or PNG output holds beside the pixels, read back by tifffile and Pillow."""

import json

import numpy as np
import ome_types
import pytest
import tifffile
from PIL import Image
from round_trip import PLAIN, copied, image, steps

from napari_tvstokes import denoise_file

FLAVOURS = [{}, {"imagej": True}, {"ome": True}]


@pytest.mark.parametrize("flavour", FLAVOURS)
@pytest.mark.parametrize(
    ("axes", "shape", "dtype"),
    [("ZYX", (2, 300, 500), "u2"), ("YX", (20, 28), "f4"), ("TYXS", (2, 20, 28, 3), "u1")],
)
def test_compression_loses_nothing_and_fiji_gets_the_record(tmp_path, flavour, axes, shape, dtype):
    data = image(np.prod(shape) // shape[-1], shape[-1], dtype=dtype).reshape(shape)
    info = {"axes": axes, "Info": "Objective = 60x"}
    tifffile.imwrite(tmp_path / "in.tif", data, metadata=info, **flavour)
    record = denoise_file(tmp_path / "in.tif", tmp_path / "a.tif", **PLAIN)
    denoise_file(tmp_path / "in.tif", tmp_path / "b.tif", compress=True, **PLAIN)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.tif", "b.tif", "in.tif"]
    with (
        tifffile.TiffFile(tmp_path / "a.tif") as raw,
        tifffile.TiffFile(tmp_path / "b.tif") as file,
    ):
        assert (file.series[0].axes, file.pages.first.compression) == (axes, 8)
        assert np.array_equal(file.asarray(), raw.asarray())
        assert file.filehandle.size < raw.filehandle.size / (2 if dtype == "u2" else 0.95)
        for each in (raw, file):
            *earlier, line = each.pages.first.tags["IJMetadata"].value["Info"].splitlines()
            assert json.loads(line.removeprefix("tvstokes = ")) == record
            assert earlier == ["Objective = 60x"] * ("imagej" in flavour)
        if "ome" in flavour:
            (note,) = ome_types.from_xml(file.ome_metadata, validate=True).structured_annotations
            assert note.namespace == "openmicroscopy.org/OriginalMetadata"
            assert "worst_relative_gap" in file.ome_metadata


@pytest.mark.parametrize("name", ["out.tif", "out.ome.tif"])
@pytest.mark.parametrize("flavour", FLAVOURS)
def test_white_at_zero_and_orientation_are_kept(tmp_path, name, flavour):
    look = {"photometric": "miniswhite", "extratags": [(274, "H", 1, 4, False)]}
    tifffile.imwrite(tmp_path / "in.tif", image(2, 20, 28), **look, **flavour)
    copied(tmp_path / "in.tif", tmp_path / name)
    with tifffile.TiffFile(tmp_path / name) as file:
        assert [(p.aspage().photometric, p.aspage().tags[274].value) for p in file.pages] == [
            (0, 4)
        ] * 2
        assert np.array_equal(file.asarray(), image(2, 20, 28))


@pytest.mark.parametrize("name", ["out.tif", "out.ome.tif"])
@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_colour_map_is_kept(tmp_path, name, dtype):
    ramp = np.linspace(0, 1, np.iinfo(dtype).max + 1)
    palette = (65535 * np.stack([ramp**0.5, ramp**2, 1 - ramp])).astype("u2")
    tifffile.imwrite(tmp_path / "in.tif", image(20, 28, dtype=dtype), colormap=palette)
    copied(tmp_path / "in.tif", tmp_path / name)
    with tifffile.TiffFile(tmp_path / name) as file:
        assert file.pages.first.photometric == 3
        assert np.array_equal(file.pages.first.colormap, palette)
    copied(tmp_path / "in.tif", tmp_path / "out.zarr", "no place in OME-Zarr for its colour map")
    if dtype == "u1":
        copied(tmp_path / "in.tif", tmp_path / "out.png")
        with Image.open(tmp_path / "out.png") as png:
            assert np.array_equal(png.convert("RGB"), (palette.T >> 8)[image(20, 28)])


def test_type_that_ome_lacks_keeps_its_calibration(tmp_path):
    info = {"axes": "TCYX", "PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1, "TimeIncrement": 3}
    info["Channel"] = {"Name": ["a", "b"]}
    tifffile.imwrite(tmp_path / "in.tif", image(2, 2, 20, 28), ome=True, metadata=info)
    (result,) = copied(tmp_path / "in.tif", tmp_path / "out.tif", dtype="i8")
    assert (steps(result), result.channel_names) == ({"T": 3, "Y": 0.1, "X": 0.1}, ("a", "b"))
    with pytest.raises(ValueError, match="OME-TIFF cannot hold int64"):
        copied(tmp_path / "in.tif", tmp_path / "out.ome.tif", dtype="i8")


def test_renamed_axis_does_not_keep_the_old_calibration(tmp_path):
    info = {"axes": "TYX", "finterval": 7}
    tifffile.imwrite(tmp_path / "in.tif", image(3, 20, 28), imagej=True, metadata=info)
    copied(tmp_path / "in.tif", tmp_path / "out.tif", axes="ZYX")
    with tifffile.TiffFile(tmp_path / "out.tif") as file:
        assert (file.series[0].axes, file.imagej_metadata.get("finterval")) == ("ZYX", None)


def test_png_of_16_bit_colour(tmp_path):
    data = np.moveaxis(image(3, 20, 28) * 300, 0, -1)
    tifffile.imwrite(tmp_path / "in.tif", data, resolution=(2e4, 2e4), resolutionunit="centimeter")
    (result,) = copied(tmp_path / "in.tif", tmp_path / "out.png")
    assert np.array_equal(result.array, data)
    assert steps(result) == {"Y": 0.5, "X": 0.5}
