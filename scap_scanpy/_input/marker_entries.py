"""Split what people write for a type's markers, such as "CD3+ CD8-" or "CD3D, [CD8A, CD8B]", into signed genes."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

FORM = "Pass a dict from each type to its genes, such as {'B': ['MS4A1', 'CD79A'], 'NK': ['GNLY', 'CD3D-']}."
SIGNS = {"+": 1, "-": -1, "\N{MINUS SIGN}": -1, "\N{EN DASH}": -1}
COMMAS = re.compile(r"[,;|\n\[\]]")
GATES = re.compile(r"\s+(?=\w)|(?<=\+)(?=\w)")  # Splits "CD3+ CD8-" and "CD3+CD4+".

IsGene = Callable[[str], bool]


def is_blank(cell: Any) -> bool:
    return not cell.strip() if isinstance(cell, str) else pd.isna(cell) is True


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


def is_all_genes(cell: Any, is_gene: IsGene) -> bool:
    """Whether a cell of a table holds genes, and little else."""
    texts = [text for text in (cell if pd.api.types.is_list_like(cell) else [cell]) if isinstance(text, str)]
    known = [is_gene(name) for name, _ in signed_genes(texts, "", is_gene)]
    return (all(known) and bool(known)) or sum(known) > 1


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
