"""The width of the vectors that the kernels compute on, which follows the processor."""

import os

from llvmlite.binding import get_host_cpu_features
from numba import config


def _host_features() -> str:
    try:
        return str(get_host_cpu_features().flatten()) if config.ENABLE_AVX else ""
    except RuntimeError:  # LLVM cannot tell on every system
        return ""


def _width() -> int:
    """Count the float32 values that a register holds."""
    if forced := os.environ.get("TVSTOKES_LANES"):
        if forced not in ("4", "8", "16"):
            raise ValueError(f"TVSTOKES_LANES must be 4, 8 or 16, not {forced!r}.")
        return int(forced)
    given = config.CPU_FEATURES
    features = (_host_features() if given is None else given).split(",")
    return 16 if "+avx512f" in features else 8 if "+avx" in features else 4


WIDTH = _width()
CACHE_LINE = 16  # in float32 values


def round_up(length: int, multiple: int = WIDTH) -> int:
    """Round up to whole vectors, or to another multiple."""
    return -(-length // multiple) * multiple
