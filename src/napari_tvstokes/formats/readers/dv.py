"""Read DeltaVision files."""

from pathlib import Path

import numpy as np
from mrc import DVFile

from ...base.arrays import Array
from .accounting import Contents
from .grid import PlaneGrid, assemble
from .lazy_planes import RawPlanes
from .values import micrometres, timing, wavelength_name

_HEADER_BYTES, _MAGIC_AT, _POSITIONS_AT = 1024, 96, 880
_MULTIPOSITION, _WITH_POSITIONS = 20, 100  # image types
_TIME, _STAGE = 1, slice(2, 5)  # among the floats that the extended header has for each plane
_ORDERS = "PCTZ PTZC PTCZ TCPZ TPCZ TPZC ZTPC ZTCP ZCTP TCZP TZCP TZPC ZPTC ZPCT ZCPT"  # by code


class _Header(DVFile):
    def open(self) -> None:
        """Map no pixels, as a stopped acquisition has fewer than its header says."""

    def values(self, kind: str, count: int, offset: int) -> Array:
        """Read numbers in the file's byte order; `mrc` would take them in this machine's."""
        is_little = np.fromfile(self.path, "<u2", 1, offset=_MAGIC_AT)[0] == 0xC0A0
        return np.fromfile(self.path, "><"[int(is_little)] + kind, count, offset=offset)


def _plane_records(file: _Header) -> Array:
    header = file.hdr
    width = header.n_ints + header.n_floats
    if header.n_floats < _STAGE.stop or header.ext_hdr_len < 4 * width * header.n_sections:
        return np.zeros((header.n_sections, _STAGE.stop))
    values = file.values("f4", width * header.n_sections, _HEADER_BYTES)
    return values.reshape(-1, width)[:, header.n_ints :]


def _sizes(file: _Header) -> dict[str, int]:
    """Return the lengths of the axes outside the plane, the slowest first."""
    header, positions = file.hdr, 0
    if header.img_type == _WITH_POSITIONS:  # in 16 bits or in 32
        positions = next(filter(None, (file.values(k, 1, _POSITIONS_AT).item() for k in "hi")), 0)
    sizes = {"P": positions if 0 < positions <= header.n_sections else 1}
    sizes |= {"T": header.nt % 2**16 or 1, "C": max(header.nc, 1)}
    sizes["Z"], rest = divmod(header.n_sections, sizes["P"] * sizes["T"] * sizes["C"])
    if rest:
        raise ValueError(f"its {header.n_sections} planes do not divide into frames and channels")
    orders = _ORDERS.split()
    return {c: sizes[c] for c in orders[header.img_seq if 0 < header.img_seq < len(orders) else 0]}


def _positions_visited(frames: Array, field: float) -> int:
    """Count the places that the stage goes round, which is all that an old file says of them."""
    apart = np.abs(frames - frames[0]).max(axis=1) >= field
    count = int(np.argmin(apart[1:])) + 1 if not apart[1:].all() else 1
    is_round = np.all(np.abs(frames - np.resize(frames[:count], frames.shape)) < field)
    return count if is_round else 1


def read(path: Path) -> Contents:
    """Describe each stage position of a DeltaVision file."""
    file = _Header(path)
    header, dtype = file.hdr, file.dtype
    start, plane = _HEADER_BYTES + header.ext_hdr_len, {"Y": header.height, "X": header.width}
    row = header.width * dtype.itemsize
    there, rest = divmod(path.stat().st_size - start, row * header.height)
    if there < 1 or (there < header.n_sections and rest):
        raise ValueError("its pixels end early")
    there, records = min(there, header.n_sections), _plane_records(file)
    whole = PlaneGrid.filled(_sizes(file), range(there))
    places, field = records[list(whole.along("T").values()), 2:4], header.dx * header.width / 2
    if whole.sizes["P"] == 1:
        whole = whole.unfolded("T", "P", _positions_visited(places, field))
    grids, jumps = list(whole.split("P")), np.abs(np.diff(places, axis=0)).max(axis=1) > field
    is_in_doubt = header.img_type == _MULTIPOSITION or (len(jumps) and jumps.all())
    # Its rows start at the bottom.
    top = row * (header.height - 1)
    raw = RawPlanes(path, (header.height, header.width), dtype, (-row, dtype.itemsize))
    # Seven digits are all that its 32-bit floats mean.
    steps = {c: f"{size:.7g}" for c, size in zip("XYZ", file.voxel_size, strict=True)}
    waves = [getattr(header, f"wave{k + 1}", 0) for k in range(max(header.nc, 1))]
    found = []
    for number, grid in ((k, grid) for k, grid in enumerate(grids, 1) if not grid.is_empty):
        step, notes = timing({t: records[key, _TIME] for t, key in grid.along("T").items()})
        if is_in_doubt and len(grids) == 1:
            notes += ("Its frames may be stage positions, which the file does not tell apart.",)
        stage = records[grid.keys.flat[0], _STAGE]
        series = assemble(
            path,
            grid,
            plane,
            dtype,
            lambda key, window: raw(start + key * row * header.height + top, window),
            kind="dv",
            name=f"position {number}" if len(grids) > 1 else "",
            scales=micrometres(**steps) | step,
            channel_names=tuple(map(wavelength_name, waves)),
            stage=dict(zip("XYZ", map(float, stage), strict=True)) if stage.any() else {},
            notes=notes,
        )
        found.append(series)
    return Contents(found, there, len(grids))
