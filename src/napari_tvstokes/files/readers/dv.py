"""Read DeltaVision files."""

from pathlib import Path

import numpy as np
from mrc import DVFile

from ...solver.operators import Array
from .check import Contents
from .former import FORMER
from .grid import Grid, assemble
from .lazy import RawPlanes
from .vendor import micrometres, timing, wavelength_name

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
    """Give the lengths of the axes outside the plane, the slowest first."""
    header, positions = file.hdr, 0
    if header.img_type == _WITH_POSITIONS and not FORMER.get():  # in 16 bits or in 32
        positions = next(filter(None, (file.values(k, 1, _POSITIONS_AT).item() for k in "hi")), 0)
    sizes = {"P": positions if 0 < positions <= header.n_sections else 1}
    sizes |= {"T": header.nt % 2**16 or 1, "C": max(header.nc, 1)}
    sizes["Z"], rest = divmod(header.n_sections, sizes["P"] * sizes["T"] * sizes["C"])
    if rest:
        raise ValueError(f"its {header.n_sections} planes do not divide into frames and channels")
    orders = _ORDERS.split()[: 3 if FORMER.get() else None]
    return {c: sizes[c] for c in orders[header.img_seq if 0 < header.img_seq < len(orders) else 0]}


def _with_visits(grid: Grid, places: Array, field: float) -> Grid:
    """Take frames for positions if the stage goes round them, which is all that old files say."""
    frames = places[list(grid.along("T").values())]
    count = next((k for k, x in enumerate(frames) if k and max(abs(x - frames[0])) < field), 0)
    count, at, shape = count or len(frames), grid.axes.index("T"), grid.keys.shape
    is_round = np.all(abs(frames - np.resize(frames[:count], frames.shape)) < field)
    if not is_round or shape[at] % count or shape[grid.axes.index("P")] > 1 or FORMER.get():
        return grid
    keys = grid.keys.reshape(*shape[:at], -1, count, *shape[at + 1 :])
    return Grid(keys, grid.axes.replace("T", "TP"))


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
    whole = Grid.filled(_sizes(file), range(there))
    grids = list(_with_visits(whole, records[:, 2:4], header.dx * header.width / 2).split("P"))
    # Its rows start at the bottom.
    top, down = (0, row) if FORMER.get() else (row * (header.height - 1), -row)
    raw = RawPlanes(path, (header.height, header.width), dtype, (down, dtype.itemsize))
    # Seven digits are all that its 32-bit floats mean.
    steps = {c: f"{size:.7g}" for c, size in zip("XYZ", file.voxel_size, strict=True)}
    waves = [getattr(header, f"wave{k + 1}", 0) for k in range(max(header.nc, 1))]
    found = []
    for number, grid in ((k, grid) for k, grid in enumerate(grids, 1) if not grid.is_empty):
        step, notes = timing({t: records[key, _TIME] for t, key in grid.along("T").items()})
        if header.img_type == _MULTIPOSITION and len(grids) == 1:
            notes += ("Its frames may be stage positions, which the file does not tell apart.",)
        stage = records[grid.keys.flat[0], _STAGE]
        series = assemble(
            path,
            grid,
            plane,
            dtype,
            lambda key, window: raw(start + key * row * header.height + top, window),
            kind="dv",
            name=f"position {number}" * (len(grids) > 1),
            scales=micrometres(**steps) | step,
            channel_names=tuple(map(wavelength_name, waves)),
            stage=dict(zip("XYZ", map(float, stage), strict=True)) if stage.any() else {},
            notes=notes,
        )
        found.append(series)
    return Contents(found, there, len(grids))
