"""The `parents` argument: each type's broader type."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from scap_scanpy._input.gene_names import listed

FORM = "Pass a dict from each type to its one broader type, such as {'CD4 T': 'T', 'CD8 T': 'T'}."


def read_parents(parents: Any) -> dict[str, str]:
    """Return the names as text, with no cycle among them. A type whose parent is missing, or is itself, has none."""
    if parents is None:
        return {}
    if not isinstance(parents, Mapping | pd.Series):
        raise TypeError(f"`parents` is a {type(parents).__name__}. {FORM}")
    found: dict[str, str] = {}
    for child, parent in parents.items():
        if pd.api.types.is_list_like(child) or pd.api.types.is_list_like(parent):
            raise TypeError(f"`parents` has {child!r}: {parent!r}, which is not one name for another. {FORM}")
        if pd.isna(child) or pd.isna(parent) or parent == "":
            continue
        if (first := found.setdefault(str(child), str(parent))) != str(parent):
            raise ValueError(f"`parents` puts {str(child)!r} under both {first!r} and {str(parent)!r}. {FORM}")
    found = {child: parent for child, parent in found.items() if child != parent}
    if cycle := _cycle_in(found):
        raise ValueError(f"`parents` goes in a circle: {' under '.join(map(repr, cycle))}. Remove one of those links.")
    return found


def ancestors(cell_type: str, parents: dict[str, str]) -> list[str]:
    """Return the parent of a type, then its parent, and so on."""
    return [parents[cell_type], *ancestors(parents[cell_type], parents)] if cell_type in parents else []


def joined_parents(*hierarchies: Mapping[str, str]) -> dict[str, str]:
    """Join hierarchies. A type keeps the first parent that it gets, and a link that would close a circle is dropped."""
    joined: dict[str, str] = {}
    for hierarchy in hierarchies:
        for child, parent in hierarchy.items():
            if child not in joined and child not in [parent, *ancestors(parent, joined)]:
                joined[child] = parent
    return joined


def warn_of_idle_parents(parents: dict[str, str], names: Iterable[str]) -> None:
    """`parents` may list types that have no cells, so only a near miss, or no match at all, is taken for a slip."""
    names = list(names)
    mentioned = {*parents, *parents.values()}
    spellings = {_plain(name): name for name in names if name not in mentioned}
    if slips := [child for child in parents if child not in names and _plain(child) in spellings]:
        warnings.warn(
            f"`parents` has {listed(slips)}, where the clusters are called "
            f"{listed([spellings[_plain(child)] for child in slips])}. Spell them alike, or those have no parent.",
            stacklevel=3,
        )
    elif parents and mentioned.isdisjoint(names):
        warnings.warn(
            f"`parents` names none of the clusters: it has {listed(list(parents), 3)}, and they are called "
            f"{listed(names, 3)}. Check that it uses the same names.",
            stacklevel=3,
        )


def _cycle_in(parents: dict[str, str]) -> list[str]:
    """Return a path that ends where it starts, or an empty list."""
    for start in parents:
        path = [start]
        while path[-1] in parents:
            parent = parents[path[-1]]
            if parent in path:
                return [*path[path.index(parent) :], parent]
            path.append(parent)
    return []


def _plain(name: str) -> str:
    return re.sub(r"[\s_]", "", name).casefold()
