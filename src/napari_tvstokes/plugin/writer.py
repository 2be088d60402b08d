"""File > Save All Layers, for which napari has no writer once there are arrows among them."""

from pathlib import Path
from typing import Any

import npe2
import numpy as np

from ..files.series import Json
from ..solver.operators import Array
from ..stack.workers import Stop
from .saving import Export
from .stage import Stage
from .words import file_name

_SUFFIXES = {"image": ".tif", "labels": ".tif", "points": ".csv", "shapes": ".csv"}


def write_vectors(path: str, data: Array, _meta: dict[str, object]) -> list[str]:
    """Write arrows as a table: where each starts and how far it reaches, in pixels.

    Parameters
    ----------
    path : str
        Of the CSV file.
    data : numpy.ndarray
        Of shape (count, 2, ndim).

    Returns
    -------
    list of str
        The path.
    """
    count, _, ndim = data.shape
    names = [f"{part} axis-{axis}" for part in ("start", "step") for axis in range(ndim)]
    table = np.reshape(data, (count, 2 * ndim))
    np.savetxt(path, table, "%.7g", ",", header=",".join(names), comments="")
    return [path]


def write_folder(path: str, layers: list[tuple[Any, Json, str]]) -> list[str]:
    """Write each layer into a folder: results with their calibration, others as napari does.

    Parameters
    ----------
    path : str
        Of the folder.
    layers : list of napari layer data
        Images, labels, points, shapes and vectors.

    Returns
    -------
    list of str
        The files that were written.
    """
    folder, written = Path(path), []
    folder.mkdir(parents=True, exist_ok=True)
    for data, meta, kind in layers:
        name, suffix = file_name(meta["name"]), _SUFFIXES.get(kind, ".csv")
        target, copies = folder / f"{name}{suffix}", 1
        while target.exists():  # no dialog has asked about single files
            target = folder / f"{name} ({(copies := copies + 1)}){suffix}"
        if kind == "vectors":
            written += write_vectors(str(target), data, meta)
        elif result := Stage.result_showing(data):
            export = Export([result.run.source], result.run.settings.axes or "")
            export.write([result.run], target, as_float=not result.image.rgb, stop=Stop())
            written.append(str(target))
        else:
            full = data[0] if meta.get("multiscale") else data
            written += npe2.write(str(target), [(full, meta, kind)], plugin_name="napari")
    return written
