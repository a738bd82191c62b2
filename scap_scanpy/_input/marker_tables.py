"""Bring every form of markers to one long table, with a row per type and gene."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from os import PathLike
from typing import Any

import pandas as pd
import scanpy as sc

from scap_scanpy._input.gene_names import listed
from scap_scanpy._input.marker_columns import MOST_RANKED, gene_share, long_rows, numbers
from scap_scanpy._input.marker_entries import FORM, IsGene, one_gene_a_row, require_one_sign
from scap_scanpy._input.marker_files import read_file
from scap_scanpy._input.marker_headers import (
    FOLD_CHANGE,
    GENE,
    SCORE,
    SIGN,
    TYPE,
    is_header,
    is_heading,
    is_unheaded,
    stem,
    tidied,
)


def long_table(markers: Any, is_gene: IsGene) -> tuple[pd.DataFrame, list[str]]:
    """Return the table, and what to warn of. A type with no genes has one row, whose gene is ""."""
    is_gene = cache(is_gene)
    markers = read_file(markers) if isinstance(markers, str | PathLike) else markers
    if isinstance(markers, Mapping | pd.Series):
        table = one_gene_a_row(_rows_of(markers), is_gene)
        require_one_sign(table, is_gene)
        return table, []
    if not isinstance(markers, pd.DataFrame):
        raise TypeError(f"`markers` is a {type(markers).__name__}. {FORM}")
    rows, unread = _table_rows(tidied(markers), is_gene)
    table = one_gene_a_row(rows, is_gene, strip=True)
    warning = (
        f"`markers` has the column {listed(unread)}, which was not read, but may say that some genes are low or "
        "absent. If so, call it 'sign' (+ or -), 'log2FC' or 'negative' (a list of genes). Otherwise drop it."
    )
    return table, [warning] if unread else []


def _rows_of(lists: Mapping[Any, Any] | pd.Series) -> pd.DataFrame:
    return pd.DataFrame(list(lists.items()), columns=["cell_type", "gene"], dtype=object).assign(sign=1)


def _table_rows(table: pd.DataFrame, is_gene: IsGene) -> tuple[pd.DataFrame, list[str]]:
    def has(patterns: tuple[str, ...]) -> bool:
        return any(is_heading(name, patterns) for name in table.columns)

    if not is_header(list(table.columns)) and not has(SIGN + SCORE + FOLD_CHANGE):
        if (matrix := _as_matrix(table)) is not None:
            return _matrix_rows(matrix, is_gene), []
        if not has(TYPE + GENE) and _has_a_column_per_type(table, is_gene):
            return _column_rows(table), []
    return long_rows(table.reset_index(drop=True), is_gene)


def _as_matrix(table: pd.DataFrame) -> pd.DataFrame | None:
    """Return a table of numbers, with its first column as the index if that holds the names. Otherwise None."""
    first = table.iloc[:, 0]
    if numbers(first) is None or is_heading(first.name, TYPE) or is_unheaded(first):
        table = table.iloc[:, 1:].set_axis(first)
    columns = [numbers(column.reset_index(drop=True)) for _, column in table.items()]
    if not columns or any(column is None for column in columns):
        return None
    matrix = pd.concat(columns, axis=1).set_axis(table.index).fillna(0)
    numbers_clusters = len(columns) == 1 and (matrix % 1 == 0).all(axis=None) and (matrix > 1).any(axis=None)
    return None if numbers_clusters else matrix


def _matrix_rows(matrix: pd.DataFrame, is_gene: IsGene) -> pd.DataFrame:
    """Genes by types, or types by genes: 1 for present, -1 for absent, and 0 or nothing for either."""
    if (matrix != matrix.round()).any(axis=None):
        raise ValueError(
            "`markers` is a table of numbers that are not whole, as a table of mean expression is. Pass 1 for a gene "
            "that marks a type, -1 for one that it lacks, and 0 otherwise; or use `scap_scanpy.make_reference`."
        )
    in_rows, in_columns = (sum(is_gene(str(name)) for name in axis) for axis in matrix.axes)
    sc.logging.info(f"    reading the markers as {'types by genes' if in_columns > in_rows else 'genes by types'}")
    matrix = matrix.T if in_columns > in_rows else matrix
    genes = matrix.index.astype(str)
    rows = [(name, genes[sign * column.to_numpy() > 0], sign) for name, column in matrix.items() for sign in (1, -1)]
    return pd.DataFrame(rows, columns=["cell_type", "gene", "sign"])


def _has_a_column_per_type(table: pd.DataFrame, is_gene: IsGene) -> bool:
    """Not so if the first column looks like names of types: it has no genes, repeats itself, or has no heading."""
    shares = [gene_share(column, is_gene) for _, column in table.items()]
    first = table.iloc[:, 0].dropna().astype(str)
    stems = [stem(name) for name in table.columns]
    numbered_rest = len(stems) > 2 and len(set(stems[1:])) == 1 and shares[0] < min(shares[1:])
    first_is_types = shares[0] == 0 or 2 * first.nunique() <= len(first) or is_unheaded(first) or numbered_rest
    return not first_is_types and 2 * sum(share > 0 for share in shares) > len(shares)


def _column_rows(table: pd.DataFrame) -> pd.DataFrame:
    """If all columns hold the same genes they are rankings, as in `uns["rank_genes_groups"]["names"]`."""
    sc.logging.info("    reading the markers as a column per type")
    ranked = table.shape[1] > 1 and len({frozenset(column.dropna().astype(str)) for _, column in table.items()}) == 1
    return _rows_of(table.head(MOST_RANKED) if ranked else table)
