"""Write a table as CSV that a spreadsheet opens safely."""

import csv
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from pathlib import Path

from ..base.disk import replacing

# Where a cell can start: a spreadsheet may split at any of these, whatever the quotes say.
_BEFORE_A_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[ \"]*[=+\-@])|^(?=[\t\r])")


def _cell(value: object) -> object:
    return _BEFORE_A_FORMULA.sub(r"\1'", value) if isinstance(value, str) else value


def columns_of(rows: Sequence[Mapping[str, object]]) -> list[str]:
    """List every key, in the order in which they first appear."""
    return list(dict.fromkeys(key for row in rows for key in row))


def write_csv(
    path: Path, rows: Iterable[Mapping[str, object]], columns: Sequence[str] = ()
) -> None:
    """Write rows as they come, by default with the keys of the first.

    A text that would be taken for a formula gets an apostrophe before it.
    """
    if (first := next(rows := iter(rows), None)) is None:
        raise ValueError("There is nothing to save: no label or shape lies on the image.")
    columns = columns or list(first)
    # Without the mark of utf-8-sig, Excel misreads "α" and "µm".
    with (
        replacing(path) as draft,
        draft.open("w", encoding="utf-8-sig", errors="replace", newline="") as file,
    ):
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(map(_cell, columns))
        for row in chain([first], rows):
            writer.writerow(_cell(row.get(key, "")) for key in columns)
