"""Say things to the user, as plain text. Warnings and errors gather in the panel, and stay until they are cleared."""

import logging
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager

from napari.utils.notifications import show_warning
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication, QHBoxLayout, QPlainTextEdit, QPushButton, QWidget

NOTICE_LINES = 4
_WORD_JOINER = "\u2060"  # Invisible. After < or &, it keeps Qt from taking a name for HTML.
CONTROLS = {  # Messages name a script's arguments. In the panel, these stand for them.
    **{f"`{name}`": f"'{name.title()}'" for name in ("channels", "coordinates", "features", "images", "masks")},
    "`labels`": "'Known labels'",
    **dict.fromkeys(("`evidence`", "`markers`"), "'Gates'"),
    "`n_clusters`": "'Clusters'",
    "`batches`": "'Layers are batches'",
    "`scale`": "scale",
    "`teaching`: ": "",
    "`teaching`": "the teaching",
    "discover=False": "'Only my classes'",
    "pass unlabeled=": "type them under Advanced, in unlabeled: ",
    " (`roles`)": " under 'Correct the columns…'",
    "`roles`": "'Correct the columns…'",
    "`intensity_image` has": "the image has",
}
_SCRIPT_WORDS = re.compile("|".join([*map(re.escape, CONTROLS), r" \(`[\w=.]+`\)"]))


class Notices(QWidget):
    """The messages so far, newest first. Hidden while there are none."""

    def __init__(self) -> None:
        super().__init__()
        self.entries: dict[str, tuple[str, str]] = {}  # Each message's severity and time.
        self.text = QPlainTextEdit(readOnly=True)  # type: ignore[call-overload]
        self.text.setStyleSheet("QPlainTextEdit { border-left: 3px solid #e69f00 }")
        self.text.setFixedHeight((NOTICE_LINES + 1) * self.fontMetrics().lineSpacing())
        self.clear_button = QPushButton("Clear", clicked=self.clear)  # type: ignore[call-overload]
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.text)
        layout.addWidget(self.clear_button, alignment=Qt.AlignmentFlag.AlignTop)
        self.hide()

    def add(self, message: str, severity: str) -> None:
        self.entries.pop(message, None)  # One that comes again moves to the top.
        self.entries[message] = severity, time.strftime("%H:%M")
        lines = [f"{when} {severity}: {text}" for text, (severity, when) in reversed(self.entries.items())]
        self.text.setPlainText("\n\n".join(lines))
        self.show()

    def clear(self) -> None:
        self.entries.clear()
        self.hide()


def notify(*messages: str, severity: str = "Warning") -> None:
    """Put messages into the panel that the person works in. While none is on view, napari shows them."""
    panels = [one for one in QApplication.allWidgets() if isinstance(one, Notices) and one.parent().isVisible()]  # type: ignore[union-attr]
    for text in messages:
        message = _SCRIPT_WORDS.sub(lambda found: CONTROLS.get(found[0], ""), text)
        message = message[:1].upper() + message[1:]
        for panel in [one for one in panels if one.isActiveWindow()] or panels:
            panel.add(message, severity)
        if not panels:
            show_warning(message.replace("<", "<" + _WORD_JOINER).replace("&lt;", f"&{_WORD_JOINER}lt;"))


def complain(error: Exception) -> None:
    """Show an error in words. Only one that we did not foresee leaves a traceback, in the log."""
    if isinstance(error, ValueError | TypeError | OSError):
        message = str(error)
    elif isinstance(error, MemoryError):
        message = f"SCAP ran out of memory. Try fewer objects, or a crop of the image. {error}"
    else:
        logging.getLogger("scap_napari").error("Unexpected error", exc_info=error)
        message = f"SCAP stopped on an unexpected error. {type(error).__name__}: {error}"
    notify(message, severity="Error")


@contextmanager
def errors_shown() -> Iterator[None]:
    """Turn an error into a message."""
    try:
        yield
    except Exception as error:
        complain(error)
