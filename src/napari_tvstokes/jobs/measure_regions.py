"""Measure the regions of an array or a file, with no window."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any
from warnings import warn

import numpy as np

from ..base.source import ImageLike, unmasked_source
from ..base.units import Scale
from ..base.workers import Stop
from ..formats.paths import absolute
from ..formats.series import FileWarning
from ..formats.tables import write_csv
from ..measure.areas import labelled_areas
from ..measure.table import Measurement, TableRow, pixel_sides
from ..options.settings import Settings
from ..stack.cache import CachedStack
from ..stack.denoise import warn_of
from ..stack.planning import fit_stack
from .request import Job
from .safety import refuse_overlap
from .series_plan import plan_series


class RegionTable:
    """What `measure_regions` returns. Each row is a dict, which is measured as you iterate."""

    def __init__(self, measurement: Measurement, inputs: tuple[Path, ...]) -> None:
        self._measurement, self._inputs = measurement, inputs

    def __iter__(self) -> Iterator[TableRow]:
        return self._measurement.rows(Stop())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the rows as they are measured.

        Parameters
        ----------
        path : path
            Of the CSV file. One that exists is replaced once the table is whole.
        """
        refuse_overlap(absolute(path), self._inputs)
        write_csv(absolute(path), self)


def measure_regions(
    image: ImageLike | str | os.PathLike[str],
    labels: ImageLike | str | os.PathLike[str] | None = None,
    *,
    series: int = 1,
    **options: Any,
) -> RegionTable:
    """Denoise an image of any size, and measure its regions before and after.

    Gaps, such as NaN, masked pixels and padding, do not count.

    Parameters
    ----------
    image : array_like or path
        As for `denoise`. A file also gives its axes, units and names.
    labels : array_like of int, or path, optional
        Over Y and X, or over more of the image's last axes, with or without its channels. 0 is the
        background. By default each whole plane is region 1.
    series : int
        Which image of a file, counted from 1.
    **options
        Those of `denoise`, but for `return_field`.

    Returns
    -------
    RegionTable
        A row for each label, channel and plane, with the area, and the mean, sum, peak, orientation
        and coherence, raw and denoised. Orientation is as in `measure_orientation`.

    Examples
    --------
    >>> import numpy as np
    >>> movie = np.random.default_rng(0).poisson(20, (3, 40, 50))
    >>> rows = list(measure_regions(movie, np.tri(40, 50, dtype=int), axes="TYX"))
    >>> [(row["T"], row["pixels"], round(row["mean, denoised"])) for row in rows]
    [(0, 820, 20), (1, 820, 20), (2, 820, 20)]
    """
    asked, name, names, inputs = Settings(**options), "", tuple[str, ...](), tuple[Path, ...]()
    if isinstance(labels, str | os.PathLike):
        stored = Job(absolute(labels)).open()[0]
        labels, inputs = stored.array, stored.files
    if isinstance(image, str | os.PathLike):
        (found,) = Job(absolute(image)).open((series,))
        found, fit = plan_series(found, replace(asked, dtype=asked.dtype or "float32"), Stop())
        source = found.array
        scales = found.scales
        name = Path(image).name
        names = found.channel_names
        inputs += found.files
        for note in found.notes:
            warn(note, FileWarning, stacklevel=2)
    else:
        fit = fit_stack(source := unmasked_source(image), asked)
        scales = dict(zip("YX", map(Scale, fit.plan.fitted.channels[0].spacing[-2:]), strict=True))
    areas_in = labelled_areas(labels, fit.plan.layout)
    warn_of(fit, replace(asked, axes=asked.axes or (fit.plan.layout.axes if name else None)))
    stacks, to_screen = [CachedStack(fit, source)], np.diag(pixel_sides(scales))
    return RegionTable(Measurement(stacks, areas_in, scales, to_screen, name, names), inputs)
