"""The header of a table of markers: the headings that are known, and where the header is in a table as it was saved."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from scap_scanpy._input.marker_entries import FORM, is_blank

MOST_TITLE_ROWS = 10

# Patterns for headings, in lower case and without punctuation, with the likelier first.
TYPE = ("cellname", "(cl)?celltype", "type|cell", "group", "cluster", "label|annotation|population", "source")
GENE = ("(official)?(gene)?symbol(more1)?", "gene(name)?", "names", "marker(gene)?", "feature|protein|target")
ABSENT = ("(neg(ative)?|absent)(marker|gene)*|genesymbolmore2",)
SIGN = ("sign|direction|weight",)
SCORE = ("z?score|stat",)
FOLD_CHANGE = ("(avg|mean)?(log2?|l2?)?(fc|foldchange)",)
P_VALUE = ("p(val(ue)?)?", "p(val(ue)?)?adj(usted)?|fdr|qval(ue)?")
HARMLESS = ("strand|canonical(marker)?|human|mouse|pct.*|(sensitivity|specificity).*",)
DETAILS = {
    "parent": ("parent",),
    "ontology_term_id": ("(celltype)?ontologytermid|cellontologyid|clid",),
    "tissue": ("tissue(type)?|organ|uberontissue",),
    "species": ("species(type)?|organism",),
}


def is_heading(heading: Any, patterns: tuple[str, ...]) -> bool:
    plain = re.sub(r"[\W_]", "", str(heading)).casefold()
    return any(re.fullmatch(f"({pattern})s?", plain) for pattern in patterns)


def stem(heading: Any) -> str:
    """What is left of a heading without its number: "marker" of "marker 2", and nothing of "Unnamed: 2"."""
    return re.sub(r"^unnamed|[\W\d_]", "", str(heading).casefold())


def is_unheaded(column: pd.Series) -> bool:
    return column.name == "" or str(column.name).startswith("Unnamed: ")


def is_header(row: list[Any]) -> bool:
    """Whether a row has a known heading for types, and one for genes."""
    return all(any(is_heading(cell, patterns) for cell in row) for patterns in (TYPE, GENE))


def tidied(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table with its header on top, no empty rows, None for blank text, and only numbers in the index."""
    _require_split(table)
    table = _with_index_as_columns(table).dropna(how="all")
    table = _below_title(table)
    table = table.loc[:, [not is_unheaded(column) or column.notna().any() for _, column in table.items()]]
    if table.empty:
        raise ValueError(f"`markers` names no gene. {FORM}")
    first = table.iloc[:, 0]
    numbers_rows = str(first.name).startswith("Unnamed: ") and first.astype(str).str.fullmatch(r"\d+(\.0)?").all()
    return table.iloc[:, 1:].set_axis(first.astype(float).astype(int)) if numbers_rows else table


def _require_split(table: pd.DataFrame) -> None:
    """A file that was read with the wrong separator has one column."""
    if table.shape[1] != 1:
        return
    lines = [str(line) for line in (table.columns[0], *table.iloc[:MOST_TITLE_ROWS, 0])]
    unsplit = [line for line in lines if "\t" in line or is_header(re.split("[,;]", line))]
    if unsplit or ";" in lines[0]:
        raise ValueError(
            f"`markers` has a single column, with the line {(unsplit or lines)[0]!r}. Its file has another separator: "
            "pass a table that you read with that one, as `pd.read_csv(path, sep=';')`."
        )


def _with_index_as_columns(table: pd.DataFrame) -> pd.DataFrame:
    levels = [table.index.get_level_values(number) for number in range(table.index.nlevels)]
    named = [level for level in levels if (level.name or level.dtype.kind == "O") and level.name not in table]
    columns = [*(pd.Series(level, name=level.name or "") for level in named), *(column for _, column in table.items())]
    cells = pd.DataFrame({number: _without_blanks(column) for number, column in enumerate(columns)})
    cells = cells.set_axis([column.name for column in columns], axis=1)
    return cells if named or not columns else cells.set_axis(table.index)


def _without_blanks(column: pd.Series) -> pd.Series:
    column = column.reset_index(drop=True)
    if column.dtype.kind in "biuf":
        return column
    cells = column.astype(object)
    return cells.where(np.array([not is_blank(cell) for cell in cells], bool), None)


def _below_title(table: pd.DataFrame) -> pd.DataFrame:
    """The header is the first row with known headings. Under a lone title, any row with several entries will do."""
    if is_header(list(table.columns)):
        return table
    top = [list(row) for row in table.head(MOST_TITLE_ROWS).to_numpy(object)]
    headers = [number for number, row in enumerate(top) if is_header(row)]
    if all(is_unheaded(column) for _, column in table.iloc[:, 1:].items()):
        headers += [number for number, row in enumerate(top) if pd.notna(row).sum() > 1]
    if not headers:
        return table
    headings = [f"Unnamed: {number}" if is_blank(cell) else cell for number, cell in enumerate(top[headers[0]])]
    return table.iloc[headers[0] + 1 :].set_axis(headings, axis=1)
