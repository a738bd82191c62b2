"""Say things to the user, as plain text."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from napari.utils.notifications import show_error, show_warning
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel, QSizePolicy

_WORD_JOINER = "\u2060"  # Invisible. After < or &, it keeps Qt from taking a name for HTML.


def warn(message: str) -> None:
    show_warning(_inert(message))


def complain(error: Exception) -> None:
    """Show an error in words. Only one that we did not foresee leaves a traceback, in the log."""
    if isinstance(error, ValueError | TypeError | OSError):
        message = str(error)
    elif isinstance(error, MemoryError):
        message = f"SCAP ran out of memory. Try fewer objects, or a crop of the image. {error}"
    else:
        logging.getLogger("scap_napari").error("Unexpected error", exc_info=error)
        message = f"SCAP stopped on an unexpected error. {type(error).__name__}: {error}"
    show_error(_inert(message))


@contextmanager
def errors_shown() -> Iterator[None]:
    """Turn an error into a notification."""
    try:
        yield
    except Exception as error:
        complain(error)


def plain_label(text: str = "") -> QLabel:
    """Make a label that wraps, never widens the panel, and never reads its text as HTML."""
    label = QLabel(text)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setWordWrap(True)
    policy = label.sizePolicy()
    policy.setHorizontalPolicy(QSizePolicy.Policy.Ignored)
    label.setSizePolicy(policy)
    return label


def _inert(message: str) -> str:
    return message.replace("<", "<" + _WORD_JOINER).replace("&lt;", f"&{_WORD_JOINER}lt;")
