"""Bring every form of markers to one long table, with a row per type and gene."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import cache
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import scanpy as sc

from scap_scanpy._input import marker_columns as headings
from scap_scanpy._input.gene_names import listed
from scap_scanpy._input.marker_columns import MOST_RANKED, gene_share, is_heading, long_rows, numbers, stem
from scap_scanpy._input.marker_entries import FORM, IsGene, is_blank, signed_genes
from scap_scanpy._input.marker_files import read_file

MOST_TYPES = 5000
MOST_TITLE_ROWS = 10


def long_table(markers: Any, is_gene: IsGene) -> tuple[pd.DataFrame, list[str]]:
    """Return the table, and what to warn of. A type with no genes has one row, whose gene is ""."""
    is_gene = cache(is_gene)
    markers = read_file(markers) if isinstance(markers, str | PathLike) else markers
    if isinstance(markers, Mapping | pd.Series):
        table = _one_gene_a_row(_rows_of(markers), is_gene)
        _require_one_sign(table, is_gene)
        return table, []
    if not isinstance(markers, pd.DataFrame):
        raise TypeError(f"`markers` is a {type(markers).__name__}. {FORM}")
    rows, unread = _table_rows(_tidied(markers), is_gene)
    table = _one_gene_a_row(rows, is_gene, strip=True)
    warning = (
        f"`markers` has the column {listed(unread)}, which was not read, but may say that some genes are low or "
        "absent. If so, call it 'sign' (+ or -), 'log2FC' or 'negative' (a list of genes). Otherwise drop it."
    )
    return table, [warning] if unread else []


def _rows_of(lists: Mapping[Any, Any] | pd.Series) -> pd.DataFrame:
    return pd.DataFrame(list(lists.items()), columns=["cell_type", "gene"], dtype=object).assign(sign=1)


def _tidied(table: pd.DataFrame) -> pd.DataFrame:
    """Make the index a column if it holds names. Drop empty rows, and a title above the header."""
    levels = [table.index.get_level_values(number) for number in range(table.index.nlevels)]
    kept = [level for level in levels if (level.name or level.dtype.kind == "O") and level.name not in table]
    columns = [*(pd.Series(level, name=level.name or "") for level in kept), *(column for _, column in table.items())]
    table = pd.DataFrame({number: _without_blanks(column) for number, column in enumerate(columns)})
    table = table.set_axis([column.name for column in columns], axis=1)
    table = table.dropna(how="all").reset_index(drop=True)
    if table.empty:
        raise ValueError(f"`markers` names no gene. {FORM}")

    top = [list(table.columns), *(list(row) for row in table.head(MOST_TITLE_ROWS).to_numpy(object))]
    header = next((number for number, row in enumerate(top) if _is_header(row)), None)
    if header is None and table.shape[1] > 1 and all(str(name).startswith("Unnamed: ") for name in top[0][1:]):
        header = next((number for number, row in enumerate(top) if number and pd.notna(row).sum() > 1), None)
    if header:
        table = table[header:].set_axis(["" if is_blank(name) else name for name in top[header]], axis=1)
    for line in (row[-1] for row in top if header is None and isinstance(row[-1], str)):
        if _is_header(re.split("[,;\t]", line)) or (line is top[0][-1] and re.search("[;\t]", line)):
            raise ValueError(f"`markers` has {line!r} as one heading. Read the file with its own separator, as `sep`.")
    return table.loc[:, [bool(stem(name)) or column.notna().any() for name, column in table.items()]]


def _without_blanks(column: pd.Series) -> pd.Series:
    column = column.reset_index(drop=True)
    if column.dtype.kind in "biuf":
        return column
    cells = column.astype(object)
    return cells.where(np.array([not is_blank(cell) for cell in cells], bool), None)


def _is_header(row: list[Any]) -> bool:
    return all(any(is_heading(cell, patterns) for cell in row) for patterns in (headings.TYPE, headings.GENE))


def _table_rows(table: pd.DataFrame, is_gene: IsGene) -> tuple[pd.DataFrame, list[str]]:
    def has(patterns: tuple[str, ...]) -> bool:
        return any(is_heading(name, patterns) for name in table.columns)

    if not _is_header(list(table.columns)) and not has(headings.SIGN + headings.SCORE + headings.FOLD_CHANGE):
        if (matrix := _as_matrix(table)) is not None:
            return _matrix_rows(matrix, is_gene), []
        if not has(headings.TYPE + headings.GENE + headings.ABSENT) and _has_a_column_per_type(table, is_gene):
            return _column_rows(table), []
    return long_rows(table, is_gene)


def _as_matrix(table: pd.DataFrame) -> pd.DataFrame | None:
    """Return a table of numbers, with its first column as the index if that holds the names. Otherwise None."""
    first = table.iloc[:, 0]
    if numbers(first) is None or is_heading(first.name, headings.TYPE) or str(first.name).startswith("Unnamed: "):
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
    unheaded = first.name == "" or str(first.name).startswith("Unnamed: ")
    first_is_types = shares[0] == 0 or 2 * first.nunique() <= len(first) or unheaded or numbered_rest
    return not first_is_types and 2 * sum(share > 0 for share in shares) > len(shares)


def _column_rows(table: pd.DataFrame) -> pd.DataFrame:
    """If all columns hold the same genes they are rankings, as in `uns["rank_genes_groups"]["names"]`."""
    sc.logging.info("    reading the markers as a column per type")
    ranked = table.shape[1] > 1 and len({frozenset(column.dropna().astype(str)) for _, column in table.items()}) == 1
    return _rows_of(table.head(MOST_RANKED) if ranked else table)


def _one_gene_a_row(rows: pd.DataFrame, is_gene: IsGene, strip: bool = False) -> pd.DataFrame:
    """A gene is absent if its row says so, or its own sign does."""
    rows = rows[rows["gene"].notna() | ~rows["cell_type"].duplicated()]
    names = [_type_name(name, strip) for name in rows["cell_type"]]
    if len(set(names)) > MOST_TYPES:
        raise ValueError(f"`markers` has {len(set(names)):,} types, and at most {MOST_TYPES:,} fit. Keep fewer.")
    found = [
        (position, name, gene, int(min(sign, own_sign)) or 1)
        for position, (name, entries, sign) in enumerate(zip(names, rows["gene"], rows["sign"], strict=True))
        for gene, own_sign in signed_genes(entries, name, is_gene) or [("", 1)]
    ]
    table = pd.DataFrame(found, columns=["row", "cell_type", "gene", "sign"])
    positions = table.pop("row")
    for detail in rows.columns.intersection(list(headings.DETAILS)):
        table[detail] = ["" if is_blank(cell) else _type_name(cell, strip) for cell in rows[detail].iloc[positions]]
    has_gene = table["gene"] != ""
    if not has_gene.any():
        raise ValueError(f"`markers` names no gene. {FORM}")
    return table[has_gene | ~table["cell_type"].isin(table["cell_type"][has_gene])].drop_duplicates(ignore_index=True)


def _type_name(name: Any, strip: bool) -> str:
    if is_blank(name):
        raise ValueError(f"`markers` has a type called {name!r}, which is no name, as under merged cells. {FORM}")
    if not strip:
        return str(name)
    return str(int(name) if isinstance(name, float) and name.is_integer() else name).strip()


def _require_one_sign(table: pd.DataFrame, is_gene: IsGene) -> None:
    """In a list written by hand, a gene with both signs is a slip. Databases have such rows, and they say nothing."""
    signs = table.groupby([table["cell_type"], table["gene"].str.casefold()])["sign"].transform("nunique")
    for cell_type, gene in table.loc[signs > 1, ["cell_type", "gene"]].to_numpy():
        if is_gene(gene):
            raise ValueError(f"`markers` has {gene!r} both present and absent in {cell_type!r}. Keep one of the two.")
