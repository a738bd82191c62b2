"""The plot of cluster count against resolution, where a click picks a level."""

from __future__ import annotations

from typing import Any

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt, Signal
from qtpy.QtGui import QColor, QPainter, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

from scap_core import Scan

HEIGHT = 140
CHOSEN = QColor("#e69f00")
PLATEAU = QColor("#56b4e9")
SNAP = 6  # Screen pixels around a plateau that still count as on it.


class PlateauPlot(QWidget):
    picked = Signal(float)  # A resolution.

    def __init__(self) -> None:
        super().__init__()
        self.scan: Scan | None = None
        self._marked: tuple[float | None, int] = (None, 0)
        self.setFixedHeight(HEIGHT)
        self.setCursor(Qt.CursorShape.PointingHandCursor)
        self.setToolTip("A flat stretch is a number of clusters that the data support. Click to switch to it.")
        self.hide()

    def show_scan(self, scan: Scan | None, resolution: float | None = None, n_clusters: int = 0) -> None:
        """Draw a scan, with a dot at the level that the layers show. A single level leaves nothing to draw."""
        self.scan = scan if scan is not None and len(set(scan.counts)) > 1 else None
        if self.scan is not None and resolution is None:  # The scale was set in another way.
            misses = np.abs(self.scan.counts - n_clusters)
            nearest = self.scan.resolutions[misses == misses.min()]
            resolution = float(nearest[len(nearest) // 2])
        self._marked = (resolution, n_clusters)
        self.setVisible(self.scan is not None)
        self.update()

    def place_of(self, resolution: float, count: float) -> QPointF:
        """Both axes are logarithmic."""
        assert self.scan is not None
        area, ends = self._area(), np.log(self.scan.resolutions[[0, -1]])
        across = np.clip((np.log(resolution) - ends[0]) / (ends[1] - ends[0]), 0, 1)
        fewest, most = self._count_range()
        up = np.log(max(count, fewest) / fewest) / np.log(most / fewest)
        return QPointF(area.left() + across * area.width(), area.bottom() - up * area.height())

    def _count_range(self) -> tuple[int, int]:
        assert self.scan is not None
        counts = [*map(int, self.scan.counts), max(self._marked[1], 1)]
        return min(counts), max(*counts, min(counts) + 1)

    def _area(self) -> QRectF:
        line = self.fontMetrics().height()
        return QRectF(self.rect()).adjusted(2.2 * line, 1.3 * line, -8, -1.3 * line - 4)

    def mousePressEvent(self, event: Any) -> None:
        if self.scan is None or event.button() != Qt.MouseButton.LeftButton:
            return
        x = event.pos().x()

        def distance(low: float, high: float) -> float:
            return max(self.place_of(low, 1).x() - x, x - self.place_of(high, 1).x(), 0)

        plateau = min(self.scan.plateaus, key=lambda one: distance(one.low, one.high), default=None)
        if plateau is not None and distance(plateau.low, plateau.high) <= SNAP:
            self.picked.emit(float(plateau.resolution))
        else:
            self.picked.emit(float(min(self.scan.resolutions, key=lambda one: distance(one, one))))

    def paintEvent(self, event: Any) -> None:
        if self.scan is None:
            return
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            ink = self.palette().color(self.foregroundRole())
            self._draw_axes(painter, ink)
            painter.setPen(QPen(ink, 1))
            painter.drawPolyline(QPolygonF(list(map(self.place_of, self.scan.resolutions, self.scan.counts))))
            self._draw_plateaus(painter, ink)
            resolution, count = self._marked
            if resolution:
                painter.setPen(QPen(ink, 1))
                painter.setBrush(CHOSEN)
                painter.drawEllipse(self.place_of(resolution, count), 4.5, 4.5)

    def _draw_axes(self, painter: QPainter, ink: QColor) -> None:
        area, line = self._area(), self.fontMetrics().height()
        faint = QColor(ink)
        faint.setAlphaF(0.6)
        painter.setPen(QPen(faint, 1))
        frame = area.adjusted(-4, 0, 0, 4)
        painter.drawPolyline(QPolygonF([frame.topLeft(), frame.bottomLeft(), frame.bottomRight()]))
        below = QRectF(area.left(), frame.bottom() + 1, area.width(), line)
        painter.drawText(below, Qt.AlignmentFlag.AlignLeft, "coarse")
        painter.drawText(below, Qt.AlignmentFlag.AlignHCenter, "resolution")
        painter.drawText(below, Qt.AlignmentFlag.AlignRight, "fine")
        painter.drawText(QRectF(0, 0, self.width(), line), Qt.AlignmentFlag.AlignLeft, "clusters")
        for count, y in zip(self._count_range(), (area.bottom(), area.top() + line / 3), strict=True):
            painter.drawText(QRectF(0, y - line / 2, frame.left() - 3, line), Qt.AlignmentFlag.AlignRight, str(count))

    def _draw_plateaus(self, painter: QPainter, ink: QColor) -> None:
        assert self.scan is not None
        line = self.fontMetrics().height()
        written: list[QRectF] = []
        for plateau in self.scan.plateaus:
            start, end = (self.place_of(edge, plateau.n_clusters) for edge in (plateau.low, plateau.high))
            color = QColor(PLATEAU)
            color.setAlphaF(0.45 + 0.55 * plateau.stability / (self.scan.plateaus[0].stability or 1))
            painter.setPen(QPen(color, 5, Qt.PenStyle.SolidLine, Qt.PenCapStyle.RoundCap))
            painter.drawLine(start, end + QPointF(0.1, 0))
            text = str(plateau.n_clusters)
            width = self.fontMetrics().horizontalAdvance(text) + 4
            box = QRectF((start.x() + end.x() - width) / 2, start.y() - line - 4, width, line)
            if not any(box.intersects(other) for other in written):  # The steadier plateau keeps its number.
                written.append(box)
                painter.setPen(ink)
                painter.drawText(box, Qt.AlignmentFlag.AlignCenter, text)
