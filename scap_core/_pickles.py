"""Keep pickles free of private modules, and open those of format version 1, which were not."""

from __future__ import annotations

import copyreg
import sys
from types import ModuleType
from typing import Any

FORMAT_VERSION = 3


def stamped(state: dict[str, Any]) -> dict[str, Any]:
    return state | {"format_version": FORMAT_VERSION}


def unstamped(state: dict[str, Any]) -> tuple[dict[str, Any], int]:
    """Return the fields and their format version."""
    fields = dict(state)
    if (version := fields.pop("format_version", 1)) > FORMAT_VERSION:
        raise ValueError(
            f"This pickle has format version {version}, and this SCAP reads up to {FORMAT_VERSION}. Update SCAP."
        )
    return fields, version


class _Stored:
    """Stands in for a private class that a version 1 pickle names, and keeps what it was given."""

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments


def _blank(name: str) -> Any:
    """Return an empty instance of a public class. Pickles call this as `scap_core._blank`, so that name must stay."""
    return object.__new__(getattr(sys.modules["scap_core"], name))


def publish(*classes: type) -> None:
    """Let pickle know these classes by their public names, and by the modules that version 1 had them in."""
    _blank.__module__ = "scap_core"
    vars(sys.modules["scap_core"])["_blank"] = _blank
    for cls in classes:
        copyreg.pickle(cls, lambda one: (_blank, (type(one).__name__,), one.__getstate__()))
    public = {cls.__name__: cls for cls in classes}
    former: dict[str, dict[str, type]] = {
        "_params": {"Params": public["Params"]},
        "_features": {},
        "_features._rows": {"Features": _Stored},
        "_features._frame": {"Frame": _Stored},
        "_features._projection": {"PrincipalAxes": _Stored},
    }
    for name, contents in former.items():
        module = sys.modules[f"scap_core.{name}"] = ModuleType(f"scap_core.{name}")
        vars(module).update(contents)
