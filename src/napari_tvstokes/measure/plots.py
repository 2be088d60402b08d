"""Small plots as SVG, for the panel and the report alike."""

from collections.abc import Mapping, Sequence
from html import escape

import numpy as np

from ..base.arrays import Array
from ..noise.estimate import Points
from ..noise.model import NoiseModel
from .tensors import orientation_colours

INK = "currentColor"  # stands for the colour of the text around a plot
_WIDTH, _HEIGHT = 260, 180
_LEFT, _RIGHT, _TOP, _BOTTOM = 58, 248, 16, 146
_BLUE, _ORANGE = "#2a8fd4", "#d95f02"


def _label(words: str, across: float, down: float, anchor: str, more: str = "") -> str:
    return f'<text x="{across}" y="{down}" text-anchor="{anchor}" {more}>{escape(words)}</text>'


def _svg(title: str, parts: Sequence[str], height: int = _HEIGHT) -> str:
    return (
        f'<svg width="{_WIDTH}" height="{height}" font-size="11" font-family="sans-serif" '
        f'fill="{INK}"><title>{escape(title)}</title>{"".join(parts)}</svg>'
    )


def _hex(colour: Array) -> str:
    return "#" + np.rint(255 * colour[:3]).astype(np.uint8).tobytes().hex()


class _Axes:
    """A frame with labels, which takes data to the picture's coordinates."""

    def __init__(self, x_name: str, x_ends: Array, y_name: str, y_ends: Array) -> None:
        self._x, self._y, middle = x_ends, y_ends, (_TOP + _BOTTOM) // 2
        self.title = f"{y_name[0].upper()}{y_name[1:]} against {x_name}"
        self.parts = [
            f'<path d="M{_LEFT} {_TOP}V{_BOTTOM}H{_RIGHT}" fill="none" stroke="{INK}"/>',
            _label(f"{x_ends[0]:.4g}", _LEFT, _BOTTOM + 14, "start"),
            _label(f"{x_ends[1]:.4g}", _RIGHT, _BOTTOM + 14, "end"),
            _label(f"{x_ends.mean():.4g}", (_LEFT + _RIGHT) // 2, _BOTTOM + 14, "middle"),
            _label(x_name, (_LEFT + _RIGHT) // 2, _BOTTOM + 26, "middle"),
            _label(f"{float(f'{y_ends[0]:.4g}'):g}", _LEFT - 4, _BOTTOM, "end"),
            _label(f"{float(f'{y_ends[1]:.4g}'):g}", _LEFT - 4, _TOP + 8, "end"),
            _label(y_name, 44, middle, "middle", f'transform="rotate(-90 44 {middle})"'),
        ]

    def places(self, x: Array, y: Array) -> list[tuple[float, float]]:
        """Return the points that are finite."""
        across = np.interp(x, self._x, (_LEFT, _RIGHT)).round(1)
        down = np.interp(y, self._y, (_BOTTOM, _TOP)).round(1)
        return [
            pair
            for pair in zip(across.tolist(), down.tolist(), strict=True)
            if np.isfinite(pair).all()
        ]

    def line(self, x: Array, y: Array, colour: str, width: float) -> None:
        """Join some points."""
        path = "L".join(f"{a} {b}" for a, b in self.places(x, y))
        self.parts.append(
            f'<path d="M{path}" fill="none" stroke="{colour}" stroke-width="{width}"/>'
        )


def noise_plot(points: Points | None, model: NoiseModel | None) -> str:
    """Draw what was measured as dots, and the model that is used as a line. Empty without dots."""
    if points is None or not np.isfinite([points.level, points.variance]).all():
        return ""
    ends = np.array([points.level.min(), points.level.max()])
    ends += np.array([-0.05, 0.05]) * (np.ptp(ends) or np.sqrt(points.variance.max()) or 1)
    line = np.zeros(0) if model is None else model.gain * ends + model.offset
    top = float(f"{1.1 * max(points.variance.max(), *line, 1e-300):.3g}")
    axes = _Axes("brightness", ends, "variance", np.array([0, top]))
    if model is not None and line.max() > 0:
        start = max(ends[0], -model.offset / model.gain) if model.gain else ends[0]
        axes.line(np.array([start, ends[1]]), line, _ORANGE, 2)
    dots = axes.places(points.level, points.variance)
    circles = [f'<circle cx="{x}" cy="{y}" r="2.5" fill="{_BLUE}"/>' for x, y in dots]
    return _svg(axes.title, axes.parts + circles)


def line_plot(columns: Mapping[str, Array], y_name: str) -> str:
    """Draw the second and third column against the first."""
    (x_name, x), *curves = columns.items()
    values = np.concatenate([y[np.isfinite(y)] for _, y in curves])
    y_ends = np.array([values.min(), values.max()] if values.size else [0, 1])
    axes = _Axes(x_name, x[[0, -1]], y_name, y_ends)
    looks = (_BLUE, 1, _LEFT, "start"), (_ORANGE, 1.6, _RIGHT, "end")
    for (name, y), (colour, width, at, anchor) in zip(curves, looks, strict=True):
        axes.line(x, y, colour, width)
        axes.parts.append(_label(name, at, _TOP - 5, anchor, f'fill="{colour}"'))
    return _svg(axes.title, axes.parts)


def orientation_histogram(degrees: Array, shares: Array) -> str:
    """Draw a bar for each orientation, in the colour that its lines have."""
    top = np.ceil(100 * shares.max()) or 1
    axes = _Axes("orientation, degrees", np.array([0, 180]), "share, %", np.array([0, top]))
    width = (_RIGHT - _LEFT) / len(degrees)
    bars = zip(axes.places(degrees, 100 * shares), orientation_colours(degrees), strict=True)
    for (x, y), colour in bars:
        stroke = f'stroke="{_hex(colour)}" stroke-width="{width:.2f}"'
        axes.parts.append(f'<path d="M{x} {_BOTTOM}V{y}" {stroke}/>')
    return _svg(axes.title, axes.parts)


def orientation_key() -> str:
    """Draw a fan of lines, each in the colour of its orientation."""
    degrees, (x, y) = np.arange(0, 181, 15), (_WIDTH // 2, 60)
    parts = [_label("0°", x + 48, y, "start"), _label("180°", x - 48, y, "end")]
    parts.append(_label("90°", x, y - 48, "middle"))
    for angle, colour in zip(np.radians(degrees), orientation_colours(degrees), strict=True):
        start, end = (f"{x + r * np.cos(angle):.1f} {y - r * np.sin(angle):.1f}" for r in (14, 44))
        parts.append(f'<path d="M{start}L{end}" stroke="{_hex(colour)}" stroke-width="3"/>')
    return _svg("The colour of each orientation", parts, y + 6)
