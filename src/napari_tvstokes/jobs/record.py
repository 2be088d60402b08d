"""The record of a run, which each output holds."""

import json
from collections.abc import Sequence
from typing import NotRequired, TypedDict

from .. import __version__
from ..base.arrays import Json
from ..formats.series import SOFTWARE, Series
from ..options.as_json import dumped, to_json
from ..options.fitted import REVISION
from ..stack.planning import StackFit
from ..verdict.judge import Verdict, warnings_in

FORMAT = 3


class RunIdentity(TypedDict, total=False):
    """What tells one run from another, to resume it.

    A save from the panel has `channels` at most.
    """

    input: str  # a digest of the files' names, sizes and times
    content: str  # of some of their bytes
    settings: Json  # as they were asked for
    outputs: dict[str, object]
    images: list[str]  # a digest of each series
    treatment: Json | None  # that it shares with the other files of its batch
    channels: Sequence[object]  # the settings of each, where the panel saved channels that differ


class SeriesRecord(TypedDict):
    """How one image was denoised."""

    name: str
    settings: Json  # with every automatic choice filled in
    fitted: NotRequired[Json]  # from format 3
    worst_relative_gap: float
    notes: NotRequired[list[str]]  # about the input; from format 3
    warnings: list[str]  # those, and the verdicts'
    verdicts: NotRequired[list[Json]]  # of each channel


class Record(TypedDict):
    """How an output was made."""

    format: int
    software: str
    version: str
    revision: NotRequired[int]  # of the algorithm; from format 3
    series: list[SeriesRecord]
    run: RunIdentity


def make_record(
    planned: list[tuple[Series, StackFit]],
    ends: list[tuple[float, list[Verdict]]],
    run: RunIdentity,
) -> Record:
    """Describe a run: for each series all that was chosen, its worst gap and its verdicts."""
    described: list[SeriesRecord] = [
        {
            "name": series.name,
            "settings": to_json(fit.chosen),
            "fitted": dumped(fit.plan.fitted),
            "worst_relative_gap": gap,
            "notes": list(series.notes),
            "warnings": [*series.notes, *warnings_in(own, series.channel_names)],
            "verdicts": [json.loads(json.dumps(each._asdict())) for each in own],
        }
        for (series, fit), (gap, own) in zip(planned, ends, strict=True)
    ]
    return Record(
        format=FORMAT,
        software=SOFTWARE,
        version=__version__,
        revision=REVISION,
        series=described,
        run=run,
    )
