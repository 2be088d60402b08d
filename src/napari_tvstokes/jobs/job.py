"""Denoise one input into its outputs: skip it, go on with it, or begin it."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from ..base.disk import START_AGAIN, partial_path
from ..base.messages import Change, Message, prefixed
from ..base.workers import Stop
from ..formats.paths import absolute, at_home
from ..formats.series import FileWarning, Series
from ..formats.writers import format_of_output
from ..formats.writers.target import Storage
from ..options.as_json import dumped, stored_fit
from ..options.fitted import REVISION
from .alike import Treatment
from .lock import locked
from .output import Reporting, write_locked
from .recipe import Planned, plan_checked, plan_series
from .record import Record, RunIdentity
from .request import Batch, Job
from .resume import describe_run, difference, finished_record, unfinished_record, watch_input
from .safety import check_output, overlaps

_STARTED_AGAIN = "It was begun by another release, whose pixels may differ, so it is started again."
_LEFT = "It was finished by version {}, whose pixels may differ, and is left as it is."


class Done(NamedTuple):
    """A job's record, and how to get its images with their plans."""

    record: Record
    planned: Callable[[], list[Planned]]


def _as_recorded(found: list[Series], record: Record, batch: Batch, stop: Stop) -> list[Planned]:
    """Plan each image with the fit that a record holds for it; none of another revision."""
    pairs = zip(found, map(stored_fit, map(dict, record["series"])), strict=True)
    return [plan_series(each, batch.settings, stop, fitted) for each, fitted in pairs if fitted]


def _afresh(
    series: Series, job: Job, batch: Batch, treatment: Treatment | None, stop: Stop
) -> Planned:
    settings, holds_floats = batch.settings_for(series), format_of_output(job.output) != "png"
    plan = partial(
        plan_checked, settings=settings, stored=batch.stored, stop=stop, holds_floats=holds_floats
    )
    return treatment.plan(series, settings, plan) if treatment else plan(series)


def _resumable(job: Job, batch: Batch, run: RunIdentity, reporting: Reporting) -> Record | None:
    """Return the record of an unfinished run to go on with. Refuse to discard one unasked."""
    if (batch.overwrite and not batch.resume) or not (begun := unfinished_record(job.outputs)):
        return None
    if not batch.resume:
        problem = f"{partial_path(job.outputs[0])} is an unfinished run."
        go_on = Change({"resume": True}, "to go on with it")
        raise FileExistsError(Message(problem, go_on, START_AGAIN))
    if begun.get("revision") != REVISION:
        reporting.warn(FileWarning(_STARTED_AGAIN))
        return None
    if reason := difference(begun["run"], run):
        raise ValueError(prefixed("Cannot resume: ", reason))
    return begun if all(partial_path(output).exists() for output in job.outputs) else None


def run_job(job: Job, batch: Batch, treatment: Treatment | None, reporting: Reporting) -> Done:
    """Denoise one input, with the `treatment` that its batch shares if there is one."""
    outputs, stop = job.outputs, reporting.stop
    is_zarr = {format_of_output(path) for path in outputs} == {"ome_zarr"}
    if batch.resume and not is_zarr and job.output == at_home(batch.output):
        raise ValueError("Only a run that writes OME-Zarr (.zarr), or a folder, can be resumed.")
    if len(outputs) > 1 and overlaps(*outputs):
        raise ValueError("The field needs a path of its own, apart from the output.")
    found = job.open(batch.series)
    check_input = watch_input(found)
    for path in outputs:
        check_output(path, [*found[0].files, *map(absolute, job.sequence)], overwrite=True)
    handling: dict[str, object] = {
        "field": job.field and job.field.name,
        "zarr_version": batch.zarr_version,
        "series": batch.series and list(batch.series),
    }
    run = describe_run(found, batch.settings, handling, dumped(treatment) if treatment else None)
    with locked(outputs):
        finished = finished_record(outputs) if batch.resume else None
        if finished and not difference(finished["run"], run):
            if finished.get("revision") != REVISION:
                reporting.warn(FileWarning(_LEFT.format(finished["version"])))
            return Done(finished, partial(_as_recorded, found, finished, batch, stop))
        begun = _resumable(job, batch, run, reporting)
        for path in outputs:
            check_output(path, (), batch.overwrite)
        if begun:
            planned = _as_recorded(found, begun, batch, stop)
        else:
            planned = [_afresh(series, job, batch, treatment, stop) for series in found]
        storage = Storage(batch.zarr_version, batch.compress)
        record = write_locked(
            planned, outputs, run, reporting, storage, check_input, is_resumed=begun is not None
        )
        return Done(record, lambda: planned)
