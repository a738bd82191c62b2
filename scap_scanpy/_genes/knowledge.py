"""`markers` and `reference`, checked before any long work, and then joined with the user's hints."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from scap_core import Params
from scap_scanpy._genes.expression import Expression, read_expression
from scap_scanpy._genes.markers import Markers, check_markers, find_markers
from scap_scanpy._genes.neighbors import walk_of, without_close_calls
from scap_scanpy._genes.pools import pool_cells
from scap_scanpy._genes.reference import read_reference
from scap_scanpy._genes.transfer import Transfer, match_reference
from scap_scanpy._input.cells import Cells
from scap_scanpy._input.source import Source

MARKERS_WEIGHT = 2.0  # Markers are chosen for the study at hand, so they prevail where the sources differ.
FEWEST_CELLS = 30  # With fewer, a cell's neighbours are of all types.


@dataclass(frozen=True)
class Knowledge:
    expression: Expression
    markers: Markers | None
    transfer: Transfer | None

    @property
    def colors(self) -> dict[str, str]:
        return self.transfer.reference.colors if self.transfer else {}

    @property
    def record(self) -> dict[str, Any]:
        """What a run stores of this."""
        genes: dict[str, Any] = {"expression": self.expression.where}
        if self.markers:
            genes["missing_markers"] = np.array(self.markers.missing, str).astype(object)
        if self.transfer:
            genes |= {"matched": len(self.transfer.here), "in_reference": len(self.transfer.reference.levels)}
        return {"genes": genes}

    def hints(self, source: Source, batches: Any, params: Params, given: pd.DataFrame | None) -> pd.DataFrame | None:
        tables, walk = {}, walk_of(source)
        if self.markers:
            tables["markers"] = self.markers.hints(self.expression, walk)
        if self.transfer:
            of_cell = pool_cells(walk, params.random_state or 0)
            codes = np.zeros(len(of_cell), int) if batches is None else pd.factorize(batches)[0]
            tables["reference"] = self.transfer.hints(self.expression, walk, of_cell, codes)
        for argument, table in list(tables.items()):
            if not params.discover:
                tables[argument] = table.div(table.sum(axis=1), axis=0)
            elif table.sum(axis=1).max() <= 0.5:
                del tables[argument]
                warnings.warn(
                    f"No cells fit any type of `{argument}`, so it names none. Check that it is of this tissue.",
                    stacklevel=4,
                )
        if not tables:
            return given
        return without_close_calls(_joined(tables if given is None else tables | {"hints": given}), walk)


def read_knowledge(
    adata: AnnData, cells: Cells, params: Params, markers: Any, reference: Any, layer: Any, use_raw: Any, symbols: Any
) -> Knowledge | None:
    if markers is None and reference is None:
        options = {"layer": layer, "use_raw": use_raw, "gene_symbols": symbols}
        if idle := [name for name, value in options.items() if value is not None]:
            raise ValueError(
                f"`{idle[0]}` only says how `markers` and `reference` read genes, and neither is given. "
                "Leave it out. `use_rep` chooses what the cells are clustered by."
            )
        return None
    argument = "reference" if markers is None else "markers"
    if params.affinity == "direct":
        raise ValueError(f"`{argument}` is only used by affinity='walk'. Leave out one or the other.")
    lists = None if markers is None else check_markers(markers)
    stored = None if reference is None else read_reference(reference)
    expression = read_expression(adata, cells.rows_of(np.arange(adata.n_obs)), argument, layer, use_raw, symbols)
    if len(expression.rows) < FEWEST_CELLS:
        warnings.warn(
            f"`{argument}` averages genes among neighbours, so with only {len(expression.rows)} cells it may name "
            "them wrongly. Name them together with the rest of their sample.",
            stacklevel=4,
        )
    return Knowledge(
        expression,
        find_markers(lists, expression) if lists else None,
        match_reference(stored, expression) if stored else None,
    )


def _joined(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """The sources vote on the type. A cell is of a described type if any says so, since each knows only its own."""
    if len(tables) < 2:
        return next(iter(tables.values()))
    names = list(dict.fromkeys(str(name) for table in tables.values() for name in table.columns))
    n_cells = len(next(iter(tables.values())))
    votes, described = np.zeros((n_cells, len(names)), np.float32), np.zeros(n_cells, np.float32)
    for argument, table in tables.items():
        values = np.nan_to_num(table.to_numpy(np.float32))
        values /= values.sum(axis=1, keepdims=True).clip(min=1)
        described = np.maximum(described, values.sum(axis=1))
        for name, column in zip(table.columns, values.T, strict=True):
            votes[:, names.index(str(name))] += column * (MARKERS_WEIGHT if argument == "markers" else 1)
    return pd.DataFrame(votes * (described / votes.sum(axis=1).clip(min=1e-30))[:, None], columns=names)
