"""The report of a batch: one page that needs no other file, no script and no network."""

import os
from base64 import b64encode
from collections.abc import Iterator, Sequence
from html import escape
from pathlib import Path

from ... import __version__
from ..batch import Outcome
from ..job import Job
from ..safety import check_output, partial_path, patiently
from ..series import FileWarning
from .rows import Row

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


def _entries(outcome: Outcome) -> Iterator[tuple[str, list[str], Row | None]]:
    name, told = outcome.job.input.name, {text for row in outcome.rows for text in row.warnings}
    of_file = [
        str(n) for n in outcome.warnings if isinstance(n, FileWarning) and str(n) not in told
    ]
    if not outcome.rows:
        yield name, [f"Not denoised. {outcome.error}"] if outcome.error else of_file, None
    for row in outcome.rows:
        yield f"{name}: {row.title}" if row.title else name, [*row.warnings, *of_file], row


def write_report(path: Path, outcomes: Sequence[Outcome]) -> None:
    """Write a row for each image and channel: first the files that failed, then the warnings."""
    entries = [entry for outcome in outcomes for entry in _entries(outcome)]
    entries.sort(key=lambda entry: (entry[2] is not None, not entry[1]))
    failed = sum(outcome.error is not None for outcome in outcomes)
    rows = [warnings for _, warnings, row in entries if row]
    summary = (
        f"<h1>TV-Stokes report</h1><p>{len(outcomes) - failed} of {len(outcomes)} files were "
        f"denoised. Rows with a warning come first: {sum(map(bool, rows))} of {len(rows)}. "
        f"What was removed should look like noise alone. Made by napari-tvstokes {__version__}.</p>"
    )
    text = _HEAD + summary + "".join(_section(*entry) for entry in entries) + "</body></html>\n"
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = partial_path(path)
    try:
        draft.write_text(text, encoding="utf-8", errors="replace")
        patiently(os.replace, draft, path)
    finally:
        draft.unlink(missing_ok=True)
