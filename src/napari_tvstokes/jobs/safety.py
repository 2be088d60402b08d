"""Keep inputs and earlier outputs from harm: write beside the output, and move in when whole."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import count
from pathlib import Path

from ..base.disk import partial_path, patiently, remove
from ..base.messages import Change, Message
from ..formats.paths import address_of, folded, is_litter, is_zarr, split_name


def _lies_in(inner: Path, outer: Path) -> bool:
    """Ask the disk as well: on macOS, names that differ in case or accents can be one folder."""
    return inner.is_relative_to(outer) or (
        outer.exists() and any(p.exists() and p.samefile(outer) for p in (inner, *inner.parents))
    )


def overlaps(first: Path, second: Path) -> bool:
    """Tell whether two paths are the same, or one lies within the other."""
    first, second = first.resolve(), second.resolve()
    return _lies_in(first, second) or _lies_in(second, first)


def refuse_overlap(output: Path, protected: Iterable[Path]) -> None:
    """Refuse an output that would harm something, even where it may replace an earlier one."""
    if address := address_of(output):
        raise ValueError(f"{address} is an address, and those are only read. Write to a disk.")
    for path in protected:
        if overlaps(output, path) or overlaps(partial_path(output), path):
            raise ValueError(
                f"The output {output} would overwrite or alter {path}. Choose another."
            )
    if output.is_dir() and not is_zarr(output) and not all(map(is_litter, os.listdir(output))):
        raise FileExistsError(f"{output} is a folder but no zarr store, so it is never replaced.")


def refuse_existing(output: Path) -> None:
    """Refuse an output that is there already."""
    if output.exists():
        remedies = "choose another name", Change({"overwrite": True})
        raise FileExistsError(Message(f"{output} exists, and was left as it is.", *remedies))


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


def inputs_near(inputs: list[Path]) -> Callable[[Path], list[Path]]:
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
