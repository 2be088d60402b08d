"""The numbers of each region, from Python."""

import csv
import subprocess
import sys

import dask.array as da
import numpy as np
import pytest
import tifffile
from measures import photons
from scenes import blobs
from specimens import straight_fibres

from napari_tvstokes import denoise, measure_orientation, measure_regions
from napari_tvstokes.formats.tables import write_csv
from napari_tvstokes.stack.plan import Plan

FIBRES = photons(20 + straight_fibres(30, 30, 96))


@pytest.mark.parametrize("gap", [5, 0])
def test_a_regions_orientation_leaves_out_its_neighbours(gap):
    image, labels = straight_fibres(120, 300, 96), np.zeros((96, 96), int)
    image[:, 40 - gap : 56 + gap] = straight_fibres(30, 30, 96)[:, 40 - gap : 56 + gap]
    labels[8:-8, 40:56] = 1
    (row,) = measure_orientation(photons(image)).table(labels)
    assert row["orientation"] == pytest.approx(30, abs=2 if gap else 6)
    (row,) = measure_regions(photons(image), labels)
    assert row["orientation, denoised"] == pytest.approx(30, abs=2 if gap else 6)


@pytest.mark.parametrize("kind", ["zeros", "noiseless zeros", "masked", "NaN"])
def test_gaps_do_not_count_and_have_no_orientation(kind):
    is_gap = ~np.pad(np.ones((86, 86), bool), 5)
    image = {
        "zeros": np.where(is_gap, 0, FIBRES),
        "noiseless zeros": np.where(is_gap, 0, 20 + straight_fibres(30, 30, 96)),
        "masked": np.ma.MaskedArray(
            np.where(is_gap, straight_fibres(100, 900, 96), FIBRES), is_gap
        ),
        "NaN": np.where(is_gap, np.nan, FIBRES),
    }[kind]
    found = measure_orientation(image)
    (row,), (degrees, shares) = found.table(), found.histogram()
    assert (row["orientation"], row["pixels"]) == (pytest.approx(30, abs=1), 86**2)
    assert shares[np.abs(degrees - 30) < 10].sum() > 0.95
    np.testing.assert_array_equal(np.isnan(found.orientation), is_gap)
    (row,) = measure_regions(image)
    assert (row["pixels"], row["mean, raw"]) == (86**2, pytest.approx(image[~is_gap].mean()))


def test_saturated_pixels_and_other_flat_patches_are_light():
    image = FIBRES.copy()
    image[60:66, 60:66] = 40
    image[20:40, 20:40] = 255
    (row,) = measure_regions(image)
    assert (row["pixels"], row["peak, raw"]) == (96**2, 255)


def test_a_file_gives_its_name_units_and_channels(tmp_path):
    movie = photons(blobs((3, 2, 48, 60))).astype("u2")
    info = {"axes": "TCYX", "unit": "um", "finterval": 2.5, "Labels": ["DNA", "actin"] * 3}
    tifffile.imwrite(tmp_path / "a.tif", movie, imagej=True, resolution=(4, 4), metadata=info)
    labels = np.zeros((3, 48, 60), "u1")
    labels[1:, 5:15, 5:25] = 7
    tifffile.imwrite(tmp_path / "labels.tif", labels, photometric="minisblack")
    table = measure_regions(tmp_path / "a.tif", tmp_path / "labels.tif")
    rows, clean = list(table), denoise(movie, axes="TCYX")
    assert [(r["channel"], r["time, s"]) for r in rows] == [
        ("DNA", 2.5),
        ("DNA", 5),
        ("actin", 2.5),
        ("actin", 5),
    ]
    assert (rows[3]["file"], rows[3]["label"], rows[3]["area, µm²"]) == ("a.tif", 7, 12.5)
    assert rows[3]["sum, denoised"] == pytest.approx(clean[2, 1, 5:15, 5:25].sum())
    table.save(tmp_path / "t.csv")
    assert len((tmp_path / "t.csv").read_text("utf-8-sig").splitlines()) == 5
    with pytest.raises(ValueError, match="would overwrite"):
        table.save(tmp_path / "labels.tif")


def test_a_long_movie_is_streamed(monkeypatch):
    movie = da.broadcast_to(da.from_array(FIBRES), (100_000, 96, 96), chunks=(1, 96, 96))
    rows, solved, solve = iter(measure_regions(movie, axes="TYX")), [], Plan.solve
    monkeypatch.setattr(Plan, "solve", lambda *given: solved.append(1) or solve(*given))
    assert next(rows)["T"] == 0
    assert len(solved) <= 32


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_a_name_stays_text_whatever_separates_the_cells(tmp_path, separator):
    write_csv(
        tmp_path / "t.csv", [{"n": -1, "file": name} for name in ("a;=1+1;.tif", "=2", "b\t@c")]
    )
    with (tmp_path / "t.csv").open(encoding="utf-8-sig", newline="") as file:
        cells = [cell for row in csv.reader(file, delimiter=separator) for cell in row]
    assert not [cell for cell in cells if cell.startswith(("=", "@"))]


def test_matplotlib_is_not_loaded_without_a_plot():
    code = "import sys, napari_tvstokes.cli, napari_tvstokes.plugin.qt.widget; "
    assert (
        subprocess.call([sys.executable, "-c", code + "sys.exit('matplotlib' in sys.modules)"]) == 0
    )
