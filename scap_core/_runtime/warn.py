"""Warnings that point at the caller's line."""

from __future__ import annotations

import inspect
import warnings


def warn(message: str | UserWarning) -> None:
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith("scap_"):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, UserWarning, stacklevel=level)
