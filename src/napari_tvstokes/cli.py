"""The ``tvstokes`` command."""

import argparse
import io
import sys
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import fields, replace
from functools import partial
from itertools import count
from typing import TYPE_CHECKING, NoReturn

from tqdm import tqdm

from . import __version__
from .base.disk import write_text
from .base.messages import Change, Wording, worded
from .base.workers import Stop
from .formats.paths import absolute, address_of, at_home
from .formats.reading import read_record
from .jobs.batch import Listener, run_batch
from .jobs.digest import image_digest
from .jobs.outcome import Outcome, one_line
from .jobs.report.inspection import describe_plan, describe_record
from .jobs.request import Batch, Job, folders_left_out, list_jobs
from .jobs.safety import refuse_existing, refuse_overlap
from .jobs.series_plan import plan_checked
from .options.as_json import fit_json
from .options.settings import OPTIONS, Settings, without_unused
from .options.settings_file import SettingsFile, read_settings_file, settings_json, settings_text

if TYPE_CHECKING:
    from distributed import Client

_USUAL_OPTIONS = ("couple", "strength", "stripes", "axes", "dtype")
_FOLDER_FORMATS = ("tif", "ome.tif", "zarr")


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


def _add_options(group: argparse._ArgumentGroup, names: Iterable[str]) -> None:
    """Add a flag for each of some options of `denoise`."""
    for name in names:
        option = OPTIONS[name]
        add = partial(group.add_argument, _flag(name), default=argparse.SUPPRESS)
        about = option.help.replace("%", "%%")
        if option.parse is None:
            add(action=argparse.BooleanOptionalAction, help=about)
        else:
            add(type=_argument_type(option.parse), metavar=option.form or None, help=about)


def _series_numbers(text: str) -> tuple[int, ...]:
    try:
        spans = [[int(end) for end in part.split("-", 1)] for part in text.split(",")]
    except ValueError:
        spans = []
    if not spans or not all(1 <= span[0] <= span[-1] < 10**6 for span in spans):
        raise ValueError(f"give numbers counted from 1, such as 2 or 1,3-5, not {text!r}")
    return tuple(dict.fromkeys(k for span in spans for k in range(span[0], span[-1] + 1)))


def _add_shared_flags(parser: argparse.ArgumentParser) -> tuple[Callable[..., object], ...]:
    """Add what both commands take. Return how to add more flags: usual ones, and for experts."""
    usual, experts = map(parser.add_argument_group, ("usual options", "for experts"))
    _add_options(usual, _USUAL_OPTIONS)
    _add_options(experts, (name for name in OPTIONS if name not in _USUAL_OPTIONS))
    add = usual.add_argument
    about = "only these images of each file, counted from 1 as inspect lists them"
    add("--series", type=_argument_type(_series_numbers), metavar="1,3-5", help=about)
    add("--sequence", action="store_true", help="take numbered files as one stack")
    add("--settings", type=at_home, metavar="FILE", help="take the options from a settings file")
    add("--save-settings", type=at_home, metavar="FILE", help="save them, and what was chosen")
    add("--overwrite", action="store_true", help="replace an output once the new one is whole")
    return add, experts.add_argument


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="tvstokes", description="Denoise microscopy images with TV-Stokes.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    denoise = commands.add_parser(
        "denoise",
        help="denoise files",
        usage="%(prog)s INPUT [INPUT ...] OUTPUT [options]",
        description="Denoise TIFF, OME-Zarr, ND2, CZI, LIF, DV, HDF5, NWB, Imaris, MRC, NumPy, "
        "video or PNG files of any size, keeping their calibration. No option is needed.",
        epilog="example: tvstokes denoise stack.tif clean.zarr --couple ZYX",
    )
    add: Callable[..., object] = denoise.add_argument
    add("inputs", nargs="+", type=at_home, metavar="INPUT", help="files, stores or folders of them")
    add("output", metavar="OUTPUT", help="a .tif, .ome.tif, .zarr or .png path, or a folder")
    add, expert = _add_shared_flags(denoise)
    add("--resume", action="store_true", help="go on with an interrupted OME-Zarr run or folder")
    add("--alike", action="store_true", help="treat all images alike: one fit for each channel")
    add("--report", type=at_home, metavar="PAGE", help="also write an .html page and a .csv table")
    expert("--compress", action="store_true", help="deflate TIFF output, which loses nothing")
    expert("--field", type=at_home, metavar="PATH", help="also save the gradient field")
    expert(
        "--format", choices=_FOLDER_FORMATS, help="in a folder; by default the input's, or ome.tif"
    )
    expert("--zarr-version", choices=("0.4", "0.5"), help="default: the input's, or else 0.4")
    expert("--scheduler", metavar="ADDRESS", help="work on this dask.distributed cluster")
    expert("--quiet", action="store_true", help="print nothing but errors and warnings")
    inspect = commands.add_parser(
        "inspect",
        help="show what would be used",
        usage="%(prog)s INPUT [options]",
        description="Show a file's axes, and the noise model and weights that would be used.",
    )
    inspect.add_argument("input", type=at_home, metavar="INPUT")
    _add_shared_flags(inspect)
    return parser


def _settings(args: argparse.Namespace) -> tuple[Settings, SettingsFile | None]:
    """Return the settings, and the file that they start from."""
    given = {name: getattr(args, name) for name in OPTIONS if name in args}
    if args.settings is None:
        return Settings(**given), None
    stored = read_settings_file(args.settings)
    for notice in stored.notices:
        _complain(notice, "warning: ")
    # What the file set for another mode gives way to --couple.
    options = without_unused(stored.asked.options() | given) | given
    return Settings(**options), replace(stored, overridden=frozenset(given))


def _inspect(args: argparse.Namespace) -> int:
    settings, stored = _settings(args)
    jobs = list_jobs([absolute(args.input)], args.sequence)
    if args.save_settings:
        refuse_overlap(args.save_settings, (path for job in jobs for path in job.inputs))
        if not args.overwrite:
            refuse_existing(args.save_settings)
    chosen, failures = {}, 0
    for job in jobs:
        try:
            found = job.open()
            picked = job.open(args.series) if args.series else found
            for number, series in zip(args.series or count(1), picked, strict=False):
                planned, fit = plan_checked(series, settings, stored, Stop())
                title = f"{job.input.name}, series {number} of {len(found)}"
                print(f"{title}: {series.name}" if series.name else title)
                print(describe_plan(planned, fit, _WORDING))
                chosen[image_digest(series)] = fit_json(fit.plan.fitted)
            if record := read_record(job.input):
                print(describe_record(record))
        except Exception as error:
            _complain(one_line(error, job.input))
            failures += 1
    if chosen and args.save_settings:
        write_text(args.save_settings, settings_text(settings_json(settings, chosen)))
    return 1 if failures else 0


def _cluster(address: str | None) -> "AbstractContextManager[Client | None]":
    if address is None:
        return nullcontext()
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            "--scheduler needs a cluster client: pip install 'dask[distributed]'"
        ) from None
    return Client(address)


def _complain(found: BaseException | str, prefix: str = "") -> None:
    print(f"tvstokes: {prefix}{worded(found, _WORDING)}", file=sys.stderr)


class _Terminal(Listener):
    """Shows a job's bar from its first step on, so that a refusal stays one line."""

    def __init__(self, quiet: bool) -> None:
        self._name, self._quiet = "", quiet
        self._bar: tqdm | None = None

    def began(self, job: Job, number: int, count: int) -> None:
        self._name = job.input.name

    def progressed(self, done: int, total: int) -> None:
        if self._bar is None:
            self._bar = tqdm(
                desc=self._name,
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

    def ended(self, outcome: Outcome) -> None:
        self.close()
        if outcome.error:
            _complain(outcome.failure)
            return
        for warning in outcome.warnings:
            _complain(warning, f"warning: {address_of(outcome.job.input) or outcome.job.input}: ")
        if not self._quiet:
            print(f"{'Kept' if outcome.was_finished else 'Wrote'} {outcome.job.output}")


def _denoise(args: argparse.Namespace) -> int:
    settings, stored = _settings(args)
    names = {each.name for each in fields(Batch)} - {"settings"}  # that flag names their file
    flags = {name: value for name, value in vars(args).items() if name in names}
    batch = replace(Batch(args.inputs, args.output, settings, stored), **flags)
    for folder in folders_left_out(args.inputs, at_home(args.output)):
        _complain(f"warning: {folder} holds images too, but subfolders are not searched.")
    with _cluster(args.scheduler) as client, closing(_Terminal(args.quiet)) as terminal:
        outcomes = run_batch(batch, terminal, Stop(), client).outcomes
    modes = sorted({mode for each in outcomes for mode in each.suggested_modes} - {"YX"})
    if modes and not (args.quiet or stored or "couple" in args):
        print(
            f"Each plane was denoised alone. --couple auto would use {' or '.join(modes)}, for a "
            "cleaner result."
        )
    return 1 if any(outcome.error for outcome in outcomes) else 0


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
        print(
            "tvstokes: interrupted. An OME-Zarr run or a folder goes on with --resume.",
            file=sys.stderr,
        )
        return 130
    except Exception as error:
        _complain(error)
        return 1


if __name__ == "__main__":
    sys.exit(main())
