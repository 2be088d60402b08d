"""Small plots: those that the report has too, and the duality gap against the iteration."""

import math

from qtpy.QtCore import QPointF, QRectF, QSizeF, Qt
from qtpy.QtGui import QColor, QPainter, QPaintEvent, QPen, QPolygonF
from qtpy.QtSvg import QSvgRenderer
from qtpy.QtWidgets import QWidget

from ...measure.plots import INK
from ...solver.methods import DEFAULT_TOL
from ...solver.progress import Progress

_DECADES = 4


class SvgPlot(QWidget):
    """Shows a plot as the report does, and takes no room without one."""

    def __init__(self, svg: str = "", tooltip: str = "") -> None:
        super().__init__()
        self.setToolTip(tooltip)
        self.svg = ""
        if svg:
            self.show_svg(svg)
        else:
            self.hide()

    def show_svg(self, svg: str) -> None:
        """Show another plot."""
        self.svg = svg
        self.setFixedHeight(QSvgRenderer(svg.encode()).defaultSize().height() if svg else 0)
        if self.parent() is not None:  # or it would open as a window
            self.setVisible(bool(svg))
        self.update()

    def paintEvent(self, _event: QPaintEvent) -> None:
        """Draw the plot."""
        svg = self.svg.replace(INK, self.palette().windowText().color().name())
        renderer, painter = QSvgRenderer(svg.encode()), QPainter(self)
        renderer.render(painter, QRectF(QPointF(), QSizeF(renderer.defaultSize())))
        painter.end()


class GapPlot(QWidget):
    """Draws in the theme's text colour, with a line that shows on dark and on light."""

    def __init__(self) -> None:
        super().__init__()
        self.gaps: list[float] = []
        self.setFixedHeight(100)
        self.setToolTip("How far each step can still be from the exact solution, at most.")

    def set_history(self, history: tuple[Progress, ...]) -> None:
        """Plot a solve."""
        self.gaps = [step.gap / step.energy for step in history if step.iteration and step.energy]
        self.update()

    def paintEvent(self, _event: QPaintEvent) -> None:
        """Draw the plot."""
        painter = QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        ink = self.palette().windowText().color()
        area = QRectF(self.rect()).adjusted(44, 8, -6, -20)

        def height(gap: float) -> float:
            return (
                area.top() - area.height() * math.log10(min(max(gap, 10**-_DECADES), 1)) / _DECADES
            )

        for gap, style in ((1, Qt.PenStyle.DotLine), (DEFAULT_TOL, Qt.PenStyle.DashLine)):
            painter.setPen(QPen(ink, 0.7, style))
            painter.drawLine(QPointF(area.left(), height(gap)), QPointF(area.right(), height(gap)))
            painter.drawText(QPointF(2, height(gap) + 4), f"{100 * gap:g}%")
        caption = (
            f"Gap {self.gaps[-1]:.3%} after {len(self.gaps)} steps"
            if self.gaps
            else "Nothing solved yet"
        )
        painter.drawText(QPointF(area.left(), self.height() - 4), caption)
        step = area.width() / max(len(self.gaps) - 1, 1)
        points = [QPointF(area.left() + k * step, height(gap)) for k, gap in enumerate(self.gaps)]
        painter.setPen(QPen(QColor("#2e9be6"), 2))
        painter.drawPolyline(QPolygonF(points))
        painter.end()
