"""What a front end asks of a batch, and the jobs that this comes to."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

from ..base.messages import Change, Message
from ..formats.paths import (
    absolute,
    address_of,
    at_home,
    expanded,
    folded,
    is_plain_folder,
    names_a_folder,
    split_name,
)
from ..formats.readers import FORMATS, TIFF, ZIPPED
from ..formats.readers.unread import UNREAD_SUFFIXES
from ..formats.reading import READABLE_SUFFIXES, acquisitions, images_in, open_sequence, open_series
from ..formats.series import Series
from ..formats.writers import SUFFIXES
from ..options.settings import Settings
from ..options.settings_file import SettingsFile

_BECOME_OME_TIFF = tuple(
    suffix
    for known in FORMATS
    for suffix in known.suffixes
    if known is not TIFF and suffix not in SUFFIXES
)
_OFTEN_COPIES = tuple(s for known in FORMATS if known.is_often_a_copy for s in known.suffixes)


@dataclass(frozen=True)
class Batch:
    """Some inputs, and what to do with them. `denoise_file` describes most of these options."""

    inputs: Sequence[Path]  # files, stores, folders or patterns
    output: str | os.PathLike[str]  # as it was typed: a slash at its end makes it a folder
    settings: Settings
    stored: SettingsFile | None = None  # that the settings came from
    by_axes: Mapping[str, Settings] | None = None  # other settings, for images with these axes
    format: str | None = None  # of outputs in a folder; by default the input's, or OME-TIFF
    field: Path | None = None
    series: tuple[int, ...] | None = None
    sequence: bool = False
    alike: bool = False
    overwrite: bool = False
    resume: bool = False
    zarr_version: str | None = None
    compress: bool = False
    report: Path | None = None
    save_settings: Path | None = None

    def settings_for(self, series: Series) -> Settings:
        """Return the settings for one image."""
        return (self.by_axes or {}).get(series.axes, self.settings)


@dataclass(frozen=True)
class Job:
    """One input, and where its results go."""

    input: Path
    output: Path = Path()
    field: Path | None = None
    sequence: tuple[Path, ...] = ()  # numbered files to stack; `input` then only names them
    members: tuple[Path, ...] = ()  # of the set of files that `input` is one of
    is_in_folder: bool = False  # the batch's output is a folder, in which this one got a name

    @property
    def inputs(self) -> tuple[Path, ...]:
        """Every file that no output may touch, as far as is known before the job is opened."""
        return *(self.sequence or [self.input]), *self.members

    @property
    def outputs(self) -> list[Path]:
        """The image, and then any field."""
        return [absolute(path) for path in (self.output, self.field) if path is not None]

    def open(self, picked: tuple[int, ...] | None = None) -> list[Series]:
        """Describe its images: all, or those that are picked, counted from 1."""
        found = open_sequence(self.sequence) if self.sequence else open_series(self.input)
        for number in picked or ():
            if not 1 <= number <= len(found):
                raise ValueError(
                    f"{self.input} has no series {number}: it holds {len(found)}, counted from 1."
                )
        return found if picked is None else [found[number - 1] for number in picked]


def list_images(paths: Sequence[Path]) -> list[Path]:
    """Return the files and stores that some paths, folders and patterns stand for."""
    found = []
    for path in (match for given in paths for match in expanded(given)):
        inside = images_in(path) if is_plain_folder(path) else [path]
        if not inside:
            raise ValueError(f"The folder {path} holds no image. Its subfolders are not searched.")
        found += inside
    return found


def folders_left_out(paths: Sequence[Path], output: Path) -> list[Path]:
    """List the subfolders that hold images too, as a batch does not search them."""
    inner = (each for path in paths if is_plain_folder(path) for each in sorted(path.iterdir()))
    return [
        folder
        for folder in inner
        if is_plain_folder(folder)
        and os.access(folder, os.R_OK)
        and absolute(folder) not in map(absolute, (*paths, output))
        and images_in(folder) not in ([], images_in(folder.parent))
    ]


def _output_name(job: Job, format: str | None) -> str:
    path = absolute(job.input)
    name = path.name.lower()
    if job.sequence:
        return f"{path.name}.{format or 'ome.tif'}"
    if not format and (name.endswith(ZIPPED.suffixes) or address_of(path)):
        return f"{split_name(path)[0]}{'.ome' * ('.ome.' in name)}.zarr"
    # A preview in a format that is not read must not claim the name of its image.
    if name.endswith(_BECOME_OME_TIFF) or (format and not name.endswith(UNREAD_SUFFIXES)):
        return f"{split_name(path)[0]}.{format or 'ome.tif'}"
    return path.name + (
        "" if path.suffix.lower() in SUFFIXES else ".zarr" if path.is_dir() else ".tif"
    )


def list_jobs(inputs: Sequence[Path], is_sequence: bool) -> list[Job]:
    """Make a job, without an output yet, of each acquisition; or one of them all."""
    sources = list_images(inputs)
    found = acquisitions(sources)
    if is_sequence:
        members = tuple(chain(*found.values()))
        return [Job(absolute(sources[0]).parent, sequence=tuple(sources), members=members)]
    return [Job(path, members=members) for path, members in found.items()]


def plan_jobs(batch: Batch) -> list[Job]:
    """Pair each image with its output, in numeric order."""
    jobs = list_jobs(batch.inputs, batch.sequence)
    output, field = at_home(batch.output), batch.field
    suffix = output.suffix.lower()
    is_one_file = len(jobs) == len(batch.inputs) == 1 and jobs[0].input == batch.inputs[0]
    # Any other suffix of letters, for one file, is a format that is not written or a slip.
    is_misnamed = suffix in READABLE_SUFFIXES + UNREAD_SUFFIXES or (
        is_one_file and suffix[1:].isalpha()
    )
    is_folder = batch.sequence or names_a_folder(batch.output) or output.is_dir()
    if suffix in SUFFIXES or (is_misnamed and not is_folder):
        if len(jobs) > 1:
            problem = f"With several inputs, the last path must be a folder, not {output}."
            stack_them = Change({"sequence": True}, "to make one stack of numbered files")
            raise ValueError(Message(problem, "name a folder", stack_them))
        return [replace(jobs[0], output=output, field=field)]
    names = [_output_name(job, batch.format) for job in jobs]
    counts = Counter(map(folded, names))
    for k, (job, name) in enumerate(zip(jobs, names, strict=True)):
        if counts[folded(name)] > 1 and job.input.name.lower().endswith(_OFTEN_COPIES):
            names[k] = f"_{job.input.suffix[1:]}".join(split_name(Path(name)))
    counts = Counter(map(folded, names))
    for name in names:
        if counts[folded(name)] > 1:
            raise ValueError(f"Two inputs would both be written to {output / name}.")
    return [
        replace(
            job,
            output=output / name,
            field=field and field / name.replace(".png", ".tif"),
            is_in_folder=True,
        )
        for job, name in zip(jobs, names, strict=True)
    ]
