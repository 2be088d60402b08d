"""From a file to layers, and from what is on screen to a file."""

import json

import numpy as np
import pytest
import tifffile
from measures import photons
from napari.layers._layer_actions import _split_stack
from numpy.testing import assert_array_equal
from round_trip import load_settings, save_settings
from scenes import blobs, noisy

from napari_tvstokes import choose_settings, denoise, denoise_file
from napari_tvstokes.cli import main
from napari_tvstokes.formats.reading import open_series, read_record
from napari_tvstokes.plugin.layers.from_file import read_layers
from napari_tvstokes.plugin.layers.names import file_name

STACK = photons(blobs((6, 48, 60)))
pytestmark = pytest.mark.usefixtures("plugins")


def saved(path):
    (series,) = open_series(path)
    return series, np.asarray(series.array[(slice(None),) * len(series.axes)])


def steps(series):
    return {c: scale[:2] for c, scale in series.scales.items() if c in series.axes and scale.unit}


@pytest.mark.parametrize(
    ("way", "name"),
    [("drop", "o.tif"), ("split", "o.ome.tif"), ("open", "o.tif"), ("open", "o.zarr")],
)
def test_a_hyperstack_is_saved_whole_and_calibrated(user, hyperstack, movie, solves, way, name):
    if way == "open":
        user.open(hyperstack)
    else:
        user.drop(hyperstack, **({"channel_axis": 1} if way == "split" else {}))
    user.denoise()
    assert user.screen.choice.calibration == "Pixel 0.25 µm, a frame every 2.5 s."
    assert user.files.suggested_path() == hyperstack.with_name("cells denoised across time.tif")
    user.set(strength=3)
    count = len(solves) + (way == "drop")  # the other channel may not have been seen
    series, pixels = saved(user.save(hyperstack.with_name(name)))
    assert len(solves) <= count
    assert (series.axes, series.channel_names) == ("TCYX", ("DNA", "actin"))
    assert steps(series) == steps(open_series(hyperstack)[0])
    assert_array_equal(pixels, denoise(movie, axes="TCYX", couple="TYX", dtype="u2"))


def test_folder_gets_a_report_and_a_save_names_what_it_loses(user, movie, tmp_path):
    (tmp_path / "in").mkdir()
    info = {"cf": 0, "c0": -100, "c1": 0.5}
    tifffile.imwrite(tmp_path / "in" / "a.tif", movie[0, 0], imagej=True, metadata=info)
    user.files.run_folder(tmp_path / "in", tmp_path / "out")
    user.settle()
    assert user.screen.report.name == "report.html"
    assert "<h2>a.tif</h2>" in (tmp_path / "out" / "report.html").read_text("utf-8")
    user.open(tmp_path / "in" / "a.tif")
    user.save(tmp_path / "a.zarr")
    assert "calibration of values (cf=0, c0=-100, c1=0.5)" in user.screen.status


def test_split_stack_keeps_the_voxel_shape_of_the_file(viewer, user, movie, tmp_path):
    info = {"axes": "CZYX", "PhysicalSizeX": 0.2, "PhysicalSizeY": 0.2, "PhysicalSizeZ": 0.6}
    tifffile.imwrite(tmp_path / "in.ome.tif", movie.swapaxes(0, 1), metadata=info, photometric=1)
    user.drop(tmp_path / "in.ome.tif")
    user.settle()
    _split_stack(viewer.layers)
    user.set(fit_spacing=False)
    image, _ = user.denoise()
    assert image.metadata["tvstokes"]["settings"]["spacing"] == [3, 1, 1]
    denoise_file(tmp_path / "in.ome.tif", tmp_path / "script.tif", couple="ZYX", fit_spacing=False)
    (ours, pixels), (script, expected) = (
        saved(user.save(tmp_path / "o.tif")),
        saved(tmp_path / "script.tif"),
    )
    assert (ours.axes, steps(ours)) == (script.axes, steps(script))
    assert_array_equal(pixels, expected)


def test_what_the_user_says_of_axes_and_sizes_overrules_the_file(user, tmp_path):
    info = {"axes": "ZYX", "unit": "um", "spacing": 0.5}
    tifffile.imwrite(tmp_path / "in.tif", STACK, imagej=True, resolution=(4, 4), metadata=info)
    (layer,) = user.drop(tmp_path / "in.tif")
    user.correct(axes="TYX", couple="YX")
    image, _ = user.denoise()
    series, _ = saved(user.save(tmp_path / "a.tif"))
    assert (series.axes, steps(series)) == ("TYX", dict.fromkeys("YX", (0.25, "micrometer")))
    image.scale, layer.units = (3, 80, 80), ("min", "nm", "nm")
    series, _ = saved(user.save(tmp_path / "b.tif"))
    assert (steps(series)["T"], steps(series)["X"]) == ((3, "minute"), (80, "nanometer"))


def test_each_channel_is_saved_as_it_is_on_screen(viewer, user, movie, tmp_path):
    dna, actin = viewer.add_image(movie, channel_axis=1, name=["DNA", "actin"])
    user.controller.selection.all_channels = False
    weak, _ = user.denoise()
    series, pixels = saved(user.save(tmp_path / "a.tif", as_float=True))
    assert_array_equal(pixels, np.stack([dna.data, weak.data.compute()], 1))
    assert "Not denoised in it: DNA" in user.screen.status
    assert series.channel_names == ("DNA", "actin")
    user.set(strength=2)
    user.denoise()
    user.controller.choose(dna)
    strong, _ = user.denoise()
    weak.visible = True
    viewer.layers.remove(actin)
    _, pixels = saved(user.save(tmp_path / "b.tif", as_float=True))
    assert_array_equal(pixels, np.stack([strong.data.compute(), weak.data.compute()], 1))
    assert [c["strength"] for c in read_record(tmp_path / "b.tif")["run"]["channels"]] == [2, 1]


def test_without_a_result_the_settings_count_and_saves_take_turns(viewer, user, tmp_path):
    viewer.add_image(STACK[0])
    user.files.save(tmp_path / "a.tif")
    user.set(strength=2)
    user.controller.denoise()
    user.settle()
    user.set(strength=3)
    user.controller.denoise()
    user.save(tmp_path / "b.tif")
    for name, strength in (("a.tif", 1), ("b.tif", 3)):
        assert_array_equal(
            saved(tmp_path / name)[1], denoise(STACK[0], strength=strength, dtype="u2")
        )
    assert len(viewer.layers) == 4


def test_files_that_layers_are_read_from_are_not_overwritten(viewer, user, hyperstack):
    before = hyperstack.read_bytes()
    user.open(hyperstack)
    viewer.add_image(STACK[0])
    user.save(hyperstack)
    assert "would overwrite" in user.screen.status
    assert hyperstack.read_bytes() == before


def test_cancelled_save_leaves_nothing(viewer, user, solves, movie, tmp_path):
    viewer.add_image(movie, channel_axis=1)
    user.controller.selection.all_channels = False
    solves.gate.clear()
    user.files.save(tmp_path / "out.zarr")
    user.wait_until(solves.waiting.is_set)
    user.controller.jobs.cancel()
    user.finish()
    assert not list(tmp_path.iterdir())


def test_the_report_of_a_cancelled_folder_lists_every_file(user, movie, tmp_path, monkeypatch):
    def cancel_while_the_first_is_shown(*args):
        user.posted.put(user.controller.jobs.cancel)
        while True:
            args[-1].checkpoint()

    (tmp_path / "in").mkdir()
    for name in "abc":
        tifffile.imwrite(tmp_path / "in" / f"{name}.tif", movie[0, 0])
    monkeypatch.setattr("napari_tvstokes.jobs.batch.rows_of", cancel_while_the_first_is_shown)
    user.files.run_folder(tmp_path / "in", tmp_path / "out")
    user.finish()
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "1 of 3 files were denoised" in page
    assert '<h2>c.tif</h2><p class="warning">Not denoised. ' in page
    assert page.count("The run was stopped.") == 4  # in the table, and below it


def test_the_gradient_is_saved_per_unit_without_seams(viewer, user, tmp_path):
    t, y, x = np.indices((4, 48, 60))
    ramp = noisy(6.0 * t + 2 * y - 3 * x, 0.2)
    viewer.add_image(ramp, scale=(2, 0.5, 0.5), units=("s", "um", "um"))
    user.set(couple="TYX", tile=32)
    image, _ = user.denoise()
    series, field = saved(user.save(tmp_path / "field.tif", gradient=True))
    assert [name.split(" d/")[1] for name in series.channel_names] == [
        "dt per s",
        "dy per µm",
        "dx per µm",
    ]
    assert field.mean(axis=(0, 2, 3)) == pytest.approx((3, 4, -6), rel=0.02)
    assert np.allclose(
        field, np.stack(np.gradient(image.data.compute(), 2, 0.5, 0.5), 1), atol=1e-3
    )


def test_save_all_layers(viewer, user, hyperstack):
    user.open(hyperstack)
    user.set(strength=1.5)
    image, arrows = user.denoise()
    viewer.add_points([[0, 1, 1]], units=image.units)
    folder = hyperstack.with_name("all")
    assert len(viewer.layers.save(str(folder))) == len(list(folder.iterdir())) == 6
    series, pixels = saved(folder / f"{image.name}.tif")
    assert_array_equal(pixels, image.data)
    assert steps(series)["T"] == (2.5, "second")
    table = np.loadtxt(folder / f"{arrows.name}.csv", delimiter=",", skiprows=1)
    assert np.allclose(table.reshape(-1, 2, 3), arrows.data, atol=1e-4)


def test_a_tiled_file_is_read_no_more_than_by_the_command_line(user, tmp_path, monkeypatch):
    tifffile.imwrite(
        tmp_path / "in.tif", photons(blobs((512, 768))), tile=(256, 256), compression=8
    )
    kind = type(open_series(tmp_path / "in.tif")[0].array)
    real, tiles = kind.__getitem__, []

    def counted(array, window):
        spans = [part.indices(n) for part, n in zip(window, array.shape, strict=True)]
        tiles.append(np.prod([-(-stop // 256) - start // 256 for start, stop, _ in spans]))
        return real(array, window)

    monkeypatch.setattr(kind, "__getitem__", counted)
    options = {"tile": 256, "overlap": 8, "noise": 4.0, "strength": 0}
    denoise_file(tmp_path / "in.tif", tmp_path / "script.tif", **options)
    by_script = sum(tiles)
    user.set(**options)
    user.open(tmp_path / "in.tif")
    tiles.clear()
    user.save(tmp_path / "out.tif")
    assert 6 <= sum(tiles) <= by_script


def test_layers_of_a_file_carry_its_calibration(hyperstack, movie):
    (data, first), (_, second) = read_layers(hyperstack)
    assert_array_equal(data, movie[:, 0])
    assert (first["name"], second["name"], second["blending"]) == (
        "cells DNA",
        "cells actin",
        "additive",
    )
    assert (first["scale"], first["axis_labels"]) == ([2.5, 0.25, 0.25], ("t", "y", "x"))
    assert second["contrast_limits"][1] > 20 * first["contrast_limits"][1]


def test_settings_files_are_shared_with_the_command_line(user, hyperstack, movie, monkeypatch):
    monkeypatch.chdir(hyperstack.parent)
    settings = choose_settings(movie, axes="TCYX", strength=1.2345, dtype="f4", tile=40)
    save_settings(settings, hyperstack.with_name("a.json"))
    user.open(hyperstack)
    user.files.load_settings(hyperstack.with_name("a.json"))
    user.set(strength=2)
    user.files.save_settings(hyperstack.with_name("b.json"))
    assert main(["denoise", "cells.tif", "out.tif", "--settings", "b.json"]) == 0
    assert_array_equal(user.denoise()[0].data, tifffile.imread("out.tif")[:, 1])


@pytest.mark.parametrize("way", ["drop", "open"])
def test_corrected_axes_hold_for_a_folder_and_a_settings_file(user, hyperstack, movie, way):
    folder = hyperstack.parent
    tifffile.imwrite(folder / "slices.tif", movie, imagej=True, metadata={"axes": "ZCYX"})
    getattr(user, way)(folder / "slices.tif")
    user.correct(axes=user.controller.show_choice().axes.replace("Z", "T"), couple="TYX")
    user.files.run_folder(folder, folder / "out")
    user.settle()
    assert "2 of 2" in user.screen.status, user.screen.notes
    (series, pixels), (_, expected) = (
        saved(folder / "out" / n) for n in ("slices.tif", "cells.tif")
    )
    assert series.axes == "TCYX"
    assert_array_equal(pixels, expected)
    user.files.save_settings(folder / "a.json")
    assert load_settings(folder / "a.json").axes == "TCYX"
    getattr(user, way)(hyperstack)
    user.files.save_settings(folder / "a.json")
    assert load_settings(folder / "a.json").axes is None  # so that they suit other files too


@pytest.mark.parametrize(
    ("layer", "file"),
    [("con", "con_"), ("AUX.2", "AUX_.2"), ("control", "control"), ("a: b? ", "a- b-")],
)
def test_a_layers_name_becomes_one_that_windows_allows(layer, file):
    assert file_name(layer) == file


@pytest.mark.parametrize(
    ("stated", "where", "words"),
    [
        ({"dtype": "uint8"}, "status", "uint8 clips its uint16 values"),
        ({"noise": 1}, "notes", "far from the data's"),
        ({"axes": "ZCYX"}, "status", "is for the axes ZCYX, and this image has TCYX"),
    ],
)
def test_loaded_settings_are_checked_as_on_the_command_line(user, hyperstack, stated, where, words):
    user.open(hyperstack)
    (path := hyperstack.with_name("a.json")).write_text(json.dumps({"format": 2, **stated}))
    user.files.load_settings(path)
    user.settle()
    assert words in str(getattr(user.screen, where))
    user.save(hyperstack.with_name("out.tif"))
    assert hyperstack.with_name("out.tif").exists() == ("dtype" not in stated), user.screen.status


def test_a_few_photons_are_saved_as_float32_or_in_a_png_with_the_figure(viewer, user, tmp_path):
    image = photons(blobs() / 80)
    viewer.add_image(image)
    user.denoise()
    _, pixels = saved(user.save(tmp_path / "o.tif"))
    assert "The result is float32" in user.screen.status
    assert pixels.mean() == pytest.approx(image.mean(), rel=0.02)
    _, pixels = saved(user.save(tmp_path / "o.png"))
    assert f"has {pixels.sum() / image.sum():.0%} of the light" in user.screen.status
