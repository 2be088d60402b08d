"""Denoise a file or a folder from Python."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

from ..base.workers import Stop, active_client
from ..formats.paths import absolute, at_home
from ..options.settings import Settings
from .batch import Listener, run_batch
from .request import Batch, Job
from .streaming import ProgressCallback

_TO_THE_SCRIPT = 8  # frames from a warning to the caller of `denoise_file`


def _checked_series(series: int | Sequence[int] | None) -> tuple[int, ...] | None:
    if series is None:
        return None
    numbers = list(series) if isinstance(series, Iterable) else [series]
    if not numbers or not all(isinstance(number, Integral) for number in numbers):
        raise ValueError(f"series must be whole numbers, counted from 1, not {series!r}.")
    return tuple(dict.fromkeys(map(int, numbers)))


class _Script(Listener):
    """Passes on progress, and gives warnings as Python's own."""

    def __init__(self, progress: ProgressCallback | None) -> None:
        self._progress = progress

    def progressed(self, done: int, total: int) -> None:
        if self._progress:
            self._progress(done, total)

    def warned(self, job: Job, warning: Warning) -> None:
        warnings.warn(f"{job.input.name}: {warning}", type(warning), stacklevel=_TO_THE_SCRIPT)


def denoise_file(
    input: str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    field: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    zarr_version: str | None = None,
    compress: bool = False,
    series: int | Sequence[int] | None = None,
    sequence: bool = False,
    alike: bool = False,
    report: str | os.PathLike[str] | None = None,
    progress: ProgressCallback | None = None,
    **options: Any,
) -> Mapping[str, Any]:
    """Denoise every series of a file of any size, keeping its calibration.

    The work runs on the active dask.distributed client if there is one, and on local threads
    otherwise. The output appears under its name only once it is whole.

    Parameters
    ----------
    input : path
        A TIFF, ND2, CZI, LIF, DV or PNG file, a zarr or OME-Zarr store, or a folder of them. It
        is never written.
    output : path
        Ends in .tif, .ome.tif, .zarr or .png, which sets the format. A folder, for a folder of
        images that are each denoised alone; one with a dot in its name ends in a slash.
    field : path, optional
        Also save the gradient field here, with its components as channels.
    overwrite : bool
        Replace an existing output, or discard an unfinished one.
    resume : bool
        Go on with an interrupted OME-Zarr run; in a folder, skip the outputs that are finished.
        Refused if the input or the settings changed.
    zarr_version : {"0.4", "0.5"}, optional
        By default that of the input, or else 0.4.
    compress : bool
        Deflate a TIFF output, which loses nothing. The other formats always are compressed.
    series : int or sequence of int, optional
        Denoise only these images of the file, counted from 1.
    sequence : bool
        Take the numbered files of a folder as one stack.
    alike : bool
        Give all files and positions one noise model and one set of weights for each channel, so
        that they can be compared. One whose noise or channels differ gets a warning.
    report : path, optional
        Also write this .html page, which shows each image and channel before and after, and its
        table as a .csv file.
    progress : callable, optional
        Called with the steps done and the steps in all.
    **options
        Those of `denoise`, but for `return_field`. The axes, the spacing of a volume and the
        dtype default to the input's; the dtype is float32 where rounding would lose light.

    Returns
    -------
    dict
        The record that is stored in the output: the version and, for each series, the settings
        with every automatic choice filled in, and the worst tile's relative gap. For a folder
        as the output, the record of each file in it, by its name.

    Warns
    -----
    UserWarning
        If frames are missing, the axes are in doubt, or the output cannot hold something.
    QualityWarning
        As for `denoise`. The record holds it too.
    """
    batch = Batch(
        [absolute(input)],
        output,
        Settings(**options),
        field=None if field is None else at_home(field),
        series=_checked_series(series),
        sequence=sequence,
        alike=alike,
        overwrite=overwrite,
        resume=resume,
        zarr_version=zarr_version,
        compress=compress,
        report=None if report is None else absolute(report),
    )
    outcomes = run_batch(batch, _Script(progress), Stop(), active_client()).outcomes
    records: dict[str, Any] = {each.job.output.name: each.record for each in outcomes}
    if not (only := outcomes[0]).job.is_in_folder:
        if only.error:
            raise only.error
        return records[only.job.output.name]
    errors = [each.error for each in outcomes if each.error]
    for error in errors:
        if isinstance(error, Warning):  # the script has made it an error
            raise error
    if errors:
        failures = " ".join(each.failure for each in outcomes if each.error)
        raise ValueError(f"{len(errors)} of {len(outcomes)} files failed. {failures}")
    return records
