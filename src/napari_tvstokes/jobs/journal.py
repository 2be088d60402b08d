"""The list of finished tiles, from which an interrupted run resumes.

The first line is a JSON header. Each other line is a series, a tile, that tile's relative gap, and
the sums of its planes as JSON.
"""

import json
import os
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path

from ..base.disk import SpoiledRunError, patiently
from ..verdict.sums import PlaneSums, Sums
from .record import Record

FORMAT = 4
_NAME = "tvstokes-journal.txt"


class Journal:
    """Lives inside an unfinished store."""

    def __init__(self, store: Path) -> None:
        self.path = store / _NAME

    def create(self, record: Record) -> None:
        """Begin a journal."""
        self.path.parent.mkdir(exist_ok=True)
        draft = self.path.with_suffix(".partial")
        draft.write_text(json.dumps({"format": FORMAT, "record": record}) + "\n", encoding="utf-8")
        patiently(os.replace, draft, self.path)

    def record(self) -> Record | None:
        """Return what the run was started with; None if there is no journal that can be read."""
        try:
            with self.path.open(encoding="utf-8") as file:
                header = json.loads(file.readline())
        except (FileNotFoundError, ValueError):
            return None
        if header["format"] > FORMAT:
            raise ValueError(f"{self.path.parent} was begun by a newer release. Upgrade to resume.")
        return header["record"]

    def entries(self) -> Iterator[tuple[int, int, float, PlaneSums]]:
        """List the finished tiles, and drop what a kill or a power cut has garbled."""
        with self.path.open("r+b") as file:
            end = len(file.readline())
            for line in takewhile(lambda line: line.endswith(b"\n"), file):
                try:
                    series, tile, gap, planes = line.split(maxsplit=3)
                    sums = tuple((tuple(k), Sums(*v)) for k, v in json.loads(planes))
                    entry = int(series), int(tile), float(gap), sums
                except ValueError:
                    break
                end += len(line)
                yield entry
            file.truncate(end)

    def discard(self) -> None:
        """Delete the journal, if there is one."""
        if self.path.is_file():
            patiently(os.unlink, self.path)

    def add(self, series: int, tile: int, gap: float, sums: PlaneSums) -> None:
        """Note a tile once all its chunks are written."""
        try:
            with self.path.open("r+b") as file:  # unlike appending, this never makes a new one
                file.seek(0, os.SEEK_END)
                file.write(f"{series} {tile} {gap!r} {json.dumps(sums)}\n".encode())
        except FileNotFoundError:
            raise SpoiledRunError.lost(self.path.parent) from None
