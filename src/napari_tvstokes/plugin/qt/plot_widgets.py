"""A plot in the panel, which a click enlarges."""

from qtpy.QtCore import QRectF, QSize, Qt
from qtpy.QtGui import QImage, QMouseEvent, QPainter, QPaintEvent
from qtpy.QtWidgets import QDialog, QVBoxLayout, QWidget

from ...measure.plots import Plot

_DOTS_PER_INCH = 86  # at which a plot is as wide as the panel


class PlotView(QWidget):
    """Draws only once it is seen, and takes no room without a plot."""

    def __init__(self, about: str = "") -> None:
        super().__init__()
        self.setToolTip(f"{about} Click to enlarge, zoom or save it.".strip())
        self.setCursor(Qt.CursorShape.PointingHandCursor)
        self.show_plot(None)

    def show_plot(self, plot: Plot | None) -> None:
        """Show another plot."""
        self.plot, self._drawn, self._drawn_for = plot, QImage(), QSize()
        height = round(plot.size[1] * _DOTS_PER_INCH) if plot else 0
        self.setMaximumHeight(height)
        self.setMinimumHeight(height * 3 // 4)  # a section leaves no room for text that wraps
        self.update()

    def sizeHint(self) -> QSize:
        """Ask for the plot's own height."""
        return QSize(0, self.maximumHeight())

    def paintEvent(self, _event: QPaintEvent) -> None:
        """Draw the plot."""
        ratio = self.devicePixelRatioF()
        if self.plot and self._drawn_for != self.size() * ratio:
            from matplotlib.backends.backend_agg import FigureCanvasAgg

            figure = self.plot.figure()
            figure.set_dpi(_DOTS_PER_INCH * ratio)
            figure.set_size_inches(self.width() / _DOTS_PER_INCH, self.height() / _DOTS_PER_INCH)
            self._drawn_for = self.size() * ratio
            pixels, (width, height) = FigureCanvasAgg(figure).print_to_buffer()
            self._drawn = QImage(pixels, width, height, QImage.Format.Format_RGBA8888).copy()
        painter = QPainter(self)
        painter.drawImage(QRectF(self.rect()), self._drawn)
        painter.end()

    def mouseReleaseEvent(self, _event: QMouseEvent | None = None) -> None:
        """Open the plot in a window of its own."""
        from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg, NavigationToolbar2QT

        if self.plot:
            dialog = QDialog(self)
            dialog.setWindowTitle("TV-Stokes")
            dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
            canvas = FigureCanvasQTAgg(self.plot.figure(min(2.5, 7 / self.plot.size[1])))
            layout = QVBoxLayout(dialog)
            layout.addWidget(NavigationToolbar2QT(canvas, dialog))
            layout.addWidget(canvas, 1)
            dialog.show()
