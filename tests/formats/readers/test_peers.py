"""Our readers against independent ones, on real files and on those that the tests build.

Bio-Formats takes part if BIOFORMATS_JAR names its ``bioformats_package.jar``, and Java is there.
``python run.py bioformats`` sees to both.
"""

import os
import subprocess
import zipfile
from dataclasses import replace

import h5py
import liffile
import mrc
import mrcfile
import nd2
import numpy as np
import pytest
import tifffile
import vendor_files as built
from round_trip import image, pixels, steps
from scenes import DATA, needs_data

from napari_tvstokes.formats.reading import READABLE_SUFFIXES, open_series

JAR = os.environ.get("BIOFORMATS_JAR")
MICROMETRES = {"nm": 1e-3, "Å": 1e-4, "m": 1e6}
# Bio-Formats 6 reads these otherwise than both 7 and we do, or not at all.
NEED_VERSION_7 = ("a.nd2", "nikon_cluster.nd2", "aperio.svs", "zeiss_two_positions.czi")
FIVE = image(2, 3, 2, 20, 28)  # TZCYX
PLANE, TILES = {"Y": 0.2, "X": 0.2}, image(3, 20, 28)
ALL = {"T": 2.5, "Z": 0.5, **PLANE}
SUMMARY = {"Frames": 2, "Slices": 3, "Channels": 2, "MicroManagerVersion": "2", "Positions": 1}
PLACES = list(np.ndindex(FIVE.shape[:3]))
BUILT = {  # how each is written, and its calibration
    "a.nd2": (lambda p: built.write_nd2(p, np.moveaxis(FIVE, 2, -1), "TZ", "ab"), ALL),
    "a.lif": (lambda p: built.write_lif(p, [("a", FIVE, "TZCYX")]), ALL),
    "a.dv": (lambda p: built.write_dv(p, FIVE, "TZCYX"), ALL),
    "positions.dv": (lambda p: built.write_dv(p, np.stack([FIVE, FIVE + 9], 1), "TPZCYX"), ALL),
    "a.czi": (lambda p: built.write_czi(p, FIVE[None, ..., None], "ab"), {"Z": 0.5, **PLANE}),
    "mosaic.czi": (
        lambda p: built.write_mosaic(p, {(-5, 0): TILES[0], (23, 0): TILES[1], (9, 20): TILES[2]}),
        PLANE,
    ),
    "z.stk": (lambda p: built.write_stk(p, TILES, 0.5), {"Z": 0.5, **PLANE}),
    "t.stk": (lambda p: built.write_stk(p, TILES, 0), {"T": 2.5, **PLANE}),
    "fluoview.tif": (lambda p: built.write_fluoview(p, FIVE[:, :, 0]), ALL),
    "ndtiff": (
        lambda p: built.write_ndtiff(
            p, [({"time": t, "z": z, "channel": "ab"[c]}, FIVE[t, z, c]) for t, z, c in PLACES]
        ),
        PLANE,
    ),
}
REAL = sorted(
    str(path.relative_to(DATA))
    for pattern in ("*/*.*", "vendors/*/*Z1.ome.tiff", "vendors/prairie/*00001_Ch1_000001*")
    for path in (DATA.glob(pattern) if DATA else ())
    if path.is_file() and path.relative_to(DATA).parts[0] in ("formats", "stacks", "vendors")
    if path.name.endswith(READABLE_SUFFIXES)
)


@pytest.fixture(params=[*BUILT, *(pytest.param(name, marks=needs_data) for name in REAL)])
def path(request, tmp_path):
    if request.param not in BUILT:
        return DATA / request.param
    write, calibration = BUILT[request.param]
    path = write(tmp_path / request.param) or tmp_path / request.param
    for series in open_series(path):
        assert (steps(series), series.notes) == (calibration, ())
    return path


def by_tifffile(path):
    companion = next(path.parent.glob("*.companion.ome"), None)  # which it does not follow itself
    with tifffile.TiffFile(path, omexml=companion and companion.read_text("utf-8")) as file:
        images = (s for s in file.series if not s.keyframe.is_reduced and s.name != "Thumbnail")
        for k, series in enumerate(images):
            stated = tifffile.xml2dict(file.ome_metadata or "<OME/>")["OME"] or {}
            info = np.ravel(stated.get("Image", [{}] * (k + 1)))[k].get("Pixels", {})
            sizes = {c: info.get(f"PhysicalSize{c}") for c in "ZYX"}
            factors = {c: MICROMETRES.get(info.get(f"PhysicalSize{c}Unit"), 1) for c in sizes}
            yield series.asarray(), series.axes, {c: s * factors[c] for c, s in sizes.items() if s}


def by_nd2(path):
    with nd2.ND2File(path) as file:
        yield (
            np.array(file.asarray()),
            "".join(file.sizes),
            dict(zip("XYZ", file.voxel_size(), strict=True)),
        )


def by_mrc(path):
    with mrc.DVFile(path) as file:  # it leaves the bottom row first
        sizes = dict(zip("XYZ", file.voxel_size, strict=True))
        yield np.array(file.asarray(squeeze=False))[..., ::-1, :], file.axes, sizes


def by_liffile(path):
    with liffile.LifFile(path) as file:
        for each in file.images:
            axes = "".join(c if c in "TZYXS" else "C" for c in each.dims)
            sizes = {c: abs(np.diff(each.coords[c])[0]) * 1e6 for c in "ZYX" if c in axes}
            yield each.asarray(), axes, sizes


def by_pylibczirw(path):
    with pytest.importorskip("pylibCZIrw.czi").open_czi(str(path)) as file:
        shape = [file.total_bounding_box[c][1] for c in "TZC"]
        for scene in file.scenes_bounding_rectangle or [None]:
            places = (dict(zip("TZC", place, strict=True)) for place in np.ndindex(*shape))
            planes = np.array([file.read(plane=place, scene=scene)[..., 0] for place in places])
            yield planes.reshape(*shape, *planes.shape[1:]), "TZCYX", {}


def by_mrcfile(path):
    with mrcfile.open(path) as file:
        axes = "".join("XYZ"[file.header[name] - 1] for name in ("maps", "mapr", "mapc"))
        sizes = {c: file.voxel_size[c.lower()] * 1e-4 for c in "XYZ"}
        yield file.data, axes[-file.data.ndim :], sizes


def by_h5py(path):
    with h5py.File(path) as file:
        channels = file["DataSet/ResolutionLevel 0/TimePoint 0"].values()
        yield np.array([channel["Data"] for channel in channels]), "CZYX", {}


PEERS = {".mrc": by_mrcfile, ".map": by_mrcfile, ".ims": by_h5py} | {
    ".nd2": by_nd2,
    ".dv": by_mrc,
    ".lif": by_liffile,
    ".czi": by_pylibczirw,
}


def in_order(array, axes):
    """Bring the axes to one order; channels, samples and spectra count as one axis."""
    ranks = [("TZ" + "CE" + "S" + "YX").find(c) for c in axes]
    array = array.transpose(np.argsort(ranks, kind="stable"))
    lengths = dict(zip(sorted(axes, key=lambda c: ranks[axes.index(c)]), array.shape, strict=True))
    return array.reshape(-1, *array.shape[-2:]), {c: lengths.get(c, 1) for c in "TZ"}


def assert_same(found, peers, *, guesses=False):
    for series, (array, axes, sizes) in zip(found, peers, strict=True):
        ours, our_lengths = in_order(pixels(series), series.axes)
        theirs, lengths = in_order(array, axes)
        assert np.array_equal(ours, theirs)
        # Bio-Formats gives T or Z to an axis with no name, and takes a default for a size.
        assert our_lengths == lengths or (guesses and set(series.axes) - set("TZCSYX"))
        known, defaults = steps(series).expected, (1, 25400 / 96, 25400 / 72) * guesses
        stated = {c: size for c, size in sizes.items() if c in series.axes and size not in defaults}
        assert {c: known.get(c) for c in stated} == pytest.approx(stated, 1e-3)


def test_same_as_the_formats_library(path):
    if path.name == "positions.dv":
        pytest.skip("mrc knows no positions.")
    if path.parent.name == "ndtiff" and tifffile.__version__ < "2026":
        pytest.skip("An older tifffile misplaces planes whose index lists the axes in any order.")
    theirs = list(PEERS.get(path.suffix, by_tifffile)(path))
    assert_same(open_series(path), theirs)


def convert(path, output):
    command = ["java", "-cp", JAR, "loci.formats.tools.ImageConverter", "-no-upgrade", "-nolookup"]
    subprocess.run([*command, path, output], capture_output=True, check=True)


@pytest.mark.skipif(not JAR, reason="BIOFORMATS_JAR is not set.")
def test_same_as_bio_formats(path, tmp_path):
    if path.parent.name == "ndtiff":
        pytest.skip("Bio-Formats 7 takes NDTiff for plain TIFF.")
    manifest = zipfile.Path(JAR, "META-INF/MANIFEST.MF").read_text()
    if path.name in NEED_VERSION_7 and "Implementation-Version: 6" in manifest:
        pytest.skip("That needs Bio-Formats 7.")
    if path.suffix == ".map":
        pytest.skip("Bio-Formats ignores the stored order of axes.")
    convert(path, tmp_path / "peer.ome.tif")
    found = open_series(path)
    if path.name == "leica_sweep.lif":  # it counts the steps of a spectrum as frames
        arrays = (pixels(s, "TCZYX") for s in found)
        arrays = (array.reshape(-1, *array.shape[2:]) for array in arrays)
        found = [replace(s, array=a, axes="TZYX") for s, a in zip(found, arrays, strict=True)]
    if path.suffix == ".mrc":  # it turns the rows upside down
        found = [replace(s, array=pixels(s)[..., ::-1, :]) for s in found]
    assert_same(found, by_tifffile(tmp_path / "peer.ome.tif"), guesses=True)


@pytest.mark.skipif(not JAR, reason="BIOFORMATS_JAR is not set.")
@pytest.mark.parametrize("flags", ['FlipX="1"', 'SwapXY="1" FlipY="1"'])
def test_tiles_lie_as_in_bio_formats(tmp_path, flags):
    built.write_lif_tiles(tmp_path / "a.lif", flags)
    convert(tmp_path / "a.lif", tmp_path / "peer.ome.tif")
    ours, theirs = (open_series(tmp_path / name) for name in ("a.lif", "peer.ome.tif"))
    assert [series.stage for series in theirs] == [pytest.approx(series.stage) for series in ours]
