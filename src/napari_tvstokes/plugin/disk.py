"""Files as layers, and layers as files. Needs no Qt."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np

from ..files.job import write_outputs
from ..files.reading import absolute, open_series
from ..files.safety import check_output
from ..files.series import Series
from ..files.streaming import ProgressCallback
from ..stack.calibration import Scale, known_unit
from ..stack.settings import Settings
from ..stack.workers import Stop
from .source import METADATA_KEY, Source

_COLORMAPS = ("green", "magenta", "cyan", "yellow", "red", "blue")
_LARGEST_SAMPLE = 1024


def _layers_of(series: Series, path: Path, name: str) -> list[tuple[Any, dict[str, Any]]]:
    axes = series.axes
    chunks = tuple(-1 if letter in "YXS" else 1 for letter in axes)
    meta = np.empty((0,) * len(axes), series.array.dtype)
    data = da.from_array(series.array, chunks, name=False, fancy=False, meta=meta)
    is_rgb = "S" in axes and data.shape[axes.index("S")] in (3, 4) and data.dtype == np.uint8
    if is_rgb:
        data, axes = da.moveaxis(data, axes.index("S"), -1), axes.replace("S", "")
    split = next((letter for letter in "CS" if letter in axes), None)
    channels = [data] if split is None else list(da.moveaxis(data, axes.index(split), 0))
    axes = axes.replace(split or "?", "")
    scales = [series.scales.get(letter, Scale()) for letter in axes]
    shared = {
        "rgb": is_rgb,
        "axis_labels": tuple(axes.lower()),
        "scale": [scale.step or 1 for scale in scales],
        "translate": [scale.origin for scale in scales],
        "units": [known_unit(scale.unit) or "pixel" for scale in scales],
    }
    names, layers = dict(enumerate(series.channel_names)), []
    for number, channel in enumerate(channels):
        options = shared | {"name": name, "metadata": {METADATA_KEY: {"path": str(path)}}}
        if len(channels) > 1:
            options["name"] = f"{name} {names.get(number) or f'channel {number}'}"
            options |= {"colormap": _COLORMAPS[number % len(_COLORMAPS)], "blending": "additive"}
        middle = channel[
            tuple(
                slice(None) if c in "YX" else n // 2
                for c, n in zip(axes, channel.shape, strict=False)
            )
        ]
        sample = middle[:: max(len(middle) // _LARGEST_SAMPLE, 1)].compute()
        sample = sample[np.isfinite(sample)].astype(float)
        low, high = np.quantile(sample, (0.001, 0.9995)) if len(sample) else (0, 0)
        layers.append(
            (
                channel,
                options | ({"contrast_limits": (low, high)} if low < high and not is_rgb else {}),
            )
        )
    return layers


def read_layers(path: Path) -> list[tuple[Any, dict[str, Any]]]:
    """Describe a file as lazy, calibrated Image layers, one for each series and channel."""
    path = absolute(path)
    found = open_series(path)
    names = [f"{path.stem} {k + 1}" for k in range(len(found))] if len(found) > 1 else [path.stem]
    return [
        layer
        for series, name in zip(found, names, strict=True)
        for layer in _layers_of(series, path, name)
    ]


def as_series(source: Source, settings: Settings) -> Series:
    """Describe a layer's full resolution for a writer."""
    axes = settings.axes or ""
    return Series(
        source.levels[0], axes, source.layer.name, source.scales(axes), paths=source.paths
    )


def save(
    source: Source,
    series: Series,
    settings: Settings,
    path: Path,
    overwrite: bool,
    stop: Stop,
    progress: ProgressCallback,
) -> Path:
    """Denoise a layer into a file, in its own dtype unless the settings name one."""
    path = absolute(path)
    check_output(path, series.paths, overwrite)
    plan = source.plan(replace(settings, dtype=settings.dtype or series.array.dtype), 0, stop)
    write_outputs([(series, plan)], [path], run={}, progress=progress, stop=stop)
    return path
