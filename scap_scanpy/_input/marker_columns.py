"""A table with a column of types and one of genes: what its columns mean, by their headings and their values."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd
import scanpy as sc

from scap_scanpy._input.gene_names import ENSEMBL, listed
from scap_scanpy._input.marker_entries import IsGene, holds_genes, is_blank
from scap_scanpy._input.marker_headers import (
    ABSENT,
    DETAILS,
    FOLD_CHANGE,
    GENE,
    HARMLESS,
    P_VALUE,
    SCORE,
    SIGN,
    TYPE,
    is_heading,
    is_unheaded,
    stem,
)

MOST_RANKED = 50  # Genes of a type that are taken from a table of test results, which may list every gene.
N_SAMPLED = 200  # Cells that show whether a column holds genes.
FEW_WORDS = 5  # A column with more distinct words describes its rows, and does not sort them into kinds.

# Patterns for values.
UP = re.compile(r"\++|(pos(itive)?|up(.?regulated)?|present)( markers?)?", re.I)
DOWN = re.compile(r"[-\N{MINUS SIGN}\N{EN DASH}]|(neg(ative)?|down(.?regulated)?|absent)( markers?)?", re.I)
LOW = re.compile(rf"({DOWN.pattern})$|(lo|low|lower|dim|no|not|non|off|false|under|depleted|decreased)\b", re.I)


class Columns:
    """The columns of a table that have not been given a meaning yet."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.left = [column for _, column in table.items()]

    def take(self, column: pd.Series) -> pd.Series:
        self.left = [other for other in self.left if other is not column]
        return column

    def take_headed(self, patterns: tuple[str, ...]) -> pd.Series | None:
        matches = (column for pattern in patterns for column in self.left if is_heading(column.name, (pattern,)))
        return next(map(self.take, matches), None)


def gene_share(column: pd.Series, is_gene: IsGene) -> float:
    cells = column.dropna()
    sample = cells.iloc[:: len(cells) // N_SAMPLED + 1]
    return sum(holds_genes(cell, is_gene) for cell in sample) / max(len(sample), 1)


def numbers(column: pd.Series) -> pd.Series | None:
    """Read decimal commas too, and words such as "up" and "negative" as 1 and -1. Return None for any other text."""
    if column.dtype.kind in "biuf":
        return column.astype(float)
    texts = column.dropna().astype(str)
    try:
        return texts.map({text: _number(text) for text in texts.unique()}).reindex(column.index).astype(float)
    except ValueError:
        return None


def long_rows(table: pd.DataFrame, is_gene: IsGene) -> tuple[pd.DataFrame, list[str]]:
    """Return the rows, whose `gene` may hold several, and the unread columns that may change their meaning."""
    columns = Columns(table)
    signs = columns.take_headed(SIGN)
    scores = [] if signs is not None else [columns.take_headed(SCORE), columns.take_headed(FOLD_CHANGE)]
    if signs is None:
        signs = next((columns.take(column) for column in columns.left if _holds_signs(column)), None)
    p_values = columns.take_headed(P_VALUE)
    absent = columns.take_headed(ABSENT)
    details = {
        name: column for name, heading in DETAILS.items() if (column := columns.take_headed(heading)) is not None
    }
    types = columns.take_headed(TYPE)
    genes = _gene_columns(columns, table, is_gene, may_be_first=types is not None)
    if types is None and genes:
        types = _type_column(columns, table, genes)
    if types is None or not genes:
        raise _unclear(table)
    _require_aligned(table, types, is_gene)

    rows = pd.DataFrame({"cell_type": types, **details})
    rows["sign"] = 1 if signs is None else np.sign(_required_numbers(signs).fillna(1))
    used = rows["sign"] != 0
    if tests := [column for column in scores if column is not None]:
        used &= _most_raised(types, tests, p_values)
    parts = [rows.assign(gene=column.where(used)) for column in genes]
    if absent is not None:
        parts.append(rows.assign(gene=absent.mask(absent.astype(str) == "0"), sign=-1))

    roles = {"types": types, "genes": genes[0], "absent genes": absent, "signs": signs}
    read = [f"{role} from {column.name!r}" for role, column in roles.items() if column is not None]
    sc.logging.info(f"    reading the markers' {', '.join(read)}")
    present = used & (rows["sign"] > 0)
    doubts = [str(column.name) for column in columns.left if _may_matter(column, present, genes[0], is_gene)]
    return pd.concat(parts).sort_index(kind="stable"), doubts


def _gene_columns(columns: Columns, table: pd.DataFrame, is_gene: IsGene, may_be_first: bool) -> list[pd.Series]:
    """A row's genes may run on over several columns, which have no heading or a numbered one.

    With no known heading, all the columns that hold genes must be such a run. Otherwise return none.
    """
    headed = columns.take_headed(GENE)
    holding = [column for column in columns.left if gene_share(column, is_gene) > 0]
    if headed is not None:
        headings = list(table.columns)
        to_the_right = headings[headings.index(headed.name) :]
        run = [one for one in holding if one.name in to_the_right and stem(one.name) in ("", stem(headed.name))]
        return [headed, *map(columns.take, run)]
    if not may_be_first and len(holding) > 1 and holding[0] is columns.left[0]:
        holding = holding[1:]  # Types may be called after genes.
    is_run = len({stem(column.name) for column in holding}) == 1
    lacks_header = any(is_gene(str(column.name)) for column in holding)
    return [columns.take(column) for column in holding] if is_run and not lacks_header else []


def _type_column(columns: Columns, table: pd.DataFrame, genes: list[pd.Series]) -> pd.Series | None:
    """With no known heading, the types are the names of the rows, or else the only column that could hold them."""
    others = [column for column in columns.left if not _is_fractional(column)]
    if not others:
        return None
    is_first = others[0].name == table.columns[0]
    repeats = others[0].astype(str).duplicated().any()
    names_rows = is_first and is_unheaded(others[0]) and len(genes) > 1
    heads_lists = is_first and (is_heading(genes[0].name, GENE) or len(genes) > 1)
    return columns.take(others[0]) if names_rows or (len(others) == 1 and (repeats or heads_lists)) else None


def _require_aligned(table: pd.DataFrame, types: pd.Series, is_gene: IsGene) -> None:
    """Where rows are longer than the header, pandas makes an index of their start, and genes land under the types."""
    first = table.iloc[:, 0]
    if first.name == "" and gene_share(types, is_gene) > max(gene_share(first, is_gene), 0.5):
        raise ValueError(
            f"`markers` has genes in its column {types.name!r}, as when rows have more fields than the header. Give "
            "each gene a row, or put quotes around a list of genes."
        )


def _unclear(table: pd.DataFrame) -> ValueError:
    return ValueError(
        f"`markers` is a table with the columns {listed(list(map(str, table.columns)))}, which do not say where the "
        "types and the genes are. Give it a header of 'cell_type', 'gene' and, if you like, 'sign', and rows such as "
        "'NK', 'CD3D', '-'. If it holds the results of a test of one group, add the column 'group'."
    )


def _most_raised(types: pd.Series, tests: list[pd.Series], p_values: pd.Series | None) -> pd.Series:
    """Return a mask. A p-value ranks before a fold change, which is highest for genes that few cells have."""
    changes = pd.concat([_signed_change(column) for column in tests], axis=1, ignore_index=True)
    raised = (changes[0] > 0) & ~(changes <= 0).any(axis=1)
    ranks = pd.DataFrame({"p": 0.0, "change": -changes[0]})
    ranked_by = tests[0].name
    if p_values is not None and not is_heading(ranked_by, SCORE) and (values := numbers(p_values)) is not None:
        ranks["p"] = values
        ranked_by = p_values.name
    best = ranks[raised].sort_values(["p", "change"]).groupby(types, dropna=False).head(MOST_RANKED)
    sc.logging.info(f"    using up to {MOST_RANKED} raised genes a type, the best by {ranked_by!r}")
    return pd.Series(types.index.isin(best.index), types.index)


def _signed_change(column: pd.Series) -> pd.Series:
    """A fold change with no logarithm in its heading and no negative value is a ratio, which is raised above 1."""
    values = _required_numbers(column)
    is_ratio = is_heading(column.name, ("(avg|mean)?(fc|foldchange)",)) and not (values < 0).any()
    return values - 1 if is_ratio else values


def _may_matter(column: pd.Series, present: pd.Series, genes: pd.Series, is_gene: IsGene) -> bool:
    """Whether a column seems to say that a gene which was read as present is low, or lists other genes."""
    if is_heading(column.name, HARMLESS + P_VALUE):
        return False
    if (values := numbers(column)) is not None:
        is_flag = set(values.dropna()) == {0, 1}
        return bool((values[present] < (1 if is_flag else 0)).any())
    texts = column[present].dropna().astype(str).str.strip()
    if texts.nunique() <= FEW_WORDS and any(LOW.match(text) for text in texts.unique()):
        return True
    if is_heading(column.name, GENE) or not stem(column.name):
        return False
    texts = column.dropna().astype(str)
    differs = (texts.str.casefold() != genes[texts.index].astype(str).str.casefold()).mean() > 0.5
    return bool(differs) and gene_share(column, lambda name: is_gene(name) and not ENSEMBL.match(name)) > 0.5


def _holds_signs(column: pd.Series) -> bool:
    if column.dtype.kind != "O" or is_heading(column.name, HARMLESS):
        return False
    words = column.dropna().astype(str).unique()
    return len(words) > 0 and all(UP.fullmatch(word.strip()) or DOWN.fullmatch(word.strip()) for word in words)


def _is_fractional(column: pd.Series) -> bool:
    return (values := numbers(column)) is not None and bool((values % 1 > 0).any())


def _required_numbers(column: pd.Series) -> pd.Series:
    if (values := numbers(column)) is not None:
        return values
    wrong = next(cell for cell in column if not is_blank(cell) and numbers(pd.Series([str(cell)])) is None)
    raise ValueError(f"`markers` has {wrong!r} in its column {column.name!r}. Write a number, '+' or '-' there.")


def _number(text: str) -> float:
    text = text.strip()
    if UP.fullmatch(text):
        return 1
    if DOWN.fullmatch(text):
        return -1
    return float(text.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
