"""The record of a run, which each output holds."""

import json
from collections.abc import Sequence
from typing import NotRequired, TypedDict

from .. import __version__
from ..stack.plan import Plan
from .series import Json, Series
from .settings_file import to_json

FORMAT = 2
SOFTWARE = "napari-tvstokes"
RECORD_KEY = "tvstokes"  # of the zarr attribute and the PNG text
RECORD_TAG = 37395  # ImageHistory, from TIFF/EP


class RunIdentity(TypedDict, total=False):
    """What tells one run from another, to resume it.

    A save from the panel has `channels` at most.
    """

    input: str  # a digest of the files' names, sizes and times
    content: str  # of some of their bytes; without it, they were read the `former` way
    settings: Json  # as they were asked for
    outputs: dict[str, object]
    images: list[str]  # a digest of each series
    keeps_layout: bool
    channels: Sequence[object]  # the settings of each, where the panel saved channels that differ


class SeriesRecord(TypedDict):
    """How one image was denoised."""

    name: str
    settings: Json  # with every automatic choice filled in
    worst_relative_gap: float
    warnings: list[str]
    verdicts: NotRequired[list[Json]]  # of each channel; the first releases wrote none


class Record(TypedDict):
    """How an output was made."""

    format: int
    software: str
    version: str
    series: list[SeriesRecord]
    run: RunIdentity


def warnings_on(series: Series, plan: Plan) -> list[str]:
    """List what a user is told of an image: about its file, and about the verdicts."""
    return [*series.notes, *plan.warnings(series.channel_names)]


def make_record(
    planned: Sequence[tuple[Series, Plan]], gaps: Sequence[float], run: RunIdentity
) -> Record:
    """Describe a run: for each series all that was chosen, and what the user was warned of."""
    described: list[SeriesRecord] = [
        {
            "name": series.name,
            "settings": to_json(plan.settings),
            "worst_relative_gap": gap,
            "warnings": warnings_on(series, plan),
            "verdicts": [json.loads(json.dumps(each._asdict())) for each in plan.verdicts()],
        }
        for (series, plan), gap in zip(planned, gaps, strict=True)
    ]
    return Record(format=FORMAT, software=SOFTWARE, version=__version__, series=described, run=run)
