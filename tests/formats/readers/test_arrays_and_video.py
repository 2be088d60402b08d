"""HDF5, NWB, Imaris, MRC, NumPy and video."""

import os
from pathlib import Path

import h5py
import mrcfile
import numpy as np
import pytest
from round_trip import UNCHANGED, image, pixels, steps, survives
from scenes import DATA, needs_data
from vendor_files import write_imaris, write_stack, write_video

from napari_tvstokes import denoise_file
from napari_tvstokes.cli import main
from napari_tvstokes.formats.reading import open_series

STACK = image(5, 20, 28)
NAMES = ["a.h5", "a.ims", "a.mrc", "a.npy", "a.avi", "a.zarr.zip"]


@pytest.mark.parametrize("order", "<>")
def test_hdf5_has_a_series_for_each_image(tmp_path, order):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for name in ("b/frames 10", "b/frames 2"):
            stored = file.create_dataset(
                name, data=STACK.astype(f"{order}u2") + len(name), dtype=f"{order}u2"
            )
            stored.attrs["element_size_um"] = [0.5, 0.2, 0.2]
            for axis, label in zip(stored.dims, ("time", "y", "x"), strict=True):
                axis.label = label
        file["table"], file["trace"], file["title"] = np.ones((500, 3)), np.ones(500), "text"
        file["b/up"], file["alias"] = h5py.SoftLink("/b"), h5py.SoftLink("/b/frames 2")
    found = survives(
        tmp_path / "a.h5", tmp_path, [STACK + 10, STACK + 11], "TYX", {"Y": 0.2, "X": 0.2}
    )
    assert [series.name for series in found] == ["b/frames 2", "b/frames 10"]


def test_nwb_gives_its_movies_with_their_rate(tmp_path):
    with h5py.File(tmp_path / "a.nwb", "w") as file:
        file.attrs["nwb_version"] = "2.6.0"
        file["general/plane/grid_spacing"], file["processing/traces/data"] = (
            [2e-7, 3e-7],
            np.ones((90, 40)),
        )
        movie = file.create_group("acquisition/movie")
        movie.attrs["neurodata_type"], movie["data"], movie["starting_time"] = (
            "TwoPhotonSeries",
            STACK,
            0.0,
        )
        movie["starting_time"].attrs["rate"], movie["imaging_plane"] = (
            40.0,
            h5py.SoftLink("/general/plane"),
        )
    survives(tmp_path / "a.nwb", tmp_path, [STACK], "TYX", {"T": 0.025, "Y": 0.2, "X": 0.3})


@pytest.mark.parametrize("link", ["external", "virtual"])
def test_files_that_hdf5_points_to_are_inputs_too(tmp_path, link):
    with h5py.File(part := tmp_path / "part.tif", "w") as file:
        file["a"] = STACK
    with h5py.File(tmp_path / "a.h5", "w") as file:
        if link == "external":
            file["a"] = h5py.ExternalLink(part.name, "a")
        else:
            layout = h5py.VirtualLayout(STACK.shape, STACK.dtype)
            layout[:] = h5py.VirtualSource(part.name, "a", STACK.shape)
            file.create_virtual_dataset("a", layout)
    (tmp_path / "alone").mkdir()
    (tmp_path / "alone" / "a.h5").write_bytes((tmp_path / "a.h5").read_bytes())
    with pytest.raises(ValueError, match=r"part\.tif, which is missing"):
        open_series(tmp_path / "alone" / "a.h5")
    assert np.array_equal(pixels(*open_series(tmp_path / "a.h5")), STACK)
    with pytest.raises(ValueError, match="would overwrite"):
        denoise_file(tmp_path / "a.h5", part, overwrite=True, **UNCHANGED)


def test_imaris_without_its_padding(tmp_path):
    write_imaris(tmp_path / "a.ims", data := image(3, 2, 5, 20, 27))
    names, calibration = ("dye \ufffd0", "dye \ufffd1"), {"T": 2.5, "Z": 0.5, "Y": 0.2, "X": 0.2}
    (found,) = survives(tmp_path / "a.ims", tmp_path, [data], "TCZYX", calibration, names)
    assert found.channel_colours == ("00FF00", "FF0000")


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("name", "is_stack", "axes"),
    [
        ("a.mrc", False, "ZYX"),
        ("a.mrc", True, "QYX"),
        ("a.st", False, "QYX"),
        ("a.rec", False, "ZYX"),
    ],
)
def test_mrc_tells_a_stack_from_a_volume(tmp_path, name, is_stack, axes, order):
    with mrcfile.new(tmp_path / name, STACK.astype(f"{order}f4")) as file:
        file.set_image_stack() if is_stack else file.set_volume()
        file.set_extended_header(np.ones(100, "u1"))
        file.voxel_size = (2.0, 2.0, 5.0)
    (series,) = open_series(tmp_path / name)
    assert (series.axes, np.array_equal(pixels(series), STACK)) == (axes, True)
    assert steps(series) == {
        c: s for c, s in {"Z": 5e-4, "Y": 2e-4, "X": 2e-4}.items() if c in axes
    }


@needs_data
def test_real_files():
    (series,) = open_series(path := DATA / "vendors" / "EMD-3001.map")
    assert np.array_equal(pixels(series, "YXZ"), mrcfile.read(path))
    assert steps(series) == {"X": 0.44825e-4, "Y": 0.3925e-4, "Z": 0.45875e-4}
    (series,) = open_series(DATA / "vendors" / "imaris_ptk2.ims")
    assert series.channel_names == ("Kinetochores", "Microtubules", "DNA", "Dynactin")
    assert (series.array.shape, steps(series)) == (
        (4, 32, 256, 256),
        {"Z": 0.2, "Y": 0.066996, "X": 0.066996},
    )
    assert open_series(DATA / "spectra" / "spectral_five_dyes.lsm")[0].notes == ()


@pytest.mark.parametrize("array", [STACK.astype(">f4"), np.asfortranarray(STACK)])
def test_npy(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    assert np.array_equal(
        open_series(tmp_path / "a.npy")[0].array[1:4, 3:, 5:9], STACK[1:4, 3:, 5:9]
    )


def test_npy_is_never_unpickled(tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "sprung"),)

    np.save(tmp_path / "a.npy", np.full((2, 2), Trap()))
    with pytest.raises(ValueError, match="no image"):
        open_series(tmp_path / "a.npy")
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(
    ("name", "codec", "format", "options"),
    [
        ("a.avi", "ffv1", "gray", {}),
        ("a.avi", "rawvideo", "gray", {}),
        ("a.avi", "rawvideo", "bgr24", {}),
        ("a.avi", "mjpeg", "yuvj420p", {}),
        ("a.avi", "mpeg4", "yuv420p", {"bf": 2}),
        ("a.avi", "libx264", "yuv420p", {"bf": 2}),
        ("a.mp4", "libx264", "yuv420p", {"bf": 3}),
        ("a.mkv", "libx264", "yuv420p", {"x264-params": "open-gop=1"}),
    ],
)
def test_any_frame_of_a_grey_video_exactly(tmp_path, name, codec, format, options):
    av, frames = (
        pytest.importorskip("av"),
        image(40, 32, 48, dtype="u1") // 2 + np.arange(40, dtype="u1")[:, None, None],
    )
    write_video(tmp_path / name, frames, codec, format, g=9, **options)
    with av.open(str(tmp_path / name)) as file:
        in_turn = np.array([frame.to_ndarray(format="gray") for frame in file.decode(video=0)])
    (series,) = open_series(tmp_path / name)
    assert (series.axes, series.array.shape, steps(series)) == ("TYX", frames.shape, {"T": 0.05})
    is_lossless = codec in ("ffv1", "rawvideo")
    assert [("loses detail" in note) for note in series.notes] == [True] * (not is_lossless)
    for k in np.random.default_rng(0).permutation(40):
        series.array._read_plane._kept.clear()
        assert np.array_equal(series.array[k], (frames if is_lossless else in_turn)[k])


def test_a_video_is_not_decoded_from_its_start(tmp_path, monkeypatch):
    write_video(
        tmp_path / "a.mp4",
        np.stack([image(90, 32, 48, dtype="u1", seed=k) * k for k in (0, 1, 2)], -1),
        "libx264",
        "yuv444p",
        g=10,
    )
    (series,), decoded = open_series(tmp_path / "a.mp4"), []
    video = series.array._read_plane
    real = video._decoded
    monkeypatch.setattr(video, "_decoded", lambda packet: decoded.append(1) or real(packet))
    assert [series.array[k].shape for k in range(70, 80)] == [(32, 48, 3)] * 10
    assert len(decoded) < 25


@pytest.mark.parametrize("name", NAMES)
def test_a_cut_file_is_refused(tmp_path, name):
    write_stack(path := tmp_path / name, image(8, 40, 48))
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    assert main(["denoise", str(path), str(tmp_path / "out.tif"), "--strength", "0"]) == 1
    assert not (tmp_path / "out.tif").exists()


def test_a_folder_of_copies_gives_each_an_output(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    for name in NAMES:
        write_stack(Path("in", name), STACK)
    expected = ["a.zarr", *(f"a_{name[2:]}.ome.tif" for name in NAMES[:-1])]
    assert sorted(denoise_file("in", "out", **UNCHANGED)) == sorted(expected)
    for name in expected:
        assert np.array_equal(pixels(*open_series(Path("out", name))), STACK)


def test_dicom_is_named_though_it_starts_like_a_tiff(tmp_path):
    (tmp_path / "a.dcm").write_bytes(b"II*\0".ljust(128, b"\0") + b"DICM" + bytes(99))
    with pytest.raises(ValueError, match=r"DICOM.*Convert it"):
        open_series(tmp_path / "a.dcm")
