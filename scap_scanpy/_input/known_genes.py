"""Find a marker under another name: the other species' gene, a former symbol, its protein's name or its Ensembl id."""

from __future__ import annotations

import csv
import re
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cache, cached_property
from importlib.resources import files

import numpy as np

from scap_scanpy._input.gene_names import ENSEMBL, Genes

SPECIES = ("human", "mouse")
GREEK = re.compile("alpha|beta|gamma|delta|epsilon")
LETTERS = str.maketrans("\u03b1\u03b2\u03b3\u03b4\u03b5\u03b6", "abgdez")  # the Greek letters from alpha to zeta
PUNCTUATION = re.compile(r"[-\s._/]+(?=\w)")
ISOFORM = re.compile(r"CD45R[ABCO]?|B220", re.I)
DATE = re.compile(
    r"\d\d?-(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)|(mar|sep|oct|dec)-\d\d|\d{4}-\d\d-\d\d.*", re.I
)


@dataclass(frozen=True)
class KnownGenes:
    """The genes of one species that are in data/genes.tsv."""

    species: str

    def symbols(self, name: str) -> list[str] | None:
        """Return the genes that a name stands for in this species, which may be none, or None if it is unknown."""
        return self._meanings.get(_key(name))

    @cached_property
    def spellings(self) -> dict[str, list[str]]:
        """From a symbol to all that the same gene may be called: that symbol, its id, and its other symbols."""
        spellings: dict[str, list[str]] = {}
        for row in data_rows("genes.tsv"):
            if symbol := row[self.species]:
                spellings.setdefault(symbol, [symbol, row[f"{self.species}_id"]]).extend(_names(row["other_symbols"]))
        return spellings

    @cached_property
    def _meanings(self) -> dict[str, list[str]]:
        """A name is first a symbol or id of this species, then of the other, then a former symbol, then a protein."""
        (other,) = set(SPECIES) - {self.species}
        meanings: dict[str, list[str]] = {}
        for column in ("proteins", "other_symbols", other, f"{other}_id", self.species, f"{self.species}_id"):
            stands_for: dict[str, list[str]] = {}
            for row in data_rows("genes.tsv"):
                for name in _names(row[column]):
                    stands_for.setdefault(_key(name), []).extend(_names(row[self.species]))
            meanings |= stands_for
        return meanings


@cache
def data_rows(name: str) -> list[dict[str, str]]:
    text = (files("scap_scanpy") / "data" / name).read_text(encoding="utf-8")
    return list(csv.DictReader(text.splitlines(), delimiter="\t"))


@cache
def known_genes(species: str) -> KnownGenes:
    return KnownGenes(species)


def is_known_gene(name: str) -> bool:
    return known_genes(SPECIES[0]).symbols(name) is not None


@dataclass(frozen=True)
class GeneFinder:
    """Looks markers up among the genes of the cells. A name that the cells have always means itself."""

    genes: Genes

    @cached_property
    def species(self) -> str:
        """The species of which more genes are here. Letter case only breaks a tie, since some tools change it."""
        symbols = set(self.genes.symbols)

        def matches(species: str) -> tuple[int, int]:
            spellings = known_genes(species).spellings
            n_found = sum(self._first_column(names) >= 0 for names in spellings.values())
            return n_found, len(symbols & spellings.keys())

        return max(SPECIES, key=matches)

    def is_gene(self, name: str) -> bool:
        return self.genes.column(name) >= 0 or known_genes(self.species).symbols(name) is not None

    def columns(self, name: str) -> list[int]:
        """One name may stand for several genes, as CD3 does."""
        if (column := self.genes.column(name)) >= 0:
            return [column]
        if name.casefold() in self._unmeasured:
            return []
        known = known_genes(self.species)
        columns = [self._first_column(known.spellings[symbol]) for symbol in known.symbols(name) or []]
        return sorted(set(columns) - {-1})

    def why_missing(self, name: str) -> str:
        """Return the likely cause, worded to follow the name in brackets."""
        symbols = known_genes(self.species).symbols(name)
        if any(spelling.casefold() in self._unmeasured for spelling in [name, *(symbols or [])]):
            return "zero in every cell, or in a whole batch"
        if symbols:
            return "probably filtered out, or not measured"
        if symbols is not None:
            return f"of another species, and no {self.species} orthologue is known"
        if ISOFORM.fullmatch(name):
            return "an isoform of PTPRC, which counts of genes do not show"
        if DATE.fullmatch(name):
            return "a date, as a spreadsheet makes of names such as MARCH1"
        if self.genes.only_ids:
            return "the cells have only Ensembl ids: add a `var` column of symbols, as from BioMart"
        if ENSEMBL.fullmatch(name) and not any(self.genes.ids):
            return "an Ensembl id, and the cells have only symbols"
        nearest = self._nearest(name)
        return f"no gene here is called so: the nearest name is {nearest!r}" if nearest else "no gene here is called so"

    def _first_column(self, names: list[str]) -> int:
        return next((column for column in map(self.genes.column, names) if column >= 0), -1)

    @cached_property
    def _unmeasured(self) -> set[str]:
        columns = np.setdiff1d(np.arange(len(self.genes.symbols)), self.genes.order)
        return {self.genes.symbols[column].casefold() for column in columns}

    def _nearest(self, name: str) -> str:
        """Only names with the same first letter are compared, which is quick."""
        initial = name[0].casefold()
        alike = {symbol.casefold(): symbol for symbol in self.genes.symbols if symbol[:1].casefold() == initial}
        return next((alike[match] for match in get_close_matches(name.casefold(), alike, n=1)), "")


def _names(cell: str) -> list[str]:
    return cell.split("; ") if cell else []


def _key(name: str) -> str:
    """Ignore letter case, an id's version, punctuation within the name, and how a Greek letter is written."""
    key = GREEK.sub(_initial, name.casefold())
    if key.isascii() and key.isalnum():
        return key
    if found := ENSEMBL.fullmatch(key):
        return found[1]
    return PUNCTUATION.sub("", key.translate(LETTERS))


def _initial(word: re.Match[str]) -> str:
    return word[0][0]
