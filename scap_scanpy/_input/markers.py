"""The `markers` argument: which of its genes the cells have, and their signs."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import pandas as pd
import scanpy as sc

from scap_core import Finding
from scap_scanpy._input.expression import Expression
from scap_scanpy._input.gene_names import Genes, listed
from scap_scanpy._input.known_genes import GeneFinder
from scap_scanpy._input.marker_sources import by_type, joined_sources
from scap_scanpy._input.marker_warnings import of_antibodies, of_few_genes, of_missing, of_spellings
from scap_scanpy._input.parents import read_parents
from scap_scanpy._input.subtypes import Within
from scap_scanpy._input.tissues import in_tissues, tissues_in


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
    from_database: set[str]  # types of the built-in table or of a whole database, whose faults call for no warning
    findings: tuple[Finding, ...]  # what was warned of


def find_markers(markers: Any, expression: Expression, tissue: Any = None) -> FoundMarkers:
    finder = GeneFinder(expression.genes)
    within = markers if isinstance(markers, Within) else None
    rows, messages = joined_sources(within.markers if within else markers, finder.is_gene, finder.species)
    rows = in_tissues(rows, tissue)
    if within:
        rows, doubts = within.narrowed(rows, tissue)
        messages += doubts
    parents = read_parents(by_type(rows, "parent"))

    named = rows[rows["gene"] != ""]
    by_hand = list(named["gene"][~named["from_database"]].unique())
    columns = {name: finder.columns(name) for name in named["gene"].unique()}
    columns |= _as_antibodies(by_hand, expression.genes)
    missing = [name for name, found in columns.items() if not found]
    if len(missing) == len(columns):
        raise _no_gene_error(missing, expression)
    _log(columns, by_hand, finder, expression.where)

    # A row per column that a name stands for, or one with -1 for a missing name.
    looked_up = named.assign(column=[columns[name] or [-1] for name in named["gene"]]).explode("column")
    looked_up = looked_up.astype({"column": int}).reset_index(drop=True)
    table = _usable(looked_up)
    if table.empty:
        raise ValueError(
            f"`markers` has no type with a gene that it should show in `{expression.where}`, which lacks "
            f"{listed(missing)}. List other genes, or pass cells that still have all their genes."
        )

    found_types = set(table["cell_type"])
    messages += of_spellings(rows)
    messages += of_antibodies(by_hand, columns, expression.genes)
    messages += of_missing(rows, looked_up, found_types, finder, expression.where)
    messages += of_few_genes(rows, found_types, expression.where)
    for message in messages:
        warnings.warn(message, stacklevel=4)
    return FoundMarkers(
        table,
        parents,
        {name: term.replace("_", ":") for name, term in by_type(rows, "ontology_term_id").items()},
        _tissues(rows),
        missing,
        _n_listed(looked_up, found_types),
        set(rows["cell_type"][rows["from_database"]]),
        tuple(Finding("markers", message) for message in messages),
    )


def _usable(looked_up: pd.DataFrame) -> pd.DataFrame:
    """Drop a gene that a list has with both signs, and a list that has lost all that it should show.

    What a type lacks does not describe it, unless that is all that was said of it.
    """
    a_list = ["cell_type", "tissue"]
    should_show = looked_up.groupby(a_list)["sign"].transform("max") > 0
    found = looked_up.assign(should_show=should_show).query("column >= 0").drop_duplicates([*a_list, "column", "sign"])
    found = found.drop_duplicates([*a_list, "column"], keep=False)
    shows = found.groupby(a_list)["sign"].transform("max") > 0
    return found.loc[shows | ~found["should_show"], [*a_list, "column", "sign"]].reset_index(drop=True)


def _n_listed(looked_up: pd.DataFrame, types: set[str]) -> dict[str, int]:
    present = looked_up[looked_up["sign"] > 0]
    distinct = present.assign(gene=present["gene"].where(present["column"] < 0, ""))
    counts = distinct.drop_duplicates(["cell_type", "gene", "column"])["cell_type"].value_counts().to_dict()
    return {name: counts.get(name, 0) for name in looked_up["cell_type"].unique() if name in types}


def _tissues(rows: pd.DataFrame) -> dict[str, set[str]]:
    tissues: dict[str, set[str]] = {}
    anywhere = set()
    for cell_type, cell in rows[["cell_type", "tissue"]].drop_duplicates().to_numpy():
        tissues.setdefault(cell_type, set()).update(tissues_in(cell))
        if not tissues_in(cell):
            anywhere.add(cell_type)
    return {cell_type: names for cell_type, names in tissues.items() if cell_type not in anywhere}


def _as_antibodies(names: list[str], genes: Genes) -> dict[str, list[int]]:
    """Gates are on antibodies if every name is an antibody's, and some can be nothing else."""
    if genes.antibodies is None:
        return {}
    found = [name for name in names if genes.column(name) >= 0]
    tags = genes.only(genes.antibodies).find(found)
    if (tags < 0).any() or not genes.antibodies[genes.find(found)].any():
        return {}
    sc.logging.info("    reading all markers as antibodies")
    return {name: [column] for name, column in zip(found, tags.tolist(), strict=True)}


def _log(columns: dict[str, list[int]], by_hand: list[str], finder: GeneFinder, where: str) -> None:
    """The translations of a database's genes are many, and are logged only at the level of debugging."""
    genes = finder.genes
    n_found = sum(map(bool, columns.values()))
    sc.logging.info(f"    found {n_found:,} of {len(columns):,} marker genes in {where}, taken for {finder.species}")
    own = set(by_hand)
    for name, found in columns.items():
        if found and genes.column(name) < 0:
            log = sc.logging.info if name in own else sc.logging.debug
            log(f"    reading {name!r} as {listed([genes.var_names[column] for column in found])}")


def _no_gene_error(missing: list[str], expression: Expression) -> ValueError:
    remedy = "Pass `gene_symbols` with the `var` column that holds such names."
    if expression.genes.only_ids:
        remedy += " If there is no column of symbols, add one, as from BioMart."
    return ValueError(
        f"`markers` has no gene that is in `{expression.where}`: it has {listed(missing, 3)}, and those look like "
        f"{expression.genes.examples()}. {remedy}"
    )
