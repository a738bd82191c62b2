"""Lists and menus that can be refilled without losing the user's choice."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any

from qtpy.QtCore import QSignalBlocker, Qt
from qtpy.QtWidgets import QComboBox, QListWidget, QListWidgetItem, QSizePolicy


class Menu(QComboBox):
    """A drop-down of Python objects."""

    def __init__(self) -> None:
        super().__init__()
        self._values: list[Any] = []
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)

    @property
    def value(self) -> Any:
        return self._values[self.currentIndex()] if self._values else None

    def fill(self, values: Sequence[Any], texts: Sequence[str], chosen: Any) -> None:
        with QSignalBlocker(self):
            self.clear()
            self.addItems(texts)
            self._values = list(values)
            self.choose(chosen)

    def choose(self, value: Any) -> None:
        if value in self._values:
            self.setCurrentIndex(self._values.index(value))


class ShortList(QListWidget):
    """A list of Python objects that is as tall as its rows, up to a limit."""

    def __init__(self, max_rows: int, min_rows: int = 1) -> None:
        super().__init__()
        self.values: list[Any] = []
        self._min_rows, self._max_rows = min_rows, max_rows
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setMinimumWidth(80)

    def fill(self, values: Sequence[Any], texts: Sequence[str]) -> None:
        with QSignalBlocker(self):
            if texts != [item.text() for item in self.entries()]:  # Otherwise the scroll position can stay.
                self.clear()
                self.addItems(texts)
            self.values = list(values)

    def entries(self) -> list[QListWidgetItem]:
        return [item for row in range(self.count()) if (item := self.item(row)) is not None]

    def fit(self) -> None:
        rows = min(max(self.count(), self._min_rows), self._max_rows + 0.5)  # Half a row shows that there are more.
        height = self.sizeHintForRow(0) if self.count() else self.fontMetrics().height()
        self.setFixedHeight(round(rows * height) + 2 * self.frameWidth() + 2)

    def selected(self) -> list[Any]:
        return [value for value, item in zip(self.values, self.entries(), strict=True) if item.isSelected()]

    def select(self, chosen: Collection[Any]) -> None:
        with QSignalBlocker(self):
            for value, item in zip(self.values, self.entries(), strict=True):
                item.setSelected(value in chosen)

    def ticked(self) -> list[Any]:
        pairs = zip(self.values, self.entries(), strict=True)
        return [value for value, item in pairs if item.checkState() == Qt.CheckState.Checked]

    def tick(self, chosen: Collection[Any]) -> None:
        with QSignalBlocker(self):
            for value, item in zip(self.values, self.entries(), strict=True):
                item.setCheckState(Qt.CheckState.Checked if value in chosen else Qt.CheckState.Unchecked)

    def showEvent(self, event: Any) -> None:
        self.fit()  # Only now do rows have the height that napari's style gives them.
        super().showEvent(event)
