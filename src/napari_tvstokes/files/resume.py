"""Decide whether an earlier run is this one, so that it can go on or be skipped."""

from pathlib import Path

from ..stack.plan import Plan
from ..stack.settings import Settings
from .journal import Journal
from .paths import is_zarr
from .reading import read_record
from .recipe import plan_series
from .record import Record, RunIdentity
from .safety import fingerprint, partial_path
from .series import Series
from .settings_file import from_json, to_json


def describe_run(inputs: list[Path], asked: Settings, outputs: dict[str, object]) -> RunIdentity:
    """Give what must be the same for a run to be resumed."""
    return {"input": fingerprint(inputs), "settings": to_json(asked), "outputs": outputs}


def _difference(was: RunIdentity, run: RunIdentity, inputs: list[Path]) -> str | None:
    # Format 1 counted what a file manager leaves, and a file under each name that it has.
    if was["input"] != run["input"] and was["input"] != fingerprint(inputs, with_litter=True):
        return "the input has changed. Start again with --overwrite."
    # Through Settings, so that options added in later releases take their defaults.
    before = to_json(from_json(was["settings"])) | was["outputs"]
    now = run["settings"] | run["outputs"]
    if changed := [key for key, value in now.items() if before.get(key) != value]:
        return (
            f"the settings have changed ({', '.join(changed)}). Give the earlier ones, or start "
            "again with --overwrite."
        )
    return None


def finished_record(outputs: list[Path], run: RunIdentity, inputs: list[Path]) -> Record | None:
    """Give the record of this very run, if its outputs are whole already."""
    record = read_record(outputs[0]) if all(map(is_zarr, outputs)) else None
    return (
        record if record and record["run"] and not _difference(record["run"], run, inputs) else None
    )


def unfinished_record(outputs: list[Path], run: RunIdentity, inputs: list[Path]) -> Record | None:
    """Give what an unfinished run had chosen, or None if there is nothing to go on from."""
    journal = Journal(partial_path(outputs[0]))
    if not journal.path.exists():
        return None
    record = journal.record()
    if reason := _difference(record["run"], run, inputs):
        raise ValueError(f"Cannot resume: {reason}")
    return record if all(partial_path(output).exists() for output in outputs) else None


def plan_as_before(all_series: list[Series], record: Record) -> list[tuple[Series, Plan]]:
    """Plan each series with what an unfinished run had chosen for it."""
    each = [from_json(series["settings"]) for series in record["series"]]
    if [len(settings.axes or "") for settings in each] != [len(s.axes) for s in all_series]:
        raise ValueError(
            "Cannot resume: this release finds other images in the input than the one that began "
            "the run. Start again with --overwrite."
        )
    return [plan_series(*pair) for pair in zip(all_series, each, strict=True)]
