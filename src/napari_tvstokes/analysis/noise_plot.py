"""The noise's variance against brightness, as a small SVG picture."""

import numpy as np

from ..noise.model import NoiseModel
from ..noise.variance import Points

_WIDTH, _HEIGHT = 260, 180
_LEFT, _RIGHT, _TOP, _BOTTOM = 58, 248, 12, 146


def noise_plot(points: Points | None, model: NoiseModel | None, ink: str = "#555") -> str:
    """Draw what was measured as dots, and the model that is used as a line. Empty without dots."""
    if points is None or not np.isfinite([points.level, points.variance]).all():
        return ""
    ends = np.array([points.level.min(), points.level.max()])
    ends += np.array([-0.05, 0.05]) * (np.ptp(ends) or np.sqrt(points.variance.max()) or 1)
    line = np.zeros(0) if model is None else model.gain * ends + model.offset
    top = 1.1 * max(points.variance.max(), *line, 1e-300)

    def x(level: float) -> str:
        return f"{_LEFT + (level - ends[0]) / np.ptp(ends) * (_RIGHT - _LEFT):.1f}"

    def y(variance: float) -> str:
        return f"{_BOTTOM - variance / top * (_BOTTOM - _TOP):.1f}"

    def label(words: str, across: object, down: object, anchor: str, turn: str = "") -> str:
        return f'<text x="{across}" y="{down}" text-anchor="{anchor}" {turn}>{words}</text>'

    middle = (_TOP + _BOTTOM) // 2
    parts = [
        f'<path d="M{_LEFT} {_TOP}V{_BOTTOM}H{_RIGHT}" fill="none" stroke="{ink}"/>',
        label(f"{ends[0]:.4g}", _LEFT, _BOTTOM + 14, "start"),
        label(f"{ends[1]:.4g}", _RIGHT, _BOTTOM + 14, "end"),
        label("brightness", (_LEFT + _RIGHT) // 2, _BOTTOM + 26, "middle"),
        label("0", _LEFT - 4, _BOTTOM, "end"),
        label(f"{float(f'{top:.3g}'):g}", _LEFT - 4, _TOP + 8, "end"),
        label("variance", 44, middle, "middle", f'transform="rotate(-90 44 {middle})"'),
    ]
    if model is not None and line.max() > 0:
        start = max(ends[0], -model.offset / model.gain) if model.gain else ends[0]
        path = f"M{x(start)} {y(max(line[0], 0))}L{x(ends[1])} {y(line[1])}"
        parts.append(f'<path d="{path}" stroke="#d95f02" stroke-width="2"/>')
    dots = zip(points.level, points.variance, strict=True)
    parts += [f'<circle cx="{x(a)}" cy="{y(b)}" r="2.5" fill="#2a8fd4"/>' for a, b in dots]
    return (
        f'<svg width="{_WIDTH}" height="{_HEIGHT}" font-size="11" font-family="sans-serif" '
        f'fill="{ink}"><title>Variance against brightness</title>{"".join(parts)}</svg>'
    )
