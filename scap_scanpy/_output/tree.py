"""The stored levels as a tree, of the cells that are there now and under the names that they have now."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from anndata import AnnData

from scap_scanpy._output.record import Record, read_record, written_levels


@dataclass(frozen=True)
class Tree:
    """A leaf is a cluster of the finest level. Leaves are in the order of the tree."""

    leaves: pd.DataFrame  # a column per level, broad to fine, with the number of the leaf's cluster there
    sizes: pd.Series  # per leaf
    default: int  # the level of `obs[key]`
    groups: dict[int, list[str]]  # per level, the name of each cluster
    support: np.ndarray  # per default cluster
    known: np.ndarray


def read_tree(adata: AnnData, key: str) -> Tree:
    record = read_record(adata, key)
    if "support" not in record.entry:
        raise ValueError(
            f"`key` names {key!r}, a result from before SCAP stored levels and support. Run `sc.tl.scap` again, with "
            "another `key_added` to keep this one."
        )
    clusters = _present_clusters(record)
    if not (drawn := clusters >= 0).any():
        raise ValueError(f"`adata` has none of the cells that the run under {key!r} clustered. Pass some of them.")
    default = int(record.entry["levels"]["default"]) if "levels" in record.entry else 1
    columns = {level: pd.Categorical(adata.obs[name]) for name, level in written_levels(adata, key).items()}
    codes = {level: column.codes for level, column in columns.items()} | {default: clusters}
    is_part = record.clusters >= len(record.entry["clusters"])  # The finer levels know nothing of a split.
    cells = pd.DataFrame(dict(sorted(codes.items()))).assign(moved=record.moved | is_part)[drawn]
    leaves = cells.value_counts().reset_index(name="size")
    names = {level: [*map(str, column.categories), ""] for level, column in columns.items()}
    names[default] = [*map(str, record.names), *map(str, record.column.categories)]

    # A cluster hangs where most of its own cells do, and cells that were moved into it are one more of its parts.
    levels = sorted(codes)
    broader, finer = levels[: levels.index(default)], levels[levels.index(default) + 1 :]
    leaves = leaves.sort_values("moved", kind="stable")
    leaves[broader] = leaves.groupby(default)[broader].transform("first")
    leaves.loc[leaves["moved"], finer] = -1
    sizes = leaves.groupby(levels)["size"].sum()
    leaves = sizes.index.to_frame(index=False)
    for depth, level in enumerate(broader):  # One name under two parents is two nodes.
        nodes = leaves.groupby(broader[: depth + 1]).ngroup()
        names[level] = [names[level][code] for code in leaves[level].groupby(nodes).first()]
        leaves[level] = nodes

    n_names = len(record.column.categories)
    is_merged = pd.Index(record.codes).duplicated(keep=False)
    support = np.append(np.where(is_merged, np.nan, record.per_cluster("support")), np.full(n_names, np.nan))
    known = np.array([name in record.known for name in (*record.names, *record.column.categories)])
    return Tree(leaves, sizes.reset_index(drop=True), default, names, support, known)


def _present_clusters(record: Record) -> np.ndarray:
    """Return per cell the first cluster that has its name, or -1. Names that none has are numbered after them."""
    column = record.column
    of_name = len(record.codes) + np.arange(len(column.categories) + 1)
    of_name[record.codes[::-1]] = np.arange(len(record.codes))[::-1]
    return np.where((column.codes >= 0) & (record.moved | (record.clusters >= 0)), of_name[column.codes], -1)
