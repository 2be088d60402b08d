"""Denoise a file into another, safely and repeatably."""

import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..stack.calibration import spacing_of
from ..stack.plan import Plan
from ..stack.settings import Settings
from ..stack.source import as_source
from ..stack.workers import Stop, active_client
from .journal import Journal
from .lock import locked
from .output import write_locked, write_outputs
from .reading import absolute, open_series
from .record import Record
from .resume import describe_run, finished_record, unfinished_record
from .safety import check_output, overlaps, partial_path
from .series import FileWarning, Series
from .settings_file import from_json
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


@dataclass(frozen=True)
class JobOptions:
    """How files are handled; `denoise_file` describes each option."""

    overwrite: bool = False
    resume: bool = False
    zarr_version: str | None = None
    compress: bool = False


def plan_series(series: Series, settings: Settings) -> tuple[Series, Plan]:
    """Plan one series; its own axes, spacing and dtype fill in what the settings leave open."""
    source = as_source(series.array)
    if settings.axes is not None and len(settings.axes) == len(series.axes):
        # An axis that is given another meaning loses the calibration of the old one.
        renamed = {old for old, new in zip(series.axes, settings.axes, strict=True) if old != new}
        series = replace(
            series, scales={c: s for c, s in series.scales.items() if c not in renamed}
        )
    settings = replace(
        settings,
        axes=settings.axes or series.axes,
        spacing=settings.spacing or spacing_of(series.scales, settings.couple),
        dtype=settings.dtype or source.dtype,
    )
    return series, Plan.make(source, settings)


def run_job(
    job: Job,
    settings: Settings,
    options: JobOptions,
    progress: ProgressCallback | None,
    stop: Stop,
    warn: Callable[[str], object],
) -> Record:
    """Denoise one input; give the record."""
    outputs = [absolute(path) for path in (job.output, job.field) if path is not None]
    can_resume = {format_of_output(path) for path in outputs} == {"ome_zarr"}
    if options.resume and not can_resume:
        raise ValueError("Only a run that writes OME-Zarr (.zarr) can be resumed.")
    if len(outputs) > 1 and overlaps(*outputs):
        raise ValueError("The field needs a path of its own, apart from the output.")
    all_series = open_series(absolute(job.input))
    inputs = [path for series in all_series for path in series.paths]
    field = job.field and job.field.name
    run = describe_run(inputs, settings, {"field": field, "zarr_version": options.zarr_version})
    for path in outputs:
        check_output(path, inputs, overwrite=True)
    with locked(outputs):
        if options.resume and (record := finished_record(outputs, run, inputs)):
            return record
        for path in outputs:
            check_output(path, (), options.overwrite)
        earlier = unfinished_record(outputs, run, inputs) if options.resume else None
        partial = partial_path(outputs[0])
        if not options.resume and not options.overwrite and Journal(partial).path.exists():
            raise FileExistsError(
                f"{partial} is an unfinished run. Use --resume to go on with it, or --overwrite "
                "to start again."
            )
        each = [settings] * len(all_series)
        if earlier:
            each = [from_json(series["settings"]) for series in earlier["series"]]
        planned = [plan_series(*pair) for pair in zip(all_series, each, strict=True)]
        for note in dict.fromkeys(note for series, _ in planned for note in series.notes):
            warn(note)
        storage = Storage(options.zarr_version, options.compress)
        return write_locked(
            planned,
            outputs,
            run,
            storage,
            progress,
            stop,
            resuming=earlier is not None,
            client=active_client(),
        )


def denoise_file(
    input: str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    field: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    zarr_version: str | None = None,
    progress: ProgressCallback | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Denoise every series of a file of any size, keeping its calibration.

    The work runs on the active dask.distributed client if there is one, and on local threads
    otherwise. The output appears under its name only once it is whole.

    Parameters
    ----------
    input : path
        A TIFF or PNG file, or a zarr or OME-Zarr store. It is never written.
    output : path
        Ends in .tif, .ome.tif, .zarr or .png, which sets the format.
    field : path, optional
        Also save the gradient field here, with its components as channels.
    overwrite : bool
        Replace an existing output, or discard an unfinished one.
    resume : bool
        Go on with an interrupted OME-Zarr run. Refused if the input or the settings changed.
    zarr_version : {"0.4", "0.5"}, optional
        By default that of the input, or else 0.4.
    progress : callable, optional
        Called with the steps done and the steps in all.
    **options
        Those of `denoise`, but for `return_field`. The axes, the spacing of a volume and the
        dtype default to the input's.

    Returns
    -------
    dict
        The record that is stored in the output: the version and, for each series, the settings
        with every automatic choice filled in, and the worst tile's relative gap.
    """
    job = Job(Path(input), Path(output), None if field is None else Path(field))
    return run_job(
        job,
        Settings(**options),
        JobOptions(overwrite, resume, zarr_version),
        progress,
        Stop(),
        lambda note: warnings.warn(f"{job.input.name}: {note}", FileWarning, stacklevel=4),
    )
