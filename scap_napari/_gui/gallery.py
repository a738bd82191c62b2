"""Thumbnails of one class: its exemplars, and all its objects with the doubtful ones first."""

from collections.abc import Callable, Mapping
from functools import cache, lru_cache
from typing import Any

import napari
from qtpy.QtCore import QAbstractListModel, QModelIndex, QSize, Qt, Signal
from qtpy.QtGui import QIcon, QImage, QPixmap
from qtpy.QtWidgets import QListView, QWidget

from scap_napari._gui.controls import Menu, column, plain_label
from scap_napari._gui.messages import errors_shown
from scap_napari._layers.wording import counted
from scap_napari._teaching.overview import Overview
from scap_napari._teaching.thumbnails import THUMBNAIL, Thumbnailer

MOST_SHOWN = 2000  # Nobody scrolls further, and Qt lays out every row of a list.
KEPT_PICTURES = 500


class Thumbnails(QAbstractListModel):
    """Draws an object only when it scrolls into view."""

    rows: list[int] = []  # noqa: RUF012 (It is replaced, never changed.)

    def fill(self, captions: Mapping[int, str], draw: Callable[[int], QIcon]) -> None:
        self.beginResetModel()
        self.rows, self._captions, self._draw = list(captions), captions, draw
        self.endResetModel()

    def rowCount(self, parent: Any = None) -> int:
        return len(self.rows)

    def data(self, index: QModelIndex, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        if role == Qt.ItemDataRole.DecorationRole:
            return self._draw(self.rows[index.row()])
        return self._captions[self.rows[index.row()]] if role == Qt.ItemDataRole.DisplayRole else None


class Gallery(QWidget):
    picked = Signal(object)  # Rows of the overview.

    def __init__(self, viewer: napari.Viewer) -> None:
        super().__init__()
        self._viewer = viewer
        self.menu = Menu()
        self.heading = plain_label()
        self.exemplars, self.objects = self._strip(), self._strip()
        self.exemplars.setWrapping(False)
        self.exemplars.setFixedHeight(self.exemplars.gridSize().height() + 16)
        self.objects.setToolTip("Click to go to an object, and Shift-click or Ctrl-click to select more.")
        title = plain_label("Exemplars, and how many objects chose each")
        column(self.menu, title, self.exemplars, self.heading, self.objects, stretch=self.objects, into=self)
        self.menu.currentIndexChanged.connect(lambda: self._fill(0))

    def _strip(self) -> QListView:
        view, model = QListView(), Thumbnails(self)
        view.setModel(model)
        view.setViewMode(QListView.ViewMode.IconMode)
        view.setMovement(QListView.Movement.Static)
        view.setResizeMode(QListView.ResizeMode.Adjust)
        view.setSelectionMode(QListView.SelectionMode.ExtendedSelection)
        view.setUniformItemSizes(True)
        view.setIconSize(QSize(THUMBNAIL, THUMBNAIL))
        view.setGridSize(QSize(THUMBNAIL + 4, THUMBNAIL + self.fontMetrics().height() + 8))
        view.selectionModel().selectionChanged.connect(  # type: ignore[union-attr]
            lambda: self.picked.emit([model.rows[index.row()] for index in view.selectedIndexes()])
        )
        return view

    def show_overview(self, overview: Overview, name: str | None) -> None:
        self._overview = overview
        self.menu.fill(overview.classes, overview.classes, name or self.menu.value)
        self._fill(self.objects.verticalScrollBar().value())  # type: ignore[union-attr]

    def _fill(self, scrolled: int) -> None:
        overview, name = self._overview, self.menu.value
        thumbnailer = cache(lambda layer: Thumbnailer(layer, self._viewer))

        @lru_cache(KEPT_PICTURES)
        def draw(row: int) -> QIcon:
            with errors_shown():
                layer, own_row = overview.place_of(row)
                pixels = thumbnailer(layer).picture(own_row).tobytes()
                return QIcon(QPixmap(QImage(pixels, THUMBNAIL, THUMBNAIL, QImage.Format.Format_RGB888).copy()))
            return QIcon()

        members = overview.doubtful_first(overview.names == name)
        shown = members[:MOST_SHOWN]
        captions = {row: "named" if overview.known[row] else f"{overview.confidence[row]:.2f}" for row in shown}
        self.objects.model().fill(captions, draw)  # type: ignore[union-attr]
        self.exemplars.model().fill(overview.exemplars(name).head(MOST_SHOWN).astype(str).to_dict(), draw)  # type: ignore[union-attr]
        self.objects.executeDelayedItemsLayout()
        self.objects.verticalScrollBar().setValue(scrolled)  # type: ignore[union-attr]
        part = f"{len(shown):,} of " if len(shown) < len(members) else ""
        self.heading.setText(f"{part}{counted(len(members), 'object')} and their confidence, doubtful first")
