"""The markers that were found, as a matrix of signs: what each type inherits, and which types cannot be told apart."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np

from scap_scanpy._input.markers import FoundMarkers
from scap_scanpy._input.parents import ancestors

Signed = dict[int, int]  # from a gene's column to 1 (present) or -1 (absent)


@dataclass(frozen=True)
class Markers:
    types: list[str]
    columns: np.ndarray  # of the expression
    signs: np.ndarray  # types by those columns: 1 for present, -1 for absent, 0 for not listed
    own: np.ndarray  # the same, without what is inherited
    lineages: np.ndarray  # types by types: 1 for the type itself, and for each of its ancestors
    missing: list[str]
    n_silent: np.ndarray  # per type, how many of its missing markers count as silent


def marker_signs(found: FoundMarkers, parents: dict[str, str]) -> Markers:
    """A type inherits its ancestors' markers. Where it gives one of them the other sign, its own holds."""
    lists = _own_lists(found)

    def inherited(lineage: list[str]) -> Signed:
        return {column: sign for cell_type in reversed(lineage) for column, sign in lists.get(cell_type, {}).items()}

    whole = {cell_type: inherited([cell_type, *ancestors(cell_type, parents)]) for cell_type in lists}
    types = _without_twins(whole, parents)
    columns = sorted({column for cell_type in types for column in whole[cell_type]})

    def table(rows: list[Signed]) -> np.ndarray:
        return np.array([[row.get(column, 0) for column in columns] for row in rows], np.float32)

    signs = table([whole[cell_type] for cell_type in types])
    from_above = table(
        [inherited([one for one in ancestors(cell_type, parents) if one in types]) for cell_type in types]
    )
    lineages = np.array(
        [np.isin(types, [cell_type, *ancestors(cell_type, parents)]) for cell_type in types], np.float32
    )
    # Where most markers were measured, a missing one was filtered out or is all zero because no cell expresses it.
    coverage = len(columns) / (len(columns) + len(found.missing))
    n_missing = [found.n_listed[cell_type] - list(lists[cell_type].values()).count(1) for cell_type in types]
    n_silent = coverage * np.array(n_missing)
    return Markers(types, np.array(columns), signs, signs * (signs != from_above), lineages, found.missing, n_silent)


def _own_lists(found: FoundMarkers) -> dict[str, Signed]:
    """Join the lists that a type has in several tissues. Where they differ on a gene's sign, it is present."""
    lists: dict[str, Signed] = {}
    for (cell_type, column), sign in found.table.groupby(["cell_type", "column"], sort=False)["sign"].max().items():
        lists.setdefault(cell_type, {})[column] = sign
    return lists


def _without_twins(markers: dict[str, Signed], parents: dict[str, str]) -> list[str]:
    """Of types with the same markers, keep the broadest, or else the first."""
    first: dict[frozenset[tuple[int, int]], str] = {}
    for cell_type in sorted(markers, key=lambda cell_type: len(ancestors(cell_type, parents))):
        if (twin := first.setdefault(frozenset(markers[cell_type].items()), cell_type)) != cell_type:
            warnings.warn(
                f"`markers` cannot tell {cell_type!r} from {twin!r}: the same genes are found for both. Such cells are "
                f"named {twin!r}. Add a gene that sets them apart.",
                stacklevel=5,
            )
    return [cell_type for cell_type in markers if cell_type in first.values()]
