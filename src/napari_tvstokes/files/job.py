"""Denoise a file into another, safely and repeatably."""

import json
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from .. import __version__
from ..stack.calibration import spacing_of
from ..stack.plan import Plan
from ..stack.settings import Settings
from ..stack.source import as_source
from ..stack.workers import Stop, active_client
from .journal import Journal
from .reading import absolute, open_series, read_record
from .safety import check_output, fingerprint, move_into_place, overlaps, partial_path, remove
from .series import Series
from .settings_file import from_json, to_json
from .streaming import ProgressCallback, stream
from .target import Target, Writer

RECORD_FORMAT = 1
SUFFIXES = {".tif": "tiff", ".tiff": "tiff", ".btf": "tiff", ".zarr": "zarr", ".png": "png"}


def _output_format(output: Path) -> str:
    if output.suffix.lower() not in SUFFIXES:
        raise ValueError(f"The output {output} must end in .tif, .ome.tif, .zarr or .png.")
    return SUFFIXES[output.suffix.lower()]


def _writer(output: Path, targets: list[Target], zarr_version: str | None) -> Writer:
    kind, path = _output_format(output), partial_path(output)
    if kind == "zarr":
        from .zarr_out import ZarrWriter

        return ZarrWriter(path, targets, zarr_version)
    if kind == "png":
        from .png import PngWriter

        return PngWriter(path, targets)
    from .tiff_out import TiffWriter

    return TiffWriter(path, targets)


def plan_series(series: Series, settings: Settings) -> tuple[Series, Plan]:
    """Plan one series; its own axes, spacing and dtype fill in what the settings leave open."""
    source = as_source(series.array)
    if settings.axes is not None and len(settings.axes) == len(series.axes):
        # An axis that is given another meaning loses the calibration of the old one.
        renamed = {old for old, new in zip(series.axes, settings.axes, strict=True) if old != new}
        series = replace(
            series, scales={c: s for c, s in series.scales.items() if c not in renamed}
        )
    settings = replace(
        settings,
        axes=settings.axes or series.axes,
        spacing=settings.spacing or spacing_of(series.scales, settings.couple),
        dtype=settings.dtype or source.dtype,
    )
    return series, Plan.make(source, settings)


def _record(
    planned: list[tuple[Series, Plan]], gaps: list[float], run: dict[str, Any]
) -> dict[str, Any]:
    described = [
        {"name": series.name, "settings": to_json(plan.settings), "worst_relative_gap": gap}
        for (series, plan), gap in zip(planned, gaps, strict=True)
    ]
    software = {"software": "napari-tvstokes", "version": __version__}
    return {"format": RECORD_FORMAT, **software, "series": described, "run": run}


def write_outputs(
    planned: list[tuple[Series, Plan]],
    outputs: list[Path],
    *,
    run: dict[str, Any],
    zarr_version: str | None = None,
    resuming: bool = False,
    progress: ProgressCallback | None = None,
    stop: Stop | None = None,
    client: Any = None,
) -> dict[str, Any]:
    """Write the image and, with a second output, the field. `run` identifies the run to resume."""
    writers = [
        _writer(output, [Target(*pair, is_field=k > 0) for pair in planned], zarr_version)
        for k, output in enumerate(outputs)
    ]
    can_resume = bool(run) and all(writer.can_resume for writer in writers)
    journal = Journal(writers[0].path) if can_resume else None
    draft = _record(planned, [0.0] * len(planned), run)
    try:
        if not resuming:
            for writer in writers:
                remove(writer.path)
                writer.path.parent.mkdir(parents=True, exist_ok=True)
            if journal:
                journal.create({"record": draft})
        sinks = [writer.start(len(json.dumps(draft)) + 32 * len(planned)) for writer in writers]
        gaps = stream(writers, sinks, journal, progress, stop or Stop(), client)
        record = _record(planned, gaps, run)
        for writer in writers:
            writer.finish(record)
        for output in reversed(outputs):  # the image last: once it is there, all is
            move_into_place(output)
    except BaseException:
        if journal is None:
            for writer in writers:
                remove(writer.path)
        raise
    if journal:
        Journal(outputs[0]).path.unlink()
    return record


def _settings_to_resume(outputs: list[Path], run: dict[str, Any]) -> list[Settings] | None:
    """Give what an unfinished run had chosen, or None if there is nothing to go on from."""
    journal = Journal(partial_path(outputs[0]))
    if not journal.path.exists():
        return None
    record = journal.header()["record"]
    was = record["run"]
    if was["input"] != run["input"]:
        raise ValueError("Cannot resume: the input has changed. Start again with --overwrite.")
    # Through Settings, so that options added in later releases take their defaults.
    before = to_json(from_json(was["settings"])) | was["outputs"]
    changed = [
        key for key, value in (run["settings"] | run["outputs"]).items() if before[key] != value
    ]
    if changed:
        raise ValueError(
            f"Cannot resume: the settings have changed ({', '.join(changed)}). Give the earlier "
            "ones, or start again with --overwrite."
        )
    if not all(partial_path(output).exists() for output in outputs):
        return None
    return [from_json(series["settings"]) for series in record["series"]]


def denoise_file(
    input: str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    field: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    zarr_version: str | None = None,
    progress: ProgressCallback | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Denoise every series of a file of any size, keeping its calibration.

    The work runs on the active dask.distributed client if there is one, and on local threads
    otherwise. The output appears under its name only once it is whole.

    Parameters
    ----------
    input : path
        A TIFF or PNG file, or a zarr or OME-Zarr store. It is never written.
    output : path
        Ends in .tif, .ome.tif, .zarr or .png, which sets the format.
    field : path, optional
        Also save the gradient field here, with its components as channels.
    overwrite : bool
        Replace an existing output, or discard an unfinished one.
    resume : bool
        Go on with an interrupted OME-Zarr run. Refused if the input or the settings changed.
    zarr_version : {"0.4", "0.5"}, optional
        By default that of the input, or else 0.4.
    progress : callable, optional
        Called with the steps done and the steps in all.
    **options
        Those of `denoise`, but for `return_field`. The axes, the spacing of a volume and the
        dtype default to the input's.

    Returns
    -------
    dict
        The record that is stored in the output: the version and, for each series, the settings
        with every automatic choice filled in, and the worst tile's relative gap.
    """
    settings, source = Settings(**options), absolute(input)
    outputs = [absolute(path) for path in (output, field) if path is not None]
    can_resume = {_output_format(path) for path in outputs} == {"zarr"}
    if resume and not can_resume:
        raise ValueError("Only a run that writes OME-Zarr (.zarr) can be resumed.")
    if len(outputs) > 1 and overlaps(*outputs):
        raise ValueError("The field needs a path of its own, apart from the output.")
    all_series = open_series(source)
    inputs = [path for series in all_series for path in series.paths]
    run = {
        "input": fingerprint(inputs),
        "settings": to_json(settings),
        "outputs": {"field": outputs[1].name if field else None, "zarr_version": zarr_version},
    }
    is_whole = resume and all(path.is_dir() and any(path.iterdir()) for path in outputs)
    if is_whole and (record := read_record(outputs[0])) and record["run"] == run:
        return record
    for path in outputs:
        check_output(path, inputs, overwrite)
    chosen = _settings_to_resume(outputs, run) if resume else None
    if not resume and not overwrite and Journal(partial_path(outputs[0])).path.exists():
        raise FileExistsError(
            f"{partial_path(outputs[0])} is an unfinished run. Use --resume to go on with it, or "
            "--overwrite to start again."
        )
    each = chosen or [settings] * len(all_series)
    return write_outputs(
        [plan_series(*pair) for pair in zip(all_series, each, strict=True)],
        outputs,
        run=run,
        zarr_version=zarr_version,
        resuming=chosen is not None,
        progress=progress,
        client=active_client(),
    )
