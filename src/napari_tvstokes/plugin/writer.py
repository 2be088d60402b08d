"""File > Save All Layers, for which napari has no writer once there are arrows among them."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import npe2
import numpy as np
from napari.utils.notifications import show_warning

from ..base.arrays import Array, Json
from ..base.workers import CancelledError, Stop
from .layers.background import ReportProgress, share_of, wait_visibly
from .layers.names import file_name
from .layers.result_layers import ResultLayers
from .panel.export import Export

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


def _write_other(path: str, data: Any, meta: Json, kind: str, *_: object) -> None:
    if kind == "vectors":
        write_vectors(path, data, meta)
    else:
        full = data[0] if meta.get("multiscale") else data
        npe2.write(path, [(full, meta, kind)], plugin_name="napari")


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
    folder, tasks = Path(path), dict[Path, Callable[[Stop, ReportProgress], object]]()
    folder.mkdir(parents=True, exist_ok=True)
    for data, meta, kind in layers:
        name, suffix = file_name(meta["name"]), _SUFFIXES.get(kind, ".csv")
        target, copies = folder / f"{name}{suffix}", 1
        while target.exists() or target in tasks:  # no dialog has asked about single files
            target = folder / f"{name} ({(copies := copies + 1)}){suffix}"
        if result := ResultLayers.result_showing(data):
            run, as_float = result.run, not result.image.rgb
            export = Export([run.source], run.settings.axes or "", as_float=as_float)
            tasks[target] = partial(export.write, [run], target)
        else:
            tasks[target] = partial(_write_other, str(target), data, meta, kind)
    written: list[str] = []

    def work(stop: Stop, progress: ReportProgress) -> None:
        for k, (target, task) in enumerate(tasks.items()):
            stop.checkpoint()
            task(stop, share_of(progress, k, len(tasks)))
            written.append(str(target))

    try:
        wait_visibly(f"Saving the layers into {folder.name}…", work)
    except CancelledError:
        show_warning(f"Cancelled. {len(written)} of {len(tasks)} layers were saved.")
    return written or [path]  # napari would take an empty list for a fault of the plugin
