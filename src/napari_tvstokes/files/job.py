"""Denoise a file into another, safely and repeatably."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any

from ..stack.settings import Settings
from ..stack.workers import Stop, active_client
from .journal import Journal
from .lock import locked
from .output import write_locked, write_outputs
from .paths import is_plain_folder
from .reading import absolute, open_sequence, open_series
from .recipe import image_digest, plan_recipe
from .record import Record
from .resume import describe_run, finished_record, plan_as_before, unfinished_record
from .safety import check_output, overlaps, partial_path
from .series import Series
from .settings_file import SettingsFile
from .streaming import ProgressCallback
from .writers import SUFFIXES, format_of_output
from .writers.target import Storage

__all__ = ["SUFFIXES", "Job", "JobOptions", "denoise_file", "run_job", "write_outputs"]


@dataclass(frozen=True)
class Job:
    """One input, and where its results go."""

    input: Path
    output: Path
    field: Path | None = None
    sequence: tuple[Path, ...] = ()  # numbered files to stack; `input` then only names them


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


def checked_series(series: int | Sequence[int] | None) -> tuple[int, ...] | None:
    """Give the numbers of the picked series, each once."""
    if series is None:
        return None
    numbers = list(series) if isinstance(series, Iterable) else [series]
    if not numbers or not all(isinstance(number, Integral) for number in numbers):
        raise ValueError(f"series must be whole numbers, counted from 1, not {series!r}.")
    return tuple(dict.fromkeys(map(int, numbers)))


def open_job(job: Job, picked: tuple[int, ...] | None = None) -> list[Series]:
    """Describe a job's images: all, or those that are picked, counted from 1."""
    found = open_sequence(job.sequence) if job.sequence else open_series(absolute(job.input))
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
) -> Record:
    """Denoise one input; give the record."""
    outputs = [absolute(path) for path in (job.output, job.field) if path is not None]
    can_resume = {format_of_output(path) for path in outputs} == {"ome_zarr"}
    if options.resume and not can_resume:
        raise ValueError("Only a run that writes OME-Zarr (.zarr) can be resumed.")
    if len(outputs) > 1 and overlaps(*outputs):
        raise ValueError("The field needs a path of its own, apart from the output.")
    all_series = open_job(job, options.series)
    inputs = [path for series in all_series for path in series.paths]
    field = job.field and job.field.name
    picked = options.series and list(options.series)
    kept: dict[str, object] = {
        "field": field,
        "zarr_version": options.zarr_version,
        "series": picked,
    }
    run = describe_run(inputs, settings, kept)
    named = [*inputs, *map(absolute, job.sequence or [job.input] * job.input.is_file())]
    for path in outputs:
        check_output(path, named, overwrite=True)
    with locked(outputs):
        if options.resume and (record := finished_record(outputs, run, named)):
            return record
        for path in outputs:
            check_output(path, (), options.overwrite)
        earlier = unfinished_record(outputs, run, named) if options.resume else None
        partial = partial_path(outputs[0])
        if not options.resume and not options.overwrite and Journal(partial).path.exists():
            raise FileExistsError(
                f"{partial} is an unfinished run. Use --resume to go on with it, or --overwrite "
                "to start again."
            )
        run["images"] = list(map(image_digest, all_series))
        if earlier:
            planned = plan_as_before(all_series, earlier)
        else:
            stored, flags = options.settings_file, options.flags
            planned = [plan_recipe(s, settings, stored, flags, stop) for s in all_series]
        # A run that was begun in format 1 has its images in numbered groups.
        keeps_layout = earlier is None or earlier["run"].get("keeps_layout", False)
        run["keeps_layout"] = keeps_layout
        storage = Storage(options.zarr_version, options.compress, keeps_layout)
        return write_locked(
            planned,
            outputs,
            run,
            storage,
            progress,
            stop,
            resuming=earlier is not None,
            client=active_client(),
            warn=warn,
        )


def denoise_file(
    input: str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    field: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    zarr_version: str | None = None,
    compress: bool = False,
    series: int | Sequence[int] | None = None,
    sequence: bool = False,
    progress: ProgressCallback | None = None,
    **options: Any,
) -> Mapping[str, Any]:
    """Denoise every series of a file of any size, keeping its calibration.

    The work runs on the active dask.distributed client if there is one, and on local threads
    otherwise. The output appears under its name only once it is whole.

    Parameters
    ----------
    input : path
        A TIFF, ND2, CZI, LIF, DV or PNG file, a zarr or OME-Zarr store, or a folder of them. It
        is never written.
    output : path
        Ends in .tif, .ome.tif, .zarr or .png, which sets the format. A folder, for a folder of
        images that are each denoised alone.
    field : path, optional
        Also save the gradient field here, with its components as channels.
    overwrite : bool
        Replace an existing output, or discard an unfinished one.
    resume : bool
        Go on with an interrupted OME-Zarr run. Refused if the input or the settings changed.
    zarr_version : {"0.4", "0.5"}, optional
        By default that of the input, or else 0.4.
    compress : bool
        Deflate a TIFF output, which loses nothing. The other formats always are compressed.
    series : int or sequence of int, optional
        Denoise only these images of the file, counted from 1.
    sequence : bool
        Take the numbered files of a folder as one stack.
    progress : callable, optional
        Called with the steps done and the steps in all.
    **options
        Those of `denoise`, but for `return_field`. The axes, the spacing of a volume and the
        dtype default to the input's.

    Returns
    -------
    dict
        The record that is stored in the output: the version and, for each series, the settings
        with every automatic choice filled in, and the worst tile's relative gap. For a folder
        as the output, the record of each file in it, by its name.

    Warns
    -----
    UserWarning
        If frames are missing, the axes are in doubt, or the output cannot hold something.
    QualityWarning
        As for `denoise`. The record holds it too.
    """
    from .batch import plan_jobs, run_jobs  # which is built on this module

    def warn(job: Job, note: Warning, depth: int) -> None:
        warnings.warn(f"{job.input.name}: {note}", type(note), stacklevel=depth)

    settings, source = Settings(**options), absolute(input)
    handling = JobOptions(overwrite, resume, zarr_version, compress, checked_series(series))
    jobs = [Job(source, Path(output), None if field is None else Path(field))]
    if sequence or is_plain_folder(source):
        jobs = plan_jobs([source], Path(output), field=jobs[0].field, sequence=sequence)
    if jobs[0].output == Path(output):
        return run_job(jobs[0], settings, handling, progress, Stop(), lambda n: warn(jobs[0], n, 6))

    def report(_: int, done: int, total: int) -> None:
        if progress:
            progress(done, total)

    outcomes = list(run_jobs(jobs, settings, handling, progress=report))
    for outcome in outcomes:
        for note in outcome.warnings:
            warn(outcome.job, note, 3)
    if errors := [outcome.error for outcome in outcomes if outcome.error]:
        raise ValueError(f"{len(errors)} of {len(jobs)} files failed. {' '.join(errors)}")
    return {outcome.job.output.name: outcome.record for outcome in outcomes}
