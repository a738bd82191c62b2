"""The forms of the `markers` argument, each read as a list of entries per type. An entry may end in a sign."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import scanpy as sc

from scap_scanpy._input.gene_names import Genes, listed

FORM = "Pass a dict from each type to its genes, such as {'B': ['MS4A1', 'CD79A'], 'NK': ['GNLY', 'CD3D-']}."
MOST_RANKED = 50  # Genes of a type that are taken from a table of test results, which may list every gene.

# The columns of a long table, in lower case and letters only, with the likelier names first. They cover scanpy, Seurat,
# decoupler, PanglaoDB, CellMarker and ScType.
TYPE_COLUMNS = ("cellname", "celltype", "type", "group", "cluster", "label", "annotation", "population", "source")
GENE_COLUMNS = (
    *("officialgenesymbol", "genesymbol", "symbol", "genesymbolmore1", "gene", "genes", "genename", "names"),
    *("marker", "markers", "feature", "protein", "target"),
)
ABSENT_COLUMNS = ("genesymbolmore2", "negative", "negativemarkers")
TISSUE_COLUMNS = ("tissue", "tissuetype", "organ")
SIGN_COLUMNS = ("sign", "direction", "weight")
SCORE_COLUMNS = ("scores", "score", "avglog2fc", "avglogfc", "logfoldchanges", "log2foldchange", "logfc")
SIGN_WORDS = {"+": 1, "positive": 1, "pos": 1, "up": 1, "-": -1, "negative": -1, "neg": -1, "down": -1}


def read_lists(markers: Any, genes: Genes) -> dict[tuple[str, str], list[str]]:
    """Return the lists by type and tissue. `genes` are those of the cells. They show which way round a table is."""
    if isinstance(markers, pd.DataFrame):
        places = _column(markers, TISSUE_COLUMNS)
        parts = [("", markers)] if places is None else markers.groupby(places.astype("string").fillna("").to_numpy())
        rows = [(place, name, own) for place, part in parts for name, own in _table_pairs(part, genes)]
    elif isinstance(markers, Mapping | pd.Series):
        rows = [("", name, own) for name, own in markers.items()]
    else:
        raise TypeError(f"`markers` is a {type(markers).__name__}. {FORM}")
    lists: dict[tuple[str, str], list[str]] = {}
    for place, cell_type, entries in rows:
        if pd.isna(cell_type) is True or cell_type == "":
            raise ValueError(f"`markers` has a type called {cell_type!r}, which is no name. {FORM}")
        lists.setdefault((str(cell_type), place), []).extend(_texts(entries, cell_type))
    if not any(lists.values()):
        raise ValueError(f"`markers` names no gene. {FORM}")
    return lists


def _texts(entries: Any, cell_type: Any) -> list[str]:
    several = pd.api.types.is_list_like(entries) and not isinstance(entries, Mapping)
    given = [entry for entry in (entries if several else [entries]) if pd.isna(entry) is not True]
    if wrong := [entry for entry in given if not isinstance(entry, str)]:
        raise TypeError(f"`markers` has {wrong[0]!r} under {cell_type!r}, which is no gene's name. {FORM}")
    texts = [str(entry) for entry in given if entry.strip()]
    return sorted(texts) if isinstance(entries, set | frozenset) else texts


def _table_pairs(table: pd.DataFrame, genes: Genes) -> Iterable[tuple[Any, Any]]:
    """Return pairs of a type and some of its entries."""
    flat = table if set(table.index.names) & {None, *table.columns} else table.reset_index()
    types, names = _column(flat, TYPE_COLUMNS), _column(flat, GENE_COLUMNS)
    if types is not None and names is not None:
        return _long_pairs(flat.reset_index(drop=True))
    numeric = [dtype.kind in "biuf" for dtype in table.dtypes]
    if all(numeric):
        return _matrix_pairs(table, genes)
    if len(numeric) > 1 and all(numeric[1:]) and _column(table, SCORE_COLUMNS) is None:
        return _matrix_pairs(table.set_index(table.columns[0]), genes)
    has_genes = [_has_genes(column, genes) for _, column in table.items()]
    if has_genes == [False, True] and (types is not None or table.iloc[:, 0].duplicated().any()):
        return zip(table.iloc[:, 0], table.iloc[:, 1], strict=True)
    if types is None and names is None and 2 * sum(has_genes) > len(has_genes):
        return _column_pairs(table)
    raise ValueError(
        f"`markers` is a table with the columns {listed(list(map(str, table.columns)))}, which do not say where the "
        "types and the genes are. Call those two columns 'cell_type' and 'gene'. If they are the results of a test of "
        "one group, add the column 'group'."
    )


def _long_pairs(table: pd.DataFrame) -> Iterable[tuple[Any, Any]]:
    """A row has a type and a gene, or several genes."""
    types, names = _column(table, TYPE_COLUMNS), _column(table, GENE_COLUMNS)
    assert types is not None and names is not None
    if (signs := _column(table, SIGN_COLUMNS)) is not None:
        values = _signs(signs)
        names = pd.concat([names[values > 0], names[values < 0].map(_as_absent)])
    elif (scores := _column(table, SCORE_COLUMNS)) is not None and scores.dtype.kind in "iuf":
        raised = scores[scores > 0].sort_values(ascending=False, kind="stable")
        names = names[raised.groupby(types, observed=True).head(MOST_RANKED).index.sort_values()]
        sc.logging.info(f"    using up to {MOST_RANKED} genes a type, those with the highest {scores.name!r} above 0")
    if (absent := _column(table, ABSENT_COLUMNS)) is not None:
        names = pd.concat([names, absent[~absent.isin([0, "0"])].map(_as_absent)])
    return [*((cell_type, []) for cell_type in types.unique()), *zip(types[names.index], names, strict=True)]


def _matrix_pairs(table: pd.DataFrame, genes: Genes) -> Iterable[tuple[Any, Any]]:
    """Genes by types, or types by genes: 1 for present, -1 for absent, and 0 or nothing for either."""
    values = table.astype(float).fillna(0)
    if (values != values.round()).any(axis=None):
        raise ValueError(
            "`markers` is a table of numbers that are not whole, as a table of mean expression is. Pass 1 for a gene "
            "that marks a type, -1 for one that it lacks, and 0 otherwise; or use `scap_scanpy.make_reference`."
        )
    in_rows, in_columns = (np.sum(genes.find(map(str, axis)) >= 0) for axis in values.axes)
    values = values.T if in_columns > in_rows else values
    names = values.index.astype(str)
    return [(cell_type, [*names[column > 0], *(names[column < 0] + "-")]) for cell_type, column in values.items()]


def _column_pairs(table: pd.DataFrame) -> Iterable[tuple[Any, Any]]:
    """A column per type. If all hold the same genes they are rankings, as in `uns["rank_genes_groups"]["names"]`."""
    ranked = table.shape[1] > 1 and len({frozenset(column.dropna()) for _, column in table.items()}) == 1
    return (table.head(MOST_RANKED) if ranked else table).items()


def _column(table: pd.DataFrame, names: tuple[str, ...]) -> pd.Series | None:
    plain = {re.sub(r"[\W_]", "", str(name)).casefold(): column for name, column in table.items()}
    return next((plain[name] for name in names if name in plain), None)


def _has_genes(column: pd.Series, genes: Genes) -> bool:
    words = [word for entry in column.explode() if isinstance(entry, str) for word in re.split(r"[\s,;]+", entry)]
    return bool((genes.find(word.rstrip("+-") for word in words) >= 0).any())


def _signs(column: pd.Series) -> pd.Series:
    if column.dtype.kind in "iuf":
        return column.astype(float).fillna(1)
    words = column.astype(object).fillna("+").map(lambda word: str(word).strip().casefold())
    if unknown := sorted(set(words) - set(SIGN_WORDS)):
        raise ValueError(f"`markers` has {unknown[0]!r} in its column {column.name!r}. Write '+' or '-' there.")
    return words.map(SIGN_WORDS)


def _as_absent(entries: Any) -> Any:
    """Give a minus to each gene of a list, or of a text with commas."""
    if pd.api.types.is_list_like(entries):
        return [name for entry in entries for name in _as_absent(entry)]
    if not isinstance(entries, str):
        return [entries]
    return [f"{name.strip().removesuffix('-')}-" for name in re.split(r"[,;]", entries) if name.strip()]
