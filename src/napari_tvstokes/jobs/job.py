"""Denoise a file into another, safely and repeatably."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ..base.disk import START_AGAIN, partial_path
from ..base.messages import Change, Message, prefixed
from ..base.workers import Stop, active_client
from ..formats.paths import absolute
from ..formats.reading import open_sequence, open_series
from ..formats.series import FileWarning, Series
from ..formats.writers import format_of_output
from ..formats.writers.target import Storage
from ..options.fitted import REVISION
from ..options.settings import Settings
from ..options.stored import SettingsFile
from .alike import Planned, Treatment
from .journal import Journal
from .lock import locked
from .output import write_locked
from .recipe import plan_recipe
from .record import Record
from .resume import describe_run, difference, earlier_records, plan_as_before, watch_input
from .safety import check_output, overlaps
from .streaming import ProgressCallback

_STARTED_AGAIN = "It was begun by another release, whose pixels may differ, so it is started again."


@dataclass(frozen=True)
class Job:
    """One input, and where its results go."""

    input: Path
    output: Path
    field: Path | None = None
    sequence: tuple[Path, ...] = ()  # numbered files to stack; `input` then only names them
    members: tuple[Path, ...] = ()  # of the set of files that `input` is one of

    @property
    def inputs(self) -> tuple[Path, ...]:
        """Every file that no output may touch, as far as is known before the job is opened."""
        return *(self.sequence or [self.input]), *self.members


@dataclass(frozen=True)
class JobOptions:
    """How files are handled; `denoise_file` describes each option."""

    overwrite: bool = False
    resume: bool = False
    zarr_version: str | None = None
    compress: bool = False
    series: tuple[int, ...] | None = None
    settings_file: SettingsFile | None = None  # where the settings came from, before any flags
    flags: frozenset[str] = frozenset()  # the options that were given beside that file
    report: bool = False  # give each outcome its rows
    treatment: Treatment | None = None  # that all images share


class Done(NamedTuple):
    """A job's record, and how to get its images with their plans."""

    record: Record
    planned: Callable[[], list[Planned]]


def open_job(job: Job, picked: tuple[int, ...] | None = None) -> list[Series]:
    """Describe a job's images: all, or those that are picked, counted from 1."""
    found = open_sequence(job.sequence) if job.sequence else open_series(job.input)
    for number in picked or ():
        if not 1 <= number <= len(found):
            raise ValueError(
                f"{job.input} has no series {number}: it holds {len(found)}, counted from 1."
            )
    return found if picked is None else [found[number - 1] for number in picked]


def run_job(
    job: Job,
    settings: Settings,
    options: JobOptions,
    progress: ProgressCallback | None,
    stop: Stop,
    warn: Callable[[Warning], object],
) -> Done:
    """Denoise one input."""
    outputs = [absolute(path) for path in (job.output, job.field) if path is not None]
    can_resume = {format_of_output(path) for path in outputs} == {"ome_zarr"}
    if options.resume and not can_resume:
        raise ValueError("Only a run that writes OME-Zarr (.zarr) can be resumed.")
    if len(outputs) > 1 and overlaps(*outputs):
        raise ValueError("The field needs a path of its own, apart from the output.")
    found = open_job(job, options.series)
    check_input = watch_input(found)
    inputs = [*found[0].files, *map(absolute, job.sequence)]
    for path in outputs:
        check_output(path, inputs, overwrite=True)
    kept: dict[str, object] = {"field": job.field and job.field.name}
    kept |= {"zarr_version": options.zarr_version, "series": options.series and [*options.series]}
    treatment = options.treatment
    given = settings if treatment is None else treatment.applied_to(settings)
    run, planned = describe_run(found, given, kept), None
    with locked(outputs):
        for earlier, is_whole in earlier_records(outputs) if options.resume else ():
            reason = difference(earlier["run"], run)
            if is_whole:
                if not reason:
                    return Done(earlier, partial(plan_as_before, found, earlier))
            elif earlier.get("revision") != REVISION:
                warn(FileWarning(_STARTED_AGAIN))
            elif reason:
                raise ValueError(prefixed("Cannot resume: ", reason))
            elif all(partial_path(output).exists() for output in outputs):
                planned = plan_as_before(found, earlier)
        for path in outputs:
            check_output(path, (), options.overwrite)
        unfinished = partial_path(outputs[0])
        if not options.resume and not options.overwrite and Journal(unfinished).path.exists():
            go_on = Change({"resume": True}, "to go on with it")
            problem = f"{unfinished} is an unfinished run."
            raise FileExistsError(Message(problem, go_on, START_AGAIN))
        stored = options.settings_file
        holds_floats = format_of_output(outputs[0]) != "png"

        def plan(series: Series, settings: Settings) -> Planned:
            return plan_recipe(series, settings, stored, options.flags, stop, holds_floats)

        plans = planned or [
            treatment.plan(each, settings, plan) if treatment else plan(each, settings)
            for each in found
        ]
        storage = Storage(options.zarr_version, options.compress)
        record = write_locked(
            plans,
            outputs,
            run,
            storage,
            progress,
            stop,
            warn,
            bool(planned),
            active_client(),
            check_input,
        )
        return Done(record, lambda: plans)
