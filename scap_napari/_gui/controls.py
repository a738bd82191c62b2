"""Small controls, and ways to lay them out."""

from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any

from qtpy import QtWidgets
from qtpy.QtCore import QSignalBlocker, Qt, QTimer
from qtpy.QtWidgets import QCheckBox, QComboBox, QDialog, QDialogButtonBox, QLabel, QPushButton, QSizePolicy, QWidget

from scap_napari._gui.messages import errors_shown


def button(text: str, tip: str, action: Callable[[], object]) -> QPushButton:
    """Make a button whose errors become messages."""

    def act() -> None:
        with errors_shown():
            action()

    return QPushButton(text, toolTip=tip, clicked=act)  # type: ignore[call-overload]


def checkbox(text: str, tip: str, checked: bool = False) -> QCheckBox:
    return QCheckBox(text, toolTip=tip, checked=checked)  # type: ignore[call-overload]


def plain_label(text: str = "") -> QLabel:
    """Make a label that wraps, never widens the panel, and never reads its text as HTML."""
    label = QLabel(text, textFormat=Qt.TextFormat.PlainText, wordWrap=True)  # type: ignore[call-overload]
    policy = label.sizePolicy()
    policy.setHorizontalPolicy(QSizePolicy.Policy.Ignored)
    label.setSizePolicy(policy)
    return label


def fold(title: str, content: QWidget) -> QPushButton:
    """Make a button that shows and hides `content`, which starts hidden."""

    def show(opened: bool) -> None:
        made.setText(f"{'▾' if opened else '▸'} {title}")
        content.setVisible(opened)

    made = QPushButton(checkable=True, toggled=show)  # type: ignore[call-overload]
    made.setStyleSheet("text-align: left; background: transparent; padding-left: 2px")
    show(False)
    return made


def row(*widgets: QWidget, stretch: QWidget | None = None) -> QWidget:
    made = QWidget()
    layout = QtWidgets.QHBoxLayout(made)
    layout.setContentsMargins(0, 0, 0, 0)
    for widget in widgets:
        layout.addWidget(widget, int(widget is stretch))
    return made


def column(*widgets: QWidget, stretch: QWidget | None = None, into: QWidget | None = None) -> QWidget:
    """Stack widgets. Spare height goes to `stretch`, or else below them."""
    made = QWidget() if into is None else into
    layout = QtWidgets.QVBoxLayout(made)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for widget in widgets:
        layout.addWidget(widget, int(widget is stretch))
    if stretch is None:
        layout.addStretch()
    return made


def form(rows: Sequence[tuple[Any, QWidget]], into: QWidget) -> QtWidgets.QFormLayout:
    """Put a caption before each control."""
    layout = QtWidgets.QFormLayout(into)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setVerticalSpacing(4)
    layout.setLabelAlignment(Qt.AlignmentFlag.AlignLeft)
    layout.setFieldGrowthPolicy(QtWidgets.QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    for caption, control in rows:
        layout.addRow(caption, control)
    return layout


def scrolling(content: QWidget, into: QtWidgets.QScrollArea | None = None) -> QtWidgets.QScrollArea:
    area = QtWidgets.QScrollArea() if into is None else into
    area.setWidget(content)
    area.setWidgetResizable(True)
    area.setFrameShape(QtWidgets.QScrollArea.Shape.NoFrame)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    return area


def deferred(owner: QWidget, action: Callable[[], None]) -> QTimer:
    """Make a timer that, however often it is started, acts once when the pending events are done."""
    return QTimer(owner, singleShot=True, timeout=action)  # type: ignore[call-arg]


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


class ShortList(QtWidgets.QListWidget):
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

    def entries(self) -> list[QtWidgets.QListWidgetItem]:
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


class Question(QDialog):
    """`guesses` pairs each thing with its place among the `choices`. If `then` raises, the dialog says why."""

    def __init__(self, parent: QWidget, text: str, guesses: Iterable, choices: Sequence[str], then: Callable) -> None:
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
