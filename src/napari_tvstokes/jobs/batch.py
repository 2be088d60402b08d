"""The one batch runner, behind the command, `denoise_file` and the panel."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ..base.disk import START_AGAIN
from ..base.messages import Message
from ..base.workers import CancelledError, Stop
from ..fit.windows import spread
from ..formats.series import FileWarning
from ..options.suggest import suggest_mode
from .alike import Treatment, common_treatment
from .job import run_job
from .outcome import Outcome, one_line
from .output import RunContext
from .report.rows import Row, rows_of
from .request import Batch, Job, plan_jobs
from .resume import recorded_treatment
from .safety import inputs_near, refuse_overlap
from .side_files import SideFiles

if TYPE_CHECKING:
    from distributed import Client

_MOST_POOLED = 48  # images that a common treatment is fitted to


class Listener:
    """A front end overrides what it wants to hear of. Jobs are counted from 0."""

    def began(self, job: Job, number: int, count: int) -> None:
        """Hear that a job is about to be opened and fitted."""

    def progressed(self, done: int, total: int) -> None:
        """Hear of that job's steps."""

    def warned(self, job: Job, warning: Warning) -> None:
        """Hear a warning. Raising it fails the job, whose output is then not published."""

    def ended(self, outcome: Outcome) -> None:
        """Hear how a job ended."""


class BatchResult(NamedTuple):
    """An outcome for each job, and the treatment that they shared."""

    outcomes: list[Outcome]
    treatment: Treatment | None


def run_batch(
    batch: Batch, listener: Listener, stop: Stop, client: "Client | None" = None
) -> BatchResult:
    """Denoise each input in turn. A failure does not stop the rest.

    Once `stop` is set, `CancelledError` is raised. Outputs that are whole stay, and get their
    report and their settings file. If there are none, nothing is left behind.
    """
    jobs = plan_jobs(batch)
    side_files = SideFiles(batch, jobs)
    treatment = _treatment(batch, jobs, stop) if batch.alike else None
    side_files.freeze(treatment)
    near, outcomes = inputs_near([path for job in jobs for path in job.inputs]), []
    try:
        for number, job in enumerate(jobs):
            stop.checkpoint()
            listener.began(job, number, len(jobs))
            outcomes.append(_outcome_of(job, batch, treatment, near, listener, stop, client))
            listener.ended(outcomes[-1])
    finally:
        side_files.write(outcomes, jobs[len(outcomes) :])
    return BatchResult(outcomes, treatment)


def _outcome_of(
    job: Job,
    batch: Batch,
    treatment: Treatment | None,
    near: Callable[[Path], list[Path]],
    listener: Listener,
    stop: Stop,
    client: "Client | None",
) -> Outcome:
    """Run one job, and look at its result if there is to be a report."""
    warnings: list[Warning] = []

    def warn(warning: Warning) -> None:
        warnings.append(warning)
        listener.warned(job, warning)

    try:
        for path in job.outputs:
            refuse_overlap(path, near(path))  # nor any of the other inputs
        # A failure sets its job's Stop, which must not end the batch.
        done = run_job(
            job, batch, treatment, RunContext(listener.progressed, warn, Stop(stop), client)
        )
    except CancelledError:
        raise
    except Exception as error:
        return Outcome(job, None, error, tuple(warnings))
    rows: tuple[Row, ...] = ()
    try:
        if batch.report and done.planned:
            rows = tuple(rows_of(done.planned, job.outputs[0], done.record, stop))
    except Exception as error:  # Cancel too: the output is whole all the same
        warn(FileWarning(f"The report cannot show it: {one_line(error)}"))
    is_told = bool(batch.settings.axes)
    suggested = tuple(
        suggest_mode(fit.plan.layout.axes, fit.plan.layout.shape, series.scales, is_told)
        for series, fit in done.planned
    )
    return Outcome(job, done.record, None, tuple(warnings), rows, done.was_finished, suggested)


def _treatment(batch: Batch, jobs: Sequence[Job], stop: Stop) -> Treatment | None:
    """Return the treatment of the outputs that stay; without any, fit one to the inputs."""
    if batch.resume or not batch.overwrite:
        for job in jobs:
            if treatment := recorded_treatment(job, batch):
                return treatment
    images = []
    for job in (jobs[k] for (k,) in spread([len(jobs)], _MOST_POOLED)):
        stop.checkpoint()
        with suppress(Exception):  # its own job will say why
            images += [(series, batch.settings_for(series)) for series in job.open(batch.series)]
    treatment = common_treatment((images[k] for (k,) in spread([len(images)], _MOST_POOLED)), stop)
    existing = [job.output for job in jobs if job.output.exists()]
    if treatment and existing and batch.resume and not batch.overwrite:
        problem = f"Cannot resume: {existing[0]} has another treatment, or is of another input."
        raise ValueError(Message(problem, "give the earlier settings", START_AGAIN))
    return treatment
