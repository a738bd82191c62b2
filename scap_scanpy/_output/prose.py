"""What ran and what was decided, in the words of a methods section."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from scap_core import Params
from scap_scanpy._output.decisions import CELLS, SPLIT, Decision

DEFAULTS = Params().to_dict()
NO_EFFECT = ("n_jobs",)


def listing(items: Iterable[Any]) -> str:
    """Return "a", "a and b" or "a, b and c"."""
    *others, last = map(str, items)
    return f"{', '.join(others)} and {last}" if others else last


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + "s" * (number != 1)


def knowledge_of(run: Mapping[str, Any]) -> list[str]:
    """Return a phrase for each source of names that a run or a split had."""
    phrases = []
    if n_labelled := run.get("n_labelled", 0):
        phrases.append(counted(n_labelled, "labelled cell") + _column(run, "labels"))
    elif "labels" in run and "n_labelled" not in run:
        phrases.append("labelled cells" + _column(run, "labels"))
    if "hints" in run or run.get("has_hints"):
        phrases.append("another tool's predictions" + _column(run, "hints"))
    if "sources" not in run:  # Format version 1 did not name them.
        genes = run.get("genes", {})
        return phrases + ["marker genes"] * ("missing_markers" in genes) + ["a reference"] * ("matched" in genes)
    tissues = np.ravel(run["sources"].get("tissue", [])).tolist()
    of_tissue = f" for {listing(tissues)}" if tissues else ""
    for argument, name in zip(run["sources"]["argument"], run["sources"]["name"], strict=True):
        if argument == "reference":
            phrases.append(f"the reference {name}" if name else "a reference made from annotated cells")
        elif name == "builtin":
            phrases.append(f"SCAP's built-in marker genes{of_tissue}")
        else:
            phrases.append(f"the marker genes in {name}" if name else "marker genes that we supplied")
    return list(dict.fromkeys(phrases))


def settings_of(run: Mapping[str, Any]) -> list[str]:
    """Return the settings that differ from the defaults, as keywords."""
    given = {name: np.asarray(value).tolist() for name, value in run.get("settings", run["params"]).items()}
    return [f"{name}={value!r}" for name, value in given.items() if name not in NO_EFFECT and value != DEFAULTS[name]]


def described(decision: Decision) -> str:
    """Return one sentence."""
    entry = decision.entry
    if decision.action == SPLIT:
        sources, settings = knowledge_of(entry), settings_of(entry)
        text = f"{_quoted(entry['old'][:1])} was split into {_quoted(entry['new'])}"
        text += f", using {listing(sources)}" if sources else " by clustering its cells again"
        return text + (f" ({', '.join(settings)})." if settings else ".")
    clauses = []
    for name in dict.fromkeys(entry["new"]):
        outcomes = np.flatnonzero(np.asarray(entry["new"]) == name)
        old = list(dict.fromkeys(np.asarray(entry["old"])[outcomes]))
        if decision.action == CELLS:
            n_cells = int(np.isin(decision.outcomes, outcomes).sum())
            verb = "was" if n_cells == 1 else "were"
            outcome = f"named {_quoted([name])}" if name else "left without a name"
            clauses.append(f"{counted(n_cells, 'chosen cell')} {verb} {outcome}")
        elif len(old) > 1:
            clauses.append(f"{_quoted(old)} were merged as {_quoted([name])}")
        elif old == [name]:
            clauses.append(f"{_quoted(old)} was confirmed")
        else:
            verb = "merged into" if np.asarray(entry["joins"])[outcomes].any() else "renamed"
            clauses.append(f"{_quoted(old)} was {verb} {_quoted([name])}")
    return "; ".join(clauses) + "."


def _quoted(names: Iterable[Any]) -> str:
    return listing(f'"{name}"' for name in names)


def _column(run: Mapping[str, Any], argument: str) -> str:
    return f' (from "{run[argument]}")' if argument in run else ""
