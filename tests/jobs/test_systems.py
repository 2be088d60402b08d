"""Files and systems that are out of the ordinary: each must give right pixels, or a clear error."""

import os
import shutil
from pathlib import Path
from xml.etree import ElementTree

import dask
import numpy as np
import pytest
import tifffile
import zarr
from measures import photons
from round_trip import PLAIN
from scenes import blobs

from napari_tvstokes import denoise_file
from napari_tvstokes.base.disk import patiently
from napari_tvstokes.cli import main
from napari_tvstokes.formats.reading import open_series
from napari_tvstokes.formats.series import FileWarning

VENDORS = Path(__file__).parents[3] / "shared" / "data" / "vendors"
STACK = photons(blobs((12, 40, 50)))


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def replace_input():
    before = Path("in.tif").stat()
    tifffile.imwrite("in.tif", STACK[::-1])
    os.utime("in.tif", ns=(before.st_atime_ns, before.st_mtime_ns))


def lose_a_chunk(store):
    min(path for path in Path(store).rglob("0") if path.is_file()).unlink()


@pytest.mark.parametrize(
    ("source", "output", "mishap", "cause"),
    [
        ("in.tif", "out.tif", replace_input, "in.tif was changed"),
        ("in.tif", "out.zarr", replace_input, "in.tif was changed"),
        ("in.zarr", "out.zarr", lambda: lose_a_chunk("in.zarr"), "in.zarr was changed"),
        ("in.tif", "out.zarr", lambda: shutil.rmtree("out.zarr.partial", True), "partial"),
        ("in.tif", "out.zarr", lambda: lose_a_chunk("out.zarr.partial"), "deleted or damaged"),
        (
            "in.tif",
            "out.tif",
            lambda: patiently(os.remove, "out.tif.partial"),
            "deleted or damaged",
        ),
        ("in.tif", "out.tif", lambda: os.truncate("out.tif.partial", 900), "deleted or damaged"),
    ],
)
@pytest.mark.filterwarnings("ignore::napari_tvstokes.formats.series.FileWarning")
def test_nothing_is_published_after_a_change_during_the_run(source, output, mishap, cause):
    tifffile.imwrite("in.tif", STACK)
    zarr.create_array("in.zarr", data=STACK, chunks=(1, 40, 50))

    def progress(done, _):
        if done == len(STACK) - 1:
            mishap()

    with pytest.raises(OSError, match=cause):
        denoise_file(source, output, progress=progress, **PLAIN)
    assert not Path(output).exists()


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_an_input_that_is_cut_during_the_run_is_called_changed(compression):
    tifffile.imwrite("in.tif", STACK, compression=compression)

    def progress(done, _):
        if done == 1:
            os.truncate("in.tif", 100)

    with pytest.raises(OSError, match=r"in\.tif was changed"), dask.config.set(num_workers=1):
        denoise_file("in.tif", "out.zarr", progress=progress, **PLAIN)
    assert os.listdir() == ["in.tif"]


FEI = "[Scan]\r\nPixelWidth=3.372e-006\r\nPixelHeight=3.372e-006\r\n"
ZEISS = "0\r\nAP_PIXEL_SIZE\r\nPixel Size = 5.825 nm\r\n"
MAKERS = {
    "fei_sem.tif": (3.372e-6, [(34682, "s", 0, FEI)], None),
    "zeiss_sem.tif": (5.825e-9, [(34118, "s", 0, ZEISS)], None),
    "gatan.tif": (
        1.687e-7,
        [(65003, "s", 0, "nm"), (65009, "d", 1, 168.7), (65010, "d", 1, 168.7)],
        None,
    ),
    "aperio.svs": (
        4.99e-7,
        [],
        "Aperio Image Library v12\r\n50x40|AppMag = 20|MPP = 0.4990|Left = 2",
    ),
}


@pytest.mark.parametrize("is_real", [False, True])
@pytest.mark.parametrize("name", MAKERS)
def test_a_makers_own_tag_gives_the_pixel_size(name, is_real):
    metres, tags, description = MAKERS[name]
    if is_real and not VENDORS.exists():
        pytest.skip("needs the real files")
    false = {"resolution": (64, 64), "resolutionunit": "inch", "metadata": None}
    tifffile.imwrite(name, STACK[0], extratags=tags, description=description, **false)
    with pytest.warns(FileWarning) as told:
        denoise_file(VENDORS / name if is_real else name, "out.tif", **PLAIN)
    assert any("all but the pixel size is left out" in str(each.message) for each in told)
    (series,) = open_series(Path("out.tif"))
    assert [series.scales[c].size for c in "XY"] == pytest.approx([metres] * 2, rel=1e-3)


def test_a_makers_tag_without_a_size_still_rules_out_the_resolution():
    tags = [(34682, "s", 0, "[User]\r\nUser=a\r\n")]
    tifffile.imwrite("in.tif", STACK[0], extratags=tags, resolution=(64, 64), metadata=None)
    assert open_series(Path("in.tif"))[0].scales == {}


@pytest.mark.skipif(not VENDORS.exists(), reason="needs the real files")
def test_ndtiff_has_its_step_along_z_and_its_channels():
    new, old = (open_series(VENDORS / f"ndtiff_v{k}")[0] for k in (3, 2))
    assert new.scales["Z"].size == pytest.approx(0.4e-6)
    assert new.channel_names == old.channel_names == ("DAPI", "FITC")


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize(("names", "order"), [(("Kern", "Aktin ü"), "<"), (("ядро", "细胞"), ">")])
def test_imagej_gets_its_unit_and_labels_in_a_form_that_it_reads(names, order, compress):
    info = {"axes": "CYX", "unit": "um", "zunit": "nm", "Labels": list(names), "vunit": "\\u00B0C"}
    tifffile.imwrite("in.tif", STACK[:2], imagej=True, resolution=(4, 4), metadata=info)
    denoise_file("in.tif", "out.tif", strength=0, compress=compress)
    with tifffile.TiffFile("out.tif") as file:
        assert (file.byteorder, file.pages.first.predictor) == (order, 1)
        assert tuple(file.imagej_metadata["Labels"]) == names
        assert np.array_equal(file.asarray(), STACK[:2])
        assert "\\\\" not in file.pages.first.description
    assert open_series(Path("out.tif"))[0].scales["X"].size == pytest.approx(0.25e-6)


@pytest.mark.parametrize("output", ["out.ome.tif", "out.zarr"])
def test_a_control_character_in_a_name_is_replaced(output):
    with tifffile.TiffWriter("in.tif") as file:
        for k in (1, 2):
            file.write(
                STACK[:2, : 20 * k], metadata={"axes": "CYX", "Channel": {"Name": ["a\x01b", "c"]}}
            )
    with pytest.warns(FileWarning, match="control character"):
        denoise_file("in.tif", output, **PLAIN)
    assert open_series(Path(output))[1].channel_names == ("a?b", "c")
    for xml in Path(output).glob("OME/*.xml"):
        ElementTree.parse(xml)


def test_a_control_character_in_a_slice_label_is_replaced():
    labels = {"axes": "CYX", "Labels": ["a\x01b", "c\nd"]}
    tifffile.imwrite("in.tif", STACK[:2], imagej=True, metadata=labels)
    with pytest.warns(FileWarning, match="control character"):
        denoise_file("in.tif", "out.tif", **PLAIN)
    with tifffile.TiffFile("out.tif") as file:
        assert file.imagej_metadata["Labels"] == ["a?b", "c\nd"]


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_several_images_go_to_a_disk_without_hard_links(version, monkeypatch):
    def link(_, place, **__):
        raise (FileExistsError if os.path.exists(place) else PermissionError)(place)

    with tifffile.TiffWriter("in.tif") as file:
        file.write(STACK[0])
        file.write(STACK[1, :30])
    monkeypatch.setattr(os, "link", link)
    denoise_file("in.tif", "out.zarr", zarr_version=version, **PLAIN)
    assert len(open_series(Path("out.zarr"))) == 2


def test_images_with_blank_centres_keep_their_own_saved_choices():
    Path("in").mkdir()
    for name, gain in ("a", 1), ("b", 9):
        frame = gain * photons(blobs((300, 420)))
        frame[20:280, 80:340] = 0
        tifffile.imwrite(f"in/{name}.tif", frame)
    assert main(["denoise", "in", "first", "--save-settings", "s.json", "--quiet"]) == 0
    assert main(["denoise", "in", "again", "--settings", "s.json", "--quiet"]) == 0
    for name in "ab":
        assert np.array_equal(*(tifffile.imread(f"{run}/{name}.tif") for run in ("first", "again")))


def test_absurd_sizes_are_refused_with_the_limit():
    tifffile.imwrite("in.ome.tif", STACK, metadata={"axes": "TYX"})
    xml = tifffile.tiffcomment("in.ome.tif").replace('SizeT="12"', 'SizeT="1000000000"')
    tifffile.tiffcomment("in.ome.tif", xml)
    tifffile.imwrite("ij.tif", STACK, imagej=True, metadata={"axes": "TYX"})
    text = tifffile.tiffcomment("ij.tif").replace("=12", "=1000000000")
    tifffile.tiffcomment("ij.tif", text)
    zarr.create_array("in.zarr", shape=(10**6, 40, 50), dtype="u2", dimension_names=list("cyx"))
    for name, limit in (
        ("in.ome.tif", "10,000,000"),
        ("ij.tif", "10,000,000"),
        ("in.zarr", "10,000"),
    ):
        with pytest.raises(ValueError, match=f"the limit is {limit}\\."):
            denoise_file(name, "out.tif")
