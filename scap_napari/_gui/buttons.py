"""Buttons, and rows of them."""

from __future__ import annotations

from collections.abc import Callable

from qtpy.QtWidgets import QHBoxLayout, QPushButton, QWidget

from scap_napari._gui.messages import errors_shown


def button(text: str, tip: str, action: Callable[[], None]) -> QPushButton:
    """Make a button whose errors become notifications."""

    def act() -> None:
        with errors_shown():
            action()

    made = QPushButton(text)
    made.setToolTip(tip)
    made.clicked.connect(act)
    return made


def fold(title: str, content: QWidget) -> QPushButton:
    """Make a button that shows and hides `content`, which starts hidden."""

    def show(opened: bool) -> None:
        made.setText(f"{'▾' if opened else '▸'} {title}")
        content.setVisible(opened)

    made = QPushButton()
    made.setCheckable(True)
    made.setStyleSheet("text-align: left; background: transparent; padding-left: 2px")
    made.toggled.connect(show)
    show(False)
    return made


def row(*widgets: QWidget, stretch: QWidget | None = None) -> QHBoxLayout:
    layout = QHBoxLayout()
    for widget in widgets:
        layout.addWidget(widget, int(widget is stretch))
    return layout
