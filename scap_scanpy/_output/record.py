"""The record of a run, as every reader sees it: each cell's cluster by its id, and the clusters' present names."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from scap_scanpy._input.groups import members
from scap_scanpy._input.lookup import is_record, require, require_cells
from scap_scanpy._input.parents import ancestors, joined_parents
from scap_scanpy._output.decisions import Decision, read_decisions
from scap_scanpy._output.history import History
from scap_scanpy._output.ids import OF_TWO_RUNS, as_text, id_key
from scap_scanpy._output.knowledge import stored_parents, stored_ratings, stored_signatures, stored_terms
from scap_scanpy._output.migration import from_version_1

FORMAT_VERSION = 2  # Raise it when an earlier release would misread the record. Adding a field does not need that.
NUMBERED = re.compile(r"(.*,)?(new_)?\d+'*")  # What a run or a split calls a cluster of no known type.


@dataclass(frozen=True)
class Record:
    """A stored run and its decisions, as they apply to the cells that are there now.

    Its clusters are those of the run, and then the parts of each split.
    """

    entry: Mapping[str, Any]  # uns[key]
    rows: np.ndarray  # per cell, its row of `entry["ids"]`, or -1
    column: pd.Categorical  # obs[key]
    run_confidence: np.ndarray  # per cell
    decisions: Sequence[Decision] = ()

    @cached_property
    def history(self) -> History:
        return History.of(self.entry, self.rows, self.run_confidence, self.decisions)

    @property
    def clusters(self) -> np.ndarray:
        """Per cell its cluster, or -1 if the run left it out."""
        return self.history.clusters

    @property
    def runs(self) -> list[Mapping[str, Any]]:
        """The entry of the run, and that of each split, which has the same fields."""
        return [self.entry, *(split.decision.entry for split in self.history.splits)]

    def per_cluster(self, field: str) -> np.ndarray:
        """Return a field such as `support`, which is NaN where a run did not store it."""
        return np.concatenate([run.get(field, np.full(len(run["known"]), np.nan)) for run in self.runs])

    @cached_property
    def types(self) -> list[str]:
        """Per cluster, its name as the user's knowledge spells it. `restrict_to` adds a prefix to that."""
        parts = [name for run in self.runs[1:] for name in run["new"]]
        return [*self.entry.get("types", self.entry["clusters"]), *parts]

    @cached_property
    def present(self) -> list[str]:
        """The names that cells have."""
        return [str(name) for name in self.column.remove_unused_categories().categories]

    @cached_property
    def by_hand(self) -> np.ndarray:
        """Mark the cells whose name is neither the run's nor a decision's."""
        return np.asarray(as_text(self.column) != self.history.names)

    def edited(self, column: Any, field: str) -> np.ndarray:
        """Mark the cells whose name in `column` is not the one that the table of ids has under `field`."""
        return np.asarray(as_text(column) != np.array([*self.entry["ids"][field], ""], object)[self.rows])

    @cached_property
    def codes(self) -> np.ndarray:
        """Per cluster, the category of `column` that is its name now, or -1 if no cell tells.

        That is its own name while some of its cells have it, and otherwise their commonest.
        """
        n_clusters, n_names = len(self.types), len(self.column.categories)
        named = (self.clusters >= 0) & (self.column.codes >= 0) & ~self.history.chosen
        if not named.any():
            return np.full(n_clusters, -1)
        counts = members(self.clusters[named], n_clusters) @ members(self.column.codes[named], n_names + 1).T
        code_of = {str(name): code for code, name in enumerate(self.column.categories)}
        first = [*self.entry["clusters"], *self.types[len(self.entry["clusters"]) :]]
        codes = np.where(counts.sum(axis=1) > 0, np.ravel(counts.argmax(axis=1)), -1)
        every = np.arange(n_clusters)
        for names in (self.history.cluster_names, first):
            own = np.array([code_of.get(name, n_names) for name in names])
            codes = np.where(counts[every, own] > 0, own, codes)

        # A subset by name holds a cluster and the few cells that were moved into it. Those do not make a merger.
        is_own = codes == [code_of.get(name, n_names) for name in self.history.cluster_names]
        shares = counts[every, codes] / np.maximum(self.per_cluster("sizes"), 1)
        share_of_owner = np.zeros(n_names + 1)
        np.maximum.at(share_of_owner, codes[is_own], shares[is_own])
        return np.where(~is_own & (codes != own) & (shares < share_of_owner[codes] / 2), -1, codes)

    @cached_property
    def names(self) -> list[Any]:
        """Per cluster its name now. Merged ones share a name, and one that no cell names has its last known one."""
        categories, last = self.column.categories.tolist(), self.history.cluster_names
        pairs = list(zip(last, self.codes, strict=True))
        taken = {str(categories[code]) for _, code in pairs if code >= 0}
        taken -= {name for name, code in pairs if code >= 0 and str(categories[code]) == name}
        return [categories[code] if code >= 0 else free_name(name, set(taken)) for name, code in pairs]

    @cached_property
    def spent(self) -> np.ndarray:
        """Mark the clusters of which a split has left nothing."""
        divided = np.zeros(len(self.types), bool)
        for split in self.history.splits:
            divided[: len(split.sources)] |= split.sources
        return divided & (self.codes < 0)

    @cached_property
    def moved(self) -> np.ndarray:
        """Mark the cells that were named by themselves, or have another name than their cluster's."""
        codes, inside = self.column.codes, self.clusters >= 0
        moved = self.history.chosen | (inside & (codes != self.codes[self.clusters]))
        if not inside.all():
            moved |= ~inside & ((self.history.last >= 0) | (np.isin(codes, self.codes) & self.by_hand))
        return np.asarray(moved & (codes >= 0))

    @cached_property
    def known(self) -> dict[Any, list[str]]:
        """Per name that a run's knowledge or a person gave, the known types of its clusters."""
        given = [name for one in self.decisions for name in np.asarray(one.entry["new"])[one.entry["known"]]]
        known: dict[Any, list[str]] = {name: [] for name in given if name in self.present or name in self.names}
        for cluster in np.flatnonzero(self.per_cluster("known")):
            known.setdefault(self.names[cluster], []).append(self.types[cluster])
        return known

    def is_type(self, new: np.ndarray, old: np.ndarray) -> np.ndarray:
        """Mark the `new` names that mean a type: all but the numbered clusters that are among the `old` ones."""
        numbered = [name for name in pd.unique(old) if NUMBERED.fullmatch(name) and name not in self.known]
        return np.asarray(~pd.Index(new).isin([*numbered, ""]))

    @cached_property
    def terms(self) -> dict[str, str]:
        """Each name's ontology term. It belongs to the name, so a corrected name never keeps that of the wrong one."""
        pairs = [pair for run in self.runs for pair in stored_terms(run).items()]
        of_type = dict(pairs)
        pairs += [(name, of_type.get(kind, "")) for name, kind in zip(self.entry["clusters"], self.types, strict=False)]
        pairs += [pair for one in self.decisions for pair in zip(one.entry["new"], one.entry["term"], strict=True)]
        return {name: term for name, term in pairs if term}

    @cached_property
    def parents(self) -> dict[str, str]:
        """Each type's broader type, by the run and then by the splits."""
        parents: dict[str, str] = {}
        for run in self.runs:
            parents = self.with_renamed(joined_parents(parents, stored_parents(run)))
        return parents

    def with_renamed(self, parents: dict[str, str]) -> dict[str, str]:
        """Add each name that `parents` lacks, under the nearest common ancestor of its clusters' types."""
        broad = set(parents.values())
        common: dict[str, list[str]] = {}
        for name, cell_type in zip(map(str, self.names), self.types, strict=True):
            if name not in broad:
                above = [cell_type] * (cell_type in broad) + ancestors(cell_type, parents)
                common[name] = [one for one in common.get(name, above) if one in above]
        return joined_parents(parents, {name: above[0] for name, above in common.items() if above})

    @cached_property
    def signatures(self) -> pd.DataFrame:
        """Types by genes, with each type's strongest at 1 or -1. The subtypes of a split add their cluster's genes."""
        table = _scaled(stored_signatures(self.entry))
        for split in self.history.splits:
            # A split's knowledge may list any type, but it speaks only for the parts that it brought in.
            parts = _scaled(stored_signatures(split.decision.entry))
            parts = parts[parts.index.isin(split.decision.entry["new"]) & ~parts.index.isin(table.index)]
            table = table.reindex(columns=table.columns.union(parts.columns, sort=False), fill_value=0.0)
            sources = table[table.index.isin(np.array(self.types)[np.flatnonzero(split.sources)])]
            inherited = (sources.min().clip(lower=0) + sources.max().clip(upper=0)).fillna(0)  # what they all share
            parts = parts.reindex(columns=table.columns, fill_value=0.0)
            parts = parts.where(parts != 0, inherited / 2, axis=1)  # So that their own genes come first.
            table = pd.concat([table, parts]) if len(parts) else table
        return table

    @cached_property
    def ratings(self) -> pd.DataFrame:
        """Clusters by marker genes, as in `scap_core.Result`. NaN where a cluster's run did not rate the gene."""
        tables = []
        for run in self.runs:
            table = stored_ratings(run).reindex(range(len(run["known"])))
            if run is not self.entry and len(signatures := stored_signatures(run)) > 1:
                # A split rates its parts against each other, which says nothing of a gene that all its types have.
                table = table.drop(columns=signatures.columns[(signatures > 0).all()], errors="ignore")
            tables.append(table)
        return pd.concat(tables, ignore_index=True)


def _scaled(signatures: pd.DataFrame) -> pd.DataFrame:
    return signatures.div(signatures.abs().max(axis=1), axis=0).fillna(0)


def term_key(key: str) -> str:
    return f"{key}_ontology_term_id"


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
    require_cells(adata)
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
    decisions, confidence = read_decisions(adata, key, rows >= 0)
    return Record(entry, rows, pd.Categorical(adata.obs[key]), confidence, decisions)


def written_levels(adata: AnnData, key: str) -> dict[str, int]:
    """Return the columns that the run under `key` wrote and that are still there, each with its level."""
    if not is_record(adata.uns.get(key)):
        return {}
    levels = np.unique(adata.uns[key].get("levels", {}).get("level", [])).tolist()
    columns = {level_key(key, level): level for level in levels}
    # A later run may have been given a level's name as its own key.
    return {name: level for name, level in columns.items() if name in adata.obs and not is_record(adata.uns.get(name))}
