"""Check a table's values in one pass: all finite, and no row that the metric cannot compare."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from scap_core._input.blocks import map_blocks
from scap_core._input.params import CENTRED_METRICS
from scap_core._input.table import Block, Table
from scap_core._runtime.progress import Progress


class _Inspection(NamedTuple):
    n_rows: int
    largest: float = 0.0
    n_bad: int = 0  # Values that are NaN or infinite, or else rows that cannot be compared.
    row: int = 0
    column: int | None = None  # None where whole rows are at fault.


def check_values(table: Table, metric: str, progress: Progress | None = None) -> float:
    """Raise if a value or a row cannot be used. Return the largest magnitude in the table."""
    inspections = list(map_blocks(partial(_inspect, metric), table, progress))
    starts = np.cumsum([0] + [found.n_rows for found in inspections])
    faults = [found._replace(row=found.row + starts[at]) for at, found in enumerate(inspections) if found.n_bad]
    if values := [found for found in faults if found.column is not None]:
        raise ValueError(
            f"`X` contains NaN or infinity: {sum(found.n_bad for found in values)} value(s), the first at "
            f"row {values[0].row}, column {values[0].column}. Drop those rows or columns, or fill the values in."
        )
    if faults:
        state = "all zero" if metric == "cosine" else "constant"
        hint = " With n_features=1, every row is." if table.shape[1] == 1 and metric != "cosine" else ""
        raise ValueError(
            f"`X` has {sum(found.n_bad for found in faults)} row(s) that are {state}, the first at row "
            f"{faults[0].row}, and metric={metric!r} is not defined for those.{hint} "
            "Drop them, or use metric='euclidean'."
        )
    return max(found.largest for found in inspections)


def _inspect(metric: str, block: Block) -> _Inspection:
    n_rows = block.shape[0]
    values = block.data if sparse.issparse(block) else block
    lowest, highest = float(values.min(initial=0)), float(values.max(initial=0))
    if not (np.isfinite(lowest) and np.isfinite(highest)):
        bad = ~np.isfinite(values.astype(np.float64))
        at = int(bad.argmax())
        if sparse.issparse(block):
            row, column = int(np.searchsorted(block.indptr, at, "right")) - 1, int(block.indices[at])
        else:
            row, column = divmod(at, block.shape[1])
        return _Inspection(n_rows, n_bad=int(bad.sum()), row=row, column=column)
    if (metric == "cosine" or metric in CENTRED_METRICS) and len(flat := _flat_rows(block, metric == "cosine")):
        return _Inspection(n_rows, n_bad=len(flat), row=int(flat[0]))
    return _Inspection(n_rows, max(-lowest, highest))


def _flat_rows(block: Block, only_zero: bool) -> np.ndarray:
    """Find the rows whose values are all the same, or all zero."""
    if sparse.issparse(block):
        suspects = np.arange(block.shape[0])
        lowest, highest = block.min(axis=1).toarray().ravel(), block.max(axis=1).toarray().ravel()
    else:
        suspects = np.flatnonzero(block[:, 0] == block[:, -1])
        lowest, highest = block[suspects].min(axis=1), block[suspects].max(axis=1)
    return suspects[(lowest == highest) & ((highest == 0) | (not only_zero))]
