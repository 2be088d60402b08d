"""Denoise a file into another, safely and repeatably."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ..stack.plan import Plan
from ..stack.settings import Settings
from ..stack.workers import Stop, active_client
from .journal import Journal
from .lock import locked
from .output import write_locked
from .paths import absolute
from .reading import open_sequence, open_series
from .recipe import image_digest, plan_recipe
from .record import Record, RunIdentity
from .resume import describe_run, difference, earlier_records, plan_as_before
from .safety import check_output, overlaps, partial_path
from .series import FileWarning, Series
from .settings_file import SettingsFile
from .streaming import ProgressCallback
from .writers import format_of_output
from .writers.target import Storage

_READ_OTHERWISE = (
    "The release that began this output read the input's planes or calibration wrongly. The output "
    "is all that way, so as not to mix the two. Use --overwrite for the corrected reading."
)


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


class Done(NamedTuple):
    """A job's record, and how to get its images with their plans."""

    record: Record
    planned: Callable[[], list[tuple[Series, Plan]]]


def open_job(job: Job, picked: tuple[int, ...] | None = None, former: bool = False) -> list[Series]:
    """Describe a job's images: all, or those that are picked, counted from 1."""
    found = open_sequence(job.sequence, former) if job.sequence else open_series(job.input, former)
    for number in picked or ():
        if not 1 <= number <= len(found):
            raise ValueError(
                f"{job.input} has no series {number}: it holds {len(found)}, counted from 1."
            )
    return found if picked is None else [found[number - 1] for number in picked]


def _known_by_today(job: Job, found: list[Series], options: JobOptions) -> SettingsFile | None:
    """Give the settings file, with what it chose for an image that was read otherwise then."""
    stored, digests = options.settings_file, map(image_digest, found)
    if not stored or not stored.chosen or any(digest in stored.chosen for digest in digests):
        return stored
    with suppress(ValueError):  # there were other images
        for old, new in zip(open_job(job, options.series, former=True), found, strict=True):
            is_alike = (old.axes, old.array.shape) == (new.axes, new.array.shape)
            if is_alike and (chosen := stored.chosen.get(image_digest(old))):
                stored = stored._replace(chosen=stored.chosen | {image_digest(new): chosen})
    return stored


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
    inputs = [*found[0].files, *map(absolute, job.sequence)]
    for path in outputs:
        check_output(path, inputs, overwrite=True)
    kept: dict[str, object] = {"field": job.field and job.field.name}
    kept |= {"zarr_version": options.zarr_version, "series": options.series and [*options.series]}
    run, planned = describe_run(found, settings, kept), None
    with locked(outputs):
        for earlier, is_whole in earlier_records(outputs) if options.resume else ():
            was, then, same = earlier["run"], found, run
            if "content" not in was:
                then = open_job(job, options.series, former=True)
                same = describe_run(then, settings, kept)
            reason = difference(was, same, inputs)
            if reason and not is_whole:
                raise ValueError(f"Cannot resume: {reason}")
            if not reason and same["images"] != run["images"]:
                warn(FileWarning(_READ_OTHERWISE))
            if not reason and is_whole:
                return Done(earlier, partial(plan_as_before, then, earlier))
            if not is_whole and all(partial_path(output).exists() for output in outputs):
                # A run that was begun in format 1 has its images in numbered groups.
                planned, run = plan_as_before(then, earlier), RunIdentity(keeps_layout=False) | was
                run["images"] = same["images"]
        for path in outputs:
            check_output(path, (), options.overwrite)
        unfinished = partial_path(outputs[0])
        if not options.resume and not options.overwrite and Journal(unfinished).path.exists():
            raise FileExistsError(
                f"{unfinished} is an unfinished run. Use --resume to go on with it, or --overwrite "
                "to start again."
            )
        stored = None if planned else _known_by_today(job, found, options)
        plans = planned or [plan_recipe(s, settings, stored, options.flags, stop) for s in found]
        storage = Storage(
            options.zarr_version, options.compress, run.setdefault("keeps_layout", True)
        )
        record = write_locked(
            plans, outputs, run, storage, progress, stop, warn, bool(planned), active_client()
        )
        return Done(record, lambda: plans)
