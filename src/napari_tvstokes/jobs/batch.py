"""Denoise many files, for the command line and the panel alike.

`plan_jobs` pairs inputs with outputs, and `run_jobs` works through them.
"""

import os
import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path

from ..base.disk import partial_path
from ..base.messages import Change, Message, message_of, prefixed
from ..base.workers import CancelledError, Stop
from ..fit.sampling import spread
from ..formats.paths import absolute, expanded, folded, is_plain_folder, split_name
from ..formats.readers import FORMATS, TIFF
from ..formats.readers.unread import UNREAD_SUFFIXES
from ..formats.reading import READABLE_SUFFIXES, acquisitions, images_in
from ..formats.series import FileWarning
from ..formats.writers import SUFFIXES
from ..options.settings import Settings
from .alike import Treatment, common_treatment
from .job import Job, JobOptions, open_job, run_job
from .record import Record
from .report.rows import Row, rows_of
from .safety import check_output
from .streaming import ProgressCallback

_MOST_POOLED = 48  # images that a common treatment is fitted to
_LONGEST_ON_WINDOWS = 248  # of a folder; beyond it Windows says only that the path is not found
_BECOME_OME_TIFF = tuple(
    suffix
    for known in FORMATS
    for suffix in known.suffixes
    if known is not TIFF and suffix not in SUFFIXES
)


@dataclass(frozen=True)
class Outcome:
    """How one job ended: with a record, or with an error in one line that names the input."""

    job: Job
    record: Record | None = None
    error: str | None = None
    warnings: tuple[Warning, ...] = ()
    rows: tuple[Row, ...] = ()  # of the report, if one is asked for


def one_line(error: BaseException, subject: Path | None = None) -> str:
    """Word an error for a user."""
    text = message_of(error)
    missing = str(error.filename) if isinstance(error, FileNotFoundError) else ""
    if sys.platform == "win32" and len(missing) >= _LONGEST_ON_WINDOWS:
        text += ". The path may be too long for Windows: shorten it, or enable long paths."
    return prefixed(f"{subject}: ", text) if subject and subject.name not in text else text


def list_images(paths: Sequence[Path]) -> list[Path]:
    """Give the files and stores that some paths, folders and patterns stand for."""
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


def _output_name(path: Path, format: str | None) -> str:
    name = path.name.lower()
    # A preview in a format that is not read must not claim the name of its image.
    if name.endswith(_BECOME_OME_TIFF) or (format and not name.endswith(UNREAD_SUFFIXES)):
        return f"{split_name(path)[0]}.{format or 'ome.tif'}"
    return path.name + (
        "" if path.suffix.lower() in SUFFIXES else ".zarr" if path.is_dir() else ".tif"
    )


def plan_jobs(
    inputs: Sequence[Path],
    output: Path,
    *,
    format: str | None = None,
    field: Path | None = None,
    sequence: bool = False,
    is_folder: bool = False,
) -> list[Job]:
    """Pair each image with its output, in numeric order. One acquisition makes one job.

    `inputs` are files, stores, folders or patterns. `output` and `field` are folders or, for one
    image, files; `is_folder` says that `output` was typed as one. `format` is that of outputs in a
    folder: by default the input's, or OME-TIFF. `sequence` takes all inputs as one stack.
    """
    sources, suffix = list_images(inputs), output.suffix.lower()
    found, names_a_file = acquisitions(sources), suffix in SUFFIXES
    if sequence:
        folder, members = absolute(sources[0]).parent, tuple(chain(*found.values()))
        if not names_a_file:
            name = f"{folder.name}.{format or 'ome.tif'}"
            output, field = output / name, field and field / name
        return [Job(folder, output, field, tuple(sources), members)]
    sources = list(found)
    # Any other suffix of letters, for one file, is a format that is not written or a slip.
    is_misnamed = suffix in READABLE_SUFFIXES + UNREAD_SUFFIXES or (
        sources == list(inputs) == sources[:1] and suffix[1:].isalpha()
    )
    if names_a_file or (is_misnamed and not is_folder and not output.is_dir()):
        if len(sources) > 1:
            problem = f"With several inputs, the last path must be a folder, not {output}."
            stack_them = Change({"sequence": True}, "to make one stack of numbered files")
            raise ValueError(Message(problem, "name a folder", stack_them))
        return [Job(sources[0], output, field, (), found[sources[0]])]
    names = [_output_name(absolute(path), format) for path in sources]
    counts = Counter(map(folded, names))
    for name in names:
        if counts[folded(name)] > 1:
            raise ValueError(f"Two inputs would both be written to {output / name}.")
    return [
        Job(path, output / name, field and field / name.replace(".png", ".tif"), (), found[path])
        for path, name in zip(sources, names, strict=True)
    ]


def treatment_of(
    jobs: Sequence[Job],
    settings_for: Callable[[Job], Settings],
    picked: tuple[int, ...] | None,
    stop: Stop,
) -> Treatment | None:
    """Fit one treatment to the images of some jobs, or to an even sample of very many."""
    images = []
    for job in (jobs[k] for (k,) in spread([len(jobs)], _MOST_POOLED)):
        stop.checkpoint()
        with suppress(Exception):  # its own job will say why
            images += [(series, settings_for(job)) for series in open_job(job, picked)]
    return common_treatment((images[k] for (k,) in spread([len(images)], _MOST_POOLED)), stop)


def _inputs_near(inputs: list[Path]) -> Callable[[Path], list[Path]]:
    """Index the inputs that an output could harm, as trying all on each takes quadratic time."""
    at, below = defaultdict(list), defaultdict(list)
    for path in inputs:
        place = Path(folded(path.resolve()))
        at[place].append(path)
        for folder in place.parents:
            below[folder].append(path)

    def near(output: Path) -> list[Path]:
        places = [Path(folded(p.resolve())) for p in (output, partial_path(output))]
        above = [path for folder in places[0].parents for path in at[folder]]
        return above + [path for place in places for path in at[place] + below[place]]

    return near


def finish(
    job: Job,
    settings: Settings,
    options: JobOptions,
    progress: ProgressCallback | None,
    stop: Stop,
    warn: Callable[[Warning], object],
) -> Outcome:
    """Run one job, and look at its result if there is to be a report."""
    notes, rows = list[Warning](), tuple[Row, ...]()

    def note(warning: Warning) -> None:
        notes.append(warning)
        warn(warning)

    record, planned = run_job(job, settings, options, progress, stop, note)
    try:
        rows = (
            tuple(rows_of(planned(), absolute(job.output), record, stop)) if options.report else ()
        )
    except Exception as error:  # Cancel too: the output is whole all the same
        note(FileWarning(f"The report cannot show it: {one_line(error)}"))
    return Outcome(job, record, None, tuple(notes), rows)


def run_jobs(
    jobs: Sequence[Job],
    settings: Settings,
    options: JobOptions | None = None,
    *,
    progress: Callable[[int, int, int], object] | None = None,
    stop: Stop | None = None,
) -> Iterator[Outcome]:
    """Run the jobs in turn, and give each outcome as it ends. A failure does not stop the rest.

    `progress` gets a job's place in `jobs`, its steps done and its steps in all. Once `stop` is
    set, `CancelledError` is raised; outputs that are whole stay.
    """
    stop, options = stop or Stop(), options or JobOptions()
    near = _inputs_near([path for job in jobs for path in job.inputs])
    for number, job in enumerate(jobs):
        stop.checkpoint()
        notes: list[Warning] = []
        try:
            for path in filter(None, (job.output, job.field)):
                check_output(path, near(path), overwrite=True)  # nor any of the other inputs
            report = progress and partial(progress, number)
            # A failure sets its job's Stop, which must not end the batch.
            outcome = finish(job, settings, options, report, Stop(stop), notes.append)
        except CancelledError:
            raise
        except Exception as error:
            yield Outcome(job, None, one_line(error, job.input), tuple(notes))
        else:
            yield outcome
