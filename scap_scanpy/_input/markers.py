"""The `markers` argument: its form, and which of its genes the cells have."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scanpy as sc

from scap_scanpy._input.expression import Expression
from scap_scanpy._input.gene_names import listed

FORM = "Pass a dict from each type to its genes, such as {'B': ['MS4A1', 'CD79A'], 'NK': ['GNLY']}."


@dataclass(frozen=True)
class Markers:
    types: list[str]
    columns: np.ndarray  # of the expression
    listed: np.ndarray  # types by those columns
    missing: list[str]


def check_markers(markers: Any) -> dict[str, list[str]]:
    if not isinstance(markers, Mapping):
        raise TypeError(f"`markers` is a {type(markers).__name__}. {FORM}")
    lists: dict[str, list[str]] = {}
    for kind, genes in markers.items():
        if pd.isna(kind) is True or kind == "":
            raise ValueError(f"`markers` has a type called {kind!r}, which is no name. {FORM}")
        several = pd.api.types.is_list_like(genes) and not isinstance(genes, Mapping)
        names = [gene for gene in (genes if several else [genes]) if pd.isna(gene) is not True]
        if wrong := [gene for gene in names if not isinstance(gene, str)]:
            raise TypeError(f"`markers` has {wrong[0]!r} under {kind!r}, which is no gene's name. {FORM}")
        lists.setdefault(str(kind), []).extend(map(str, sorted(names) if isinstance(genes, set) else names))
    if not any(lists.values()):
        raise ValueError(f"`markers` names no gene. {FORM}")
    return lists


def find_markers(lists: dict[str, list[str]], expression: Expression) -> Markers:
    names = list(dict.fromkeys(gene for genes in lists.values() for gene in genes))
    found = {name: column for name, column in zip(names, expression.genes.find(names), strict=True) if column >= 0}
    if not found:
        raise ValueError(
            f"`markers` has no gene that is in `{expression.where}`: it has {listed(names, 3)}, and those look like "
            f"{expression.genes.examples()}. Pass `gene_symbols` with the `var` column that holds such names."
        )
    sc.logging.info(f"    found {len(found)} of {len(names)} marker genes in {expression.where}")
    present = {kind: own for kind, genes in lists.items() if (own := {found[gene] for gene in genes if gene in found})}
    missing, lost = [name for name in names if name not in found], [kind for kind in lists if kind not in present]
    if missing or lost:
        genes = f"{len(missing)} of the {len(names)} genes in `markers` are not in `{expression.where}`"
        types = f" No cell can be named {listed(lost)}, for want of any marker." if lost else ""
        shares = {kind: len(own) / len(set(lists[kind])) for kind, own in present.items()}
        if weakened := sorted((kind for kind in present if set(lists[kind]) & set(missing)), key=shares.__getitem__):
            types += f" The markers that are left may fit other types too, so check the cells named {listed(weakened)}."
        warnings.warn(((f"{genes}: {listed(missing, 50)}." if missing else "") + types).strip(), stacklevel=5)
    first: dict[frozenset[int], str] = {}
    for kind, own in list(present.items()):
        if (twin := first.setdefault(frozenset(own), kind)) != kind:
            del present[kind]
            warnings.warn(
                f"`markers` cannot tell {kind!r} from {twin!r}: the same genes are found for both. Such cells are "
                f"named {twin!r}. Add a gene that sets them apart.",
                stacklevel=5,
            )
    columns = np.unique(list(found.values()))
    return Markers(list(present), columns, np.array([np.isin(columns, list(own)) for own in present.values()]), missing)
