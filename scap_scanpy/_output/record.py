"""The record of a run, as every reader sees it: each cell's cluster by its id, and the clusters' present names."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from scap_scanpy._input.groups import members
from scap_scanpy._input.lookup import is_mudata, is_record, require
from scap_scanpy._output.ids import OF_TWO_RUNS, as_text, id_key
from scap_scanpy._output.migration import from_version_1

FORMAT_VERSION = 2  # Raise it when an earlier release would misread the record. Adding a field does not need that.


@dataclass(frozen=True)
class Record:
    """A stored run, as it applies to the cells that are there now."""

    entry: Mapping[str, Any]  # uns[key]
    rows: np.ndarray  # per cell, its row of `entry["ids"]`, or -1
    column: pd.Categorical  # obs[key]

    @cached_property
    def clusters(self) -> np.ndarray:
        """Per cell its cluster in the run, or -1 if the run left it out."""
        return np.append(self.entry["ids"]["cluster"], -1)[self.rows]

    @cached_property
    def types(self) -> list[str]:
        """Per cluster, its name as the user's knowledge spells it. `restrict_to` adds a prefix to that."""
        return list(self.entry.get("types", self.entry["clusters"]))

    def edited(self, column: Any, field: str = "name") -> np.ndarray:
        """Mark the cells whose name in `column` is not the one that the table has under `field`."""
        return np.asarray(as_text(column) != np.array([*self.entry["ids"][field], ""], object)[self.rows])

    @cached_property
    def codes(self) -> np.ndarray:
        """Per cluster, the category of `column` that is its name now, or -1 if no cell tells.

        That is its cells' commonest name, or its old one if some of them have that and no other cluster took it.
        """
        n_clusters, n_names = len(self.entry["clusters"]), len(self.column.categories)
        named = (self.clusters >= 0) & (self.column.codes >= 0)
        if not named.any():
            return np.full(n_clusters, -1)
        counts = members(self.clusters[named], n_clusters) @ members(self.column.codes[named], n_names + 1).T
        code_of = {str(name): code for code, name in enumerate(self.column.categories)}
        old = np.array([code_of.get(name, n_names) for name in self.entry["clusters"]])
        commonest = np.where(counts.sum(axis=1) > 0, np.ravel(counts.argmax(axis=1)), -1)
        every = np.arange(n_clusters)
        codes = np.where((counts[every, old] > 0) & ~np.isin(old, commonest), old, commonest)

        # A subset by name holds a cluster and the few cells that were moved into it. Those do not make a merger.
        shares = counts[every, codes] / np.maximum(self.entry["sizes"], 1)
        share_of_owner = np.bincount(old, shares * (codes == old), n_names + 1)
        return np.where(shares < share_of_owner[codes] / 2, -1, codes)

    @cached_property
    def names(self) -> list[Any]:
        """Per cluster its name now. Merged ones share a name, and one that no cell names has its old one."""
        categories = self.column.categories.tolist()
        taken = {str(categories[code]) for code in self.codes if code >= 0}
        pairs = zip(self.entry["clusters"], self.codes, strict=True)
        return [categories[code] if code >= 0 else free_name(old, taken) for old, code in pairs]

    @cached_property
    def known(self) -> dict[Any, list[str]]:
        """Per present name that holds known types, those types."""
        known: dict[Any, list[str]] = {}
        for cluster in np.flatnonzero(self.entry["known"]):
            known.setdefault(self.names[cluster], []).append(self.types[cluster])
        return known

    @cached_property
    def moved(self) -> np.ndarray:
        """Mark the cells that were given another name than their cluster's, or were put into a cluster from outside."""
        codes, inside = self.column.codes, self.clusters >= 0
        moved = inside & (codes != self.codes[self.clusters])
        if not inside.all():
            moved |= ~inside & np.isin(codes, self.codes) & self.edited(self.column)
        return np.asarray(moved & (codes >= 0))


def level_key(key: str, level: int) -> str:
    return f"{key}_level_{level}"


def free_name(name: str, taken: set[str]) -> str:
    """Return `name`, primed if it is among those `taken`, and add it to them."""
    while name in taken:
        name += "'"
    taken.add(name)
    return name


def read_entry(adata: AnnData, key: str) -> Mapping[str, Any]:
    """Return `uns[key]`, for what concerns the run as a whole."""
    if not (isinstance(adata, AnnData) or is_mudata(adata)):
        raise TypeError(f"`adata` is a {type(adata).__name__}. Pass the AnnData that `sc.tl.scap` has clustered.")
    runs = [name for name, entry in adata.uns.items() if is_record(entry)]
    if key not in runs and f"{key}_probabilities" in adata.obsm:
        raise ValueError(
            f"obsm['{key}_probabilities'] has lost uns[{key!r}], which says what its columns are. `concat` drops that. "
            "Run `sc.tl.scap` again, or read each part before joining them."
        )
    if not runs:
        raise ValueError("`adata` holds no SCAP result. Run `sc.tl.scap(adata)` first.")
    require("key", key, runs, "the SCAP results in `adata.uns`")
    if (version := adata.uns[key]["format_version"]) > FORMAT_VERSION:
        raise ValueError(
            f"`key` names a result of format version {version}, and this SCAP reads up to {FORMAT_VERSION}. "
            "Update SCAP, or run `sc.tl.scap` again."
        )
    return adata.uns[key]


def read_record(adata: AnnData, key: str) -> Record:
    """Return the run under `key`, in today's format. `adata` is left as it is."""
    entry = read_entry(adata, key)
    is_old = entry["format_version"] == 1
    for name in [key] if is_old else [key, id_key(key)]:
        if name not in adata.obs:
            raise ValueError(f"`key` names {key!r}, but `adata` no longer has obs[{name!r}]. Run `sc.tl.scap` again.")
    ids, entry = from_version_1(adata, key, written_levels(adata, key)) if is_old else (adata.obs[id_key(key)], entry)
    ids = pd.Categorical(ids)
    rows = np.append(pd.Index(entry.get("ids", {}).get("id", [])).get_indexer(ids.categories), -1)[ids.codes]
    has_result = ids.notna() | pd.notna(adata.obs.get(f"{key}_confidence"))
    if (has_result & (rows < 0)).any():
        raise ValueError(OF_TWO_RUNS.format(key=key))
    return Record(entry, rows, pd.Categorical(adata.obs[key]))


def written_levels(adata: AnnData, key: str) -> dict[str, int]:
    """Return the columns that the run under `key` wrote and that are still there, each with its level."""
    if not is_record(adata.uns.get(key)):
        return {}
    levels = np.unique(adata.uns[key].get("levels", {}).get("level", [])).tolist()
    columns = {level_key(key, level): level for level in levels}
    # A later run may have been given a level's name as its own key.
    return {name: level for name, level in columns.items() if name in adata.obs and not is_record(adata.uns.get(name))}
