"""Write planned series to their outputs, which appear only once they are whole."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from ..base.disk import SpoiledRunError, flush, partial_path, remove
from ..base.workers import Stop
from ..formats.series import FileWarning, Series, UnreadableFileError
from ..formats.writers import make_writer
from ..formats.writers.target import Storage, Target
from ..stack.plan import Plan
from ..stack.planning import StackFit
from ..verdict.judge import QualityWarning, warnings_in
from .journal import Journal
from .lock import locked
from .record import Record, RunIdentity, make_record
from .resume import watch_input
from .safety import publish
from .streaming import ProgressCallback, stream

if TYPE_CHECKING:
    from distributed import Client


def target_of(series: Series, plan: Plan, *, is_field: bool = False) -> Target:
    """Describe to a writer what a plan yields."""
    dtype = plan.field_dtype if is_field else plan.dtype
    return Target(series, plan.layout, dtype, plan.tile_shape, is_field)


def write_outputs(
    planned: list[tuple[Series, StackFit]],
    outputs: list[Path],
    *,
    run: RunIdentity,
    progress: ProgressCallback | None = None,
    stop: Stop | None = None,
    warn: Callable[[Warning], object] = lambda _: None,
) -> Record:
    """Lock the outputs, and write them as `write_locked` does."""
    with locked(outputs):
        return write_locked(planned, outputs, run, Storage(), progress, stop or Stop(), warn)


def write_locked(
    planned: list[tuple[Series, StackFit]],
    outputs: list[Path],
    run: RunIdentity,
    storage: Storage,
    progress: ProgressCallback | None,
    stop: Stop,
    warn: Callable[[Warning], object],
    resuming: bool = False,
    client: "Client | None" = None,
    check_input: Callable[[], None] | None = None,
) -> Record:
    """Write the image and, with a second output, the field. `run` identifies the run to resume."""
    check_input = check_input or watch_input(series for series, _ in planned)
    planned, writers = [(series.printable(), fit) for series, fit in planned], []
    for number, path in enumerate(outputs):
        targets = [target_of(series, fit.plan, is_field=number > 0) for series, fit in planned]
        writers.append(make_writer(path, partial_path(path), targets, storage))
    notes = [note for series, _ in planned for note in series.notes] + writers[0].notes
    for note in dict.fromkeys(notes):
        warn(FileWarning(note))
    can_resume = bool(run) and all(writer.can_resume for writer in writers)
    journal = Journal(writers[0].path) if can_resume else None
    try:
        if not resuming:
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
                warn(QualityWarning(f"{series.name}: {text}" if len(planned) > 1 else text))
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
