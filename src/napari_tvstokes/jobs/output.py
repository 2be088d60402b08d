"""Write planned series to their outputs, which appear only once they are whole."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ..base.disk import SpoiledRunError, flush, partial_path, remove
from ..base.messages import prefixed
from ..base.workers import Stop
from ..formats.series import FileWarning, Series, UnreadableFileError
from ..formats.writers import make_writer
from ..formats.writers.target import Storage, Target
from ..stack.plan import Plan
from ..verdict.judge import QualityWarning, warnings_in
from .journal import Journal
from .record import Record, RunIdentity, make_record
from .safety import publish
from .series_plan import Planned
from .streaming import ProgressCallback, stream

if TYPE_CHECKING:
    from distributed import Client


class RunContext(NamedTuple):
    """How a run tells its front end of progress and of warnings, and learns that it should stop."""

    progress: ProgressCallback
    warn: Callable[[Warning], object]
    stop: Stop
    client: "Client | None" = None  # the cluster that does the work


def target_of(series: Series, plan: Plan, *, is_field: bool = False) -> Target:
    """Describe to a writer what a plan yields."""
    dtype = plan.field_dtype if is_field else plan.dtype
    return Target(series, plan.layout, dtype, plan.tile_shape, is_field)


def _named_notes(images: list[Series]) -> Iterator[str]:
    """List the notes, each with the name of its image unless it is about them all."""
    for number, series in enumerate(images, 1):
        for note in series.notes:
            is_shared = all(note in other.notes for other in images)
            yield note if is_shared else prefixed(f"{series.name or f'image {number}'}: ", note)


def write_locked(
    planned: list[Planned],
    outputs: list[Path],
    run: RunIdentity,
    context: RunContext,
    storage: Storage,
    check_input: Callable[[], None],
    *,
    is_resumed: bool = False,
) -> Record:
    """Write the image and, with a second output, the field. The caller holds their lock.

    `check_input` raises if the input has changed since it was opened.
    """
    progress, warn, stop, client = context
    planned, writers = [(series.printable(), fit) for series, fit in planned], []
    for number, path in enumerate(outputs):
        targets = [target_of(series, fit.plan, is_field=number > 0) for series, fit in planned]
        writers.append(make_writer(path, partial_path(path), targets, storage))
    notes = *_named_notes([series for series, _ in planned]), *writers[0].notes
    for note in dict.fromkeys(notes):
        warn(FileWarning(note))
    can_resume = "input" in run and all(writer.can_resume for writer in writers)
    journal = Journal(writers[0].path) if can_resume else None
    try:
        if not is_resumed:
            for writer in writers:
                remove(writer.path)
            if journal:
                journal.create(make_record(planned, [(0.0, [])] * len(planned), run))
        sinks = [writer.start() for writer in writers]
        try:
            results = stream(
                [fit.plan for _, fit in planned], writers, sinks, journal, progress, stop, client
            )
        except UnreadableFileError:
            check_input()  # a file that is being replaced looks damaged
            raise
        check_input()
        solved = zip(planned, results, strict=True)
        ends = [(gap, fit.verdicts(sums)) for (_, fit), (gap, sums) in solved]
        for (series, _), (_, verdicts) in zip(planned, ends, strict=True):
            for text in warnings_in(verdicts, series.channel_names):
                warn(QualityWarning(prefixed(f"{series.name}: " * (len(planned) > 1), text)))
        record = make_record(planned, ends, run)
        for writer in writers:
            writer.finish(dict(record), stop.checkpoint)
            flush(writer.path)
    except BaseException as error:
        if journal is None or isinstance(error, SpoiledRunError):
            for writer in writers:
                remove(writer.path)
        raise
    publish(outputs, lambda place: Journal(place).discard())
    return record
