"""A file as lazy, calibrated layers."""

from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
from napari.utils import Colormap

from ...base.layout import relabel_line_scan
from ...base.lazy_array import LazyArray
from ...base.source import read
from ...base.units import Scale, known_unit
from ...formats.paths import absolute, split_name
from ...formats.reading import coarser_levels, open_series
from ...formats.series import Series
from ..inputs.image import METADATA_KEY, StoredArray

LayerData = tuple[Any, dict[str, Any]]  # a dask array, or a list of levels
_NAMED = {
    "00FF00": "green",
    "FF00FF": "magenta",
    "00FFFF": "cyan",
    "FFFF00": "yellow",
    "FF0000": "red",
    "0000FF": "blue",
    "FFFFFF": "gray",
}
_USUAL = tuple(_NAMED)[:-1]
_CHUNK_SIDE, _SAMPLE_SIDE = 256, 1024
_MOST_LAYERS = 8  # more channels than this are a spectrum, and get a slider


def _lazy(series: Series) -> da.Array:
    """Chunk as the file does: dask reads a chunk whole, however small the slice."""
    array = series.array
    natural = series.chunks or (1,) * len(series.axes)
    chunks = [
        -1 if letter == "S" else side * -(-_CHUNK_SIDE // side) if letter in "YX" else 1
        for letter, side in zip(series.axes, natural, strict=True)
    ]
    if not series.chunks:
        chunks = [-1 if c in "YX" else n for c, n in zip(series.axes, chunks, strict=True)]
    meta = np.empty((0,) * len(chunks), array.dtype)
    return da.from_array(array, tuple(chunks), name=False, fancy=False, meta=meta)


def _contrast_limits(channel: da.Array, axes: str) -> dict[str, object]:
    """Stretch over the middle plane, or over patches of a large one."""
    along: list[list[slice | int]] = []
    for letter, n in zip(axes, channel.shape, strict=False):
        if letter == "C":  # a spectrum, whose middle may be dark
            along.append([slice(None, None, -(-n // _MOST_LAYERS))])
        elif letter not in "YX" or n <= _SAMPLE_SIDE:
            along.append([slice(None) if letter in "YX" else n // 2])
        else:
            starts = (n * k // 6 // _CHUNK_SIDE * _CHUNK_SIDE for k in (1, 3, 5))
            along.append([slice(start, start + _CHUNK_SIDE) for start in starts])
    patches = da.compute(*(channel[window] for window in product(*along)))
    sample = np.concatenate([patch[np.isfinite(patch)].astype(float) for patch in patches])
    low, high = np.quantile(sample, (0.001, 0.9995)) if len(sample) else (0, 0)
    if low == high and len(sample):
        low, high = sample.min(), sample.max()
    return {"contrast_limits": (low, high)} if low < high else {}


def _colormap(colour: str) -> str | Colormap:
    ends = [(0, 0, 0), np.frombuffer(bytes.fromhex(colour), np.uint8) / 255]
    return _NAMED.get(colour.upper()) or Colormap(np.array(ends), name=f"#{colour.lower()}")


def _colours(series: Series, split: str, count: int) -> list[str]:
    """Return each channel the file's colour, unless those do not tell the channels apart."""
    given = list(series.channel_colours) if split == "C" else []
    if len(given) == count and all(given) and len(set(given)) > 1:
        return given
    if split == "S" and count == 3:
        return ["FF0000", "00FF00", "0000FF"]
    return [_USUAL[k % len(_USUAL)] for k in range(count)]


def _single_look(series: Series) -> dict[str, object]:
    if series.palette is not None:
        table = series.palette.T[:: max(series.palette.shape[1] // 256, 1)] / 65535
        if not np.allclose(table, np.linspace(0, 1, len(table))[:, None], atol=0.01):
            colormap = Colormap(table, name="from file")
            return {"colormap": colormap, "contrast_limits": (0, series.palette.shape[1] - 1)}
    if series.is_inverted:
        return {"colormap": "gray_r"}
    colours = series.channel_colours
    return {"colormap": _colormap(colours[0])} if len(colours) == 1 and colours[0] else {}


def _layers_of(series: Series, name: str, notes: dict[str, object]) -> list[LayerData]:
    data, axes = _lazy(series), series.axes
    is_rgb = "S" in axes and data.shape[axes.index("S")] in (3, 4) and data.dtype == np.uint8
    is_moved = is_rgb and not axes.endswith("S")
    if is_rgb:
        data, axes = da.moveaxis(data, axes.index("S"), -1), axes.replace("S", "")
    few = (c for c in "CS" if c in axes and data.shape[axes.index(c)] <= _MOST_LAYERS)
    split = next(few, "")
    channels = list(da.moveaxis(data, axes.index(split), 0)) if split else [data]
    if not is_moved:
        whole = LazyArray.of(partial(read, series.array), data.shape, data.dtype)
        before = (slice(None),) * axes.index(split)
        direct = [whole[(*before, k)] for k in range(len(channels))] if split else [whole]
        channels = list(map(StoredArray.of, channels, direct))
    axes = axes.replace(split or "?", "")
    lengths = channels[0].shape[: len(axes)]
    turned = relabel_line_scan(axes, lengths)
    if not turned.endswith(("YX", "XY")):  # napari shows the last two axes
        order = sorted(range(channels[0].ndim), key=lambda a: turned[a : a + 1] in "YX")
        channels = [channel.transpose(order) for channel in channels]
        axes = "".join(axes[a : a + 1] for a in order)
    scales = [series.scales.get(letter, Scale()) for letter in axes]
    shared = {
        "rgb": is_rgb,
        "axis_labels": tuple(axes.lower().replace("s", "c" if "C" not in axes else "s")),
        "scale": [scale.step or 1 for scale in scales],
        "translate": [scale.origin for scale in scales],
        "units": [known_unit(scale.unit) or "pixel" for scale in scales],
    }
    names, colours = dict(enumerate(series.channel_names)), _colours(series, split, len(channels))
    layers: list[LayerData] = []
    for k, channel in enumerate(channels):
        own = notes | {"picture": name}
        options = shared | {"name": name, "metadata": {METADATA_KEY: own}}
        options |= {} if is_rgb else _contrast_limits(channel, axes)
        if len(channels) > 1:
            own |= {"channel": k, "channel_name": names.get(k) or f"channel {k}"}
            options["name"] = f"{name} {own['channel_name']}"
            # The first covers any image below, which the rest would otherwise add onto.
            options["blending"] = "additive" if k else "translucent_no_depth"
            options |= {} if is_rgb else {"colormap": _colormap(colours[k])}
        elif not is_rgb:
            options |= _single_look(series)
        layers.append((channel, options))
    return layers


def read_layers(path: Path, number: int = 0) -> list[LayerData]:
    """Describe one image of a file as lazy, calibrated Image layers, one for each channel."""
    path = absolute(path)
    found, stem = open_series(path), split_name(path)[0]
    if not 0 <= number < len(found):
        raise ValueError(f"{path} has no series {number + 1}: it holds {len(found)}.")
    others = f"It holds {len(found)} images. Pick another in the Denoise panel, under In file."
    notes = {"path": str(path), "series": number, "opening": uuid4().hex}
    notes["warnings"] = [*found[number].notes, *([others] if len(found) > 1 else [])]
    series, name = found[number], f"{stem} {number + 1}" if len(found) > 1 else stem
    layers = _layers_of(series, name, notes)
    alike = (array for array in coarser_levels(path) if len(array.shape) == len(series.axes))
    if coarser := [_layers_of(replace(series, array=array), name, notes) for array in alike]:
        for k, (data, options) in enumerate(layers):
            layers[k] = [data, *(level[k][0] for level in coarser)], options | {"multiscale": True}
    return layers
