"""The report and the settings file of a batch, which only that batch or `overwrite` replaces."""

import hashlib
import re
from collections.abc import Sequence
from pathlib import Path

from ..base.disk import write_text
from ..formats.paths import absolute
from ..formats.tables import write_csv
from ..options.settings_file import frozen_json, settings_json, settings_text
from .alike import Treatment
from .outcome import Outcome
from .report.page import report_page, table_path
from .request import Batch, Job
from .safety import check_output

_UNSIGNED = "tvstokes-run-" + "0" * 16
_SIGNATURE = re.compile(r"tvstokes-run-[0-9a-f]{16}")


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
            check_output(path, protected, batch.overwrite or (batch.resume and self._is_own(path)))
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
        if self._batch.alike and self._batch.save_settings:
            if treatment is None:
                raise ValueError("No image can be fitted, so there are no settings to freeze.")
            self._frozen = frozen_json(
                treatment.fitted, self._batch.settings, treatment.channel_names
            )

    def write(self, outcomes: Sequence[Outcome]) -> None:
        """Write both, if any job has an output."""
        batch, records = self._batch, [each.record for each in outcomes if each.record]
        if records and batch.report:
            table = table_path(batch.report)
            page, lines = report_page(outcomes, table.name, _UNSIGNED)
            write_csv(table, lines)
            write_text(batch.report, self._signed(page))
        if records and batch.save_settings:
            chosen = {
                image: dict(series)
                for record in records
                for image, series in zip(record["run"]["images"], record["series"], strict=True)
            }
            values = self._frozen or settings_json(batch.settings, chosen)
            write_text(
                batch.save_settings, self._signed(settings_text(values | {"run": _UNSIGNED}))
            )
