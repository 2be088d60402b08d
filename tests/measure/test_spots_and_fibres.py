"""What is measured on a user's own image: test spots, and orientation."""

import dask.array as da
import numpy as np
import pytest
from measures import faint_spots, orientation_errors, photons
from specimens import straight_fibres

from napari_tvstokes import denoise, measure_orientation, measure_recovery

EMPTY = photons(np.full((256, 256), 25.0))


@pytest.mark.parametrize("model", ["microscope", "plain"])
def test_recovery_agrees_with_spots_that_were_in_the_image(model):
    found = measure_recovery(EMPTY, model=model)
    peak, light = faint_spots(25, lambda image: denoise(image, model=model))
    at = found.heights.index(4)
    assert (found.peak[at], found.light[at]) == pytest.approx((peak, light), abs=0.08)
    assert found.light[0] < 0.7 < 0.93 < found.light[-1]
    assert f"which is {found.faintest:g} times the noise" in str(found)
    assert found.sigma == pytest.approx(5, rel=0.05)


@pytest.mark.filterwarnings("ignore::napari_tvstokes.QualityWarning")
def test_recovery_follows_the_settings():
    usual, strong, none = (measure_recovery(EMPTY, strength=s) for s in (1, 4, 0))
    assert none.faintest == 1 < usual.faintest < (strong.faintest or 99)


@pytest.mark.parametrize("couple", ["YX", "ZYX", "TYX"])
def test_recovery_of_each_channel_of_a_lazy_stack(couple):
    stack = photons(np.full((5, 2, 100, 130), 25.0)) * np.reshape((1, 10), (2, 1, 1))
    axes = "ZCYX" if couple == "ZYX" else "TCYX"
    found = measure_recovery(da.from_array(stack), axes=axes, couple=couple)
    assert [each.sigma for each in found] == pytest.approx([5, 50], rel=0.05)
    assert all(0.85 < each.light[-1] < 1.15 for each in found)


@pytest.mark.parametrize("image", [np.zeros((64, 64)), EMPTY[:12, :12]])
def test_recovery_says_when_it_cannot_tell(image):
    assert str(measure_recovery(image)).startswith("No test spots were tried")


@pytest.mark.parametrize("degrees", [0, 17, 45, 120])
def test_orientation_of_dim_fibres(degrees):
    ours, raw = orientation_errors(degrees)
    assert ours < min(2, raw)


def test_table_and_histogram_by_label_and_frame():
    frames = [
        np.hstack([straight_fibres(a, 30, 96) for a in pair]) for pair in ((32, 122), (62, 177))
    ]
    labels = np.zeros((96, 192), int)
    labels[10:-10, 10:80], labels[10:-10, 110:180] = 3, 7
    found = measure_orientation(da.from_array(photons(np.array(frames))), axes="TYX")
    rows = found.table(labels)
    assert [(row["T"], row["label"], row["pixels"]) for row in rows[1:3]] == [
        (0, 7, 5320),
        (1, 3, 5320),
    ]
    assert [row["orientation"] for row in rows] == pytest.approx([32, 122, 62, 177], abs=0.5)
    assert min(row["coherence"] for row in rows) > 0.9
    degrees, shares = found.histogram()
    assert sorted(degrees[np.argsort(shares)[-4:]]) == [32.5, 62.5, 122.5, 177.5]
    assert found.table(np.stack([labels, 0 * labels])) == rows[:2]
    with pytest.raises(ValueError, match="labels must be integers of the shape"):
        found.table(labels[1:])


def test_orientation_follows_the_spacing_and_ignores_gaps():
    image = photons(straight_fibres(45, 100, 96)).astype(float)
    image[40:44, 40:44] = np.nan
    found = measure_orientation(image, spacing=(2, 1))
    assert np.array_equal(np.isnan(found.magnitude), np.isnan(found.image))
    assert np.nanmedian(found.orientation) == pytest.approx(np.degrees(np.arctan(2)), abs=1)


def test_a_flat_region_has_no_orientation():
    (row,) = measure_orientation(np.full((40, 50), 5.0)).table()
    assert np.isnan(row["orientation"])
