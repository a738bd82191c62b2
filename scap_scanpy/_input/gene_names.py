"""Match genes by Ensembl id or by symbol, in any order or letter case, and never by number."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

ENSEMBL = re.compile(r"(ENS[A-Z]*G\d{6,})(\.\d+)?", re.I)
BOTH = re.compile(rf"(.+)[_|]{ENSEMBL.pattern}", re.I)  # As scater makes a symbol unique.
SYMBOL_COLUMN = re.compile(r"(external_)?(gene|feature|hgnc|mgi)?[ _.]?(symbol|name|short_name)s?", re.I)
INDEX_COLUMN = re.compile(r"_?index|(gene|feature|var_name)s?", re.I)  # Where Seurat or `reset_index` leaves the names.
NUMBER = re.compile(r"\d+([-.]\d+)?")
N_SHOWN = 3


@dataclass(frozen=True)
class Genes:
    """Three names per gene, each "" where there is none."""

    symbols: list[str]
    ids: list[str]
    var_names: list[str]
    order: np.ndarray  # the genes that were measured, and no other is found. Of those with one name, the first is.
    antibodies: np.ndarray | None = None  # a mask, where genes are mixed with other features

    @classmethod
    def of(cls, var: pd.DataFrame, gene_symbols: Any = None, totals: np.ndarray | None = None) -> Genes:
        """Ids are known by their look. Where the var names are ids or numbers, symbols are known by their column."""
        var_names = _texts(var.index)
        if gene_symbols is None and not _are_symbols(var_names):
            gene_symbols = _symbol_column(var)
        symbols = var_names if gene_symbols is None else _texts(var[gene_symbols])
        columns = (_texts(column) for _, column in var.items() if column.dtype.kind == "O")
        ids = var_names if _are_ids(var_names) else next(filter(_are_ids, columns), symbols)
        order = np.arange(len(var)) if totals is None else np.argsort(-totals, kind="stable")
        antibodies = _antibodies(var)
        if antibodies is not None:  # They have the names of their genes, and higher counts.
            order = order[np.argsort(antibodies[order], kind="stable")]
        both = [BOTH.fullmatch(name) for name in symbols]
        ids = [_id_in(name) or (split[2].upper() if split else "") for name, split in zip(ids, both, strict=True)]
        symbols = [split[1] if split else name for name, split in zip(symbols, both, strict=True)]
        return cls(symbols, ids, var_names, order, antibodies)

    def only(self, measured: np.ndarray) -> Genes:
        """Return these genes as if the columns that the mask leaves out were not there."""
        return replace(self, order=self.order[measured[self.order]])

    @cached_property
    def names(self) -> list[str]:
        """What each gene is called outside its own AnnData, or "" if it has only a number. Copies share a name."""
        present = set(self.symbols) - {""}
        pairs = zip(self.symbols, self._originals("-"), strict=True)
        symbols = [original if original in present else symbol for symbol, original in pairs]
        choices = zip(symbols, self.var_names, self.ids, strict=True)
        return [next(filter(_unless_number, names), "") for names in choices]

    @property
    def numbered(self) -> bool:
        """Whether most genes have only a number, which says nothing of which gene it is."""
        return 2 * self.names.count("") > len(self.names)

    @cached_property
    def only_ids(self) -> bool:
        return _are_ids(self.symbols)

    def _originals(self, separator: str) -> list[str]:
        """Each symbol as it was before it was made unique, or "" if it does not look like a renamed copy.

        "X-1" is a copy of "X", which may have been filtered out since. Without "X", "X-1" and "X-2" are a family.
        """
        present = set(self.symbols)

        def original(symbol: str) -> str:
            stem, _, number = symbol.rpartition(separator)
            if stem in present:
                return stem if number.isdigit() else ""
            return stem if number == "1" and f"{stem}{separator}2" not in present else ""

        return [original(symbol) if separator in symbol else "" for symbol in self.symbols]

    def find(self, names: Iterable[str]) -> np.ndarray:
        return np.array([self.column(name) for name in names], int)

    def column(self, name: str) -> int:
        """Return -1 for a name that is not here. The very spelling goes before another letter case."""
        exact, loose = self._columns
        return exact[name] if name in exact else loose.get(_plain(name), -1)

    @cached_property
    def _columns(self) -> tuple[dict[str, int], dict[str, int]]:
        """The column of each name as it is spelt, and of its plain form.

        anndata renames a copy "X-1", which has the same claim to the name as "X". R renames it "X.1", but so are
        alleles written, as in CD45.1, so that stands in only where "X" is missing.
        """
        ranks = [(self.symbols, self._originals("-")), (self.ids,), (self.var_names,), (self._originals("."),)]
        order = self.order.tolist()
        exact: dict[str, int] = {}
        for equals in ranks:
            for column in order:
                for own in equals:
                    if own[column] and own[column] not in exact:
                        exact[own[column]] = column
        return exact, {_plain(name): exact[name] for name in reversed(exact)}

    def shared_with(self, other: Genes) -> tuple[np.ndarray, np.ndarray]:
        """Return the columns here and there of the genes that both have, each once. Ids go before symbols."""
        rounds = other.ids, other.symbols, other.var_names, other._originals("-"), other._originals(".")
        here = self.find(map(_unless_number, chain(*rounds))).reshape(len(rounds), -1)[:, other.order]
        pairs: dict[int, int] = {}
        taken: set[int] = set()
        for column, theirs in zip(here.ravel().tolist(), np.tile(other.order, len(rounds)).tolist(), strict=True):
            if column >= 0 and theirs not in pairs and column not in taken:
                pairs[theirs] = column
                taken.add(column)
        there = np.array(sorted(pairs), int)
        return np.array([pairs[column] for column in there.tolist()], int), there

    def examples(self) -> str:
        return listed([self.names[column] or self.var_names[column] for column in self.order[: N_SHOWN + 1]], N_SHOWN)


def listed(names: list[str], most: int = 20) -> str:
    return ", ".join(map(repr, names[:most])) + (", ..." if len(names) > most else "")


def _texts(values: Any) -> list[str]:
    return ["" if missing else str(value) for value, missing in zip(values, pd.isna(values), strict=True)]


def _antibodies(var: pd.DataFrame) -> np.ndarray | None:
    """Cell Ranger's kinds of feature are known by their values, since tools rename the column."""
    for _, column in var.items():
        if column.dtype.kind == "O" and (is_gene := column.isin(["Gene Expression", "GEX"]).to_numpy()).any():
            return None if is_gene.all() else ~is_gene
    return None


def _are_ids(names: list[str]) -> bool:
    return 2 * sum(bool(ENSEMBL.fullmatch(name)) for name in names) > len(names)


def _are_symbols(names: list[str]) -> bool:
    return 2 * sum(bool(_unless_number(name)) and not ENSEMBL.fullmatch(name) for name in names) > len(names)


def _symbol_column(var: pd.DataFrame) -> Any:
    """Return the first column that has a usual name and does hold symbols, or None."""
    usual = (name for pattern in (SYMBOL_COLUMN, INDEX_COLUMN) for name in var.columns if pattern.fullmatch(str(name)))
    return next((name for name in usual if var[name].dtype.kind == "O" and _are_symbols(_texts(var[name]))), None)


def _unless_number(name: str) -> str:
    return "" if NUMBER.fullmatch(name) else name


def _id_in(name: str) -> str:
    return found[1].upper() if (found := ENSEMBL.fullmatch(name.strip())) else ""


def _plain(name: str) -> str:
    """R writes a dot for a hyphen, as in HLA.DRA. A hyphen at the end is a sign."""
    name = name.strip().casefold()
    if "." in name and ENSEMBL.fullmatch(name):
        return name.partition(".")[0]
    return name[:-1].replace("-", ".") + name[-1] if "-" in name else name
