"""How an OME-Zarr image is shown: each channel's name, colour and range."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
import zarr

from ...base.arrays import Json
from ..readers.values import number
from .pyramid import chunk_window
from .target import Target

CHUNKS_PER_TASK = 16
Extremes = list[tuple[int, float, float]]  # a channel, and its lowest and highest value in a chunk


def chunk_batches(array: zarr.Array) -> Iterator[list[tuple[int, ...]]]:
    """List the chunks, a few at a time."""
    indices = np.ndindex(array.cdata_shape)
    return iter(lambda: list(islice(indices, CHUNKS_PER_TASK)), [])


def extremes(array: zarr.Array, axes: str, indices: list[tuple[int, ...]]) -> Extremes:
    """Measure chunks as they were stored, so that those of an earlier, resumed run count too."""
    found = []
    for index in indices:
        values = np.asarray(array[chunk_window(array, index)])
        values = values[np.isfinite(values)] if values.dtype.kind == "f" else values
        if values.size:
            channel = index[axes.index("C")] if "C" in axes else 0
            found.append((channel, values.min().item(), values.max().item()))
    return found


def _window(given: object, low: float, high: float, dtype: np.dtype) -> Json:
    """Keep the source's contrast if it shows any of the data and is not the placeholder 0 to 1."""
    high = high if high > low else low + 1
    stated = given if isinstance(given, dict) else {}
    start, end = (number(stated.get(key)) for key in ("start", "end"))
    if not max(start, low) < min(end, high) or (start, end) == (0, 1):
        start, end = low, high
    least, most = (np.iinfo(dtype).min, np.iinfo(dtype).max) if dtype.kind in "iu" else (low, high)
    return {"min": min(least, start), "max": max(most, end), "start": start, "end": end}


def describe_display(target: Target, ranges: dict[int, tuple[float, float]], axes: str) -> Json:
    """Return the ``omero`` metadata, given the lowest and highest value of each channel."""
    series, count = target.series, target.shape[axes.index("C")] if "C" in axes else 1
    kept = series.display.get("omero", {})
    if target.folded or len(kept.get("channels", ())) != count:
        kept = {}
    names, colours = dict(enumerate(target.channel_names)), dict(enumerate(target.channel_colours))
    if series.palette is not None and not colours and not target.is_field:
        colours = dict.fromkeys(range(count), bytes((series.palette[:, -1] >> 8).tolist()).hex())
    channels = []
    for k, given in enumerate(kept.get("channels") or [{}] * count):
        colour = colours.get(k, "").upper()
        channel = {"active": True, **given, "color": colour if colour.strip("0") else "FFFFFF"}
        channel["window"] = _window(given.get("window"), *ranges.get(k, (0, 0)), target.dtype)
        channel |= {"label": names[k]} if names.get(k) else {}
        channel |= {"inverted": True} if series.is_inverted and not target.is_field else {}
        channels.append(channel)
    return kept | {"channels": channels}
