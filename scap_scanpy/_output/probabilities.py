"""The stored probabilities, under the names that the cells have now."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from anndata import AnnData

from scap_scanpy._input.groups import members
from scap_scanpy._input.lazy import in_memory
from scap_scanpy._output.history import Split
from scap_scanpy._output.record import Record, read_record


@dataclass(frozen=True)
class Probabilities:
    record: Record
    of_run: Any  # cells by the run's clusters, dense or sparse

    @cached_property
    def stored(self) -> Any:
        """Cells by all the record's clusters."""
        table = self.of_run
        for split in self.record.history.splits:
            table = _divided(sp.coo_array(table), split)
        return table

    @cached_property
    def names(self) -> pd.Index:
        """The clusters' names and those of moved cells, in the order of the categories."""
        record = self.record
        codes = np.union1d(record.codes, record.column.codes[record.moved])
        left = [name for name, spent in zip(record.names, record.spent, strict=True) if not spent]
        return pd.Index(list(dict.fromkeys([*record.column.categories[codes[codes >= 0]], *left])))

    @cached_property
    def _columns(self) -> np.ndarray:
        """Per cluster, its place in `names`. A spent one has no probability, so any place will do."""
        return np.asarray(self.names.get_indexer(self.record.names).clip(min=0))

    def own(self) -> tuple[np.ndarray, np.ndarray]:
        """Return per cell the probability of its cluster, and that of all the clusters that share its name."""
        entries, n_cells = sp.coo_array(self.stored), len(self.record.clusters)
        clusters = self.record.clusters[entries.row]
        of_cluster = np.bincount(entries.row, entries.data * (entries.col == clusters), n_cells)
        alike = self._columns[entries.col] == self._columns[clusters]
        return of_cluster, np.bincount(entries.row, entries.data * alike, n_cells)

    def of_cells(self) -> np.ndarray:
        """Return cells by `names`. A moved cell is certain, like a labelled one, and one left out has NaN."""
        record = self.record
        table = self._merged(self.stored)
        table[record.clusters < 0] = np.nan
        table[record.moved] = 0
        table[record.moved, self.names.get_indexer(record.column.categories)[record.column.codes[record.moved]]] = 1
        return table

    def of_groups(self, groups: np.ndarray) -> np.ndarray:
        """Return groups by `names`: the sums over the cells that are where the run put them. Group -1 is left out."""
        counted = np.flatnonzero((groups >= 0) & (self.record.clusters >= 0) & ~self.record.moved)
        return self._merged(members(groups[counted], groups.max() + 1) @ self.stored[counted])

    def _merged(self, table: Any) -> np.ndarray:
        merged = table @ members(self._columns, len(self.names)).T
        return np.asarray(merged.toarray() if sp.issparse(merged) else merged)


def _divided(table: sp.coo_array, split: Split) -> sp.csr_array:
    """Pass the probability of a split cluster on to its parts: P(part) = P(cluster) P(part | cluster).

    A cell outside the split divides it as the cells inside do on average.
    """
    inside, shares = split.decision.covered, split.decision.shares
    certain = inside & (split.chosen | (split.clusters < 0))
    is_own = table.col == split.clusters[table.row]
    passed = np.where(is_own, inside[table.row], split.sources[table.col]) | certain[table.row]
    totals = np.where(certain, 1, np.bincount(table.row, table.data * passed, len(inside)))[:, None]
    average = shares.sum(axis=0) + 1e-9
    outside = sp.csr_array(totals * ~inside[:, None]) @ sp.csr_array(average[None] / average.sum())
    kept = sp.csr_array((table.data[~passed], (table.row[~passed], table.col[~passed])), table.shape)
    return sp.csr_array(sp.hstack([kept, shares.multiply(totals) + outside], "csr"), dtype=np.float32)


def stored_probabilities(adata: AnnData, key: str, record: Record) -> Any:
    """Return cells by the run's clusters."""
    field = f"{key}_probabilities"
    if (stored := in_memory(adata.obsm.get(field))) is None:
        raise ValueError(f"`key` names {key!r}, but `adata` no longer has obsm[{field!r}]. Run `sc.tl.scap` again.")
    stored = sp.csr_array(stored, dtype=np.float32) if sp.issparse(stored) else np.asarray(stored, np.float32)
    totals = stored.sum(axis=1)[np.append(record.entry["ids"]["cluster"], -1)[record.rows] >= 0]
    if stored.shape[1] != len(record.entry["clusters"]) or not np.allclose(totals, 1, atol=1e-3):
        raise ValueError(f"obsm[{field!r}] is not what the run in uns[{key!r}] wrote. Run `sc.tl.scap` again.")
    return stored


def read_probabilities(adata: AnnData, key: str) -> Probabilities:
    record = read_record(adata, key)
    stored = stored_probabilities(adata, key, record)
    absent = [record.names[cluster] for cluster in np.flatnonzero((record.codes < 0) & ~record.spent)]
    if absent and (record.by_hand & ~record.moved & (record.clusters >= 0) & (record.column.codes >= 0)).any():
        warnings.warn(
            f"Clusters were renamed in obs[{key!r}], but some have no cell here to tell their new names by. They are "
            f"listed under their old ones: {absent}. Rename them with `scap_scanpy.assign`.",
            stacklevel=3,
        )
    return Probabilities(record, stored)
