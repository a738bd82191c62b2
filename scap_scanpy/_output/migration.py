"""Results of format version 1 have no ids. This works out what the run wrote from the traces that it left."""

from __future__ import annotations

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from anndata import AnnData

from scap_scanpy._output.ids import OF_TWO_RUNS, as_text, make_ids


def from_version_1(adata: AnnData, key: str, levels: Mapping[str, int]) -> tuple[pd.Categorical, dict[str, Any]]:
    """Return each cell's id, and `uns[key]` with the fields that version 2 added.

    `levels` has the level of each level column. A name that cannot be recovered is "".
    """
    entry = adata.uns[key]
    n_clusters = len(entry["clusters"])
    clusters = _clusters(adata, key, entry)
    names = np.append(np.array(entry["clusters"], object), "")[clusters]
    present = pd.Categorical(adata.obs[key])
    names[clusters < 0] = as_text(present[clusters < 0])  # The groups that `restrict_to` left alone.
    fields = {"cluster": clusters, "name": names}

    groups = np.where(clusters < 0, n_clusters + present.codes.astype(int), clusters)
    for name, level in levels.items():
        column = pd.Categorical(adata.obs[name])
        if _exceeds(column, _sizes(entry, level)):
            fields[f"level_{level}"] = np.full(len(column), "", object)
        else:
            fields[f"level_{level}"] = as_text(column)
            groups = pd.factorize(groups * (len(column.categories) + 1) + column.codes)[0]

    sizes = _sizes(entry, entry["levels"]["default"]).to_numpy() if "levels" in entry else np.empty(0)
    if len(sizes) != n_clusters:
        sizes = np.bincount(clusters[clusters >= 0], minlength=n_clusters)
    ids, table = make_ids(pd.factorize(groups)[0], fields, clusters)
    return ids, {**entry, "format_version": 2, "ids": table, "sizes": sizes}


def checksums(exemplars: pd.Categorical, clusters: np.ndarray) -> np.ndarray:
    """Return a CRC for each pairing of an exemplar and a cluster. By these version 1 told its cells from others."""
    names = np.append(exemplars.categories.to_numpy(object), "")
    width = int(clusters.max(initial=0)) + 1
    pairs = exemplars.codes.astype(np.int64) * width + clusters
    codes, numbers = np.divmod(np.unique(pairs[clusters >= 0]), width)
    found = zip(names[codes], numbers.tolist(), strict=True)
    return np.array([zlib.crc32(str(name).encode(errors="replace"), number) for name, number in found], np.uint32)


def _clusters(adata: AnnData, key: str, entry: Mapping[str, Any]) -> np.ndarray:
    """Return per cell its cluster, or -1. A cell's likeliest cluster is the one that it was put in."""
    if (table := adata.obsm.get(f"{key}_probabilities")) is None:
        clusters = pd.Index(entry["clusters"]).get_indexer(adata.obs[key].to_numpy(object))
        ran = adata.obs[f"{key}_confidence"].notna() if f"{key}_confidence" in adata.obs else True
        if ((clusters < 0) & ran).any():
            raise ValueError(
                f"Clusters were renamed in obs[{key!r}], and obsm['{key}_probabilities'], which tells which is which, "
                "is gone. Run `sc.tl.scap` again."
            )
        return np.asarray(clusters)
    table = table if sp.issparse(table) else np.asarray(table)
    clustered = np.ravel(table.sum(axis=1)) > 0
    clusters = np.where(clustered, np.ravel(table.argmax(axis=1)), -1)
    if table.shape[1] != len(entry["clusters"]) or not _match_checksums(adata, key, entry, clusters):
        raise ValueError(OF_TWO_RUNS.format(key=key))
    return clusters


def _match_checksums(adata: AnnData, key: str, entry: Mapping[str, Any], clusters: np.ndarray) -> bool:
    """The first release stored none, and is trusted."""
    if "checksums" not in entry or f"{key}_exemplar" not in adata.obs:
        return True
    found = checksums(pd.Categorical(adata.obs[f"{key}_exemplar"]), clusters)
    return bool(np.isin(found, entry["checksums"]).all())


def _sizes(entry: Mapping[str, Any], level: int) -> pd.Series:
    """Return the size of each group of a level, as the run wrote it. `concat` may have dropped some of that."""
    levels = pd.DataFrame(dict(entry["levels"]), columns=["level", "name", "size"])
    return levels[levels["level"] == level].set_index("name")["size"]


def _exceeds(column: pd.Categorical, sizes: pd.Series) -> bool:
    """A subset only lowers the counts. A new name, or cells moved to another, raises one."""
    counts = column.value_counts()
    return bool((counts.to_numpy() > sizes.reindex(list(counts.index)).fillna(0).to_numpy()).any())
