"""Decide whether an earlier run is this one, so that it can go on or be skipped."""

import hashlib
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np

from ..base.arrays import Json
from ..base.disk import START_AGAIN, SpoiledRunError, partial_path
from ..base.messages import Change, Message, prefixed
from ..formats.paths import address_of, is_litter
from ..formats.reading import read_record
from ..formats.series import FileWarning, Series
from ..options.as_json import from_json, loaded, to_json
from ..options.fitted import REVISION
from .alike import Treatment
from .digest import image_digest
from .journal import Journal
from .record import Record, RunIdentity
from .request import Batch, Job
from .safety import refuse_existing

_SAMPLES, _SAMPLE_BYTES = 32, 2**15  # files of an input, and places in each
_STARTED_AGAIN = "It was begun by another release, whose pixels may differ, so it is started again."
_DAMAGED = "Its journal is damaged, so it is started again."
_LEFT = "It was finished by version {}, whose pixels may differ, and is left as it is."


def _files(paths: Iterable[Path]) -> Iterator[tuple[Path, str]]:
    """List files, and those of stores, each with its place in its store."""
    for path in sorted(path for path in set(paths) if not address_of(path)):
        folders = os.walk(path) if path.is_dir() else [(str(path.parent), [], [path.name])]
        for folder, subfolders, names in folders:
            subfolders[:] = sorted(n for n in subfolders if not is_litter(n))
            for name in sorted(n for n in names if not is_litter(n)):
                yield Path(folder, name), os.path.relpath(Path(folder, name), path)


def _stat_digest(files: Iterable[tuple[Path, str]]) -> str:
    digest = hashlib.sha256()
    for file, place in files:
        digest.update(repr((place, (status := file.stat()).st_size, status.st_mtime_ns)).encode())
    return digest.hexdigest()


def _bytes_digest(files: list[tuple[Path, str]]) -> str:
    """Digest some of the bytes: files out of a zip can share their size and time."""
    digest = hashlib.sha256()
    for path, _ in files[:: -(-len(files) // _SAMPLES) or 1]:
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
            return (_stat_digest(files), _bytes_digest(files)) if files else None
        return None

    before = state()

    def check() -> None:
        if state() != before:
            raise SpoiledRunError(
                f"{min(paths)} was changed during the run, so nothing was written."
            )

    return check


def describe_run(
    job: Job, batch: Batch, found: list[Series], treatment: Json | None
) -> RunIdentity:
    """Return what must be the same for a run to be resumed."""
    files = list(_files(path for series in found for path in series.paths))
    outputs: dict[str, object] = {
        "field": job.field and job.field.name,
        "zarr_version": batch.zarr_version,
        "series": batch.series and list(batch.series),
    }
    return RunIdentity(
        input=_stat_digest(files),
        content=_bytes_digest(files),
        images=list(map(image_digest, found)),
        settings=to_json(batch.settings),
        outputs=outputs,
        treatment=treatment,
    )


def _finished_record(outputs: list[Path]) -> Record | None:
    """Return the record of outputs that a batch has finished."""
    with suppress(OSError, ValueError):  # anything else may be there
        if all(map(Path.exists, outputs)) and (record := read_record(outputs[0])):
            return cast(Record, record) if "settings" in record["run"] else None
    return None


def _difference(earlier: RunIdentity, run: RunIdentity) -> Message | None:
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


class Earlier(NamedTuple):
    """What an earlier start of this run has left."""

    record: Record
    is_finished: bool


def earlier_run(
    job: Job, batch: Batch, run: RunIdentity, warn: Callable[[Warning], object]
) -> Earlier | None:
    """Return what to keep or to go on with; None to begin. Refuse to discard anything unasked."""
    finished = _finished_record(job.outputs) if batch.resume else None
    reason = _difference(finished["run"], run) if finished else None
    if finished and not reason:
        if finished.get("revision") != REVISION:
            warn(FileWarning(_LEFT.format(finished["version"])))
        return Earlier(finished, is_finished=True)
    if reason and not batch.overwrite:
        raise FileExistsError(prefixed(f"Cannot resume, as {job.output} exists and ", reason))
    for output in () if batch.overwrite else job.outputs:
        refuse_existing(output)
    partials = list(map(partial_path, job.outputs))
    if not Journal(partials[0]).path.exists() or (batch.overwrite and not batch.resume):
        return None
    if not batch.resume:
        go_on = Change({"resume": True}, "to go on with it")
        raise FileExistsError(Message(f"{partials[0]} is an unfinished run.", go_on, START_AGAIN))
    begun = Journal(partials[0]).record()
    if begun is None or begun.get("revision") != REVISION:
        warn(FileWarning(_STARTED_AGAIN if begun else _DAMAGED))
        return None
    if reason := _difference(begun["run"], run):
        raise ValueError(prefixed("Cannot resume: ", reason))
    return Earlier(begun, is_finished=False) if all(map(Path.exists, partials)) else None


def recorded_treatment(job: Job, batch: Batch) -> Treatment | None:
    """Return the common treatment with which this very job was finished or begun before."""
    with suppress(Exception):  # its own turn will say why
        begun = Journal(partial_path(job.outputs[0])).record()
        for record in filter(None, (begun, _finished_record(job.outputs))):
            if record.get("revision") == REVISION and (shared := record["run"]["treatment"]):
                run = describe_run(job, batch, job.open(batch.series), shared)
                return None if _difference(record["run"], run) else loaded(Treatment, shared)
    return None
