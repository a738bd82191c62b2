"""A person's decisions, and how they are stored.

What was decided is in `uns[key]["decisions"]`. Which cells it is about is in a sparse matrix in `obsm`, so it follows
the cells through any subset, reordering or change of obs names.
"""

from __future__ import annotations

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from anndata import AnnData

from scap_scanpy._input.lazy import in_memory

RENAME, CELLS, SPLIT = "rename", "cells", "split"  # The actions. The first and last are about whole clusters.
STAMP, RUN_CONFIDENCE, N_LEADING = range(3)  # The matrix's first columns. Then comes each decision's table.
OUTCOME, FOLLOWED, CONFIDENCE, SHARES = range(4)  # A table's columns. From SHARES on, a split has one per outcome.
STAMPS = 2**24 - 1  # Single precision holds whole numbers up to here.


@dataclass(frozen=True)
class Decision:
    """It has outcomes, each of which leads some cells from an old name to a new one."""

    entry: Mapping[str, Any]  # `action`, `run`, `by_hand`, and per outcome `old`, `new`, `known` and `term`
    table: sp.csr_array  # a row per cell

    @classmethod
    def of(cls, entry: Mapping[str, Any], outcomes: np.ndarray, confidence: Any = 0, shares: Any = None) -> Decision:
        """`outcomes` is per cell, or -1. A split also has each cell's confidence, and its probability of each part."""
        columns = np.zeros((len(outcomes), SHARES), np.float32)
        columns[:, OUTCOME] = outcomes + 1
        columns[:, CONFIDENCE] = np.nan_to_num(confidence)
        parts = [columns] if shares is None else [columns, shares]
        return cls(entry, _side_by_side(parts))

    @property
    def action(self) -> str:
        return str(self.entry["action"])

    @cached_property
    def outcomes(self) -> np.ndarray:
        return _column(self.table, OUTCOME).astype(np.int32) - 1

    @cached_property
    def covered(self) -> np.ndarray:
        return self.outcomes >= 0

    @property
    def followed(self) -> np.ndarray:
        """Mark the cells that are covered only because the last run put them with the decided ones."""
        return _column(self.table, FOLLOWED) > 0

    @property
    def confidence(self) -> np.ndarray:
        return _column(self.table, CONFIDENCE)

    @property
    def shares(self) -> sp.csr_array:
        return self.table[:, SHARES:]

    def per_cell(self, field: str) -> np.ndarray:
        """Return the `old` or `new` name of each cell that is covered."""
        return np.asarray(self.entry[field], object)[self.outcomes[self.covered]]

    def without_followers(self) -> Decision:
        return Decision(self.entry, sp.csr_array(self.table.multiply(~self.followed[:, None]), dtype=np.float32))

    def with_followers(self, rows: np.ndarray, leaders: np.ndarray, confidence: np.ndarray) -> Decision:
        """Return it with the cells at `rows` treated as those at `leaders` are."""
        source = np.arange(len(self.outcomes))
        source[rows] = leaders
        table = self.table[source]
        columns = table[:, :SHARES].toarray()
        columns[rows, FOLLOWED] = self.covered[leaders]
        columns[rows, CONFIDENCE] = confidence * self.covered[leaders]
        return Decision(self.entry, _side_by_side([columns, table[:, SHARES:]]))


def decisions_key(key: str) -> str:
    return f"{key}_decisions"


def read_decisions(adata: AnnData, key: str, in_run: np.ndarray) -> tuple[list[Decision], np.ndarray]:
    """Return them, oldest first, and each cell's confidence as the run gave it. `in_run` marks the cells with an id."""
    stored = adata.uns[key].get("decisions")
    if stored is None:
        return [], np.broadcast_to(np.asarray(adata.obs.get(f"{key}_confidence", np.nan), float), adata.n_obs)
    entries = [stored[str(number)] for number in range(len(stored))]
    widths = [SHARES + len(entry["new"]) * (entry["action"] == SPLIT) for entry in entries]
    ends = N_LEADING + np.cumsum(widths)
    matrix = sp.csc_array(in_memory(adata.obsm.get(decisions_key(key), np.empty((adata.n_obs, 0)))))
    if matrix.shape[1] != ends[-1] or (_column(matrix, STAMP)[in_run] != adata.uns[key]["stamp"]).any():
        raise ValueError(
            f"obsm[{decisions_key(key)!r}] is gone, or is not what uns[{key!r}] describes, as after a `concat` of "
            "parts with different decisions. Run `sc.tl.scap` again, or read each part before joining them."
        )
    confidence = np.where(in_run, _column(matrix, RUN_CONFIDENCE), np.nan)
    tables = [sp.csr_array(matrix[:, end - width : end]) for end, width in zip(ends, widths, strict=True)]
    for table in tables:
        np.nan_to_num(table.data, copy=False)  # An outer join pads the rows of other cells.
    return [Decision(entry, table) for entry, table in zip(entries, tables, strict=True)], confidence


def write_decisions(adata: AnnData, key: str, decisions: Sequence[Decision], run_confidence: np.ndarray) -> None:
    entry = {field: value for field, value in adata.uns[key].items() if field not in ("decisions", "stamp")}
    if decisions:
        entry["decisions"] = {str(number): dict(one.entry) for number, one in enumerate(decisions)}
        entry["stamp"] = _stamp(decisions)
        leading = np.column_stack([np.full(adata.n_obs, entry["stamp"]), run_confidence])
        adata.obsm[decisions_key(key)] = sp.csr_matrix(_side_by_side([leading, *(one.table for one in decisions)]))
    elif decisions_key(key) in adata.obsm:
        del adata.obsm[decisions_key(key)]
    adata.uns[key] = entry


def renaming(action: str, run: str, rows: np.ndarray, by_hand: bool, **per_cell: np.ndarray) -> Decision:
    """Return the decision that gives the cells at the mask `rows` these fields: `old`, `new`, `known` and `term`."""
    table = pd.DataFrame({field: values[rows] for field, values in per_cell.items()})
    table["joins"] = table["new"].isin(pd.unique(per_cell["old"][~rows]))  # Other cells have that name already.
    outcomes = np.full(len(rows), -1)
    outcomes[rows] = table.groupby(list(table), sort=False).ngroup()
    entry = {
        field: np.array(values.tolist(), values.dtype if values.dtype == bool else object)
        for field, values in table.drop_duplicates().items()
    }
    return Decision.of({"action": action, "run": run, "by_hand": by_hand, **entry}, outcomes)


def _stamp(decisions: Sequence[Decision]) -> int:
    """A number that every cell carries, so that rows that were decided apart are not read as one history."""
    checksum = 0
    for one in decisions:
        checksum = zlib.crc32(ascii(list(one.entry["new"])).encode() + one.outcomes.tobytes(), checksum)
    return checksum % STAMPS + 1


def _column(matrix: Any, column: int) -> np.ndarray:
    return np.ravel(matrix[:, [column]].toarray())


def _side_by_side(parts: Sequence[Any]) -> sp.csr_array:
    return sp.csr_array(sp.hstack([sp.csr_array(part) for part in parts], "csr"))
