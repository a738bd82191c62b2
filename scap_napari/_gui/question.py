"""A dialog in which a person chooses an answer for each of several things."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QDialog, QDialogButtonBox, QLabel, QWidget

from scap_napari._gui.controls import column, form, plain_label, scrolling


class Question(QDialog):
    """`guesses` pairs each thing with its place among the `choices`. If `then` raises, the dialog says why."""

    def __init__(
        self, parent: QWidget, text: str, guesses: Iterable[tuple[object, int]], choices: Sequence[str], then: Callable
    ) -> None:
        super().__init__(parent)
        self._then = then
        self.setWindowTitle("SCAP")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.text = plain_label(text)
        self.menus: dict[QLabel, QComboBox] = {}
        for thing, guess in guesses:
            caption, menu = QLabel(str(thing)), QComboBox()
            caption.setTextFormat(Qt.TextFormat.PlainText)
            menu.addItems(choices)
            menu.setCurrentIndex(guess)
            self.menus[caption] = menu
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Ok | QDialogButtonBox.StandardButton.Cancel)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        form(list(self.menus.items()), body := QWidget())
        area = scrolling(body)
        column(self.text, area, buttons, stretch=area, into=self).setContentsMargins(10, 10, 10, 10)
        self.resize(440, min(560, 150 + 30 * len(self.menus)))
        self.open()

    def accept(self) -> None:
        try:
            self._then([menu.currentIndex() for menu in self.menus.values()])
        except ValueError as error:
            self.text.setText(str(error))
        else:
            super().accept()
