"""Join the sources in the `markers` argument: the built-in table, files, tables and dicts."""

from __future__ import annotations

from typing import Any

import pandas as pd

from scap_scanpy._input.builtin import builtin_table
from scap_scanpy._input.marker_entries import FORM, IsGene
from scap_scanpy._input.marker_files import is_file_name
from scap_scanpy._input.marker_headers import DETAILS
from scap_scanpy._input.marker_tables import long_table

BUILTIN = "builtin"
MOST_BY_HAND = 50  # Types. A source with more is a database, of which no sample has all the genes.
SPECIES_WORDS = {"human": r"\b(?:hs|human|homo)\b", "mouse": r"\b(?:mm|mouse|mus)\b"}


def joined_sources(markers: Any, is_gene: IsGene, species: str) -> tuple[pd.DataFrame, list[str]]:
    """Return one long table with all the columns of `DETAILS` and `from_database`, and what to warn of."""
    sources = list(markers) if isinstance(markers, list | tuple) else [markers]
    is_stray = [isinstance(source, str) and source != BUILTIN and not is_file_name(source) for source in sources]
    if isinstance(markers, list | tuple) and (any(is_stray) or not sources):
        raise TypeError(f"`markers` is a list, but not of dicts, tables, files and 'builtin'. {FORM}")
    joined = None
    messages = []
    for source in sources:
        if isinstance(source, str) and source == BUILTIN:
            table = builtin_table(species)
        else:
            table, doubts = long_table(source, is_gene)
            messages += doubts
        table = table.assign(**{detail: "" for detail in DETAILS if detail not in table})
        table = _of_species(table.assign(from_database=table["cell_type"].nunique() > MOST_BY_HAND), species)
        joined = table if joined is None else _replacing(joined, table)
    assert joined is not None
    return joined, messages


def by_type(table: pd.DataFrame, detail: str) -> dict[str, str]:
    """Return the first entry that each type has in this column."""
    filled = table[table[detail] != ""].drop_duplicates("cell_type")
    return dict(zip(filled["cell_type"], filled[detail], strict=True))


def _of_species(table: pd.DataFrame, species: str) -> pd.DataFrame:
    """Drop the rows that are only for the other species, unless their type has no others."""
    named = {name: table["species"].str.contains(words, case=False) for name, words in SPECIES_WORDS.items()}
    foreign = (named["human"] | named["mouse"]) & ~named[species]
    return table[~foreign | ~table["cell_type"].isin(table["cell_type"][~foreign])]


def _replacing(earlier: pd.DataFrame, later: pd.DataFrame) -> pd.DataFrame:
    """A later type replaces an earlier one of its name, in any letter case, and takes its place in the tree."""
    spellings = {name.casefold(): name for name in later["cell_type"].unique()}
    earlier = earlier.copy()
    for column in ("cell_type", "parent"):
        earlier[column] = [spellings.get(name.casefold(), name) for name in earlier[column]]
    later = later.copy()
    for detail in ("parent", "ontology_term_id"):
        entries = by_type(earlier, detail) | by_type(later, detail)
        later[detail] = [entries.get(name, "") for name in later["cell_type"]]
    return pd.concat([earlier[~earlier["cell_type"].isin(later["cell_type"])], later], ignore_index=True)
