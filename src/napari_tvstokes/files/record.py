"""The record of a run, which each output holds."""

from collections.abc import Sequence
from typing import Any

from .. import __version__
from ..stack.plan import Plan
from .series import Series
from .settings_file import to_json

Record = dict[str, Any]

FORMAT = 2
SOFTWARE = "napari-tvstokes"
RECORD_KEY = "tvstokes"  # of the zarr attribute and the PNG text
RECORD_TAG = 37395  # ImageHistory, from TIFF/EP


def make_record(
    planned: Sequence[tuple[Series, Plan]], gaps: Sequence[float], run: dict[str, Any]
) -> Record:
    """Describe a run: for each series all that was chosen, and what the user was warned of."""
    described = [
        {
            "name": series.name,
            "settings": to_json(plan.settings),
            "worst_relative_gap": gap,
            "warnings": list(series.notes),
        }
        for (series, plan), gap in zip(planned, gaps, strict=True)
    ]
    software = {"software": SOFTWARE, "version": __version__}
    return {"format": FORMAT, **software, "series": described, "run": run}
