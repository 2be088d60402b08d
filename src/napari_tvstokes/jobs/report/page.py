"""The report of a batch: one page that needs no other file, no script and no network."""

from base64 import b64encode
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import starmap
from typing import NamedTuple

import numpy as np

from ... import __version__
from ...formats.series import FileWarning
from ...formats.tables import columns_of
from ...measure.recovery import Recovery
from ..outcome import Outcome
from .experiment import Values, as_text, is_far_from_most, methods_paragraph, spots_that_differ
from .rows import Row

_ALWAYS_IN_THE_TABLE = "file", "image", "channel", "odd", "verdict", "mean, raw", "mean, denoised"
_MOST_COMPARED = 200  # rows that each one's noise is set against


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
        str(n)
        for n in outcome.warnings
        if isinstance(n, FileWarning) and not str(n).endswith(tuple(told))
    ]
    if not outcome.rows:
        yield _Entry(name, [f"Not denoised. {outcome.failure}"] if outcome.error else of_file, None)
    for row in outcome.rows:
        yield _Entry(name, [*row.warnings, *of_file], row)


def _table(entries: Sequence[_Entry]) -> list[Values]:
    """Return a line for each entry. One is odd if it has a warning, or other noise than most."""
    lines, rows = [], [entry.row for entry in entries if entry.row]
    rows = [row for row in rows if row.is_denoised]  # a mask has no say on the noise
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


def _said_once(lines: Sequence[Values]) -> dict[str, Values]:
    """Find the columns that all files share: in all channels, under "", or else in each."""
    lines = [line for line in lines if "mean, raw" in line]
    by_channel = defaultdict[str, list[Values]](list)
    for line in lines:
        by_channel[str(line["channel"])].append(line)
    once = defaultdict[str, Values](dict)
    for key in (key for key in columns_of(lines) if key not in _ALWAYS_IN_THE_TABLE):
        for groups in ({"": lines}, by_channel if len(by_channel) < len(lines) else {}):
            values = {name: {line.get(key, "") for line in own} for name, own in groups.items()}
            if values and all(len(each) == 1 for each in values.values()):
                for name, (value,) in values.items():
                    once[name] |= {key: value} if value != "" else {}
                break
    return dict(once)


def _contrast(rows: Sequence[Row]) -> tuple[float, float, int]:
    """Return the black and white that suit some crops, and a gain on what was removed from them."""
    crops = [row.crops for row in rows if row.is_denoised] or [row.crops for row in rows]
    low, high = min(each.low for each in crops), max(each.high for each in crops)
    removed = np.median([c.shares[2].std(dtype=float) * (c.high - c.low) for c in crops])
    return low, high, max(round((high - low) / (8 * removed or high - low)), 1)


class Report:
    """The table of a batch, and its page."""

    def __init__(self, outcomes: Sequence[Outcome]) -> None:
        self._outcomes = outcomes
        self._entries = [entry for outcome in outcomes for entry in _entries(outcome)]
        self.lines = _table(self._entries)

    def page(self, table_name: str, signature: str) -> str:
        """Return the page. Failures come first, and then channels with a warning."""
        from jinja2 import Environment, PackageLoader  # most runs have no report

        entries, lines = self._entries, self.lines
        rows, once = [entry.row for entry in entries if entry.row], _said_once(lines)
        kinds = defaultdict[object, list[Row]](list)
        spots = defaultdict[str, dict[str, Recovery]](dict)
        for entry in entries:
            if row := entry.row:
                kinds[row.channel, row.crops.dtype].append(row)
                spots[row.channel][f"{entry.file} {row.image}".strip()] = row.recovery
        shown = (key for key in columns_of(lines) if not any(key in each for each in once.values()))
        settings = [(row.channel, row.settings) for row in rows if row.is_denoised]
        templates = Environment(loader=PackageLoader(__package__, ""), autoescape=True)
        templates.filters |= {"as_text": as_text, "base64": lambda png: b64encode(png).decode()}
        return templates.get_template("page.html").render(
            outcomes=self._outcomes,
            table_name=table_name,
            signature=signature,
            lines=lines,
            once=once,
            contrasts={kind: _contrast(own) for kind, own in kinds.items()},
            spots=filter(None, starmap(spots_that_differ, spots.items())),
            columns=[key for key in shown if any(n.get(key, "") != "" for n in lines)],
            methods=methods_paragraph(settings, __version__) if settings else "",
            entries=sorted(entries, key=lambda entry: (entry.row is not None, not entry.warnings)),
        )
