"""ScanImage's files: pages run through channels, repeats, slices and volumes, in that order."""

import re
from contextlib import suppress
from typing import Any

import numpy as np
from tifffile import TiffFile, matlabstr2py, read_scanimage_metadata

from ....base.units import Scale
from ..accounting import Contents
from ..grid import PlaneGrid
from ..lazy_planes import MISSING
from ..values import micrometres, number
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
    "depths": ("hStackManager.zs",),
    "field": ("imagingFovUm",),
    "frames_in_file": ("logFramesPerFile",),
    "first_frame": ("frameNumbers",),
}
_MIXED = (
    "Its frames were averaged in groups that do not divide a volume with its flyback, so they mix "
    "slices. They are all kept, in their order, as a plain stack."
)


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
        """Return a whole number; 0 if it is absent or infinite."""
        return int(number(self[setting]))


def _volume(header: _Header, frames: int) -> tuple[int, int, int] | None:
    """Return a volume's slices, the frames of each, and the frames lost while the focus returns.

    All count frames as they are saved. None if averaging has mixed them up.
    """
    is_fast = header.named("hFastZ.enable") or header.named("fastZEnable")
    is_on, averaged = header.named("hStackManager.enable"), max(header.count("averaged"), 1)
    slices = header.count("slices") or header.count("frames_in_volume")
    repeats = max(header.count("repeats") // averaged, 1)
    flyback = header.count("flyback") if is_fast else 0
    if header.count("with_flyback") and header.count("frames_in_volume"):
        flyback = header.count("with_flyback") - header.count("frames_in_volume")
    has_flyback = flyback and is_on is not False
    if (slices < 2 and not has_flyback) or not (is_fast or is_on in (None, True)):
        return 1, 1, 0
    if is_fast and is_on is None:  # older releases left these settings as they were, unused
        return max(slices, 1), 1, flyback
    if not flyback % averaged:
        return max(slices, 1), repeats, flyback // averaged
    # The averages run on across volumes, unless the count of frames shows otherwise.
    lost = frames / max(header.count("volumes"), 1) - slices * repeats
    is_borne_out = lost in (flyback // averaged, flyback // averaged + 1)
    return (slices, repeats, int(lost)) if is_borne_out else None


def _depth(header: _Header) -> tuple[dict[str, Scale], list[str]]:
    """Return the step along Z. The one that was typed is stale if the depths were listed."""
    steps = np.diff(np.unique(np.ravel(header["depths"] or 0)))
    if len(steps) > 1 and np.ptp(steps) > 0.05 * steps.mean():
        return {}, [f"Its slices are {min(steps):g} to {max(steps):g} µm apart, so Z has no step."]
    return micrometres(Z=header["z_step"]), []


def _pixel_sizes(header: _Header, file: TiffFile) -> dict[str, Scale]:
    page = file.pages.first
    if (stated := resolution_of(page)) or np.shape(header["field"]) != (4, 2):
        return micrometres(1e6, **{letter: scale.size for letter, scale in stated.items()})
    width, height = np.ptp(header["field"], axis=0)
    return micrometres(X=width / page.imagewidth, Y=height / page.imagelength)


def read(file: TiffFile, page_count: int) -> Contents:
    """Describe the image of a ScanImage file."""
    header = _Header(file)
    saved = np.ravel(header["channels"] or range(1, max(header.count("channel_count"), 1) + 1))
    volume = _volume(header, page_count // len(saved))
    slices, repeats, flyback = volume or (1, 1, 0)
    period, averaged = slices * repeats + flyback, max(header.count("averaged"), 1)
    # A long acquisition is split into files at any frame, also within a volume.
    is_split = header.count("frames_in_file") > 0
    skipped = -((max(header.count("first_frame"), 1) - 1) // averaged) % period if is_split else 0
    keys = np.arange(skipped * len(saved), page_count)
    promised = header.count("volumes") if period > 1 else header.count("repeats") // averaged
    count = max(-(-len(keys) // (period * len(saved))), 0 if is_split or not volume else promised)
    volumes = PlaneGrid.filled({"T": count, "F": period, "C": len(saved)}, keys).keys
    stored = len(keys) - int(np.sum(volumes[:, slices * repeats :] != MISSING))
    volumes = volumes[:, : slices * repeats].reshape(count, slices, repeats, len(saved))
    is_one_stack = repeats > 1 and np.all(volumes[1:] == MISSING) and count == 1
    grid = PlaneGrid(volumes, "QZTC" if is_one_stack else "TZQC")
    if slices == 1:  # a movie of one plane, whichever way its frames were grouped
        grid = PlaneGrid(volumes.reshape(-1, len(saved)), "TC" if volume else "QC")

    frame_time = number(header["frame_period"]) or 1 / (number(header["frame_rate"]) or np.inf)
    step = frame_time * averaged * (1 if is_one_stack else period / repeats ** (slices == 1))
    if slices > 1 and not is_one_stack and number(header["volume_rate"]):
        step = max(step, 1 / number(header["volume_rate"]))
    scales, notes = _depth(header) if slices > 1 else ({}, [])
    scales |= _pixel_sizes(header, file)
    names = dict(enumerate(np.ravel(header["channel_names"] or ()), 1))
    series = series_of_pages(
        [Stored.of(page) for page in frames_of(file, page_count)],
        grid,
        kind="scanimage",
        scales=scales | ({"T": Scale(float(f"{step:.9g}"), "second")} if step else {}),
        channel_names=tuple(str(names.get(channel, "")) for channel in saved),
    )
    notes += [_MIXED] if not volume else []
    notes += [f"{flyback} flyback frame(s) of each volume are left out."] if flyback > 0 else []
    notes += [f"The first {skipped} frame(s) end a volume of another file."] if skipped > 0 else []
    return Contents([series], stored, notes=tuple(notes))
