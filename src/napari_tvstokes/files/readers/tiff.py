"""Read TIFF files lazily."""

import logging
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from ...solver.operators import Array
from ...stack.calibration import Scale
from ..series import Series, UnreadableFileError, unique_axes

RECORD_TAG = 37395  # ImageHistory, from TIFF/EP
RESOLUTION_UNITS = {2: "inch", 3: "centimeter", 4: "millimeter", 5: "micrometer"}
_DAMAGE = re.compile("invalid page offset|invalid offset|corrupt|failed to read|missing", re.I)
_IMAGEJ_STRUCTURE = {"ImageJ", "images", "channels", "slices", "frames", "hyperstack"}


class TiffArray:
    """One series of a TIFF file. A read touches only the strips or tiles that it needs."""

    def __init__(self, path: Path, number: int, series: Any) -> None:
        self.shape, self.dtype, self.ndim = tuple(series.shape), series.dtype, len(series.shape)
        self._path, self._number, self._offset = path, number, series.dataoffset
        self._stored_dtype = series.dtype.newbyteorder(series.parent.byteorder)
        self._lock = threading.Lock()
        self._file: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_lock": None, "_file": None, "_zarr": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def __del__(self) -> None:
        if self._file is not None:
            self._file.close()

    def __getitem__(self, window: Any) -> Array:
        if self._offset is not None:  # mapped anew each time, or its pages would pile up in memory
            mapped = np.memmap(self._path, self._stored_dtype, "r", self._offset, self.shape)
            return np.array(mapped[window], self.dtype)
        with self._lock:
            if self._file is None:
                import zarr

                self._file = tifffile.TiffFile(self._path)
                self._zarr = zarr.open_array(
                    self._file.series[self._number].aszarr(level=0), mode="r"
                )
        try:
            return np.asarray(self._zarr[window])
        except Exception as error:  # each codec raises its own kind
            raise UnreadableFileError(f"{self._path} is damaged: {error}") from error


@contextmanager
def _refusing_damage() -> Iterator[None]:
    """Turn tifffile's log of damage into an error; left alone, it drops or blanks the planes."""
    damage, thread = [], threading.get_ident()

    def note(record: logging.LogRecord) -> bool:
        if record.thread == thread and _DAMAGE.search(record.getMessage()):
            damage.append(record.getMessage().split("> ")[-1])
        return record.thread != thread

    logger = logging.getLogger("tifffile")
    logger.addFilter(note)
    try:
        yield
    finally:
        logger.removeFilter(note)
    if damage:
        raise ValueError(damage[0])


def _files_of(series: Any, path: Path) -> tuple[Path, ...]:
    """Check that all pixels are present, and list the files that hold them."""
    if series.dataoffset is not None:
        if series.dataoffset + series.nbytes > path.stat().st_size:
            raise ValueError("its pixels end early")
        return (path,)
    files = {path}
    for page in series.pages:
        if page is None:
            raise ValueError("a plane is missing")
        handle = page.parent.filehandle
        if max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))) > handle.size:
            raise ValueError("its pixels end early")
        files.add(Path(handle.path))
    return tuple(sorted(files))


def _pixel_sizes(page: Any, units: tuple[str | None, str | None]) -> dict[str, Scale]:
    pairs = zip("XY", page.resolution, units, strict=True)
    return {letter: Scale.of(1 / count, unit) for letter, count, unit in pairs if count > 0}


def _imagej_metadata(file: Any, series: Any) -> dict[str, Any]:
    info = file.imagej_metadata
    unit = info.get("unit")
    scales = _pixel_sizes(series.keyframe, (unit, info.get("yunit", unit)))
    if unit or "spacing" in info:
        scales["Z"] = Scale.of(info.get("spacing", 1), info.get("zunit", unit))
    for letter, scale in scales.items():
        scales[letter] = scale._replace(
            origin=0.0 - info.get(f"{letter.lower()}origin", 0) * scale.step
        )
    if info.get("finterval"):
        scales["T"] = Scale.of(info["finterval"], info.get("tunit", "s"))
    labels, count = info.get("Labels", ()), series.sizes.get("channel", 0)
    named = isinstance(labels, list | tuple) and 0 < count <= len(labels)
    display = {key: value for key, value in info.items() if key not in _IMAGEJ_STRUCTURE}
    return {
        "scales": scales,
        "channel_names": tuple(labels[:count]) if named else (),
        "display": display,
    }


def _ome_metadata(image: ElementTree.Element) -> dict[str, Any]:
    pixels = image.findall("{*}Pixels")[0]
    keys = {"T": ("TimeIncrement", "s")} | {c: (f"PhysicalSize{c}", "µm") for c in "ZYX"}
    scales = {
        letter: Scale.of(float(pixels.attrib[key]), pixels.get(f"{key}Unit", unit))
        for letter, (key, unit) in keys.items()
        if key in pixels.attrib
    }
    channels = pixels.findall("{*}Channel")
    names = tuple(channel.get("Name", "") for channel in channels)
    kept = [{k: v for k, v in c.items() if k not in ("ID", "SamplesPerPixel")} for c in channels]
    return {
        "name": image.get("Name", ""),
        "scales": scales,
        "channel_names": names if any(names) else (),
        "display": {"Channel": kept},
    }


def _describe(file: Any, path: Path, number: int, images: list[ElementTree.Element]) -> Series:
    series = file.series[number]
    page, axes = series.keyframe, unique_axes(series.axes)
    # Four separate planes are channels or frames that a writer took for RGBA.
    if axes.endswith("SYX") and series.shape[-3] != 3 and "C" not in axes:
        axes = axes.replace("S", "C")
    if series.kind == "ome":
        found = _ome_metadata(images[number])
    elif series.kind == "imagej":
        found = _imagej_metadata(file, series)
    else:
        unit = RESOLUTION_UNITS.get(page.resolutionunit) if page.resolution != (1, 1) else None
        found = {"scales": _pixel_sizes(page, (unit, unit)) if unit else {}, "display": {}}
    if page.colormap is not None:
        found["display"]["colormap"] = page.colormap
    return Series(
        TiffArray(path, number, series),
        axes,
        kind=series.kind,
        paths=_files_of(series, path),
        **found,
    )


def read(path: Path) -> list[Series]:
    """Describe every series of a TIFF file."""
    with _refusing_damage(), tifffile.TiffFile(path) as file:
        xml = file.ome_metadata
        images = ElementTree.fromstring(xml).findall("{*}Image") if xml else []
        return [_describe(file, path, number, images) for number in range(len(file.series))]


def record(path: Path) -> str | None:
    """Give the text of the run's record, if the file has one."""
    with tifffile.TiffFile(path) as file:
        return file.pages.first.tags.valueof(RECORD_TAG)
