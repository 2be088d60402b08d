"""What OME-Zarr's ``multiscales`` say, in any version and however untidy, and how we say it."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ..base.arrays import Json
from ..base.units import Scale
from .folders import AnyFolder
from .series import Level, Pyramid, unique_axes
from .store import is_array, open_array

AXIS_TYPES = {"T": "time", "C": "channel", "Z": "space", "Y": "space", "X": "space"}
_LETTERS = {c.lower(): c for c in "TCZYXS"} | {"time": "T", "channel": "C", "channels": "C"}
_OTHER_NAMES = {"Y": "row height", "X": "col column width", "C": "ch chan band"}
_OTHER_NAMES |= {"Z": "plane pln slice depth", "T": "frame timepoint"}


def letters_of(axes: Sequence[Json]) -> str:
    """Give each axis a letter: by its name, or else by its type and place."""
    others = {n + s: c for c, all in _OTHER_NAMES.items() for n in all.split() for s in ("", "s")}
    known = others | _LETTERS
    spatial = [k for k, axis in enumerate(axes) if axis.get("type") == "space"]
    by_position = dict(zip(spatial[::-1], "XYZ", strict=False))
    letters = "".join(
        known.get(str(axis.get("name")).lower())
        or by_position.get(k)
        or _LETTERS.get(axis.get("type") or "", "?")
        for k, axis in enumerate(axes)
    )
    if "X" in letters and "Z" in letters and "Y" not in letters:
        raise NotImplementedError("it has z and x but no y. Add a y axis of length 1")
    if {"Y", "X"} <= set(letters):
        return unique_axes(letters)
    free = [k for k, letter in enumerate(letters) if letter in "?YX"]
    plane = free[-2:] if len(free) > 1 else range(len(letters))[-2:]
    named = dict(enumerate(letters)) | dict(zip(plane, "YX", strict=False))
    return unique_axes("".join(named.values()))


def _axes(multiscale: Json, count: int) -> list[Json]:
    stated = multiscale.get("axes") or (multiscale.get("coordinateSystems") or [{}])[0].get("axes")
    stated = stated or ("tczyx" if count == 5 else ())  # as it always was before 0.3
    axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in stated]
    return axes if len(axes) == count else [{}] * count


def _changes(owner: Json) -> Iterator[Json]:
    for change in owner.get("coordinateTransformations") or ():
        yield from change.get("transformations") or [change]


def _placement(count: int, *owners: Json) -> tuple[np.ndarray, np.ndarray]:
    """Return the steps and origins. A list that is too short is for the last axes."""
    step, origin = np.ones(count), np.zeros(count)
    for change in (change for owner in owners for change in _changes(owner)):
        for kind, neutral in (("scale", 1.0), ("translation", 0.0)):
            given = [neutral if v is None else float(v) for v in change.get(kind) or ()]
            values = np.array(([neutral] * count + given)[-count:])
            values[~np.isfinite(values) | (values == 0)] = neutral
            step, origin = (step * values, origin * values) if neutral else (step, origin + values)
    return step, origin


def read_pyramid(group: AnyFolder, multiscale: Json) -> Pyramid:
    """Describe the levels that are there. The first that is listed must be."""
    datasets = [d if isinstance(d, dict) else {"path": d} for d in multiscale["datasets"]]
    datasets = [dataset | {"path": str(dataset["path"]).strip("/")} for dataset in datasets]
    for dataset in datasets:
        if ".." in Path(dataset["path"]).parts:
            raise NotImplementedError(f"its level {dataset['path']} lies outside its image")
    if not is_array(group / datasets[0]["path"]):
        raise ValueError(f"its full resolution, the array {datasets[0]['path']}, is missing")
    found = [
        (d, open_array(group / d["path"]).shape) for d in datasets if is_array(group / d["path"])
    ]
    found.sort(key=lambda pair: -np.prod(pair[1], dtype=float))
    full = found[0][1]
    step, origin = _placement(len(full), found[0][0], multiscale)
    levels = []
    for dataset, shape in (pair for pair in found if len(pair[1]) == len(full)):
        own_step, own_origin = _placement(len(full), dataset, multiscale)
        has_own = any(_changes(dataset))
        factors = own_step / step if has_own else np.round(np.divide(full, np.maximum(shape, 1)))
        shifts = (own_origin - origin) / step * has_own
        levels.append(
            Level(dataset["path"], shape, tuple(factors.tolist()), tuple(shifts.tolist()))
        )
    axes = _axes(multiscale, len(full))
    scales = (Scale.of(s, a.get("unit"), o) for s, a, o in zip(step, axes, origin, strict=True))
    return Pyramid(letters_of(axes), tuple(scales), tuple(levels), any(axes))


def describe_pyramid(pyramid: Pyramid) -> Json:
    """Return the ``axes`` and ``datasets`` of version 0.4 and 0.5."""
    axes, datasets = [], []
    for letter, scale in zip(pyramid.axes, pyramid.scales, strict=True):
        unit = scale.unit_for(letter) if letter in "TZYX" else None
        axis = {"name": letter.lower(), "type": AXIS_TYPES.get(letter), "unit": unit}
        axes.append({key: value for key, value in axis.items() if value})
    for level in pyramid.levels:
        steps = [s.step * f for s, f in zip(pyramid.scales, level.factors, strict=True)]
        shifts = [s.origin + s.step * d for s, d in zip(pyramid.scales, level.shifts, strict=True)]
        changes = [{"type": "scale", "scale": steps}]
        changes += [{"type": "translation", "translation": shifts}] * any(shifts)
        datasets.append({"path": level.path, "coordinateTransformations": changes})
    return {"axes": axes, "datasets": datasets}
