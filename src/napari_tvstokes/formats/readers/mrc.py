"""Read MRC: images, tilt series, tomograms and maps. The rows stay in their stored order."""

import warnings
from pathlib import Path
from typing import Any

import mrcfile
import numpy as np
from mrcfile.utils import data_dtype_from_header

from ...base.units import Scale
from .accounting import Contents
from .grid import PlaneGrid, assemble
from .lazy_planes import RawPlanes

_MODES = (0, 1, 2, 6, 12)  # the others are complex, or of four bits
_STACK_OF_VOLUMES = 401  # and higher space groups
_IMOD_STAMP, _IMOD_AT = 1146047817, 152  # the flags follow; their lowest says that bytes are signed


def _dtype(path: Path, header: Any) -> np.dtype:
    if header.mode not in _MODES:
        raise NotImplementedError(f"its pixels have the mode {header.mode}. Convert them to floats")
    stamp, flags = np.fromfile(path, header.mode.dtype, 2, offset=_IMOD_AT)
    is_unsigned = not flags & 1 if stamp == _IMOD_STAMP else header.dmax > 127
    return np.dtype("u1") if header.mode == 0 and is_unsigned else data_dtype_from_header(header)


def _is_volume(path: Path, header: Any) -> bool:
    """Go by the name too: IMOD gives a tomogram the space group of a stack of images."""
    if (suffix := path.suffix.lower()) in (".st", ".ali", ".mrcs"):
        return bool(header.ispg >= _STACK_OF_VOLUMES)
    return bool(header.ispg or (suffix in (".rec", ".map") and header.mz > 1))


def read(path: Path) -> Contents:
    """Describe the image of a file, over Z, Y and X whatever their stored order."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of marks that older files lack
        with mrcfile.open(path, header_only=True, permissive=True) as file:
            header = file.header
    dtype, start = _dtype(path, header), header.nbytes + int(header.nsymbt)
    sections, rows, columns = (int(header[name]) for name in ("nz", "ny", "nx"))
    row = columns * dtype.itemsize
    if min(sections, rows, row) < 1 or start + sections * rows * row > path.stat().st_size:
        raise ValueError("its pixels end early")
    order = [int(header[name]) for name in ("maps", "mapr", "mapc")]
    stored = ["XYZ"[k - 1] for k in order] if sorted(order) == [1, 2, 3] else "ZYX"
    sizes = dict(zip(stored, (sections, rows, columns), strict=True))
    strides = dict(zip(stored, (rows * row, row, dtype.itemsize), strict=True))
    is_volume, depth = _is_volume(path, header), int(header.mz)
    grid = PlaneGrid(start + strides["Z"] * np.arange(sizes["Z"]), "Z" if is_volume else "Q")
    if header.ispg >= _STACK_OF_VOLUMES and depth > 0 and not sizes["Z"] % depth:
        grid = PlaneGrid(grid.keys.reshape(-1, depth), "QZ")
    steps = {
        c: float(header.cella[c.lower()]) / (int(header[f"m{c.lower()}"]) or np.inf) for c in "XYZ"
    }
    is_stated = steps["X"] > 0 and not steps["X"] == steps["Y"] == 1  # which stands for unknown
    letters = [c for c in "XYZ"[: 2 + is_volume] if is_stated and steps[c] > 0]
    # Seven digits are all that its 32-bit floats mean.
    scales = {c: Scale(float(f"{steps[c]:.7g}"), "angstrom") for c in letters}
    plane = {c: sizes[c] for c in "YX"}
    pixels = RawPlanes(path, tuple(plane.values()), dtype, (strides["Y"], strides["X"]))
    series = assemble(path, grid, plane, dtype, pixels, kind="mrc", scales=scales)
    if any(angle not in (0, 90) for angle in header.cellb.tolist()):
        series = series.noted("Its axes are not at right angles, which no output can state.")
    return Contents([series], sizes["Z"])
