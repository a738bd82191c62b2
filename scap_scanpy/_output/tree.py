"""The stored levels as a tree, of the cells that are there now and under the names that they have now."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from scap_scanpy._output.levels import written_levels
from scap_scanpy._output.store import of_one_run, read_record


@dataclass(frozen=True)
class Tree:
    """A leaf is a cluster of the finest level. Leaves are in the order of the tree."""

    leaves: pd.DataFrame  # a column per level, broad to fine, with the number of the leaf's cluster there
    sizes: pd.Series  # per leaf
    default: int  # the level of `obs[key]`, whose clusters have their stored numbers
    groups: dict[int, list[str]]  # per other level, the name of each cluster
    called: dict[int, list[str]]  # per default cluster, what `obs[key]` calls its cells, the commonest first
    support: np.ndarray
    known: np.ndarray


def read_tree(adata: AnnData, key: str) -> Tree:
    record = read_record(adata, key)
    if "support" not in record:
        raise ValueError(
            f"`key` names {key!r}, a result from before SCAP stored levels and support. Run `sc.tl.scap` again, with "
            "another `key_added` to keep this one."
        )
    if key not in adata.obs:
        raise ValueError(f"`key` names {key!r}, but `adata` no longer has obs[{key!r}]. Run `sc.tl.scap` again.")
    clusters = _stored_clusters(adata, key, record)
    if not (clustered := clusters >= 0).any():
        raise ValueError(f"`adata` has none of the cells that the run under {key!r} clustered. Pass some of them.")
    default = int(record["levels"]["default"]) if "levels" in record else 1
    columns = {level: name for name, level in written_levels(adata, key).items() if level != default}
    groups = {level: pd.Categorical(adata.obs[name])[clustered] for level, name in columns.items()}
    codes = {level: group.codes for level, group in groups.items()} | {default: clusters[clustered]}
    counts = pd.DataFrame(dict(sorted(codes.items()))).value_counts().sort_index()
    leaves = counts.index.to_frame(index=False)
    _check_nested(leaves, columns | {default: key}, default)
    called: dict[int, list[str]] = {}
    pairs = pd.DataFrame({"cluster": clusters[clustered], "name": adata.obs[key].array[clustered]})
    for (cluster, name), count in pairs.value_counts(dropna=False).items():
        if count:
            called.setdefault(cluster, []).append(str(name))
    names = {level: [*map(str, group.categories)] for level, group in groups.items()}
    support, known = np.asarray(record["support"]), np.asarray(record["known"])
    return Tree(leaves, counts.reset_index(drop=True), default, names, called, support, known)


def _stored_clusters(adata: AnnData, key: str, record: Mapping[str, Any]) -> np.ndarray:
    """Return per cell its place in `record["clusters"]`, or -1. The probabilities tell it whatever was renamed."""
    if (table := adata.obsm.get(f"{key}_probabilities")) is None:
        clusters = pd.Index(record["clusters"]).get_indexer(adata.obs[key].to_numpy(object))
        ran = adata.obs[f"{key}_confidence"].notna() if f"{key}_confidence" in adata.obs else True
        if ((clusters < 0) & ran).any():
            raise ValueError(
                f"Clusters were renamed in obs[{key!r}], and obsm['{key}_probabilities'], which tells which is which, "
                "is gone. Run `sc.tl.scap` again."
            )
        return np.asarray(clusters)
    table = table.to_numpy() if isinstance(table, pd.DataFrame) else table
    clusters, clustered = np.ravel(table.argmax(axis=1)), np.ravel(table.sum(axis=1)) > 0
    if table.shape[1] != len(record["clusters"]) or not of_one_run(adata, key, record, clusters, clustered):
        raise ValueError(
            f"`adata` has cells that the run in uns[{key!r}] did not cluster, as after a `concat` of two results. "
            "Run `sc.tl.scap` again."
        )
    return np.where(clustered, clusters, -1)


def _check_nested(leaves: pd.DataFrame, columns: dict[int, str], default: int) -> None:
    """A finer column may give one name to parts of several clusters. They are drawn apart, each in its own."""
    for broad, fine in pairwise(leaves.columns):
        lacking = (leaves[[broad, fine]] < 0).any(axis=None)
        if lacking or (fine <= default and leaves.groupby(fine)[broad].nunique().max() > 1):
            raise ValueError(
                f"The clusters of obs[{columns[fine]!r}] no longer lie within those of obs[{columns[broad]!r}], so "
                "they make no tree. Drop the level that was edited, or run `sc.tl.scap` again."
            )
