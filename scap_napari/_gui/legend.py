"""The clusters, with their colours and counts."""

from collections import Counter

from qtpy.QtCore import QSignalBlocker, QSize, Qt, Signal
from qtpy.QtGui import QColor, QIcon, QPixmap
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QSizePolicy, QTreeWidget, QTreeWidgetItem

from scap_napari._teaching.overview import Overview

MIN_ROWS, MAX_ROWS = 2, 8


class Legend(QTreeWidget):
    renamed = Signal(str, str)

    def __init__(self) -> None:
        super().__init__()
        self.names: list[str] = []
        self.setHeaderLabels(["Cluster", "Objects", "Named"])
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        self.setRootIsDecorated(False)
        self.setUniformRowHeights(True)
        self.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.setToolTip("Double-click a cluster to name it. 'Named' counts the objects that teach it.")
        header = self.header()
        assert header is not None
        header.setStretchLastSection(False)
        header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        header.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.itemDoubleClicked.connect(lambda item: self.editItem(item, 0))
        self.itemChanged.connect(self._on_edit)

    @property
    def current(self) -> str | None:
        rows = [self.indexOfTopLevelItem(item) for item in self.selectedItems()]
        return self.names[rows[0]] if rows else None

    def choose(self, name: str | None) -> None:
        if name in self.names:
            self.setCurrentItem(self.topLevelItem(self.names.index(name)))

    def show_overview(self, overview: Overview) -> None:
        counts, named = Counter(overview.names), Counter(overview.names[overview.known == overview.names])
        current = self.current
        with QSignalBlocker(self):
            self.clear()
            self.names = overview.classes
            self.addTopLevelItems([_row(name, overview.colors[name], counts[name], named[name]) for name in self.names])
            self.choose(current)
        self.updateGeometry()

    def sizeHint(self) -> QSize:
        rows = min(max(len(self.names), MIN_ROWS), MAX_ROWS) + 1.7  # With the header.
        return QSize(0, round(rows * max(self.sizeHintForRow(0), self.fontMetrics().height())))

    minimumSizeHint = sizeHint

    def _on_edit(self, item: QTreeWidgetItem) -> None:
        old, new = self.names[self.indexOfTopLevelItem(item)], item.text(0).strip()
        with QSignalBlocker(self):
            item.setText(0, old)  # The layer's table decides what is shown.
        if new and new != old:
            self.renamed.emit(old, new)


def _row(name: str, color: str, count: int, named: int) -> QTreeWidgetItem:
    item = QTreeWidgetItem([name, f"{count:,}", f"{named:,}" if named else ""])
    item.setFlags(item.flags() | Qt.ItemFlag.ItemIsEditable)
    swatch = QPixmap(12, 12)
    swatch.fill(QColor(color))
    icon = QIcon(swatch)
    icon.addPixmap(swatch, QIcon.Mode.Selected)  # Or the highlight would tint it.
    item.setIcon(0, icon)
    for column in (1, 2):
        item.setTextAlignment(column, Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
    return item
