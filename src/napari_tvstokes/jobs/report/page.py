"""The report of a batch: one page that needs no other file, no script and no network."""

from base64 import b64encode
from collections.abc import Iterator, Sequence
from contextlib import suppress
from html import escape
from itertools import count
from pathlib import Path
from typing import NamedTuple

from ... import __version__
from ...base.disk import write_text
from ...formats.series import FileWarning
from ...formats.tables import columns_of, write_csv
from ..batch import Outcome
from ..job import Job
from ..safety import check_output
from .experiment import Values, as_text, is_far_from_most, methods_paragraph
from .rows import Row

_MOST_COMPARED = 200  # rows that each one's noise is set against
_HEAD = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><title>TV-Stokes report</title>
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; \
style-src 'unsafe-inline'">
<style>
body { font: 14px/1.4 sans-serif; color: #222; background: #fff; margin: 1.5em }
section { border-left: 5px solid #ccc; margin: 1.5em 0; padding-left: 1em; break-inside: avoid }
section.warned { border-color: #d95f02 }
h2 { font-size: 1.1em; margin: 0 0 .4em; overflow-wrap: anywhere }
.warning { color: #a33f00; font-weight: bold; margin: .2em 0 }
.row { display: flex; flex-wrap: wrap; gap: .5em; align-items: flex-start }
figure { margin: 0; min-width: 4.5em }
img { display: block; min-width: 120px; max-height: 400px; image-rendering: pixelated }
figcaption, small { color: #555 }
dl { display: grid; grid-template-columns: auto 1fr; gap: .2em .8em; max-width: 66em }
dt { color: #555 } dd { margin: 0 }
.wide { overflow-x: auto; margin-bottom: 1em }
table { border-collapse: collapse }
th, td { border-bottom: 1px solid #ddd; padding: .2em .6em; text-align: left; white-space: nowrap }
th { white-space: normal; vertical-align: bottom }
td { max-width: 30em; overflow: hidden; text-overflow: ellipsis }
tr.odd { background: #fde8d7; font-weight: bold }
</style></head><body>
"""


def check_report_path(path: Path, jobs: Sequence[Job], overwrite: bool) -> None:
    """Refuse, before any work, a page that would harm something."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"The report {path} must end in .html.")
    others = (p for job in jobs for p in (*job.inputs, job.output, job.field) if p)
    check_output(path, others, overwrite)


def _section(title: str, warnings: Sequence[str], row: Row | None) -> str:
    parts = [f"<h2>{escape(title)}</h2>"]
    parts += [f'<p class="warning">{escape(text)}</p>' for text in warnings]
    if row:
        figures = [
            f'<figure><img alt="{name}" src="data:image/png;base64,{b64encode(png).decode()}">'
            f"<figcaption>{name}</figcaption></figure>"
            for name, png in row.pictures.items()
        ]
        facts = (f"<dt>{key}</dt><dd>{escape(text)}</dd>" for key, text in row.facts.items())
        parts += [f'<div class="row">{"".join(figures)}{row.plot}</div>']
        parts += [f"<small>{escape(row.caption)}</small>", f"<dl>{''.join(facts)}</dl>"]
    return f'<section class="{"warned" if warnings else "clear"}">{"".join(parts)}</section>\n'


class _Entry(NamedTuple):
    """A channel of an image, or a file that has none to show."""

    file: str
    warnings: list[str]
    row: Row | None

    @property
    def title(self) -> str:
        within = ", ".join(filter(None, (self.row.image, self.row.channel))) if self.row else ""
        return f"{self.file}: {within}" if within else self.file


def _entries(outcome: Outcome) -> Iterator[_Entry]:
    name, told = outcome.job.input.name, {text for row in outcome.rows for text in row.warnings}
    of_file = [
        str(n) for n in outcome.warnings if isinstance(n, FileWarning) and str(n) not in told
    ]
    if not outcome.rows:
        yield _Entry(name, [f"Not denoised. {outcome.error}"] if outcome.error else of_file, None)
    for row in outcome.rows:
        yield _Entry(name, [*row.warnings, *of_file], row)


def _table(entries: Sequence[_Entry]) -> list[Values]:
    """Give a line for each entry. One is odd if it has a warning, or other noise than most."""
    lines, rows = [], [entry.row for entry in entries if entry.row]
    rows = rows[:: len(rows) // _MOST_COMPARED + 1]
    for file, warnings, row in entries:
        line: Values = {"file": file, "image": "", "channel": "", "odd": ""}
        if row is not None:
            fellows = (each for each in rows if each.channel == row.channel and each is not row)
            others = [each.noise.sigma(row.level) for each in fellows]
            if not warnings and is_far_from_most(row.noise.sigma(row.level), others):
                warnings = ["Its noise differs from that of most others."]
            line |= {"image": row.image, "channel": row.channel}
        line |= {
            "odd": "yes" if warnings else "",
            "verdict": " ".join(warnings) or "No sign of harm.",
        }
        lines.append(line | row.findings | row.settings if row else line)
    return lines


def _html_table(lines: Sequence[Values]) -> str:
    columns = [key for key in columns_of(lines) if any(line.get(key, "") != "" for line in lines)]
    rows = [f"<tr>{''.join(f'<th>{escape(key)}</th>' for key in columns)}</tr>"]
    for line in lines:
        cells = (f"<td>{escape(as_text(line.get(key, '')))}</td>" for key in columns)
        rows.append(f'<tr class="{"odd" if line["odd"] else "usual"}">{"".join(cells)}</tr>')
    return f'<div class="wide"><table>{"".join(rows)}</table></div>'


def _table_path(page: Path) -> Path:
    """Name the CSV file after the page, and replace only a table of ours whose page is replaced."""

    def is_free(path: Path) -> bool:
        with suppress(OSError), path.open("rb") as file:
            return page.exists() and b"file,image,channel,odd," in file.read(40)
        return not path.exists()

    names = (f"{page.stem}{f'-{k}' * (k > 1)}.csv" for k in count(1))
    return next(filter(is_free, map(page.with_name, names)))


def write_report(path: Path, outcomes: Sequence[Outcome]) -> None:
    """Write the table and the methods; then each channel, first those that have a warning."""
    entries = [entry for outcome in outcomes for entry in _entries(outcome)]
    lines, table = _table(entries), _table_path(path)
    rows = [(entry.row.channel, entry.row.settings) for entry in entries if entry.row]
    done, odd = sum(each.error is None for each in outcomes), sum(bool(n["odd"]) for n in lines)
    parts = [
        f"<h1>TV-Stokes report</h1><p>{done} of {len(outcomes)} files were denoised. {odd} of "
        f"{len(lines)} rows are marked as odd. The table is also in {escape(table.name)}.</p>",
        _html_table(lines),
    ]
    if rows:
        methods = escape(methods_paragraph(rows, __version__))
        parts.append(f'<h2>For the methods</h2><p id="methods">{methods}</p>')
    parts.append("<p>Below, what was removed should look like noise alone.</p>")
    entries.sort(key=lambda entry: (entry.row is not None, not entry.warnings))
    parts += [_section(entry.title, entry.warnings, entry.row) for entry in entries]
    write_csv(table, lines)
    write_text(path, _HEAD + "".join(parts) + "</body></html>\n")
