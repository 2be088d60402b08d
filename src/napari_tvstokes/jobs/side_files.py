"""The report and the settings file of a batch, which only that batch or `overwrite` replaces."""

import hashlib
import re
from collections.abc import Sequence
from itertools import count
from pathlib import Path

from ..base.disk import write_text
from ..base.workers import CancelledError
from ..formats.paths import absolute
from ..formats.tables import columns_of, write_csv
from ..options.settings_file import frozen_json, settings_json, settings_text
from .alike import Treatment
from .outcome import Outcome
from .report.page import Report
from .request import Batch, Job
from .safety import refuse_existing, refuse_overlap

_UNSIGNED = "tvstokes-run-" + "0" * 16
_SIGNATURE = re.compile(r"tvstokes-run-[0-9a-f]{16}")


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()[:16]


class SideFiles:
    """Making one refuses, before any work, a path that would harm something."""

    def __init__(self, batch: Batch, jobs: Sequence[Job]) -> None:
        self._batch, self._frozen = batch, dict[str, object]()
        # A folder of inputs may grow between a run and its resumption.
        folders = sorted({str(absolute(job.input).resolve().parent) for job in jobs})
        self._run = repr((folders, str(absolute(batch.output).resolve()), batch.settings))
        if batch.report and batch.report.suffix.lower() not in (".html", ".htm"):
            raise ValueError(f"The report {batch.report} must end in .html.")
        protected = [path for job in jobs for path in (*job.inputs, *job.outputs)]
        for path in filter(None, (batch.report, batch.save_settings)):
            refuse_overlap(path, protected)
            if not (batch.overwrite or (batch.resume and self._is_own(path))):
                refuse_existing(path)
            protected.append(path)

    def _signed(self, text: str) -> str:
        """Fill in a digest of the run and of the text: an edit makes the file the user's."""
        unsigned = _SIGNATURE.sub(_UNSIGNED, text)
        digest = hashlib.sha256((self._run + unsigned).encode(errors="replace")).hexdigest()
        return unsigned.replace(_UNSIGNED, _UNSIGNED[:-16] + digest[:16])

    def _is_own(self, path: Path) -> bool:
        text = path.read_bytes().decode(errors="replace") if path.is_file() else ""
        return bool(_SIGNATURE.search(text)) and self._signed(text) == text

    def freeze(self, treatment: Treatment | None) -> None:
        """Have the settings file hold a common treatment, or refuse one that is of no use."""
        settings, stored = self._batch.settings, self._batch.stored
        if not self._batch.save_settings:
            return
        if treatment:
            self._frozen = frozen_json(treatment.fitted, settings, treatment.channel_names)
        elif self._batch.alike:
            raise ValueError("No image can be fitted, so there are no settings to freeze.")
        elif stored and (fitted := stored.frozen_fit(settings)):
            self._frozen = frozen_json(fitted, settings, stored.channel_names)

    def _table_path(self, page: Path) -> Path:
        """Name the table after the page. Only the one that was written with it is replaced."""
        earlier = page.read_bytes() if page.exists() else b""
        paths = (page.with_name(f"{page.stem}{f'-{k}' if k > 1 else ''}.csv") for k in count(1))
        others = (path for path in paths if path != self._batch.save_settings)
        return next(p for p in others if not p.exists() or _digest(p).encode() in earlier)

    def write(self, outcomes: Sequence[Outcome], left: Sequence[Job]) -> None:
        """Write both, if any job has an output. `left` are those that a stop came before."""
        batch = self._batch
        records = [each.record for each in outcomes if each.record]

        def is_due(path: Path) -> bool:
            # What an earlier start wrote may cover jobs that this one did not get to.
            return bool(records) and not (left and batch.resume and path.exists())

        if batch.report and is_due(batch.report):
            stopped = [Outcome(job, error=CancelledError("The run was stopped.")) for job in left]
            table, report = self._table_path(batch.report), Report([*outcomes, *stopped])
            write_csv(table, report.lines, columns_of(report.lines))
            page = report.page(table.name, f"{_UNSIGNED} {_digest(table)}")
            write_text(batch.report, self._signed(page))
        if batch.save_settings and is_due(batch.save_settings):
            chosen = {
                image: dict(series)
                for record in records
                for image, series in zip(record["run"]["images"], record["series"], strict=True)
            }
            values = (self._frozen or settings_json(batch.settings, chosen)) | {"run": _UNSIGNED}
            write_text(batch.save_settings, self._signed(settings_text(values)))
