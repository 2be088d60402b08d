"""Keep inputs and earlier outputs from harm: write beside the output, and move in when whole."""

import hashlib
import os
import shutil
from collections.abc import Iterable
from pathlib import Path

from .reading import PARTIAL_SUFFIX, is_zarr


def partial_path(output: Path) -> Path:
    """Give where an output lives until it is whole."""
    return output.with_name(output.name + PARTIAL_SUFFIX)


def overlaps(first: Path, second: Path) -> bool:
    """Tell whether two paths are the same, or one lies within the other."""
    first, second = first.resolve(), second.resolve()
    if first.exists() and second.exists() and first.samefile(second):
        return True
    return first.is_relative_to(second) or second.is_relative_to(first)


def check_output(output: Path, protected: Iterable[Path], overwrite: bool) -> None:
    """Refuse an output that would harm something."""
    for path in protected:
        if overlaps(output, path) or overlaps(partial_path(output), path):
            raise ValueError(
                f"The output {output} would overwrite or alter {path}. Choose another."
            )
    if output.is_dir() and not is_zarr(output) and any(output.iterdir()):
        raise FileExistsError(f"{output} is a folder but no zarr store, so it is never replaced.")
    if output.exists() and not overwrite:
        raise FileExistsError(f"{output} exists. Choose another name, or use --overwrite.")


def remove(path: Path) -> None:
    """Delete a file or a store, if it is there. A link is removed, not followed."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def move_into_place(output: Path) -> None:
    """Replace the output by its finished partial."""
    partial = partial_path(output)
    if partial.is_file():
        with partial.open("r+b") as file:
            os.fsync(file.fileno())  # a network disk may only now say that it is full
    if not os.path.lexists(output) or (partial.is_file() and output.is_file()):
        os.replace(partial, output)
        return
    # A folder cannot be replaced in one step, so the old one steps aside first.
    aside = output.with_name(f"{output.name}.replaced-{os.getpid()}")
    output.rename(aside)
    try:
        partial.rename(output)
    except BaseException:
        aside.rename(output)
        raise
    remove(aside)


def fingerprint(paths: Iterable[Path]) -> str:
    """Digest the names, sizes and modification times of files and stores."""
    digest = hashlib.sha256()
    for path in sorted(set(paths)):
        folders = os.walk(path) if path.is_dir() else [(str(path.parent), [], [path.name])]
        for folder, subfolders, names in folders:
            subfolders.sort()
            for file in (Path(folder, name) for name in sorted(names)):
                status = file.stat()
                place = os.path.relpath(file, path)
                digest.update(repr((place, status.st_size, status.st_mtime_ns)).encode())
    return digest.hexdigest()
