"""Broader and finer partitions around an answer, nested in one another."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from scap_core._engine.clusters import best_of_each, commonest, membership, renumbered
from scap_core._tree.cluster_tree import ClusterTree
from scap_core._walk.resolution import schedule

N_LEVELS = 2  # On either side of the answer.
LEAST_STEP = 1.5  # From one level's count to the next.
MOST_STEP = 2 * LEAST_STEP


class Pieces(NamedTuple):
    """The groups of points that share a metacell and a cluster. No level splits one."""

    metacells: np.ndarray
    clusters: np.ndarray
    sizes: np.ndarray


def nested_levels(tree: ClusterTree, labels: np.ndarray, shared: sp.csr_array) -> np.ndarray:
    """Return points by levels, broad to fine. `shared` counts the points of each metacell in each cluster."""
    dendrogram = tree.dendrogram
    order, resolutions = schedule(dendrogram.priorities, dendrogram.n_roots)
    counts = dendrogram.n_roots + 1 + np.arange(len(order))
    lifetimes = np.diff(np.log(np.r_[resolutions, resolutions[-1:]]))

    def steadiest_cut(fewest: float, most: float) -> np.ndarray | None:
        """Of the cuts with so many clusters, return the one that holds over the widest range of resolutions."""
        candidates = np.flatnonzero((counts >= fewest) & (counts <= most))
        if not len(candidates):
            return None
        return dendrogram.cut(order[: candidates[lifetimes[candidates].argmax()] + 1])

    entries = shared.sorted_indices().tocoo()
    pieces = Pieces(entries.row, entries.col, entries.data)
    levels = [pieces.clusters]
    for _ in range(N_LEVELS):
        count = levels[0].max() + 1
        if (cut := steadiest_cut(count / MOST_STEP, count / LEAST_STEP)) is not None:
            parents = commonest(levels[0], cut[pieces.metacells], pieces.sizes)
            broader = renumbered(parents[levels[0]])
            if 1 < broader.max() + 1 < count:
                levels.insert(0, broader)
    count = pieces.clusters.max() + 1
    for _ in range(N_LEVELS):
        if (cut := steadiest_cut(count * LEAST_STEP, count * MOST_STEP)) is not None:
            count = cut.max() + 1
            finer = _nested_in(levels[-1], cut, pieces, tree.metacells.graph)
            if finer.max() > levels[-1].max():
                levels.append(finer)

    n_clusters = np.int64(shared.shape[1])
    keys = pieces.metacells * n_clusters + pieces.clusters
    piece_of_point = np.searchsorted(keys, tree.metacells.of_point.astype(np.int64) * n_clusters + labels)
    return np.column_stack(levels).astype(np.int32)[piece_of_point]


def _nested_in(parents: np.ndarray, cut: np.ndarray, pieces: Pieces, graph: sp.csr_array) -> np.ndarray:
    """Return per piece its part of the `cut`, such that each part lies in one of the pieces' `parents`.

    A stray piece, whose part is mostly of another parent, joins the part of its own parent that it has most edges to,
    or else the largest.
    """
    parts = cut[pieces.metacells]
    parent_of_part = commonest(parts, parents, pieces.sizes)
    strays = np.flatnonzero(parent_of_part[parts] != parents)

    largest = best_of_each(parent_of_part, np.bincount(parts, pieces.sizes), parents.max() + 1)
    new_parts = cut.max() + 1 + np.arange(len(largest))  # for the parents that have none
    parts[strays] = np.where(largest >= 0, largest, new_parts)[parents[strays]]

    edges = (graph[pieces.metacells[strays]] @ membership(cut)).tocoo()
    inside = np.flatnonzero(parent_of_part[edges.col] == parents[strays][edges.row])
    strongest = best_of_each(edges.row[inside], edges.data[inside], len(strays))
    has_edge = strongest >= 0
    parts[strays[has_edge]] = edges.col[inside[strongest[has_edge]]]
    return renumbered(parts)
