"""How one job of a batch ended."""

import sys
from dataclasses import dataclass
from pathlib import Path

from ..base.messages import message_of, prefixed
from ..formats.paths import address_of
from .record import Record
from .report.rows import Row
from .request import Job

_LONGEST_ON_WINDOWS = 248  # of a folder; beyond it Windows says only that the path is not found


@dataclass(frozen=True)
class Outcome:
    """A record, or else an error."""

    job: Job
    record: Record | None = None
    error: Exception | None = None
    warnings: tuple[Warning, ...] = ()
    rows: tuple[Row, ...] = ()  # of the report, if one is asked for
    was_finished: bool = False  # before this run
    suggested_modes: tuple[str, ...] = ()  # for its images

    @property
    def failure(self) -> str:
        """The error in one line that names the input; empty if there is none."""
        return "" if self.error is None else one_line(self.error, self.job.input)


def one_line(error: BaseException, subject: Path | None = None) -> str:
    """Word an error for a user."""
    text = message_of(error)
    missing = str(error.filename) if isinstance(error, FileNotFoundError) else ""
    if sys.platform == "win32" and len(missing) >= _LONGEST_ON_WINDOWS:
        text += ". The path may be too long for Windows: shorten it, or enable long paths."
    return (
        prefixed(f"{address_of(subject) or subject}: ", text)
        if subject and subject.name not in text
        else text
    )
