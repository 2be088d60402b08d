"""Let one run at a time write an output.

The lock is the operating system's, on a small file beside the output. It ends with the process,
so the file that a killed run leaves blocks nobody.
"""

import errno
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, SoftFileLock, Timeout

LOCK_SUFFIX = ".tvstokes-lock"


class OutputBusyError(OSError):
    """Another run is writing the output."""


def _tidy(remove: Callable[[], None]) -> None:
    with suppress(OSError):  # a folder with an output in it; or Windows, where filelock does it
        remove()


def _acquire(path: Path, held: ExitStack) -> None:
    try:
        held.enter_context(FileLock(path, timeout=0.1))
    except OSError as error:
        if error.errno not in (errno.ENOLCK, errno.ENOTSUP):  # as on NFS without its lock service
            raise
        held.enter_context(SoftFileLock(f"{path}-soft", timeout=0.1))
    # Deleted while it is still held: filelock takes no lock on a file that is gone.
    held.callback(_tidy, path.unlink)


@contextmanager
def locked(outputs: Iterable[Path]) -> Iterator[None]:
    """Hold the outputs for this run, or refuse at once. Makes the folders that they lie in."""
    with ExitStack() as held:
        for output in outputs:
            for folder in reversed(output.parents):
                if not folder.exists():
                    folder.mkdir(exist_ok=True)
                    held.callback(_tidy, folder.rmdir)
            try:
                _acquire(output.with_name(output.name + LOCK_SUFFIX), held)
            except Timeout:
                raise OutputBusyError(
                    f"Another run is writing {output}. Wait for it, or choose another name."
                ) from None
        yield
