"""Let one run at a time write an output.

The lock is the operating system's, on a small file beside the output. It ends with the process,
so the file that a killed run leaves blocks nobody.
"""

import errno
import os
import socket
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import psutil

LOCK_SUFFIX = ".tvstokes-lock"
_HELD = (errno.EACCES, errno.EAGAIN, errno.EDEADLK)


class OutputBusyError(OSError):
    """Another run is writing the output."""


def _lock(file: BinaryIO) -> None:
    if sys.platform == "win32":
        import msvcrt

        file.seek(0)
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _signature(pid: int) -> bytes:
    """Tell a process from a later one with the same number."""
    return f"{socket.gethostname()} {pid} {psutil.Process(pid).create_time():.0f}\n".encode()


def _may_be_alive(signature: bytes) -> bool:
    try:
        host, pid, _ = signature.decode().rsplit(maxsplit=2)  # a Mac's name can have spaces
        return host != socket.gethostname() or _signature(int(pid)) == signature
    except (ValueError, psutil.NoSuchProcess):
        return False
    except psutil.AccessDenied:  # another user's, on Windows and macOS
        return True


def _claim_by_name(file: BinaryIO, output: Path) -> None:
    """Stand in for a lock on a network disk that has none: the first living signer wins."""
    file.write(_signature(os.getpid()))
    file.seek(0)
    signers = list(filter(_may_be_alive, file.readlines()))
    if len(signers) > 1:
        raise OutputBusyError(
            f"Another run seems to be writing {output}. If none is, delete {file.name}."
        )


def _is_at(file: BinaryIO, path: Path) -> bool:
    """Tell whether an open file still has its name."""
    if sys.platform == "win32":  # deletes no open file, and some of its disks number none reliably
        return True
    try:
        return os.path.samestat(os.fstat(file.fileno()), path.stat())
    except FileNotFoundError:
        return False


def _acquire(path: Path, output: Path) -> BinaryIO:
    while True:
        with ExitStack() as on_failure:
            file = on_failure.enter_context(path.open("a+b", buffering=0))
            try:
                _lock(file)
            except OSError as error:
                if error.errno in _HELD:
                    raise OutputBusyError(
                        f"Another run is writing {output}. Wait for it, or choose another name."
                    ) from None
                _claim_by_name(file, output)
            # The run before may have deleted the file between our opening and locking it.
            if _is_at(file, path):
                on_failure.pop_all()
                return file


def _release(file: BinaryIO, path: Path) -> None:
    if sys.platform == "win32":  # deletes no open file, so never one that the next run holds
        file.close()
    with closing(file), suppress(OSError):  # `with file` refuses one that is closed
        path.unlink()


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


@contextmanager
def locked(outputs: Iterable[Path]) -> Iterator[None]:
    """Hold the outputs for this run, or refuse at once. Makes the folders that they lie in."""
    with ExitStack() as held:
        for output in outputs:
            for folder in reversed(output.parents):
                if not folder.exists():
                    folder.mkdir(exist_ok=True)
                    held.callback(_remove_if_empty, folder)
            path = output.with_name(output.name + LOCK_SUFFIX)
            held.callback(_release, _acquire(path, output), path)
        yield
