"""The `markers` argument: which of its genes the cells have, and their signs."""

from __future__ import annotations

import re
import warnings
from collections import Counter
from dataclasses import dataclass
from typing import Any

import pandas as pd
import scanpy as sc

from scap_scanpy._input.expression import Expression
from scap_scanpy._input.gene_names import Genes, listed
from scap_scanpy._input.marker_tables import read_lists

SIGNS = {"+": 1, "-": -1, "\N{MINUS SIGN}": -1, "\N{EN DASH}": -1}
COMMAS = re.compile(r"[,;]")
GATES = re.compile(r"\s+|(?<=\+)")  # Splits "CD3+ CD8-" and "CD3+CD4+".


@dataclass(frozen=True)
class FoundMarkers:
    """Each type's own markers that the cells have. A type with none is only in `parents`, `terms` and `tissues`.

    `table` has the columns cell_type, tissue, column (of the expression) and sign (1 or -1). A database may have a
    list for one type in each of several tissues, which `tissue` tells apart. It is "" where the source names none.
    """

    table: pd.DataFrame
    parents: dict[str, str]
    terms: dict[str, str]  # of the Cell Ontology
    tissues: dict[str, set[str]]  # A type that is not here lives anywhere.
    missing: list[str]
    n_listed: dict[str, int]  # per type, its own present markers, found or not


@dataclass(frozen=True)
class _Marker:
    name: str
    column: int  # -1 if the cells lack the gene
    sign: int


def find_markers(markers: Any, expression: Expression, tissue: Any = None) -> FoundMarkers:
    lists = _looked_up(read_lists(markers, expression.genes), expression.genes)
    by_type: dict[str, list[_Marker]] = {}
    tissues: dict[str, set[str]] = {}
    for (cell_type, place), entries in lists.items():
        by_type.setdefault(cell_type, []).extend(entries)
        if place:
            tissues.setdefault(cell_type, set()).add(place)
    missing = _missing_genes(by_type, expression)
    rows = [
        (cell_type, place, column, sign)
        for (cell_type, place), entries in lists.items()
        for column, sign in _signed(cell_type, entries, isinstance(markers, pd.DataFrame)).items()
    ]
    table = pd.DataFrame(rows, columns=["cell_type", "tissue", "column", "sign"])
    found = list(table["cell_type"].unique())
    _warn_of_missing(by_type, found, missing, expression.where)
    n_listed = {
        cell_type: len({one.name if one.column < 0 else one.column for one in by_type[cell_type] if one.sign > 0})
        for cell_type in found
    }
    return FoundMarkers(table, {}, {}, tissues, missing, n_listed)


def _looked_up(lists: dict[tuple[str, str], list[str]], genes: Genes) -> dict[tuple[str, str], list[_Marker]]:
    """An entry is a gene's very name, or else a name with a sign, or else several of those in one text."""
    entries = {entry for own in lists.values() for entry in own}
    parts = {part.strip() for entry in entries for part in COMMAS.split(entry)}
    words = {word for part in parts for word in GATES.split(part)}
    texts = entries | parts | words
    names = list(texts | {text.strip()[:-1] for text in texts})
    columns = dict(zip(names, genes.find(names).tolist(), strict=True))

    def marker(text: str) -> _Marker:
        name, last = text.strip()[:-1], text.strip()[-1]
        if columns[text] < 0 and last in SIGNS:
            return _Marker(name.strip(), columns[name], SIGNS[last])
        return _Marker(text, columns[text], 1)

    def markers_in(text: str) -> list[_Marker]:
        if (whole := marker(text)).column >= 0:
            return [whole]
        if COMMAS.search(text):
            return [one for part in COMMAS.split(text) if part.strip() for one in markers_in(part.strip())]
        several = [marker(word) for word in GATES.split(text.strip()) if word]
        return several if any(one.column >= 0 for one in several) else [whole]

    return {cell_type: [one for entry in own for one in markers_in(entry)] for cell_type, own in lists.items()}


def _missing_genes(lists: dict[str, list[_Marker]], expression: Expression) -> list[str]:
    columns = {marker.name: marker.column for own in lists.values() for marker in own}
    missing = [name for name, column in columns.items() if column < 0]
    if len(missing) == len(columns):
        raise ValueError(
            f"`markers` has no gene that is in `{expression.where}`: it has {listed(missing, 3)}, and those look like "
            f"{expression.genes.examples()}. Pass `gene_symbols` with the `var` column that holds such names."
        )
    sc.logging.info(f"    found {len(columns) - len(missing)} of {len(columns)} marker genes in {expression.where}")
    return missing


def _signed(cell_type: str, markers: list[_Marker], in_table: bool) -> dict[int, int]:
    """Return nothing for a type that has lost all that it should show: what it lacks does not describe it.

    A gene that a table lists with both signs says nothing of the type.
    """
    signed: dict[int, int] = {}
    for marker in markers:
        if marker.column >= 0 and signed.setdefault(marker.column, marker.sign) != marker.sign:
            if not in_table:
                raise ValueError(
                    f"`markers` has {marker.name!r} both present and absent in {cell_type!r}. Keep one of the two."
                )
            signed[marker.column] = 0
    should_show = any(marker.sign > 0 for marker in markers)
    return {} if should_show and 1 not in signed.values() else {gene: sign for gene, sign in signed.items() if sign}


def _warn_of_missing(lists: dict[str, list[_Marker]], found: list[str], missing: list[str], where: str) -> None:
    lost = [cell_type for cell_type in lists if cell_type not in found]
    if not found:
        raise ValueError(
            f"`markers` has no type with a gene that it should show in `{where}`, which lacks {listed(missing)}. "
            "List other genes, or pass cells that still have all their genes."
        )
    n_missing = Counter(cell_type for cell_type in found for marker in lists[cell_type] if marker.column < 0)
    weakened = sorted(n_missing, key=lambda cell_type: -n_missing[cell_type] / len(lists[cell_type]))
    sentences = []
    if missing:
        n_genes = len({marker.name for own in lists.values() for marker in own})
        sentences.append(
            f"{len(missing)} of the {n_genes} genes in `markers` are not in `{where}`, or are zero in every cell: "
            f"{listed(missing, 50)}."
        )
    if lost:
        sentences.append(f"No cell can be named {listed(lost)}, for want of any marker.")
    if weakened:
        sentences.append(
            f"The markers that are left may fit other types too, so check the cells named {listed(weakened)}."
        )
    if sentences:
        warnings.warn(" ".join(sentences), stacklevel=5)
