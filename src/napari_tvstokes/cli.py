"""The ``tvstokes`` command."""

import argparse
import sys
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, NoReturn

from tqdm import tqdm

from . import __version__
from .stack.settings import OPTIONS, Settings

_FOLDER_FORMATS = ("tif", "ome.tif", "zarr")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see --help)\n")


def _argument_type(parse: Callable[[str], Any]) -> Callable[[str], Any]:
    def read(text: str) -> Any:
        try:
            return parse(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return read


def _add_model_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("denoising", argument_default=argparse.SUPPRESS).add_argument
    for name, option in OPTIONS.items():
        flag, about = "--" + name.replace("_", "-"), option.help.replace("%", "%%")
        if option.parse is None:
            add(flag, action=argparse.BooleanOptionalAction, help=about)
        else:
            add(flag, type=_argument_type(option.parse), metavar=option.form or None, help=about)
    add("--settings", type=Path, metavar="FILE", help="take these options from a settings file")
    add("--save-settings", type=Path, metavar="FILE", help="save all that was chosen, to repeat it")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="tvstokes", description="Denoise microscopy images with TV-Stokes.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    denoise = commands.add_parser(
        "denoise",
        help="denoise files",
        description="Denoise TIFF, OME-Zarr or PNG files of any size, keeping their calibration.",
        epilog="example: tvstokes denoise stack.tif clean.zarr --couple ZYX",
    )
    add = denoise.add_argument
    add("inputs", nargs="+", type=Path, metavar="INPUT")
    add("output", metavar="OUTPUT", help="a .tif, .ome.tif, .zarr or .png path, or a folder")
    add("--field", type=Path, metavar="PATH", help="also save the gradient field, likewise")
    add("--format", choices=_FOLDER_FORMATS, help="of outputs in a folder (default: the input's)")
    add("--zarr-version", choices=("0.4", "0.5"), help="default: the input's, or else 0.4")
    add("--overwrite", action="store_true", help="replace an output once the new one is whole")
    add("--resume", action="store_true", help="go on with an interrupted OME-Zarr run")
    add("--scheduler", metavar="ADDRESS", help="work on this dask.distributed cluster")
    add("--quiet", action="store_true", help="print nothing but errors")
    _add_model_options(denoise)
    about = "Show a file's axes, and the noise model and weights that would be used."
    inspect = commands.add_parser("inspect", help="show what would be used", description=about)
    inspect.add_argument("input", type=Path, metavar="INPUT")
    inspect.add_argument("--overwrite", action="store_true", help="replace a saved settings file")
    _add_model_options(inspect)
    return parser


def _settings(args: argparse.Namespace) -> Settings:
    from .files.settings_file import load_settings

    given = {name: getattr(args, name) for name in OPTIONS if name in args}
    return replace(load_settings(args.settings) if "settings" in args else Settings(), **given)


def _check_settings_path(args: argparse.Namespace, others: list[Path]) -> None:
    from .files.safety import check_output

    if "save_settings" in args:
        check_output(args.save_settings, others, args.overwrite or getattr(args, "resume", False))


def _save_settings(args: argparse.Namespace, asked: Settings, chosen: list[Settings]) -> None:
    from .files.settings_file import save_settings

    if "save_settings" in args:  # several images each make their own, repeatable, choices
        save_settings(chosen[0] if len(chosen) == 1 else asked, args.save_settings)


def _inspect(args: argparse.Namespace) -> int:
    from .files.job import plan_series
    from .files.reading import absolute, open_series, read_record
    from .files.report import describe_plan, describe_record

    path, settings = absolute(args.input), _settings(args)
    _check_settings_path(args, [path])
    planned = [plan_series(series, settings) for series in open_series(path)]
    for number, (series, plan) in enumerate(planned):
        print(f"{path.name}, series {number + 1} of {len(planned)}\n{describe_plan(series, plan)}")
    if record := read_record(path):
        print(describe_record(record))
    _save_settings(args, settings, [plan.settings for _, plan in planned])
    return 0


def _cluster(address: str | None) -> AbstractContextManager[Any]:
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


def _complain(text: str) -> None:
    print(f"tvstokes: {text}", file=sys.stderr)


def _denoise(args: argparse.Namespace) -> int:
    from .files.batch import plan_jobs, run_jobs
    from .files.job import JobOptions
    from .files.settings_file import from_json

    settings = _settings(args)
    jobs = plan_jobs(args.inputs, Path(args.output), format=args.format, field=args.field)
    _check_settings_path(args, [p for job in jobs for p in (job.input, job.output, job.field) if p])
    options = JobOptions(args.overwrite, args.resume, args.zarr_version)
    chosen, failures = [], 0
    bar = _ProgressBar([job.input.name for job in jobs], args.quiet)
    with _cluster(args.scheduler), closing(bar):
        for outcome in run_jobs(jobs, settings, options, progress=bar):
            bar.close()
            if outcome.record is None:
                _complain(str(outcome.error))
                failures += 1
                continue
            for note in outcome.warnings:
                _complain(f"warning: {outcome.job.input}: {note}")
            chosen += [from_json(series["settings"]) for series in outcome.record["series"]]
            if not args.quiet:
                print(f"Wrote {outcome.job.output}")
    if chosen:
        _save_settings(args, settings, chosen)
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
    args = _parser().parse_args(argv)
    try:
        return _denoise(args) if args.command == "denoise" else _inspect(args)
    except KeyboardInterrupt:
        print("tvstokes: interrupted. An OME-Zarr run goes on with --resume.", file=sys.stderr)
        return 130
    except Exception as error:
        _complain(" ".join(str(error).split()) or type(error).__name__)
        return 1


if __name__ == "__main__":
    sys.exit(main())
