"""Read TIFF files lazily, in the flavours that microscopes and programs write."""

import logging
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from tifffile import TiffFile

from ....base.arrays import Json
from ...series import RECORD_TAG, Series, SeriesFields
from ..accounting import Contents, is_plausible
from ..guesses import named_by_content, with_channels_last
from . import listed, micromanager, ome, scanimage
from .pages import follow_chain, page_count

PLAIN_KINDS = ("shaped", "generic", "uniform")
_OME_ROOT = re.compile(r"<(\w+:)?OME\b")  # tifffile goes by the end, which may be cut
_CLASSIC_REACH = 2**31  # beyond it, old ScanImage files need tifffile's repair


@contextmanager
def _quietly() -> Iterator[None]:
    """Hold back tifffile's remarks on this thread: what matters among them, we check ourselves."""
    thread, logger = threading.get_ident(), logging.getLogger("tifffile")

    def is_of_another_thread(record: logging.LogRecord) -> bool:
        return record.thread != thread

    logger.addFilter(is_of_another_thread)
    try:
        yield
    finally:
        logger.removeFilter(is_of_another_thread)


def _completed(series: Series, known: SeriesFields) -> Series:
    """Add what Micro-Manager's JSON says and the other metadata do not."""
    stated = {c: s for c, s in series.scales.items() if s.unit and is_plausible(c, s)}
    if series.kind == "imagej" and "spacing" not in series.display:
        stated.pop("Z", None)
    count = series.array.shape[series.axes.index("C")] if "C" in series.axes else 1
    kind = "micromanager" if series.kind in PLAIN_KINDS else series.kind
    fields = SeriesFields(kind=kind, scales=series.scales | known["scales"] | stated)
    for key in ("channel_names", "channel_colours"):
        if len(known[key]) == count and any(known[key]):
            fields[key] = getattr(series, key) or known[key]
    return replace(series, **fields)


def _find(path: Path, file: TiffFile) -> Contents:
    if file.pages and file.pages.first.is_scanimage:
        return scanimage.read(file, page_count(file))
    follow_chain(file)
    if file.is_micromanager and (found := micromanager.read(path, file)):
        return found
    file.is_mmstack = file.is_ome = file.is_ndtiff = False
    xml = file.pages.first.description
    try:
        is_ome = xml.startswith("<") and _OME_ROOT.search(xml)
        found = ome.read_set(path, xml) if is_ome else listed.read(file)
    except ome.UnusableXmlError as reason:
        note = f"Its OME metadata {reason}, so it is read as a plain TIFF without them."
        found = listed.read(file)._replace(notes=(note,))
    if file.is_micromanager:
        known = micromanager.calibration(file)
        return found._replace(series=[_completed(series, known) for series in found.series])
    return found


def read(path: Path) -> Contents:
    """Describe every image of a TIFF file, or of the set of files that it belongs to."""
    flags: Json = {} if path.stat().st_size > _CLASSIC_REACH else {"is_scanimage": False}
    with _quietly():
        if path.suffix.lower() == ".ome":
            found = ome.read_set(path, path.read_bytes())
        else:
            with TiffFile(path, **flags) as file:
                found = _find(path, file)
                # They are protected even if the metadata that name them cannot be used.
                others = ome.named_files(path, file.pages.first.description)
                others.update(micromanager.stack_files(path) if file.is_micromanager else ())
                found = found._replace(files=(*found.files, *others))
    guessed = (with_channels_last(s) if s.kind in PLAIN_KINDS else s for s in found.series)
    return found._replace(series=list(map(named_by_content, guessed)))


def may_be_in_a_set(path: Path) -> bool:
    """Tell, quickly, whether a file can have others that belong to it."""
    if path.suffix.lower() == ".ome":
        return True
    with _quietly(), TiffFile(path, is_scanimage=False) as file:
        xml = file.ome_metadata or ""
        return bool(file.is_micromanager or "FileName" in xml or "BinaryOnly" in xml)


def record(path: Path) -> str | None:
    """Return the text of the run's record, if the file has one."""
    if path.suffix.lower() == ".ome":
        return None
    with _quietly(), TiffFile(path) as file:
        return file.pages.first.tags.valueof(RECORD_TAG)
