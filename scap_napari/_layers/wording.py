"""The pieces of a message to the user."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

MAX_LISTED = 12  # Names in one message.
# Where a job's thread keeps its messages for the panel. As warnings, napari would show each only once in a session.
INBOX: ContextVar[list[str] | None] = ContextVar("inbox", default=None)


def listed(names: Iterable[object]) -> str:
    """Quote names for a message."""
    quoted = [f"'{name}'" for name in names]
    more = f" and {len(quoted) - MAX_LISTED} more" if len(quoted) > MAX_LISTED else ""
    return ", ".join(quoted[:MAX_LISTED]) + more or "none"


def counted(count: int | np.integer, noun: str) -> str:
    """Write "1 object" or "1,200 objects"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


@contextmanager
def held_back() -> Iterator[list[str]]:
    """Gather this thread's messages in a list, in place of warnings."""
    messages: list[str] = []
    token = INBOX.set(messages)
    try:
        yield messages
    finally:
        INBOX.reset(token)


def warn(*messages: str) -> None:
    if (inbox := INBOX.get()) is not None:
        inbox.extend(messages)
        return
    for message in messages:
        warnings.warn(message, UserWarning, stacklevel=3)
