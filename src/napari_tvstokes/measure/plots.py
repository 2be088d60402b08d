"""Plots for the panel and the report alike. Matplotlib is loaded when one is drawn."""

import io
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.disk import replacing
from ..noise.estimate import Points
from ..noise.model import NoiseModel
from ..solver.progress import Progress

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PICTURE_SUFFIXES = ".svg", ".png"
_PRINT_DPI, _MOST_STACKED = 300, 12
_SVG: Any = {"svg.fonttype": "none", "svg.hashsalt": "tvstokes"}  # text stays text; runs repeat


class Plot(NamedTuple):
    """A way to draw into a figure."""

    draw: Callable[["Figure"], object]
    size: tuple[float, float] = (3.6, 2.6)  # in inches

    def figure(self, scale: float = 1.0) -> "Figure":
        """Draw it, with so many times the room."""
        from matplotlib.figure import Figure

        figure = Figure((scale * self.size[0], scale * self.size[1]), layout="constrained")
        self.draw(figure)
        return figure

    def save(self, path: Path) -> None:
        """Write it as SVG or PNG."""
        from matplotlib import rc_context

        if (suffix := path.suffix.lower()) not in PICTURE_SUFFIXES:
            raise ValueError(f"A figure is saved as .svg or .png, not as {path.name}.")
        with replacing(path) as draft, rc_context(_SVG):
            self.figure(max(5.4 / self.size[0], 1)).savefig(
                draft, format=suffix[1:], dpi=_PRINT_DPI
            )

    def inline_svg(self) -> str:
        """Return it as an element of a page, without the addresses that name its namespaces."""
        from matplotlib import rc_context

        with rc_context(_SVG):
            self.figure().savefig(text := io.StringIO(), format="svg")
        return re.sub(
            r'(?s)^.*?(?=<svg)|<metadata>.*?</metadata>| xmlns\S*="[^"]*"', "", text.getvalue()
        )


def noise_plot(points: Points | None, model: NoiseModel | None) -> Plot | None:
    """Draw what was measured as dots, and the model that is used as a line; or nothing."""
    if points is None or not np.isfinite([points.level, points.variance]).all():
        return None

    def draw(figure: "Figure") -> None:
        axes = figure.add_subplot(xlabel="brightness", ylabel="variance")
        axes.plot(points.level, points.variance, "o", markersize=4, label="measured")
        if model is not None:
            ends = np.array(axes.get_xlim())
            axes.plot(ends, model.gain * ends + model.offset, label="used")
        axes.set_ylim(bottom=0)
        axes.legend(frameon=False)

    return Plot(draw)


def gap_plot(history: Sequence[Progress]) -> Plot | None:
    """Draw how a solve came near its minimum."""
    steps = [step for step in history if step.iteration and step.energy and step.gap > 0]

    def draw(figure: "Figure") -> None:
        axes = figure.add_subplot(xlabel="iteration", ylabel="duality gap, %", yscale="log")
        axes.plot([s.iteration for s in steps], [100 * s.gap / s.energy for s in steps], ".-")

    return Plot(draw, (3.6, 1.9)) if steps else None


def line_plot(columns: Mapping[str, Array], y_name: str) -> Plot:
    """Draw each further column against the first."""
    (x_name, x), *curves = columns.items()

    def draw(figure: "Figure") -> None:
        axes = figure.add_subplot(xlabel=x_name, ylabel=y_name)
        for name, y in curves:
            axes.plot(x, y, "o-", label=name)
        axes.legend(frameon=False)

    return Plot(draw)


def region_plot(curves: Mapping[int, Array], x_name: str, y_name: str) -> Plot:
    """Draw each region's places, raw and denoised values: one above the other, unless very many."""
    count = len(curves) if len(curves) <= _MOST_STACKED else 1

    def draw(figure: "Figure") -> None:
        rows = figure.subplots(count, sharex=True, squeeze=False)[:, 0]
        for number, (label, (x, raw, denoised)) in enumerate(curves.items()):
            axes = rows[number % count]
            axes.plot(x, raw, color="0.65", linewidth=1.6, zorder=1)
            axes.plot(x, denoised, color=f"C{number}" if number % 10 != 7 else "k", linewidth=0.9)
            axes.spines[["top", "right"]].set_visible(False)
            if count > 1:
                axes.set_title(f"region {label}", loc="right", y=0.85, pad=0, fontsize="small")
        rows[-1].set_xlabel(x_name, parse_math=False)
        figure.supylabel(y_name, fontsize="medium")
        figure.legend(
            rows[0].lines[:2],
            ("raw", "denoised"),
            loc="outside upper right",
            ncols=2,
            frameon=False,
        )

    return Plot(draw, (3.6, max(2.6, 1 + 0.55 * count)))
