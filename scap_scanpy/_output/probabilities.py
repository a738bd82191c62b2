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
from scap_scanpy._output.record import Record, read_record


@dataclass(frozen=True)
class Probabilities:
    record: Record
    stored: Any  # cells by the run's clusters, dense or sparse

    @cached_property
    def names(self) -> pd.Index:
        """The clusters' names and those of moved cells, in the order of the categories."""
        record = self.record
        codes = np.union1d(record.codes, record.column.codes[record.moved])
        return pd.Index(list(dict.fromkeys([*record.column.categories[codes[codes >= 0]], *record.names])))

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
        merged = table @ members(self.names.get_indexer(self.record.names), len(self.names)).T
        return np.asarray(merged.toarray() if sp.issparse(merged) else merged)


def read_probabilities(adata: AnnData, key: str) -> Probabilities:
    record, field = read_record(adata, key), f"{key}_probabilities"
    if (stored := adata.obsm.get(field)) is None:
        raise ValueError(f"`key` names {key!r}, but `adata` no longer has obsm[{field!r}]. Run `sc.tl.scap` again.")
    stored = sp.csr_array(stored, dtype=np.float32) if sp.issparse(stored) else np.asarray(stored, np.float32)
    totals = stored.sum(axis=1)[record.clusters >= 0]
    if stored.shape[1] != len(record.names) or not np.allclose(totals, 1, atol=1e-3):
        raise ValueError(f"obsm[{field!r}] is not what the run in uns[{key!r}] wrote. Run `sc.tl.scap` again.")
    absent = [name for name, code in zip(record.names, record.codes, strict=True) if code < 0]
    if absent and [*map(str, record.names)] != list(record.entry["clusters"]):
        warnings.warn(
            f"Clusters were renamed in obs[{key!r}], but some have no cell here to tell their new names by. They are "
            f"listed under their old ones: {absent}. Read the probabilities before taking a subset.",
            stacklevel=3,
        )
    return Probabilities(record, stored)
