"""Test spots, regions and orientation, as the panel measures them."""

import csv
from functools import partial

import numpy as np
import pytest
from measures import photons, rms
from scenes import tissue
from specimens import grainy, straight_fibres

from napari_tvstokes import denoise, denoise_layer
from napari_tvstokes.plugin.inputs.quirks import camera_of
from napari_tvstokes.plugin.layers.names import channel_first
from napari_tvstokes.plugin.panel.measuring import Measuring


@pytest.fixture
def measure(user, tmp_path):
    """Press a button; give the columns of its plot or table, if it has any."""
    measuring = Measuring(user.controller)

    def press(name, *, saves=None):
        user.settle()
        getattr(measuring, name)(*[tmp_path / "t.csv"] * (saves == "itself"))
        user.settle()
        assert not user.screen.is_error, user.screen.status
        if saves == "plot":
            measuring.save_plot(tmp_path / "t.csv")
        if saves:
            with (tmp_path / "t.csv").open(encoding="utf-8-sig", newline="") as file:
                return {
                    key: rest if key in ("file", "channel") else np.array(rest, float)
                    for key, *rest in zip(*csv.reader(file), strict=True)
                }
        return None

    return press


def test_test_spots(user, viewer, measure):
    viewer.add_image(photons(np.full((128, 128), 25.0)))
    found = measure("test_spots", saves="plot")
    assert "keeps 90% of its light" in user.screen.measurement
    assert found["light"][-1] == pytest.approx(100, abs=8)


def test_noise_from_an_empty_area_is_used(user, viewer, measure):
    clean = np.zeros((128, 160)) + np.arange(160) / 8
    clean[:, 100:] += 5 * straight_fibres(30, side=128)[:, :60]
    viewer.add_image(5 * grainy(clean / 5, 1.0), scale=(0.5, 0.5), translate=(10, 20))
    viewer.add_shapes([[(12, 22), (70, 66)]], shape_type="rectangle")
    measure("take_noise_from_shape")
    noise = user.screen.form.noise
    assert noise.sigma(5) == pytest.approx(5, rel=0.05)
    assert noise.correlation == pytest.approx((0.78, 0.78), abs=0.03)


@pytest.mark.parametrize("left", [4, 100])
def test_an_area_with_fibres_is_questioned(user, viewer, measure, left):
    clean = np.ones((128, 192))
    clean[:, 96:] = straight_fibres(30, 40, 128)[:, :96]
    viewer.add_image(photons(10 + clean))
    viewer.add_shapes([[(10, left), (100, left + 80)]], shape_type="rectangle")
    measure("take_noise_from_shape")
    assert ("really empty" in user.screen.measurement) == (left == 100)
    user.controller.reset()
    assert not user.screen.measurement


def test_a_box_is_that_part_of_the_whole_result(user, viewer, measure, movie):
    layers = viewer.add_image(movie, channel_axis=1, scale=(1, 2, 2), translate=(0, 6, 0))
    shapes = viewer.add_shapes([[(26, 20), (66, 80)]], shape_type="rectangle")
    measure("denoise_box")
    boxes = viewer.layers[2:4]
    assert viewer.layers[-1] is shapes
    for k, (layer, box) in enumerate(zip(layers, boxes, strict=True)):
        assert box.data_to_world((1, 0, 0)) == pytest.approx(layer.data_to_world((1, 10, 10)))
        part = np.s_[:, 10:31, 10:41]
        whole = denoise(movie[:, k])[part]
        assert rms(box.data - whole) < 0.03 * rms(movie[:, k][part] - whole)


def test_profile_and_trace(user, viewer, measure, movie):
    raw = movie[:, 0]
    viewer.add_image(raw, scale=(2.5, 0.5, 0.5), units=("s", "um", "um"), axis_labels=list("tyx"))
    user.correct(couple="YX")
    viewer.dims.set_current_step(0, 2)
    shapes = viewer.add_shapes(
        [[(10, 5), (10, 40)]], shape_type="line", scale=(0.5, 0.5), units=("um", "um")
    )
    found = measure("plot_regions", saves="plot")
    assert found["distance, µm"][-1] == 17.5
    assert found["raw"] == pytest.approx(raw[2, 10, 5:41])
    assert found["denoised"] == pytest.approx(denoise(raw)[2, 10, 5:41], abs=0.3)
    shapes.add_rectangles(np.array([(9.6, 9.6), (20.4, 30.4)]))
    shapes.selected_data = {1}
    found = measure("plot_regions", saves="plot")
    assert list(found["time, s"]) == [0, 2.5, 5, 7.5]
    assert found["raw"] == pytest.approx(raw[:, 10:21, 10:31].mean(axis=(1, 2)))


def test_a_shape_is_asked_for(user, viewer, movie):
    viewer.add_image(movie[0, 0])
    measuring = Measuring(user.controller)
    user.settle()
    with pytest.raises(ValueError, match="draw a shape"):
        measuring.denoise_box()
    viewer.add_shapes([[(5, 5), (20, 20)]], shape_type="rectangle")
    with pytest.raises(ValueError, match="needs a time axis"):
        measuring.plot_regions()
    viewer.layers[-1].translate = (500, 0)
    with pytest.raises(ValueError, match="outside the image"):
        measuring.plot_regions()


@pytest.mark.parametrize("kind", ["labels", "shapes"])
def test_orientation_by_region_and_frame(user, viewer, measure, kind):
    frames = [
        np.hstack([straight_fibres(a, 30, 64) for a in pair]) for pair in ((32, 122), (62, 170))
    ]
    viewer.add_image(photons(np.array(frames)), axis_labels=list("tyx"))
    viewer.dims.set_current_step(0, 0)
    if kind == "labels":
        viewer.add_labels(np.pad(np.ones((44, 44), int), 10) * np.reshape((1, 2), (2, 1, 1)))
        viewer.layers[-1].data = np.stack([np.hstack(viewer.layers[-1].data)] * 2)
    else:
        viewer.add_shapes([[(10, 10), (54, 54)], [(10, 74), (54, 118)]], shape_type="rectangle")
    found = measure("save_table", saves="itself")
    assert (list(found["T"]), list(found["label"])) == ([0, 0, 1, 1], [1, 2, 1, 2])
    assert found["orientation, denoised"] == pytest.approx([32, 122, 62, 170], abs=1)
    found = measure("show_orientation", saves="plot")
    assert sorted(found["orientation"][np.argsort(found["share"])[-2:]]) == [32.5, 122.5]


@pytest.mark.parametrize(
    ("place", "order", "expected"),
    [
        ({}, (0, 1), 30),
        ({}, (1, 0), 60),
        ({"rotate": 20}, (0, 1), 50),
        ({"scale": (3**0.5, 1)}, (0, 1), 45),
    ],
)
def test_tangents_are_lines_with_the_orientation_that_is_shown(viewer, place, order, expected):
    layer = viewer.add_image(photons(straight_fibres(30, 8, 160)), **place)
    viewer.dims.order = order
    _, lines = denoise_layer(layer, viewer=viewer, arrow_kind="tangents", spacing=1)
    assert lines.vector_style == "line"
    inner = np.all(np.abs(lines.data[:, 0] - 80) < 65, axis=1)
    assert rms(lines.features["orientation"][inner] - expected) < 2
    assert lines.features["coherence"].median() > 0.9
    assert (lines.features["magnitude"] > 0).all()
    assert np.ptp(lines.edge_color[inner], axis=0).max() < 0.25
    down, right = lines.data[inner, 1].T
    assert rms(np.degrees(np.arctan2(-down, right)) % 180 - 30) < 2


def test_arrows_hide_in_3d(user, viewer, movie):
    viewer.add_image(movie[:, 0])
    arrows = user.denoise()[1]
    for ndisplay in (3, 2, 3):
        viewer.dims.ndisplay = ndisplay
        user.settle()
        assert arrows.visible == (ndisplay == 2)
    assert not user.denoise()[1].visible


def test_a_numbered_channel_keeps_its_word():
    names = ["control_1 channel 0", "control_1 channel 1"]
    assert channel_first(names[1], names) == "channel 1 control_1"


def halves(axes="tyx"):
    """Fibres at 0 degrees on the left of the array, and at 90 on the right."""
    frame = np.hstack([straight_fibres(0, 30, 48), straight_fibres(90, 30, 48)])
    return {"data": photons(np.stack([frame] * 2)), "axis_labels": list(axes)}


@pytest.mark.parametrize("axes", ["tyx", "txy"])
def test_labels_of_one_plane_hold_for_all_if_they_lie_on_the_image(
    user, viewer, measure, axes, tmp_path
):
    viewer.add_image(**halves(axes))
    labels = viewer.add_labels(np.pad(np.ones((30, 30), int), ((9, 9), (57, 9))))
    assert measure("save_table", saves="itself")["orientation, denoised"] == pytest.approx(
        [90] * 2, abs=2
    )
    labels.translate = (0, -48)
    with pytest.raises(ValueError, match="does not lie on the image"):
        Measuring(user.controller).save_table(tmp_path / "moved.csv")


@pytest.mark.parametrize(("axes", "planes"), [("tyx", [0, 0, 1, 1]), ("zyx", [0, 1])])
def test_a_shape_counts_in_all_frames_but_only_in_its_own_slice(viewer, measure, axes, planes):
    viewer.add_image(**halves(axes))
    box = np.array([(9, 57), (9, 87), (39, 87), (39, 57)])
    viewer.add_shapes([np.insert(box, 0, time, axis=1) for time in (0, 1)])
    found = measure("save_table", saves="itself")
    assert list(found[axes[0].upper()]) == planes
    assert list(found["label"]) == [1, 2] * (len(planes) // 2)


def test_nothing_labelled_is_an_error(user, viewer, tmp_path):
    viewer.add_image(**halves())
    viewer.add_labels(np.zeros((48, 96), int))
    user.settle()
    Measuring(user.controller).save_table(tmp_path / "empty.csv")
    user.settle()
    assert "nothing to save" in user.screen.status
    assert not (tmp_path / "empty.csv").exists()


def test_rgb_with_a_blank_colour(user, viewer, measure):
    green = photons(np.stack([20 + straight_fibres(30, 8, 64)] * 2)).astype(np.uint8)
    viewer.add_image(np.stack([0 * green, green, 0 * green], axis=-1), rgb=True)
    measure("test_spots")
    assert user.screen.measurement.startswith("Green: You can measure")
    viewer.add_labels(np.ones(green.shape, int))
    found = measure("save_table", saves="itself")
    assert found["orientation, denoised"][found["channel"].index("1") :][:2] == pytest.approx(
        [30] * 2, abs=2
    )
    viewer.add_shapes([[(5, 5), (40, 40)]], shape_type="rectangle")
    measure("take_noise_from_shape")
    assert [model.is_noiseless for model in user.screen.form.noise] == [True, False, True]


def test_orientation_follows_a_flipped_camera(user, viewer, measure):
    viewer.add_image(photons(straight_fibres(30, 30, 96)))
    camera_of(viewer).orientation2d = ("up", "right")
    measure("show_orientation")
    assert "orientation is 150°" in user.screen.measurement


CALIBRATED = {"scale": (2.5, 0.5, 0.5), "units": ("s", "um", "um"), "axis_labels": list("tyx")}


@pytest.mark.parametrize("kind", ["shapes", "labels"])
def test_each_region_gets_its_trace_and_its_rows(user, viewer, measure, movie, hyperstack, kind):
    user.open(hyperstack)
    user.correct(couple="YX")
    boxes, place = (
        [np.s_[4:15, 4:25], np.s_[10:41, 30:51]],
        {"scale": (0.25, 0.25), "units": ("um", "um")},
    )
    if kind == "labels":
        labels = np.zeros((48, 60), int)
        labels[boxes[0]], labels[boxes[1]] = 1, 2
        viewer.add_labels(labels, **place)
    else:
        corners = [[(r.start - 0.4, c.start - 0.4), (r.stop - 0.6, c.stop - 0.6)] for r, c in boxes]
        viewer.add_shapes(corners, shape_type="rectangle", **place).selected_data = {0, 1}
    found = measure("save_table", saves="itself")
    assert set(found["file"]) == {"cells.tif"}
    assert len(found["label"]) == 2 * 2 * 4
    clean, names = denoise(movie, axes="TCYX"), ["DNA", "actin"]
    for row in (
        dict(zip(found, values, strict=True)) for values in zip(*found.values(), strict=True)
    ):
        at = int(row["T"]), names.index(row["channel"]), *boxes[int(row["label"]) - 1]
        assert (row["time, s"], row["area, µm²"]) == (2.5 * at[0], movie[at].size / 16)
        assert (row["sum, raw"], row["peak, raw"]) == (movie[at].sum(), movie[at].max())
        assert row["mean, denoised"] == pytest.approx(clean[at].mean(), rel=1e-4)
    traces, own = (
        measure("plot_regions", saves="plot"),
        names.index(user.controller.selection.focus.name[6:]),
    )
    assert list(traces["label"]) == [1] * 4 + [2] * 4
    assert traces["raw"][4:] == pytest.approx(movie[:, own, *boxes[1]].mean(axis=(1, 2)))


def test_change_over_baseline_and_figures(user, viewer, tmp_path):
    viewer.add_image(
        photons(np.full((9, 40, 50), 30.0) * (1 + (np.arange(9) == 4))[:, None, None]), **CALIBRATED
    )
    viewer.add_shapes([[(2, 2), (15, 15)]], shape_type="ellipse", units=("um", "um"))
    measuring = Measuring(user.controller)
    measuring.plot_regions(as_change=True)
    user.settle()
    for name in ("p.csv", "p.svg", "p.png"):
        measuring.save_plot(tmp_path / name)
    change = np.loadtxt(tmp_path / "p.csv", delimiter=",", skiprows=1, encoding="utf-8-sig")[:, 2:]
    assert change == pytest.approx(np.array([np.arange(9) == 4] * 2, float).T, abs=0.05)
    assert "ΔF/F" in (tmp_path / "p.svg").read_text("utf-8")
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    measuring.save_figure(tmp_path / "f.svg")
    user.settle()
    figure = (tmp_path / "f.svg").read_text("utf-8")
    assert figure.count("<image") == 3
    assert all(f">{text}<" in figure for text in ("Raw", "Denoised", "Removed", "5 µm"))


def test_a_shape_is_measured_where_it_is_drawn_among_other_units(viewer, measure, movie):
    raw = movie[:, 0]
    viewer.add_image(np.zeros((2, 4, 4)), units=("ms", "nm", "nm"))
    viewer.add_image(raw, **CALIBRATED)
    viewer.add_shapes([[(2, 10, 5), (2, 10, 40)]], shape_type="line", **CALIBRATED)
    assert measure("plot_regions", saves="plot")["raw"] == pytest.approx(raw[2, 10, 5:41])


def test_square_pixels_in_two_units(user, viewer, measure):
    viewer.add_image(photons(straight_fibres(30, 30, 96)), scale=(500, 0.5), units=("nm", "um"))
    found = measure("save_table", saves="itself")
    assert found["orientation, denoised"] == pytest.approx([30], abs=1)
    assert found["area, µm²"] == pytest.approx([48**2])


def test_a_shape_under_a_pixel_is_that_pixel(viewer, measure, movie):
    viewer.add_image(movie[0, 0])
    viewer.add_shapes([[(7.1, 9.1), (7.1, 9.3), (7.3, 9.3), (7.3, 9.1)]], shape_type="ellipse")
    assert list(measure("save_table", saves="itself")["mean, raw"]) == [movie[0, 0, 7, 9]]


def test_what_cannot_be_measured_is_refused_by_name(user, viewer, movie, tmp_path):
    image = viewer.add_image(movie[:, 0], name="cells", translate=(0, 5e4, 5e4))
    save = partial(Measuring(user.controller).save_table, tmp_path / "t.csv")
    viewer.add_labels(np.ones((48, 60), int), name="mine", scale=(1.3, 1.3), translate=(5e4, 5e4))
    with pytest.raises(ValueError, match="mine does not lie on the image"):
        save()
    path = [(0, 5, 5), (1, 9, 9), (2, 20, 9)]
    viewer.add_shapes([path], shape_type="path", name="track", translate=(0, 5e4, 5e4))
    with pytest.raises(ValueError, match="Shape 1 of track runs through several planes"):
        save()
    image.projection_mode, viewer.dims.thickness = "max", (4, 0, 0)
    with pytest.raises(ValueError, match="cells shows a projection"):
        save()


def test_round_cells_have_no_preferred_direction(user, viewer, measure):
    viewer.add_image(photons(tissue((128, 128))))
    measure("show_orientation")
    assert "no preferred direction" in user.screen.measurement
