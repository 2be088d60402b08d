"""Read DeltaVision files."""

from pathlib import Path

import numpy as np
from mrc import DVFile

from ..series import Series
from .grid import Grid, assemble
from .lazy import RawPlanes
from .vendor import micrometres, timing, wavelength_name

_HEADER_BYTES = 1024
_MULTIPOSITION = 20  # an image type
_TIME, _STAGE = 1, slice(2, 5)  # among the floats that the extended header has for each plane


class _Header(DVFile):
    def open(self) -> None:
        """Map no pixels, as a stopped acquisition has fewer than its header says."""


def _plane_records(file: DVFile) -> np.ndarray:
    """Read each plane's floats; `mrc` would take them in this machine's byte order."""
    header, order = file.hdr, file.dtype.byteorder.replace("|", "=")
    width = header.n_ints + header.n_floats
    if header.n_floats < _STAGE.stop or header.ext_hdr_len < 4 * width * header.n_sections:
        return np.zeros((header.n_sections, _STAGE.stop))
    values = np.fromfile(file.path, f"{order}f4", width * header.n_sections, offset=_HEADER_BYTES)
    return values.reshape(-1, width)[:, header.n_ints :]


def read(path: Path) -> list[Series]:
    """Describe the image of a DeltaVision file."""
    file = _Header(path)
    header = file.hdr
    sizes = {letter: max(file.sizes[letter], 1) for letter in header.sequence_order}
    start, plane = _HEADER_BYTES + header.ext_hdr_len, {"Y": header.height, "X": header.width}
    plane_bytes = header.height * header.width * file.dtype.itemsize
    there, rest = divmod(path.stat().st_size - start, plane_bytes)
    if there < 1 or (there < header.n_sections and rest):
        raise ValueError("its pixels end early")
    if header.n_sections % (sizes["T"] * sizes["C"]):
        raise ValueError(f"its {header.n_sections} planes do not divide into frames and channels")
    grid = Grid.filled(sizes, start + plane_bytes * np.arange(min(there, header.n_sections)))
    records = _plane_records(file)
    step, notes = timing([records[(key - start) // plane_bytes, _TIME] for key in grid.along("T")])
    # Seven digits are all that its 32-bit floats mean.
    steps = {c: f"{size:.7g}" for c, size in zip("XYZ", file.voxel_size, strict=True)}
    waves, stage = (
        [getattr(header, f"wave{k}", 0) for k in range(1, sizes["C"] + 1)],
        records[0, _STAGE],
    )
    if header.img_type == _MULTIPOSITION:
        notes += ("Its frames may be stage positions, which the file does not tell apart.",)
    series = assemble(
        path,
        grid,
        plane,
        file.dtype,
        RawPlanes(path, (header.height, header.width), file.dtype),
        kind="dv",
        scales=micrometres(**steps) | step,
        channel_names=tuple(map(wavelength_name, waves)),
        stage=dict(zip("XYZ", map(float, stage), strict=True)) if stage.any() else {},
        notes=notes,
    )
    return [series]
