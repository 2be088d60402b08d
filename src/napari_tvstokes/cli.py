"""The ``tvstokes`` command."""

import argparse
import io
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import replace
from itertools import chain, count
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn, cast

from tqdm import tqdm

from . import __version__
from .base.messages import Change, Wording, worded
from .formats.paths import absolute, at_home, names_a_folder
from .jobs.record import Record
from .options.settings import OPTIONS, Settings, without_unused

if TYPE_CHECKING:
    from .options.stored import SettingsFile

_FOLDER_FORMATS = ("tif", "ome.tif", "zarr")
_PLANNING = ("format", "field", "sequence")


def _flag(name: str, value: object = ...) -> str:
    flag = "--" + name.replace("_", "-")
    if value is ... or value is True:
        return flag
    return f"{flag} {','.join(map(str, value)) if isinstance(value, tuple) else value}"


def _as_flags(change: Change) -> str:
    flags = " and ".join(_flag(*pair) for pair in change.options.items())
    return f"use {flags} {change.purpose}".strip()


def _name_or_flag(name: str, value: object) -> str:
    return _flag(name, value) if name in OPTIONS else name  # such as one of the weights


_WORDING = Wording(_name_or_flag, _as_flags)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see --help)\n")


def _argument_type(parse: Callable[[str], object]) -> Callable[[str], object]:
    def read(text: str) -> object:
        try:
            return parse(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return read


def _add_model_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("denoising", argument_default=argparse.SUPPRESS).add_argument
    for name, option in OPTIONS.items():
        flag, about = _flag(name), option.help.replace("%", "%%")
        if option.parse is None:
            add(flag, action=argparse.BooleanOptionalAction, help=about)
        else:
            add(flag, type=_argument_type(option.parse), metavar=option.form or None, help=about)
    add("--settings", type=at_home, metavar="FILE", help="take these options from a settings file")
    add("--save-settings", type=at_home, metavar="FILE", help="save them, and what was chosen")


def _series_numbers(text: str) -> tuple[int, ...]:
    try:
        spans = [[int(end) for end in part.split("-", 1)] for part in text.split(",")]
    except ValueError:
        spans = []
    if not spans or not all(1 <= span[0] <= span[-1] < 10**6 for span in spans):
        raise ValueError(f"give numbers counted from 1, such as 2 or 1,3-5, not {text!r}")
    return tuple(dict.fromkeys(k for span in spans for k in range(span[0], span[-1] + 1)))


def _add_input_options(parser: argparse.ArgumentParser) -> None:
    about = "only these images of each file, counted from 1 as inspect lists them"
    parser.add_argument(
        "--series", type=_argument_type(_series_numbers), metavar="1,3-5", help=about
    )
    parser.add_argument("--sequence", action="store_true", help="take numbered files as one stack")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="tvstokes", description="Denoise microscopy images with TV-Stokes.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    denoise = commands.add_parser(
        "denoise",
        help="denoise files",
        description="Denoise TIFF, OME-Zarr, ND2, CZI, LIF, DV or PNG files of any size, keeping "
        "their calibration.",
        epilog="example: tvstokes denoise stack.tif clean.zarr --couple ZYX",
    )
    add = denoise.add_argument
    add("inputs", nargs="+", type=at_home, metavar="INPUT", help="files, stores or folders of them")
    about = "a .tif, .ome.tif, .zarr or .png path, or a folder"
    add("output", metavar="OUTPUT", help=about)
    _add_input_options(denoise)
    add("--alike", action="store_true", help="treat all images alike: one fit for each channel")
    add("--compress", action="store_true", help="deflate TIFF output, which loses nothing")
    add("--field", type=at_home, metavar="PATH", help="also save the gradient field, likewise")
    add(
        "--report",
        type=at_home,
        metavar="PAGE",
        help="also write an .html page, and its .csv table",
    )
    add("--format", choices=_FOLDER_FORMATS, help="of outputs in a folder (default: the input's)")
    add("--zarr-version", choices=("0.4", "0.5"), help="default: the input's, or else 0.4")
    add("--overwrite", action="store_true", help="replace an output once the new one is whole")
    add("--resume", action="store_true", help="go on with an interrupted OME-Zarr run")
    add("--scheduler", metavar="ADDRESS", help="work on this dask.distributed cluster")
    add("--quiet", action="store_true", help="print nothing but errors and warnings")
    _add_model_options(denoise)
    about = "Show a file's axes, and the noise model and weights that would be used."
    inspect = commands.add_parser("inspect", help="show what would be used", description=about)
    inspect.add_argument("input", type=at_home, metavar="INPUT")
    _add_input_options(inspect)
    inspect.add_argument("--overwrite", action="store_true", help="replace a saved settings file")
    _add_model_options(inspect)
    return parser


def _settings(args: argparse.Namespace) -> tuple[Settings, "SettingsFile | None", frozenset[str]]:
    """Give the settings, the file that they start from, and the options that flags set."""
    from .options.stored import read_settings_file

    given = {name: getattr(args, name) for name in OPTIONS if name in args}
    stored = read_settings_file(args.settings) if "settings" in args else None
    # What the file set for another mode gives way to --couple.
    earlier = without_unused((stored.asked.options() if stored else {}) | given)
    return Settings(**earlier | given), stored, frozenset(given)


def _check_settings_path(args: argparse.Namespace, others: list[Path]) -> None:
    from .jobs.safety import check_output

    if "save_settings" in args:
        check_output(args.save_settings, others, args.overwrite or getattr(args, "resume", False))


def _inspect(args: argparse.Namespace) -> int:
    from .base.workers import Stop
    from .formats.reading import acquisitions, read_record
    from .jobs.batch import list_images, one_line
    from .jobs.job import Job, open_job
    from .jobs.recipe import image_digest, plan_recipe
    from .jobs.report.inspection import describe_plan, describe_record
    from .options.stored import save_settings

    (settings, stored, flags), paths = _settings(args), list_images([absolute(args.input)])
    sets = acquisitions(paths)
    _check_settings_path(args, [*paths, *chain(*sets.values())])
    jobs = [Job(paths[0].parent, Path(), None, tuple(paths))]
    jobs = jobs if args.sequence else [Job(path, Path()) for path in sets]
    chosen, failures = {}, 0
    for job in jobs:
        try:
            found = open_job(job)
            picked = open_job(job, args.series) if args.series else found
            for number, series in zip(args.series or count(1), picked, strict=False):
                planned, fit = plan_recipe(series, settings, stored, flags, Stop())
                title = f"{job.input.name}, series {number} of {len(found)}"
                print(f"{title}: {series.name}" if series.name else title)
                print(describe_plan(planned, fit, _WORDING))
                chosen[image_digest(series)] = fit.chosen
            if record := read_record(job.input):
                print(describe_record(cast(Record, record)))
        except Exception as error:
            _complain(one_line(error, job.input))
            failures += 1
    if chosen and "save_settings" in args:
        save_settings(settings, args.save_settings, chosen)
    return 1 if failures else 0


def _cluster(address: str | None) -> AbstractContextManager[object]:
    if address is None:
        return nullcontext()
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            "--scheduler needs a cluster client: pip install 'dask[distributed]'"
        ) from None
    return Client(address)


class _ProgressBar:
    """Shows a job from its first step on, so that a refusal stays one line."""

    def __init__(self, names: list[str], quiet: bool) -> None:
        self._names, self._quiet = names, quiet
        self._bar: tqdm | None = None

    def __call__(self, job: int, done: int, total: int) -> None:
        if self._bar is None:
            self._bar = tqdm(
                desc=self._names[job],
                total=total,
                initial=done,
                unit="tile",
                disable=self._quiet,
                mininterval=0.1 if sys.stderr.isatty() else 10,
            )
        self._bar.update(done - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = None


def _complain(found: BaseException | str, prefix: str = "") -> None:
    print(f"tvstokes: {prefix}{worded(found, _WORDING)}", file=sys.stderr)


def _denoise(args: argparse.Namespace) -> int:
    from .base.workers import Stop
    from .jobs.batch import folders_left_out, plan_jobs, run_jobs, treatment_of
    from .jobs.job import JobOptions
    from .jobs.report.page import check_report_path, write_report
    from .options.stored import from_json, save_settings

    settings, stored, flags = _settings(args)
    output, how = at_home(args.output), {key: getattr(args, key) for key in _PLANNING}
    jobs = plan_jobs(args.inputs, output, is_folder=names_a_folder(args.output), **how)
    paths = (p for job in jobs for p in (*job.inputs, job.output, job.field, args.report))
    _check_settings_path(args, list(filter(None, paths)))
    if args.report:
        check_report_path(args.report, jobs, args.overwrite or args.resume)
    for folder in folders_left_out(args.inputs, output):
        _complain(f"warning: {folder} holds images too, but subfolders are not searched.")
    options = JobOptions(
        args.overwrite, args.resume, args.zarr_version, args.compress, args.series, stored, flags
    )
    treatment = treatment_of(jobs, lambda _: settings, args.series, Stop()) if args.alike else None
    options = replace(options, report=args.report is not None, treatment=treatment)
    chosen, failures, outcomes = dict[str, Settings](), 0, []
    bar = _ProgressBar([job.input.name for job in jobs], args.quiet)
    with _cluster(args.scheduler), closing(bar):
        for outcome in run_jobs(jobs, settings, options, progress=bar):
            bar.close()
            outcomes.append(
                replace(outcome, error=outcome.error and worded(outcome.error, _WORDING))
            )
            if outcome.record is None:
                _complain(outcome.error or "")
                failures += 1
                continue
            for note in outcome.warnings:
                _complain(note, f"warning: {outcome.job.input}: ")
            made = (from_json(series["settings"]) for series in outcome.record["series"])
            chosen.update(zip(outcome.record["run"].get("images", ()), made, strict=False))
            if not args.quiet:
                print(f"Wrote {outcome.job.output}")
    if args.report:
        write_report(args.report, outcomes)
    if "save_settings" in args and treatment:  # frozen, for other files
        frozen = treatment.applied_to(settings)
        save_settings(frozen, args.save_settings, channel_names=treatment.channel_names)
    elif "save_settings" in args and failures < len(jobs):
        save_settings(settings, args.save_settings, chosen)
    return 1 if failures else 0


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line.

    Parameters
    ----------
    argv : sequence of str, optional
        The arguments; by default those of the process.

    Returns
    -------
    int
        0 on success, 1 if anything failed, 130 after Ctrl-C.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a Windows log cannot spell every file's name
            stream.reconfigure(errors="backslashreplace")
    args = _parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: _complain(message, "warning: ")
            return _denoise(args) if args.command == "denoise" else _inspect(args)
    except KeyboardInterrupt:
        print("tvstokes: interrupted. An OME-Zarr run goes on with --resume.", file=sys.stderr)
        return 130
    except Exception as error:
        _complain(error)
        return 1


if __name__ == "__main__":
    sys.exit(main())
