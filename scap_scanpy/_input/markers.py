"""The `markers` argument: which of its genes the cells have, their signs, and what each type inherits."""

from __future__ import annotations

import re
import warnings
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import scanpy as sc

from scap_scanpy._input.expression import Expression
from scap_scanpy._input.gene_names import Genes, listed
from scap_scanpy._input.marker_tables import read_lists
from scap_scanpy._input.parents import ancestors

SIGNS = {"+": 1, "-": -1, "\N{MINUS SIGN}": -1, "\N{EN DASH}": -1}
COMMAS = re.compile(r"[,;]")
GATES = re.compile(r"\s+|(?<=\+)")  # Splits "CD3+ CD8-" and "CD3+CD4+".

Signed = dict[int, int]  # from a gene's column to 1 (present) or -1 (absent)


@dataclass(frozen=True)
class Markers:
    types: list[str]
    columns: np.ndarray  # of the expression
    signs: np.ndarray  # types by those columns: 1 for present, -1 for absent, 0 for not listed
    own: np.ndarray  # the same, without what is inherited
    lineages: np.ndarray  # types by types: 1 for the type itself, and for each of its ancestors
    missing: list[str]
    n_silent: np.ndarray  # per type, how many of its missing markers count as silent


@dataclass(frozen=True)
class _Marker:
    name: str
    column: int  # -1 if the cells lack the gene
    sign: int


def read_markers(markers: Any, expression: Expression, parents: dict[str, str]) -> Markers:
    """A type inherits its ancestors' markers. Where it gives one of them the other sign, its own holds."""
    lists = _looked_up(read_lists(markers, expression.genes), expression.genes)
    missing = _missing_genes(lists, expression)
    found = {cell_type: signed for cell_type, entries in lists.items() if (signed := _signed(cell_type, entries))}
    _warn_of_missing(lists, found, missing, expression.where)

    def inherited(lineage: list[str]) -> Signed:
        return {column: sign for cell_type in reversed(lineage) for column, sign in found.get(cell_type, {}).items()}

    whole = {cell_type: inherited([cell_type, *ancestors(cell_type, parents)]) for cell_type in found}
    types = _without_twins(whole, parents)
    columns = sorted({column for cell_type in types for column in whole[cell_type]})

    def table(rows: list[Signed]) -> np.ndarray:
        return np.array([[row.get(column, 0) for column in columns] for row in rows], np.float32)

    signs = table([whole[cell_type] for cell_type in types])
    from_above = table(
        [inherited([one for one in ancestors(cell_type, parents) if one in types]) for cell_type in types]
    )
    lineages = np.array(
        [np.isin(types, [cell_type, *ancestors(cell_type, parents)]) for cell_type in types], np.float32
    )
    # Where most markers were measured, a missing one was filtered out or is all zero because no cell expresses it.
    coverage = len(columns) / (len(columns) + len(missing))
    n_silent = coverage * np.array([sum(one.column < 0 < one.sign for one in lists[cell_type]) for cell_type in types])
    return Markers(types, np.array(columns), signs, signs * (signs != from_above), lineages, missing, n_silent)


def _looked_up(lists: dict[str, list[str]], genes: Genes) -> dict[str, list[_Marker]]:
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


def _signed(cell_type: str, markers: list[_Marker]) -> Signed:
    """Return nothing for a type that has lost all that it should show: what it lacks does not describe it."""
    signed: Signed = {}
    for marker in markers:
        if marker.column >= 0 and signed.setdefault(marker.column, marker.sign) != marker.sign:
            raise ValueError(
                f"`markers` has {marker.name!r} both present and absent in {cell_type!r}. Keep one of the two."
            )
    should_show = any(marker.sign > 0 for marker in markers)
    return {} if should_show and 1 not in signed.values() else signed


def _warn_of_missing(lists: dict[str, list[_Marker]], found: dict[str, Signed], missing: list[str], where: str) -> None:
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


def _without_twins(markers: dict[str, Signed], parents: dict[str, str]) -> list[str]:
    """Of types with the same markers, keep the broadest, or else the first."""
    first: dict[frozenset[tuple[int, int]], str] = {}
    for cell_type in sorted(markers, key=lambda cell_type: len(ancestors(cell_type, parents))):
        if (twin := first.setdefault(frozenset(markers[cell_type].items()), cell_type)) != cell_type:
            warnings.warn(
                f"`markers` cannot tell {cell_type!r} from {twin!r}: the same genes are found for both. Such cells are "
                f"named {twin!r}. Add a gene that sets them apart.",
                stacklevel=5,
            )
    return [cell_type for cell_type in markers if cell_type in first.values()]
