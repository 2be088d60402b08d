"""ScanImage's files: pages run through channels, repeats, slices and volumes, in that order."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from tifffile import TiffFile, matlabstr2py, read_scanimage_metadata

from ....stack.calibration import Scale
from ...series import Series
from ..grid import Grid
from ..lazy import MISSING
from ..vendor import micrometres, number
from .pages import Stored, frames_of, resolution_of, series_of_pages

# Each setting under its names from release 3 to the present; the first that is set holds.
_NAMES = {
    "channels": ("channelSave", "channelsSave"),
    "channel_count": ("numberOfChannelsSave",),
    "channel_names": ("channelName",),
    "slices": ("actualNumSlices", "numSlices", "stackNumSlices", "numberOfZSlices"),
    "repeats": ("framesPerSlice", "acqNumFrames", "numberOfFrames"),
    "averaged": ("logAverageFactor", "acqNumAveragedFrames", "numAvgFramesSave"),
    "volumes": ("actualNumVolumes", "numVolumes", "fastZNumVolumes"),
    "frames_in_volume": ("numFramesPerVolume",),
    "with_flyback": ("numFramesPerVolumeWithFlyback",),
    "flyback": ("numDiscardFlybackFrames", "fastZNumDiscardFrames"),
    "frame_rate": ("scanFrameRate", "frameRate"),
    "frame_period": ("scanFramePeriod",),
    "volume_rate": ("scanVolumeRate",),
    "z_step": ("actualStackZStepSize", "stackZStepSize", "zStepSize"),
    "field": ("imagingFovUm",),
    "frames_in_file": ("logFramesPerFile",),
    "first_frame": ("frameNumbers",),
}


class _Header:
    def __init__(self, file: TiffFile) -> None:
        page, self.values = file.pages.first, {}
        for key, text in re.findall(
            r"([\w.]+) *= *([^\r\n]*)", f"{page.description}\n{page.software}"
        ):
            self.values[key] = text
        with suppress(ValueError):  # before 2016, all is in the tags
            self.values |= read_scanimage_metadata(file.filehandle)[0]

    def named(self, name: str) -> Any:
        for key, value in self.values.items():
            if key == name or key.endswith(f".{name}"):
                return matlabstr2py(value) if isinstance(value, str) and value else value
        return None

    def __getitem__(self, setting: str) -> Any:
        return next(filter(None, map(self.named, _NAMES[setting])), None)

    def count(self, setting: str) -> int:
        """Give a whole number; 0 if it is absent or infinite."""
        return int(number(self[setting]))


def _volume(header: _Header) -> tuple[int, int, int]:
    """Give a volume's slices, the frames of each, and the frames lost while the focus returns."""
    is_fast = header.named("hFastZ.enable") or header.named("fastZEnable")
    slices = header.count("slices") or header.count("frames_in_volume")
    if slices < 2 or not (is_fast or header.named("hStackManager.enable") in (None, True)):
        return 1, 1, 0
    repeats = max(header.count("repeats") // max(header.count("averaged"), 1), 1)
    if is_fast and header.named("hStackManager.enable") is None:
        repeats = 1  # older releases left the setting as it was, and ignored it
    if header.count("with_flyback") and header.count("frames_in_volume"):
        return slices, repeats, header.count("with_flyback") - header.count("frames_in_volume")
    return slices, repeats, header.count("flyback") if is_fast else 0


def _pixel_sizes(header: _Header, file: TiffFile) -> dict[str, Scale]:
    page = file.pages.first
    if (stated := resolution_of(page)) or np.shape(header["field"]) != (4, 2):
        return micrometres(1e6, **{letter: scale.size for letter, scale in stated.items()})
    width, height = np.ptp(header["field"], axis=0)
    return micrometres(X=width / page.imagewidth, Y=height / page.imagelength)


def read(file: TiffFile, page_count: int) -> list[Series]:
    """Describe the image of a ScanImage file."""
    header = _Header(file)
    saved = np.ravel(header["channels"] or range(1, max(header.count("channel_count"), 1) + 1))
    slices, repeats, flyback = _volume(header)
    period, averaged = slices * repeats + flyback, max(header.count("averaged"), 1)
    # A long acquisition is split into files at any frame, also within a volume.
    is_split = header.count("frames_in_file") > 0
    skipped = -((max(header.count("first_frame"), 1) - 1) // averaged) % period if is_split else 0
    keys = np.arange(skipped * len(saved), page_count)
    promised = header.count("volumes") if slices > 1 else header.count("repeats") // averaged
    count = max(-(-len(keys) // (period * len(saved))), 0 if is_split else promised)
    volumes = Grid.filled({"T": count, "F": period, "C": len(saved)}, keys).keys
    volumes = volumes[:, : slices * repeats].reshape(count, slices, repeats, len(saved))
    is_one_stack = repeats > 1 and np.all(volumes[1:] == MISSING) and count == 1
    grid = Grid(volumes, "QZTC" if is_one_stack else "TZQC")

    frame_time = number(header["frame_period"]) or 1 / (number(header["frame_rate"]) or np.inf)
    step = frame_time * averaged * (1 if is_one_stack else period)
    if slices > 1 and not is_one_stack and number(header["volume_rate"]):
        step = max(step, 1 / number(header["volume_rate"]))
    scales = _pixel_sizes(header, file) | micrometres(Z=header["z_step"] if slices > 1 else 0)
    names = dict(enumerate(np.ravel(header["channel_names"] or ()), 1))
    series = series_of_pages(
        [Stored.of(page) for page in frames_of(file, page_count)],
        grid,
        kind="scanimage",
        scales=scales | ({"T": Scale(float(f"{step:.9g}"), "second")} if step else {}),
        channel_names=tuple(str(names.get(channel, "")) for channel in saved),
    )
    notes = [f"{flyback} flyback frame(s) of each volume are left out."] * (flyback > 0)
    notes += [f"The first {skipped} frame(s) end a volume of another file."] * (skipped > 0)
    return [replace(series, notes=(*series.notes, *notes))]
