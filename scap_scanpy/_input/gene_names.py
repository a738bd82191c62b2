"""Match genes by Ensembl id or by symbol, in any order or letter case."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

ENSEMBL = re.compile(r"(ENS[A-Z]*G\d{6,})(\.\d+)?", re.I)
BOTH = re.compile(rf"(.+)[_|]{ENSEMBL.pattern}", re.I)  # As scater makes a symbol unique.
SYMBOL_COLUMN = re.compile(r"(gene|feature|hgnc|mgi)?[ _.]?(symbol|name|short_name)s?", re.I)
N_SHOWN = 3


@dataclass(frozen=True)
class Genes:
    """Three names per gene, each "" where there is none."""

    symbols: list[str]
    ids: list[str]
    var_names: list[str]
    order: np.ndarray  # of genes with one name, the first in this order is taken

    @classmethod
    def of(cls, var: pd.DataFrame, gene_symbols: Any = None, totals: np.ndarray | None = None) -> Genes:
        """Ids are known by their look. Where they are the var names, symbols are known by their column's name."""
        var_names = _texts(var.index)
        if gene_symbols is None and _are_ids(var_names):
            gene_symbols = next((name for name in var.columns if SYMBOL_COLUMN.fullmatch(str(name))), None)
        symbols = var_names if gene_symbols is None else _texts(var[gene_symbols])
        columns = (_texts(column) for _, column in var.items() if column.dtype.kind == "O")
        ids = var_names if _are_ids(var_names) else next(filter(_are_ids, columns), symbols)
        order = np.arange(len(var)) if totals is None else np.argsort(-totals, kind="stable")
        both = [BOTH.fullmatch(name) for name in symbols]
        ids = [_id_in(name) or (split[2].upper() if split else "") for name, split in zip(ids, both, strict=True)]
        symbols = [split[1] if split else name for name, split in zip(symbols, both, strict=True)]
        return cls(symbols, ids, var_names, order)

    def find(self, names: Iterable[str]) -> np.ndarray:
        """Return the column of each name, or -1. The very spelling goes before another letter case."""
        exact: dict[str, int] = {}
        loose: dict[str, int] = {}
        for own in (self.symbols, self.ids, self.var_names):
            for column in self.order.tolist():
                exact.setdefault(own[column], column)
                loose.setdefault(_plain(own[column]), column)
        return np.array([exact.get(name, loose.get(_plain(name), -1)) if name else -1 for name in names], int)

    def shared_with(self, other: Genes) -> tuple[np.ndarray, np.ndarray]:
        """Return the columns here and there of the genes that both have, each once. Ids go before symbols."""
        here = self.find([*other.ids, *other.symbols, *other.var_names]).reshape(3, -1)[:, other.order]
        if not any(name and not name.isdigit() for name in other.var_names):
            here[2] = -1  # Numbers are what genes are called when nobody named them.
        pairs: dict[int, int] = {}
        taken: set[int] = set()
        for column, theirs in zip(here.ravel().tolist(), np.tile(other.order, 3).tolist(), strict=True):
            if column >= 0 and theirs not in pairs and column not in taken:
                pairs[theirs] = column
                taken.add(column)
        there = np.array(sorted(pairs), int)
        return np.array([pairs[column] for column in there.tolist()], int), there

    def examples(self) -> str:
        return listed([self.symbols[column] or self.var_names[column] for column in self.order[: N_SHOWN + 1]], N_SHOWN)


def listed(names: list[str], most: int = 20) -> str:
    return ", ".join(map(repr, names[:most])) + (", ..." if len(names) > most else "")


def _texts(values: Any) -> list[str]:
    return ["" if missing else str(value) for value, missing in zip(values, pd.isna(values), strict=True)]


def _are_ids(names: list[str]) -> bool:
    return 2 * sum(bool(ENSEMBL.fullmatch(name)) for name in names) > len(names)


def _id_in(name: str) -> str:
    return found[1].upper() if (found := ENSEMBL.fullmatch(name.strip())) else ""


def _plain(name: str) -> str:
    return (_id_in(name) or name.strip()).casefold()
