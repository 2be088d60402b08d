"""Keep inputs and earlier outputs from harm: write beside the output, and move in when whole."""

import os
import shutil
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import count
from pathlib import Path

from ..messages import Change, Message
from .paths import PARTIAL_SUFFIX, is_litter, is_zarr, split_name

_PAUSES = (0.05, 0.2, 0.75)  # seconds
START_AGAIN = Change({"overwrite": True}, "to start again")


class SpoiledRunError(OSError):
    """The input or the unfinished output was changed during a run, so none of it can be kept."""

    @classmethod
    def lost(cls, partial: Path) -> "SpoiledRunError":
        """Say that parts of an unfinished output are gone."""
        return cls(f"{partial} was deleted or damaged during the run, so nothing was written.")


def partial_path(output: Path) -> Path:
    """Give where an output lives until it is whole."""
    return output.with_name(output.name + PARTIAL_SUFFIX)


def patiently(action: Callable[..., object], *paths: Path) -> None:
    """Rename or delete, and try again if refused: on Windows a virus scanner holds new files."""
    for pause in _PAUSES:
        with suppress(PermissionError):
            action(*paths)
            return
        time.sleep(pause)
    action(*paths)


def _lies_in(inner: Path, outer: Path) -> bool:
    """Ask the disk as well: on macOS, names that differ in case or accents can be one folder."""
    return inner.is_relative_to(outer) or (
        outer.exists() and any(p.exists() and p.samefile(outer) for p in (inner, *inner.parents))
    )


def overlaps(first: Path, second: Path) -> bool:
    """Tell whether two paths are the same, or one lies within the other."""
    first, second = first.resolve(), second.resolve()
    return _lies_in(first, second) or _lies_in(second, first)


def check_output(output: Path, protected: Iterable[Path], overwrite: bool) -> None:
    """Refuse an output that would harm something."""
    for path in protected:
        if overlaps(output, path) or overlaps(partial_path(output), path):
            raise ValueError(
                f"The output {output} would overwrite or alter {path}. Choose another."
            )
    if output.is_dir() and not is_zarr(output) and not all(map(is_litter, os.listdir(output))):
        raise FileExistsError(f"{output} is a folder but no zarr store, so it is never replaced.")
    if output.exists() and not overwrite:
        remedies = "choose another name", Change({"overwrite": True})
        raise FileExistsError(Message(f"{output} exists, and was left as it is.", *remedies))


def remove(path: Path) -> None:
    """Delete a file or a store, if it is there. A link is removed, not followed."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def flush(path: Path) -> None:
    """Wait until a file is on the disk: a network disk may only now say that it is full."""
    if path.is_file():
        with path.open("r+b") as file:
            os.fsync(file.fileno())


def _move_into_place(output: Path) -> None:
    partial = partial_path(output)
    if not os.path.lexists(output) or (partial.is_file() and output.is_file()):
        os.replace(partial, output)
        return
    # A folder cannot be replaced in one step, so the old one steps aside first.
    aside = output.with_name(f"{output.name}.replaced-{os.getpid()}")
    output.rename(aside)
    try:
        partial.rename(output)
    except BaseException:
        patiently(os.rename, aside, output)
        raise
    with suppress(OSError):  # the new one is in place, even if a viewer holds on to the old
        remove(aside)


def _keep_beside(output: Path) -> Path:
    """Give a finished partial a name that opens, and that no later run deletes."""
    stem, suffix = split_name(output)
    names = (f"{stem}-new{k if k > 1 else ''}{suffix}" for k in count(1))
    place = next(path for path in map(output.with_name, names) if not os.path.lexists(path))
    try:
        return partial_path(output).rename(place)
    except OSError:
        return partial_path(output)


def publish(outputs: list[Path], tidy: Callable[[Path], None]) -> None:
    """Replace the outputs by their finished partials; what cannot be moved is kept."""
    waiting = list(outputs)
    try:
        while waiting:  # the image last: once it is there, all is
            patiently(_move_into_place, waiting[-1])
            waiting.pop()
    except OSError as error:
        kept = [_keep_beside(output) for output in waiting]
        if kept[0] != partial_path(outputs[0]):
            tidy(kept[0])
        raise OSError(
            f"{waiting[-1]} could not be replaced ({error.strerror or error}); it may be open in "
            f"another program. The finished result is kept as {' and '.join(map(str, kept))}. "
            "Close that program, and rename it."
        ) from error
    tidy(outputs[0])


def write_text(path: Path, text: str) -> None:
    """Write a file in UTF-8; one that exists is replaced only by a whole one."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = partial_path(path)
    try:
        draft.write_text(text, encoding="utf-8", errors="replace", newline="")
        patiently(os.replace, draft, path)
    finally:
        draft.unlink(missing_ok=True)
