"""Denoise one input into its outputs: skip it, go on with it, or begin it."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

from ..base.workers import Stop
from ..formats.paths import absolute
from ..formats.series import Series
from ..formats.writers import format_of_output
from ..formats.writers.target import Storage
from ..options.as_json import dumped, stored_fit
from .alike import Treatment
from .lock import locked
from .output import RunContext, write_locked
from .record import Record
from .request import Batch, Job
from .resume import describe_run, earlier_run, watch_input
from .safety import overlaps, refuse_overlap
from .series_plan import Planned, plan_checked, plan_series


class Done(NamedTuple):
    """A job's record, and its images with their plans."""

    record: Record
    planned: list[Planned]  # of an output that was finished before, only for a report
    was_finished: bool


def _as_recorded(found: list[Series], record: Record, batch: Batch, stop: Stop) -> list[Planned]:
    """Plan each image with the fit and the notes that a record holds; none of another revision."""
    planned = []
    for series, entry in zip(found, record["series"], strict=True):
        if fitted := stored_fit(dict(entry)):
            noted = replace(series, notes=tuple(entry["notes"]))
            planned.append(plan_series(noted, batch.settings, stop, fitted))
    return planned


def _afresh(
    series: Series, job: Job, batch: Batch, treatment: Treatment | None, stop: Stop
) -> Planned:
    settings, holds_floats = batch.settings_for(series), format_of_output(job.output) != "png"
    plan = partial(
        plan_checked, settings=settings, stored=batch.stored, stop=stop, holds_floats=holds_floats
    )
    return treatment.plan(series, settings, plan) if treatment else plan(series)


def run_job(job: Job, batch: Batch, treatment: Treatment | None, context: RunContext) -> Done:
    """Denoise one input, with the `treatment` that its batch shares if there is one."""
    outputs, stop = job.outputs, context.stop
    is_zarr = {format_of_output(path) for path in outputs} == {"ome_zarr"}
    if batch.resume and not is_zarr and not job.is_in_folder:
        raise ValueError("Only a run that writes OME-Zarr (.zarr), or a folder, can be resumed.")
    if len(outputs) > 1 and overlaps(*outputs):
        raise ValueError("The field needs a path of its own, apart from the output.")
    found = job.open(batch.series)
    check_input = watch_input(found)
    for path in outputs:
        refuse_overlap(path, [*found[0].files, *map(absolute, job.sequence)])
    run = describe_run(job, batch, found, dumped(treatment) if treatment else None)
    with locked(outputs):
        earlier = earlier_run(job, batch, run, context.warn)
        if earlier is None:
            planned = [_afresh(series, job, batch, treatment, stop) for series in found]
        elif earlier.is_finished and not batch.report:
            planned = []
        else:
            planned = _as_recorded(found, earlier.record, batch, stop)
        if earlier and earlier.is_finished:
            return Done(earlier.record, planned, was_finished=True)
        storage = Storage(batch.zarr_version, batch.compress)
        record = write_locked(
            planned, outputs, run, context, storage, check_input, is_resumed=earlier is not None
        )
        return Done(record, planned, was_finished=False)
