"""Small controls, and ways to lay them out."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import (
    QCheckBox,
    QFormLayout,
    QFrame,
    QHBoxLayout,
    QLabel,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

from scap_napari._gui.messages import errors_shown


def button(text: str, tip: str, action: Callable[[], object]) -> QPushButton:
    """Make a button whose errors become messages."""

    def act() -> None:
        with errors_shown():
            action()

    made = QPushButton(text)
    made.setToolTip(tip)
    made.clicked.connect(act)
    return made


def checkbox(text: str, tip: str, checked: bool = False) -> QCheckBox:
    made = QCheckBox(text)
    made.setToolTip(tip)
    made.setChecked(checked)
    return made


def plain_label(text: str = "") -> QLabel:
    """Make a label that wraps, never widens the panel, and never reads its text as HTML."""
    label = QLabel(text)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setWordWrap(True)
    policy = label.sizePolicy()
    policy.setHorizontalPolicy(QSizePolicy.Policy.Ignored)
    label.setSizePolicy(policy)
    return label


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


def row(*widgets: QWidget, stretch: QWidget | None = None) -> QWidget:
    made = QWidget()
    layout = QHBoxLayout(made)
    layout.setContentsMargins(0, 0, 0, 0)
    for widget in widgets:
        layout.addWidget(widget, int(widget is stretch))
    return made


def column(*widgets: QWidget, stretch: QWidget | None = None, into: QWidget | None = None) -> QWidget:
    """Stack widgets. Spare height goes to `stretch`, or else below them."""
    made = QWidget() if into is None else into
    layout = QVBoxLayout(made)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for widget in widgets:
        layout.addWidget(widget, int(widget is stretch))
    if stretch is None:
        layout.addStretch()
    return made


def form(rows: Sequence[tuple[Any, QWidget]], into: QWidget) -> QFormLayout:
    """Put a caption before each control."""
    layout = QFormLayout(into)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setVerticalSpacing(4)
    layout.setLabelAlignment(Qt.AlignmentFlag.AlignLeft)
    layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    for caption, control in rows:
        layout.addRow(caption, control)
    return layout


def scrolling(content: QWidget, into: QScrollArea | None = None) -> QScrollArea:
    area = QScrollArea() if into is None else into
    area.setWidget(content)
    area.setWidgetResizable(True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    return area


def deferred(owner: QWidget, action: Callable[[], None]) -> QTimer:
    """Make a timer that, however often it is started, acts once when the pending events are done."""
    timer = QTimer(owner)
    timer.setSingleShot(True)
    timer.timeout.connect(action)
    return timer
