"""What NWB says of an image: its axes, its rate and its spacing."""

import h5py
import numpy as np

from ....base.units import Scale, converted, known_unit
from ...series import SeriesFields
from ..values import number, timing
from .datasets import text_of

_MOVIES = ("ImageSeries", "TwoPhotonSeries", "OnePhotonSeries", "OpticalSeries")
_PICTURES = {"GrayscaleImage": "YX", "RGBImage": "YXS", "RGBAImage": "YXS"}


def is_movie(group: h5py.Group) -> bool:
    """Tell a series of images from traces, masks and tables."""
    return text_of(group, "neurodata_type") in _MOVIES


def _spacing(movie: h5py.Group, letters: str) -> dict[str, Scale]:
    if (grid := movie.get("imaging_plane/grid_spacing")) is None:
        return {}
    unit = known_unit(text_of(grid, "unit") or "m")
    steps = (float(f"{converted(step, unit, 'um'):.7g}") for step in np.ravel(grid).tolist())
    return {
        c: Scale(s, "micrometer") for c, s in zip(letters, steps, strict=False) if unit and s > 0
    }


def describe(
    dataset: h5py.Dataset, group: h5py.Group, name: str
) -> tuple[str, SeriesFields] | None:
    """Return the axes and the calibration of an image. Its first axis in space counts as rows."""
    if axes := _PICTURES.get(text_of(dataset, "neurodata_type")):
        return axes, {}
    if name != "data" or not is_movie(group) or dataset.ndim not in (3, 4):
        return None
    is_coloured = "Photon" not in text_of(group, "neurodata_type") and dataset.shape[-1] in (3, 4)
    axes = ("TYXS" if is_coloured else "TYXZ")[: dataset.ndim]
    rate = number(group["starting_time"].attrs.get("rate")) if "starting_time" in group else 0
    step, notes = timing(np.ravel(group.get("timestamps", ())).tolist(), rate and 1 / rate)
    return axes, {"scales": _spacing(group, axes[1:].rstrip("S")) | step, "notes": notes}
