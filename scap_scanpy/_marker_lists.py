"""`builtin_markers` and `read_markers`: markers as a long table that a user can see and mend."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import pandas as pd

from scap_scanpy._input.builtin import builtin_table
from scap_scanpy._input.known_genes import SPECIES, is_known_gene
from scap_scanpy._input.marker_tables import long_table
from scap_scanpy._input.tissues import in_tissues


def builtin_markers(species: str = "human", tissue: str | Sequence[str] | None = None) -> pd.DataFrame:
    """Return the table behind `markers="builtin"`. It can be edited, and passed as `markers`.

    Parameters
    ----------
    species : "human" or "mouse", default "human"
        Whose genes to list. A few types have markers in only one of the two.
    tissue : str or list of str, optional
        Keep only the types of these tissues, and those that live everywhere.

    Returns
    -------
    A row per type and gene, with the columns `cell_type`, `parent`, `ontology_term_id`, `tissue`, `gene` and `sign`:
    1 for a gene that the type has, and -1 for one that it lacks. A type also inherits the genes of its ancestors.
    """
    if not isinstance(species, str) or species.casefold() not in SPECIES:
        raise ValueError(f"`species` is {species!r}. Pass 'human' or 'mouse'.")
    return _with_missing_values(in_tissues(builtin_table(species.casefold()), tissue))


def read_markers(markers: Mapping[Any, Any] | pd.Series | pd.DataFrame | str | PathLike[str]) -> pd.DataFrame:
    """Return markers as `sc.tl.scap` reads them. The table can be edited, and passed as `markers`.

    Parameters
    ----------
    markers : dict, Series, DataFrame or path
        Any form that `sc.tl.scap` takes. A file may be CSV, TSV, xlsx, GMT or JSON.

    Returns
    -------
    A row per type and gene, with the columns `cell_type`, `gene` and `sign` (1 or -1). If the source has them, also
    `parent`, `ontology_term_id`, `tissue` and `species`. Genes keep the names that the source gives them.
    """
    if isinstance(markers, str) and markers == "builtin":
        raise ValueError("`markers` is 'builtin', which depends on the species. Call `scap_scanpy.builtin_markers`.")
    table, messages = long_table(markers, is_known_gene)
    for message in messages:
        warnings.warn(message, stacklevel=2)
    return _with_missing_values(table)


def _with_missing_values(table: pd.DataFrame) -> pd.DataFrame:
    return table.replace({"": None}).astype({"sign": int})
