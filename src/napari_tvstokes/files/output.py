"""Write planned series to their outputs, which appear only once they are whole."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from ..analysis.verdict import QualityWarning
from ..stack.plan import Plan
from ..stack.workers import Stop
from .journal import Journal
from .lock import locked
from .record import Record, RunIdentity, make_record
from .safety import flush, partial_path, publish, remove
from .series import FileWarning, Series
from .streaming import ProgressCallback, stream
from .writers import make_writer
from .writers.target import Storage, Target

if TYPE_CHECKING:
    from distributed import Client


def write_outputs(
    planned: list[tuple[Series, Plan]],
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
    planned: list[tuple[Series, Plan]],
    outputs: list[Path],
    run: RunIdentity,
    storage: Storage,
    progress: ProgressCallback | None,
    stop: Stop,
    warn: Callable[[Warning], object],
    resuming: bool = False,
    client: "Client | None" = None,
) -> Record:
    """Write the image and, with a second output, the field. `run` identifies the run to resume."""
    writers = [
        make_writer(path, partial_path(path), [Target(*pair, k > 0) for pair in planned], storage)
        for k, path in enumerate(outputs)
    ]
    notes = [note for series, _ in planned for note in series.notes] + writers[0].notes
    for note in dict.fromkeys(notes):
        warn(FileWarning(note))
    for series, plan in planned:
        plan.verdicts(stop.checkpoint)
        for text in plan.warnings(series.channel_names):
            warn(QualityWarning(f"{series.name}: {text}" if len(planned) > 1 else text))
    can_resume = bool(run) and all(writer.can_resume for writer in writers)
    journal = Journal(writers[0].path) if can_resume else None
    draft = make_record(planned, [0.0] * len(planned), run)
    try:
        if not resuming:
            for writer in writers:
                remove(writer.path)
            if journal:
                journal.create(draft)
        sinks = [writer.start() for writer in writers]
        gaps = stream(writers, sinks, journal, progress, stop, client)
        record = make_record(planned, gaps, run)
        for writer in writers:
            writer.finish(record, stop.checkpoint)
            flush(writer.path)
    except BaseException:
        if journal is None:
            for writer in writers:
                remove(writer.path)
        raise
    publish(outputs, lambda place: Journal(place).discard())
    return record
