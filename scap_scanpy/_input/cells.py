"""Which cells are clustered: all, or those that `restrict_to` names."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from anndata import AnnData

from scap_scanpy._input.lazy import load_tables
from scap_scanpy._input.lookup import require


class Cells:
    """All the cells. Nothing is copied on the way in or out."""

    def rows_of(self, values: Any) -> Any:
        """Return the rows of these cells."""
        return values

    def graph_of(self, graph: Any) -> Any:
        """Return the graph among these cells."""
        return graph

    def spread(self, values: np.ndarray, fill: float) -> np.ndarray:
        """Turn a value for each of these cells into one for every cell."""
        return values

    def spread_rows(self, matrix: sp.csr_array) -> sp.csr_array:
        """Turn a row for each of these cells into one for every cell."""
        return matrix

    def named(self, names: list[str]) -> list[str]:
        """Return what clusters of these names are called in `obs`."""
        return names

    def column(self, clusters: np.ndarray, names: list[str]) -> pd.Categorical:
        """Return every cell's group, given the cluster of each of these cells."""
        return pd.Categorical.from_codes(clusters, pd.Index(names))


@dataclass(frozen=True)
class SomeCells(Cells):
    """The cells at `rows`, which make up the categories `split` of the `obs` column `key`, which holds `groups`."""

    key: str
    groups: pd.Categorical
    split: list[str]
    rows: np.ndarray

    @property
    def kept(self) -> list[str]:
        """The groups that stay as they are."""
        return [name for name in self.groups.categories if name not in self.split]

    def rows_of(self, values: Any) -> Any:
        return None if values is None else getattr(values, "iloc", values)[self.rows]

    def graph_of(self, graph: Any) -> Any:
        return (graph.tocsr() if sp.issparse(graph) else np.asarray(graph))[self.rows][:, self.rows]

    def spread(self, values: np.ndarray, fill: float) -> np.ndarray:
        whole = np.full(len(self.groups), fill, values.dtype)
        whole[self.rows] = values
        return whole

    def spread_rows(self, matrix: sp.csr_array) -> sp.csr_array:
        starts = np.r_[0, np.cumsum(self.spread(np.diff(matrix.indptr), 0))]
        return sp.csr_array((matrix.data, matrix.indices, starts), shape=(len(self.groups), matrix.shape[1]))

    def named(self, names: list[str]) -> list[str]:
        prefix = "-".join(self.split) + ","
        while not set(self.kept).isdisjoint(prefix + name for name in names):
            prefix += ","
        return [prefix + name for name in names]

    def column(self, clusters: np.ndarray, names: list[str]) -> pd.Categorical:
        kept, place = self.kept, self.groups.codes[self.rows].min()
        categories = pd.Index([*kept[:place], *names, *kept[place:]])
        codes = np.r_[categories.get_indexer(self.groups.categories), -1][self.groups.codes]
        codes[self.rows] = place + clusters
        return pd.Categorical.from_codes(codes, categories)


def choose_cells(adata: AnnData, restrict_to: Any) -> Cells:
    """Every run starts here, so this is also where a lazy `obs` is read."""
    load_tables(adata)
    if not adata.n_obs:
        raise ValueError("`adata` has no cells. Pass at least one.")
    if restrict_to is None:
        return Cells()
    if not isinstance(restrict_to, tuple | list) or len(restrict_to) != 2:
        raise TypeError(f"`restrict_to` is {restrict_to!r}. Pass an obs key and its categories: ('scap', ['0', '1']).")
    key, wanted = restrict_to
    require("restrict_to", key, adata.obs.columns, "the columns of `adata.obs`")
    groups = pd.Categorical(adata.obs[key]).remove_unused_categories().rename_categories(str)
    split = list(dict.fromkeys(map(str, wanted if pd.api.types.is_list_like(wanted) else [wanted])))
    if not split:
        raise ValueError(f"`restrict_to` names no category of {key!r}. Pass at least one.")
    for name in split:
        require("restrict_to", name, groups.categories, f"the groups of `adata.obs[{key!r}]` that have cells")
    return SomeCells(key, groups, split, np.flatnonzero(groups.isin(split)))
