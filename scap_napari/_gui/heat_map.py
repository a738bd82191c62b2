"""The mean of each channel or feature in each class."""

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex
from qtpy.QtCore import Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QTableWidget, QTableWidgetItem, QWidget

from scap_napari._gui.controls import checkbox, column, plain_label
from scap_napari._measure.intensities import MEAN
from scap_napari._teaching.overview import Overview, class_means, short

FULL_COLOR = 1.5  # The z-score at which the scale ends.
TITLE_WIDTH = 160  # Screen pixels. Longer titles would push the classes out of view.


class HeatMap(QWidget):
    """A table rather than a plot, so that it scrolls through a hundred features and takes names in any script."""

    def __init__(self, overview: Overview) -> None:
        super().__init__()
        self._overview = overview
        self.all_features = checkbox("All features", "Show every ticked feature, and not only each channel's mean.")
        self.table = QTableWidget()
        self.table.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.table.setSelectionMode(QTableWidget.SelectionMode.NoSelection)
        self.table.verticalHeader().setMaximumWidth(TITLE_WIDTH)  # type: ignore[union-attr]
        key = plain_label(f"Class means. Red is above the mean of all objects and blue below, up to {FULL_COLOR} SD.")
        column(self.all_features, self.table, key, stretch=self.table, into=self)
        self.all_features.toggled.connect(lambda: self.show_overview(self._overview))

    def show_overview(self, overview: Overview) -> None:
        self._overview = overview
        has_channels = any(name in overview.titles and str(name).startswith(MEAN) for name in overview.features)
        self.all_features.setVisible(has_channels)
        means, scores = class_means(overview, has_channels and not self.all_features.isChecked())
        self.table.setRowCount(len(means))
        self.table.setColumnCount(len(overview.classes))
        self.table.setVerticalHeaderLabels([overview.titles.get(name, str(name)) for name in means.index])
        self.table.setHorizontalHeaderLabels(overview.classes)
        for (feature, name), score in np.ndenumerate(np.nan_to_num(scores.to_numpy(dtype=float)) / FULL_COLOR):
            item = QTableWidgetItem(short(means.iat[feature, name]))
            item.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
            item.setBackground(QColor(to_hex(colormaps["RdBu_r"](0.5 + score / 2))))
            item.setForeground(QColor("white" if abs(score) > 0.6 else "black"))
            self.table.setItem(feature, name, item)
        self.table.resizeColumnsToContents()
        self.table.resizeRowsToContents()
