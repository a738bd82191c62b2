"""What a call notices, kept as data for its result."""

from __future__ import annotations

import inspect
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Finding:
    """Something that a call noticed, and that may make its result other than what was wanted.

    Attributes
    ----------
    kind
        What was noticed, such as "unnamed_batch". Unlike the message, it stays the same between releases.
    message
        The text of its warning.
    rows
        The rows that it is about, ascending. Empty if it is about the call as a whole.
    details
        The values from which a front end can word it anew.
    """

    kind: str
    message: str
    rows: np.ndarray = field(default_factory=lambda: np.empty(0, int), repr=False)
    details: dict[str, Any] = field(default_factory=dict, repr=False)


@dataclass
class Findings:
    """Those of one call so far. If it `warns`, it does so at once, and points at the caller's line."""

    warns: bool = True
    found: tuple[Finding, ...] = ()

    def add(self, kind: str, message: str, is_about: Any = (), **details: Any) -> None:
        """`is_about` is a mask over the user's rows."""
        self.found += (Finding(kind, message, np.flatnonzero(is_about), details),)
        if self.warns:
            level, frame = 1, inspect.currentframe()
            while frame and frame.f_globals.get("__name__", "").startswith("scap_"):
                level, frame = level + 1, frame.f_back
            warnings.warn(message, UserWarning, stacklevel=level)
