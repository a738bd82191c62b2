"""Narrow a database's tree of types to the branch of one cluster.

Within one cluster, each gene is rated against cells that all lack it. So a few stray counts would look like a type of
another lineage or organ.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from scap_scanpy._input.marker_sources import by_type
from scap_scanpy._input.parents import ancestors, read_parents
from scap_scanpy._input.tissues import in_tissues, tissues_in


@dataclass(frozen=True)
class Within:
    """The `markers` argument, for the cells of one cluster."""

    markers: Any
    lineage: Sequence[str]  # the cluster's name, and then its ancestors
    term: str  # of the Cell Ontology, or ""
    found: Sequence[str]  # the types that were found in the whole sample
    run_tissue: Sequence[str]  # the `tissue` of the run, if it had one

    def narrowed(self, rows: pd.DataFrame, tissue: Any) -> tuple[pd.DataFrame, list[str]]:
        """Return the rows of a long table that may name these cells, and what to warn of.

        Lists that were written by hand stay whole. If a `tissue` was given, the rows are those of it already.
        """
        database = rows[rows["from_database"]]
        parents = read_parents(by_type(rows, "parent"))
        if (database["parent"] == "").all():
            return rows, []
        if (top := self._top(rows, parents)) is None:
            return rows, [
                f"{self.lineage[0]!r} is no type of `markers`, so all its types compete, and a few stray counts may "
                "name a part. To try only its subtypes, first `assign` it a name that `scap_scanpy.candidates` lists."
            ]
        in_sample = database if tissue is not None else self._in_sample(database)
        subtypes = [name for name in in_sample["cell_type"].unique() if top in ancestors(name, parents)]
        rows = rows[~rows["from_database"] | rows["cell_type"].isin([top, *subtypes])]
        return rows.assign(parent=rows["parent"].where(rows["cell_type"] != top, "")), []

    def _top(self, rows: pd.DataFrame, parents: dict[str, str]) -> str | None:
        """Return the cluster's type, or its parent if it has no subtypes. None if the table does not know it."""
        by_name = {_plain(name): name for name in rows["cell_type"].unique()}
        by_term = {term: name for name, term in by_type(rows, "ontology_term_id").items()}
        matches = [by_name.get(_plain(name)) for name in self.lineage]
        matches.insert(1, by_term.get(self.term))
        if (cell_type := next(filter(None, matches), None)) is None:
            return None
        return cell_type if cell_type in parents.values() else parents.get(cell_type, cell_type)

    def _in_sample(self, database: pd.DataFrame) -> pd.DataFrame:
        """Keep the types of the run's tissue, or else of the tissues where the sample's types live."""
        homes = database["tissue"][database["cell_type"].isin(self.found)].unique()
        tissues = list(self.run_tissue) or sorted(set().union(*map(tissues_in, homes)))
        try:
            return in_tissues(database, tissues or None)
        except ValueError:  # The run's tissue was one of another database.
            return database


def _plain(name: str) -> str:
    """So "T", "T cells" and "T cell" are one name."""
    return name.casefold().removesuffix("s").removesuffix(" cell")
