"""Read PNG, which holds one plane and is read whole."""

from pathlib import Path

import imagecodecs
import numpy as np
from PIL.PngImagePlugin import PngImageFile

from ..series import RECORD_KEY, Series
from .accounting import Contents
from .guesses import sizes_from_resolution


def read(path: Path) -> Contents:
    """Read a PNG file."""
    with PngImageFile(path) as file:
        scales = sizes_from_resolution(file.info.get("dpi", (0, 0)), "inch")
        if getattr(file, "n_frames", 1) > 1:
            raise NotImplementedError("it is animated. Save its frames as a TIFF stack")
        if file.mode == "P" and (palette := _lookup_table(file)) is not None:
            image = np.asarray(file)
            return Contents([Series(image, "YX", scales=scales, paths=(path,), palette=palette)])
    image = imagecodecs.png_decode(path.read_bytes())  # Pillow cuts 16-bit colour to 8 bits
    return Contents([Series(image, "YXS"[: image.ndim], scales=scales, paths=(path,))])


def _lookup_table(file: PngImageFile) -> np.ndarray | None:
    """Return a palette that colours intensities; in any other, near values are unlike colours."""
    colours = np.reshape(file.getpalette() or (), (-1, 3)).T
    if colours.shape[1] < 256 or np.median(np.abs(np.diff(colours)).sum(axis=0)) > 12:
        return None
    return (colours * 257).astype(np.uint16)


def record(path: Path) -> str | None:
    """Return the text of the run's record, if the file has one."""
    with PngImageFile(path) as file:
        return file.info.get(RECORD_KEY)
