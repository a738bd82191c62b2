"""Spell the schema out in a function's signature and docstring."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

from scap_core._input.params import Params

Function = TypeVar("Function", bound=Callable[..., Any])

PLACEHOLDER = "{params}"


def takes_params(function: Function) -> Function:
    """Show the fields of `Params` in place of a function's `**params`, and of `{params}` in its docstring.

    A field that the function names itself keeps its place. The function should hand its keywords to
    `Params.from_dict` or to `cluster`, which refuse those that are not fields.
    """
    signature = inspect.signature(function)
    own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
    fields = [p for p in inspect.signature(Params).parameters.values() if p.name not in signature.parameters]
    function.__signature__ = signature.replace(parameters=own + fields)  # type: ignore[attr-defined]
    function.__doc__ = with_params_help(function.__doc__)
    return function


def with_params_help(docstring: str | None) -> str:
    """Replace `{params}` with an entry for each field."""
    entries = []
    for spec in Params.schema():
        type_text = "{" + ", ".join(map(repr, spec.choices)) + "}" if spec.choices else spec.type.__name__
        type_text += " or None" if spec.optional else ""
        entries.append(f"{spec.name} : {type_text}, default {spec.default!r}\n    {spec.help}")
    return inspect.cleandoc(docstring or "").replace(PLACEHOLDER, "\n".join(entries))
