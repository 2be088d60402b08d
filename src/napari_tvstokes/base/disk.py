"""Write beside a file, and rename or delete it, in ways that hold on any system."""

import os
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .messages import Change

PARTIAL_SUFFIX = ".partial"
_PAUSES = (0.05, 0.2, 0.75)  # seconds
START_AGAIN = Change({"overwrite": True}, "to start again")


class SpoiledRunError(OSError):
    """The input or the unfinished output was changed during a run, so none of it can be kept."""

    @classmethod
    def lost(cls, partial: Path) -> "SpoiledRunError":
        """Say that parts of an unfinished output are gone."""
        return cls(f"{partial} was deleted or damaged during the run, so nothing was written.")


def partial_path(output: Path) -> Path:
    """Return where an output lives until it is whole."""
    return output.with_name(output.name + PARTIAL_SUFFIX)


def patiently(action: Callable[..., object], *paths: Path) -> None:
    """Rename or delete, and try again if refused: on Windows a virus scanner holds new files."""
    for pause in _PAUSES:
        with suppress(PermissionError):
            action(*paths)
            return
        time.sleep(pause)
    action(*paths)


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


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a path to write to, which takes the place of `path` only once it is whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = partial_path(path)
    try:
        yield draft
        patiently(os.replace, draft, path)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write a file in UTF-8; one that exists is replaced only by a whole one."""
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="replace", newline="")
