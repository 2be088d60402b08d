"""Send a file through the product quickly, and look at what comes out."""

import os
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import tifffile
from measures import photons
from scenes import blobs

from napari_tvstokes import Weights, denoise_file
from napari_tvstokes.base.disk import write_text
from napari_tvstokes.formats.reading import open_series
from napari_tvstokes.options.as_json import to_json
from napari_tvstokes.options.settings_file import read_settings_file, settings_text

PLAIN = {"weights": Weights(1, 1, 0.1), "noise": 5.0}  # nothing to fit
TEXT_IN_ZARR_3_0 = "The (codec `vlen-utf8`|dtype `StringDType)"  # its warnings of a table's text
UNCHANGED = {**PLAIN, "strength": 0}


def image(*shape, dtype="u2", seed=0):
    """Every plane differs, so one in the wrong place shows."""
    return photons(blobs(shape), seed).astype(dtype)


def pixels(series, order=None):
    """Give the array with its axes in `order`; those that it lacks have length 1."""
    array, order = np.asarray(series.array[...]), order or series.axes
    extra = [c for c in series.axes if c not in order]
    letters = series.axes + "".join(c for c in order if c not in series.axes)
    array = array.reshape(array.shape + (1,) * (len(letters) - array.ndim))
    array = array.transpose([letters.index(c) for c in (*extra, *order)])
    return array.reshape(array.shape[len(extra) :])


def steps(series):
    """Give the calibration in micrometres and seconds."""
    stated = {c: s for c, s in series.scales.items() if s.unit and c in series.axes}
    return pytest.approx({c: s.size * (1 if c == "T" else 1e6) for c, s in stated.items()}, 2e-4)


def copied(source, output, warning=None, **options):
    """Run with strength 0, and open the output. Only `warning` may, and must, be given."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        warnings.filterwarnings("ignore", TEXT_IN_ZARR_3_0)
        denoise_file(source, output, **UNCHANGED | options)
    said = " ".join(str(each.message) for each in caught if issubclass(each.category, UserWarning))
    assert warning in said if warning else not said, said
    return open_series(output)


def survives(source, tmp_path, expected, axes, calibration, names=(), warning=None, **options):
    """Check that the images of a file reach a TIFF and a store whole."""
    for output in ("out.tif", "out.zarr"):
        found = copied(source, tmp_path / output, warning, **options)
        assert len(found) == len(expected)
        for series, truth in zip(found, expected, strict=True):
            order = axes.replace("S", "C") if output == "out.zarr" else axes
            assert series.array.dtype == truth.dtype.newbyteorder("=")
            assert np.array_equal(pixels(series, order), truth)
            assert steps(series) == {c: v for c, v in calibration.items() if c in series.axes}
            assert set(calibration) - set(series.axes) <= set("TZ") - set(axes)
            assert series.channel_names == names or "S" in axes
    with tifffile.TiffFile(tmp_path / "out.tif") as file:  # without the package's reader too
        assert [s.asarray().sum(dtype=float) for s in file.series] == [
            truth.sum(dtype=float) for truth in expected
        ]
    return found


def link_or_skip(link, target):
    """Make a symbolic link. Windows lets only some users, and Wine makes none."""
    with suppress(OSError):
        os.symlink(target, link, target_is_directory=os.path.isdir(target))
    if not os.path.islink(link):
        pytest.skip("this system makes no symbolic links")


def load_settings(path):
    return read_settings_file(Path(path)).asked


def save_settings(settings, path):
    write_text(Path(path), settings_text(to_json(settings)))
