"""Decide whether an earlier run is this one, so that it can go on or be skipped."""

import hashlib
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import cast

import numpy as np

from ..base.arrays import Json
from ..base.disk import START_AGAIN, SpoiledRunError, partial_path
from ..base.messages import Message
from ..formats.paths import is_litter
from ..formats.reading import read_record
from ..formats.series import Series
from ..options.as_json import from_json, to_json
from ..options.settings import Settings
from .digest import image_digest
from .journal import Journal
from .record import Record, RunIdentity

_SAMPLES, _SAMPLE_BYTES = 32, 2**15  # files of an input, and places in each


def _files(paths: Iterable[Path]) -> Iterator[tuple[Path, str]]:
    """List files, and those of stores, each with its place in its store."""
    for path in sorted(set(paths)):
        folders = os.walk(path) if path.is_dir() else [(str(path.parent), [], [path.name])]
        for folder, subfolders, names in folders:
            subfolders[:] = sorted(n for n in subfolders if not is_litter(n))
            for name in sorted(n for n in names if not is_litter(n)):
                yield Path(folder, name), os.path.relpath(Path(folder, name), path)


def _fingerprint(files: Iterable[tuple[Path, str]]) -> str:
    digest = hashlib.sha256()
    for file, place in files:
        digest.update(repr((place, (status := file.stat()).st_size, status.st_mtime_ns)).encode())
    return digest.hexdigest()


def _content(files: list[tuple[Path, str]]) -> str:
    """Digest some of the bytes: files out of a zip can share their size and time."""
    digest = hashlib.sha256()
    for path, _ in files[:: -(-len(files) // _SAMPLES)]:
        last = max(path.stat().st_size - _SAMPLE_BYTES, 0)
        with path.open("rb") as file:
            for start in np.unique(np.linspace(0, last, _SAMPLES).astype(np.int64)):
                file.seek(start)
                digest.update(file.read(_SAMPLE_BYTES))
    return digest.hexdigest()


def watch_input(found: Iterable[Series]) -> Callable[[], None]:
    """Return a function that raises if the files of some images are no longer as they are now."""
    paths = {path for series in found for path in series.paths if path.exists()}

    def state() -> tuple[str, str] | None:
        with suppress(OSError):
            files = list(_files(paths))
            return (_fingerprint(files), _content(files)) if files else None
        return None

    before = state()

    def check() -> None:
        if state() != before:
            raise SpoiledRunError(
                f"{min(paths)} was changed during the run, so nothing was written."
            )

    return check


def describe_run(
    found: list[Series], asked: Settings, outputs: dict[str, object], treatment: Json | None
) -> RunIdentity:
    """Return what must be the same for a run to be resumed."""
    files = list(_files(path for series in found for path in series.paths))
    return RunIdentity(
        input=_fingerprint(files),
        content=_content(files),
        images=list(map(image_digest, found)),
        settings=to_json(asked),
        outputs=outputs,
        treatment=treatment,
    )


def finished_record(outputs: list[Path]) -> Record | None:
    """Return the record of outputs that a batch has finished."""
    with suppress(OSError, ValueError):  # anything else may be there
        if all(map(Path.exists, outputs)) and (record := read_record(outputs[0])):
            return cast(Record, record) if "settings" in record["run"] else None
    return None


def unfinished_record(outputs: list[Path]) -> Record | None:
    """Return the record that an interrupted run began with."""
    journal = Journal(partial_path(outputs[0]))
    return journal.record() if journal.path.exists() else None


def difference(earlier: RunIdentity, run: RunIdentity) -> Message | None:
    """Say why an earlier run is not this one, and the way out."""
    if (earlier["input"], earlier.get("content")) != (run["input"], run["content"]):
        return Message("the input has changed.", START_AGAIN)
    # Through Settings, so that options added in later releases take their defaults.
    before = to_json(from_json(earlier["settings"])[0]) | earlier["outputs"]
    changed = [k for k, now in (run["settings"] | run["outputs"]).items() if before.get(k) != now]
    if changed or earlier.get("treatment") != run["treatment"]:
        problem = f"the settings have changed ({', '.join(changed) or 'alike'})."
        return Message(problem, "give the earlier ones", START_AGAIN)
    if earlier["images"] != run["images"]:
        return Message("the input's pixels or calibration have changed.", START_AGAIN)
    return None
