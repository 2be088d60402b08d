"""Read Imaris files, which hold a volume for each level, frame and channel."""

from datetime import datetime
from pathlib import Path

import h5py
import numpy as np

from ....base.units import Scale
from ..accounting import Contents
from ..grid import PlaneGrid, assemble
from ..lazy_planes import MISSING
from ..values import hex_colour, number, timing
from .datasets import Datasets, check_filters, files_of, text_of


def _count(group: h5py.Group, word: str) -> int:
    return max((int(name.split()[-1]) + 1 for name in group if name.startswith(word)), default=0)


def _stamps(info: h5py.Group, count: int) -> dict[int, float]:
    texts = {
        k: text_of(info["TimeInfo"], f"TimePoint{k + 1}")
        for k in range(count * ("TimeInfo" in info))
    }
    times = {k: datetime.fromisoformat(text) for k, text in texts.items() if text}
    first = min(times.values(), default=datetime.min)
    return {k: (time - first).total_seconds() for k, time in times.items()}


def _scales(image: h5py.Group, sizes: dict[str, int]) -> dict[str, Scale]:
    """Return the steps, from the outer edges of the image."""
    scales = {}
    for k, letter in enumerate("XYZ"):
        low, high = (number(text_of(image, f"Ext{end}{k}")) for end in ("Min", "Max"))
        if (step := float(f"{(high - low) / sizes[letter]:.9g}")) > 0:
            unit = text_of(image, "Unit").replace("\ufffd", "µ") or "um"
            scales[letter] = Scale.of(step, unit, low + step / 2)
    return scales


def _colour(channel: h5py.Group) -> str:
    shares = [
        round(255 * min(max(number(word), 0), 1)) for word in text_of(channel, "Color").split()
    ]
    return hex_colour(*shares) if len(shares) == 3 else ""


def read_level(path: Path, file: h5py.File, level: int) -> Contents:
    """Describe one resolution, without the padding of its datasets."""
    top, info = file[f"DataSet/ResolutionLevel {level}"], file["DataSetInfo"]
    counts = {"T": _count(top, "TimePoint"), "C": _count(top["TimePoint 0"], "Channel")}
    names = [f"{top.name}/TimePoint {t}/Channel {c}/Data" for t, c in np.ndindex(*counts.values())]
    first, stored = file[names[0]], zip("ZYX", file[names[0]].shape, strict=True)
    check_filters(first)
    stated = (first.parent, "ImageSize"), (info["Image"], "")
    sizes = {
        c: min(n, next(filter(None, (int(number(text_of(o, key + c))) for o, key in stated)), n))
        for c, n in stored
    }
    depth, datasets = sizes["Z"], Datasets(file, names)
    keys = np.arange(len(names) * depth).reshape(len(names), depth)
    keys[[name not in file for name in names]] = MISSING
    channels = [info.get(f"Channel {k}", info) for k in range(counts["C"])]
    step, notes = timing(_stamps(info, counts["T"]))
    series = assemble(
        path,
        PlaneGrid.filled(counts | {"Z": depth}, keys),
        {c: sizes[c] for c in "YX"},
        first.dtype,
        lambda key, window: datasets(key // depth, (slice(key % depth, key % depth + 1), *window))[
            0
        ],
        kind="imaris",
        scales=_scales(info["Image"], sizes) | step,
        channel_names=tuple(text_of(channel, "Name") for channel in channels),
        channel_colours=tuple(map(_colour, channels)),
        paths=tuple(
            {path, *(part for name in names if name in file for part in files_of(file[name]))}
        ),
        notes=notes,
    )
    return Contents([series], int(np.sum(keys != MISSING)))


def level_count(file: h5py.File) -> int:
    """Return how many resolutions a file has; 0 if it is not from Imaris."""
    return (
        _count(file["DataSet"], "ResolutionLevel")
        if "DataSetInfo" in file and "DataSet" in file
        else 0
    )
