"""Denoise a file or a folder from Python."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

from ..base.workers import Stop
from ..formats.paths import absolute, is_plain_folder, names_a_folder
from ..options.settings import Settings
from .batch import finish, plan_jobs, run_jobs, treatment_of
from .job import Job, JobOptions
from .report.page import check_report_path, write_report
from .streaming import ProgressCallback


def _checked_series(series: int | Sequence[int] | None) -> tuple[int, ...] | None:
    if series is None:
        return None
    numbers = list(series) if isinstance(series, Iterable) else [series]
    if not numbers or not all(isinstance(number, Integral) for number in numbers):
        raise ValueError(f"series must be whole numbers, counted from 1, not {series!r}.")
    return tuple(dict.fromkeys(map(int, numbers)))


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
    alike: bool = False,
    report: str | os.PathLike[str] | None = None,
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
        images that are each denoised alone; one with a dot in its name ends in a slash.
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
    alike : bool
        Give all files and positions one noise model and one set of weights for each channel, so
        that they can be compared. One whose noise or channels differ gets a warning.
    report : path, optional
        Also write this .html page, which shows each image and channel before and after, and its
        table as a .csv file.
    progress : callable, optional
        Called with the steps done and the steps in all.
    **options
        Those of `denoise`, but for `return_field`. The axes, the spacing of a volume and the
        dtype default to the input's; the dtype is float32 where rounding would lose light.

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
    settings, source, place = Settings(**options), absolute(input), Path(output)
    picked, is_reported = _checked_series(series), report is not None
    handling = JobOptions(overwrite, resume, zarr_version, compress, picked, report=is_reported)
    jobs = [Job(source, place, None if field is None else Path(field))]
    if sequence or is_plain_folder(source) or names_a_folder(output):
        how: dict[str, Any] = {"sequence": sequence, "is_folder": names_a_folder(output)}
        jobs = plan_jobs([source], place, field=jobs[0].field, **how)
    if report is not None:
        check_report_path(absolute(report), jobs, overwrite or resume)
    if alike:
        treatment = treatment_of(jobs, lambda _: settings, picked, Stop())
        handling = replace(handling, treatment=treatment)

    def warn(job: Job, depth: int, note: Warning) -> None:
        warnings.warn(f"{job.input.name}: {note}", type(note), stacklevel=depth)

    def steps(_: int, done: int, total: int) -> None:
        if progress:
            progress(done, total)

    if is_one := jobs[0].output == place:
        outcomes = [
            finish(jobs[0], settings, handling, progress, Stop(), partial(warn, jobs[0], 6))
        ]
    else:
        outcomes = list(run_jobs(jobs, settings, handling, progress=steps))
        for job, note in ((each.job, note) for each in outcomes for note in each.warnings):
            warn(job, 3, note)
    if report is not None:
        write_report(absolute(report), outcomes)
    if errors := [outcome.error for outcome in outcomes if outcome.error]:
        raise ValueError(f"{len(errors)} of {len(jobs)} files failed. {' '.join(errors)}")
    records: dict[str, Any] = {outcome.job.output.name: outcome.record for outcome in outcomes}
    return records[place.name] if is_one else records
