"""Write a table as CSV that a spreadsheet opens safely."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path

from ..base.disk import write_text

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _cell(value: object) -> object:
    is_formula = isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS)
    return f"'{value}" if is_formula else value


def columns_of(rows: Sequence[Mapping[str, object]]) -> list[str]:
    """List every key, in the order in which they first appear."""
    return list(dict.fromkeys(key for row in rows for key in row))


def write_csv(path: Path, rows: Sequence[Mapping[str, object]]) -> None:
    """Write rows. A text that would be taken for a formula gets an apostrophe before it."""
    text, columns = io.StringIO(), columns_of(rows)
    lines: list[Sequence[object]] = [
        columns,
        *([row.get(key, "") for key in columns] for row in rows),
    ]
    csv.writer(text).writerows(map(_cell, line) for line in lines)
    write_text(path, "\N{BYTE ORDER MARK}" + text.getvalue())  # or Excel misreads "α" and "µm"
