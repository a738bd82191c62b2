"""Split what people write for a type's markers, such as "CD3+ CD8-" or "CD3D, [CD8A, CD8B]", into signed genes."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

FORM = "Pass a dict from each type to its genes, such as {'B': ['MS4A1', 'CD79A'], 'NK': ['GNLY', 'CD3D-']}."
MOST_TYPES = 5000
SIGNS = {"+": 1, "-": -1, "\N{MINUS SIGN}": -1, "\N{EN DASH}": -1}
COMMAS = re.compile(r"[,;|\n\[\]]")
GATES = re.compile(r"\s+(?=\w)|(?<=\+)(?=\w)")  # Splits "CD3+ CD8-" and "CD3+CD4+".

IsGene = Callable[[str], bool]


def is_blank(cell: Any) -> bool:
    return not cell.strip() if isinstance(cell, str) else pd.isna(cell) is True


def one_gene_a_row(rows: pd.DataFrame, is_gene: IsGene, strip: bool = False) -> pd.DataFrame:
    """Split each row's `gene`. A gene is absent if its row says so, or its own sign does."""
    rows = rows[rows["gene"].notna() | ~rows["cell_type"].duplicated()]
    names = [_as_name(name, strip) for name in rows["cell_type"]]
    if len(set(names)) > MOST_TYPES:
        raise ValueError(f"`markers` has {len(set(names)):,} types, and at most {MOST_TYPES:,} fit. Keep fewer.")
    found = [
        (position, name, gene, int(min(sign, own_sign)) or 1)
        for position, (name, entries, sign) in enumerate(zip(names, rows["gene"], rows["sign"], strict=True))
        for gene, own_sign in signed_genes(entries, name, is_gene) or [("", 1)]
    ]
    table = pd.DataFrame(found, columns=["row", "cell_type", "gene", "sign"])
    positions = table.pop("row")
    for detail in rows.columns.drop(["cell_type", "gene", "sign"]):
        table[detail] = ["" if is_blank(cell) else _as_name(cell, strip) for cell in rows[detail].iloc[positions]]
    has_gene = table["gene"] != ""
    if not has_gene.any():
        raise ValueError(f"`markers` names no gene. {FORM}")
    return table[has_gene | ~table["cell_type"].isin(table["cell_type"][has_gene])].drop_duplicates(ignore_index=True)


def _as_name(name: Any, strip: bool) -> str:
    if is_blank(name):
        raise ValueError(f"`markers` has a type called {name!r}, which is no name, as under merged cells. {FORM}")
    if not strip:
        return str(name)
    return str(int(name) if isinstance(name, float) and name.is_integer() else name).strip()


def require_one_sign(table: pd.DataFrame, is_gene: IsGene) -> None:
    """In a list written by hand, a gene with both signs is a slip. Databases have such rows, and they say nothing."""
    signs = table.groupby([table["cell_type"], table["gene"].str.casefold()])["sign"].transform("nunique")
    for cell_type, gene in table.loc[signs > 1, ["cell_type", "gene"]].to_numpy():
        if is_gene(gene):
            raise ValueError(f"`markers` has {gene!r} both present and absent in {cell_type!r}. Keep one of the two.")


def signed_genes(entries: Any, cell_type: str, is_gene: IsGene) -> list[tuple[str, int]]:
    """`entries` is one text, or a collection of them."""
    if isinstance(entries, str):
        return _in_text(entries, is_gene)
    if pd.api.types.is_list_like(entries) and not isinstance(entries, Mapping):
        ordered = sorted(entries, key=str) if isinstance(entries, set | frozenset) else entries
        return [pair for entry in ordered for pair in signed_genes(entry, cell_type, is_gene)]
    if is_blank(entries):
        return []
    if isinstance(entries, datetime.date):  # A spreadsheet made it of a gene's name. It will be reported as missing.
        return [(f"{entries:%Y-%m-%d}", 1)]
    raise TypeError(f"`markers` has {entries!r} under {cell_type!r}, which is no gene's name. {FORM}")


def holds_genes(cell: Any, is_gene: IsGene) -> bool:
    """Whether a cell of a table is one gene, or has several. So "CD4 T" is not taken for genes."""
    texts = [text for text in (cell if pd.api.types.is_list_like(cell) else [cell]) if isinstance(text, str)]
    known = [is_gene(name) for name, _ in signed_genes(texts, "", is_gene)]
    return known == [True] or sum(known) > 1


def _in_text(text: str, is_gene: IsGene) -> list[tuple[str, int]]:
    """A text is a gene's very name, or else a name with a sign, or else several of those."""
    text = text.strip()
    if not text:
        return []
    if is_gene(text):
        return [(text, 1)]
    name, sign = (text[:-1].strip(), SIGNS[text[-1]]) if text[-1] in SIGNS and text[1:] else (text, 1)
    if is_gene(name):
        return [(name, sign)]
    if COMMAS.search(text):
        return [pair for part in COMMAS.split(text) for pair in _in_text(part, is_gene)]
    words = GATES.split(text)
    if len(words) == 1:
        return [(name, sign)]
    several = [pair for word in words for pair in _in_text(word, is_gene)]
    # With no gene among the words, it may be one name. It stays whole, so that its sign stays on its last word.
    return several if any(is_gene(word) for word, _ in several) else [(text, 1)]
