"""Read OME-Zarr 0.4 and 0.5, and plain zarr, lazily."""

import json
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from yaozarrs import v04, v05

from ...stack.calibration import Scale
from ..series import Series, unique_axes

RECORD_KEY = "tvstokes"
_NOT_IMAGES = ("labels", "tables", "OME")
_NAMES = {"t": "T", "time": "T", "c": "C", "channel": "C", "z": "Z", "y": "Y", "x": "X", "s": "S"}


def _axes(names: list[str], types: list[str | None]) -> str:
    spatial = [k for k, kind in enumerate(types) if kind == "space"]
    by_position = dict(zip(spatial[::-1], "XYZ", strict=False))
    letters = "".join(
        _NAMES.get(str(name).lower()) or by_position.get(k) or _NAMES.get(kind or "", "?")
        for k, (name, kind) in enumerate(zip(names, types, strict=True))
    )
    return unique_axes(letters if {"Y", "X"} <= set(letters) else letters[:-2] + "YX")


def _ome_series(group: Any, info: dict[str, Any], path: Path) -> Series:
    version = "0.5" if "ome" in group.attrs else "0.4"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # remarks on style, which a reader cannot act on
        model = (v05 if version == "0.5" else v04).Multiscale.model_validate(info["multiscales"][0])
    dataset = model.datasets[0]
    step, origin = np.ones(len(model.axes)), np.zeros(len(model.axes))
    for change in (*dataset.coordinateTransformations, *(model.coordinateTransformations or ())):
        if change.type == "scale":
            step, origin = step * change.scale, origin * change.scale
        else:
            origin = origin + change.translation
    axes = _axes([axis.name for axis in model.axes], [axis.type for axis in model.axes])
    omero = info.get("omero") or {}
    names = tuple(channel.get("label") or "" for channel in omero.get("channels", ()))
    return Series(
        group[dataset.path],
        axes,
        group.path or model.name or "",
        {
            c: Scale.of(s, a.unit, o)
            for c, s, a, o in zip(axes, step, model.axes, origin, strict=True)
        },
        names if any(names) else (),
        version,
        {"omero": omero} if omero else {},
        (path,),
    )


def _find(node: Any, path: Path) -> Iterator[Series]:
    """Walk a store, as plates and multi-position files nest their images."""
    if isinstance(node, zarr.Array):
        names = getattr(node.metadata, "dimension_names", None) or node.attrs.get(
            "_ARRAY_DIMENSIONS"
        )
        axes = _axes(list(names or "?" * node.ndim), [None] * node.ndim)
        if node.ndim >= 2:
            yield Series(node, axes, node.path, paths=(path,))
        return
    info = node.attrs.asdict()
    info = info.get("ome", info)
    if "multiscales" in info:
        yield _ome_series(node, info, path)
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # stray files in the store
        members = sorted(node.members(), key=lambda member: (len(member[0]), member[0]))
    for name, member in members:
        if name not in _NOT_IMAGES:
            yield from _find(member, path)


def read(path: Path) -> list[Series]:
    """Describe the full resolution of every image in a store."""
    return list(_find(zarr.open(path, mode="r"), path))


def record(path: Path) -> str | None:
    """Give the run's record, if the store has one."""
    return json.dumps(zarr.open(path, mode="r").attrs.get(RECORD_KEY))
