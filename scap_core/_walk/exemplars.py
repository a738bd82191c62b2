"""Each point's exemplar under the walk affinity."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from scap_core._engine.clusters import at_the_root, best_of_each, membership
from scap_core._tree.layout import Layout
from scap_core._tree.metacells import Metacells


def centralities(layout: Layout, labels: np.ndarray, cell_labels: np.ndarray, confidence: np.ndarray) -> np.ndarray:
    """A central point has strong edges to points that are sure of their cluster, and is near the cluster's mean.

    Edges alone would favour a tight clump at the cluster's rim.
    """
    sure = confidence.astype(np.float32) ** 2
    centrality = sure * (layout.plain_graph @ sure)
    cells, centres = layout.cells, layout.leaves.centres
    members = membership(cell_labels, weights=cells.sizes)
    sizes = np.maximum(members.sum(axis=0), 1)
    offsets = np.sum((centres - (members.T @ centres / sizes[:, None])[cell_labels]) ** 2, axis=1)
    offsets /= (members.T @ offsets / sizes)[cell_labels] + 1e-30
    return centrality * (cell_labels[cells.of_point] == labels).clip(min=1e-6) / (1 + offsets[cells.of_point]) ** 4


def through_metacells(
    graph: sp.csr_array, cells: Metacells, choices: np.ndarray, labels: np.ndarray, centrality: np.ndarray
) -> np.ndarray:
    """Make each cluster one tree of stars.

    A point picks the most central point that shares its metacell and cluster. That one picks the centre of the
    metacell which its own chose, or else the cluster's representative, which picks its strongest neighbour.
    """
    n_clusters = labels.max() + 1
    keys, group = np.unique(cells.of_point.astype(np.int64) * n_clusters + labels, return_inverse=True)
    cell, cluster, centres = keys // n_clusters, keys % n_clusters, best_of_each(group, centrality)
    representatives = best_of_each(labels, centrality)
    head, wanted = group[representatives][cluster], choices[cell].astype(np.int64) * n_clusters + cluster
    found = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    targets = np.where((keys[found] == wanted) & (head != np.arange(len(keys))), found, head)
    targets = np.where(at_the_root(targets), head, targets)
    exemplars = centres[group]
    exemplars[centres] = centres[targets]

    others = centrality.astype(float)
    others[representatives] = -1
    exemplars[representatives] = best_of_each(labels, others)
    edges = graph[representatives].tocoo()
    inside = np.flatnonzero(labels[edges.col] == edges.row)
    strongest = best_of_each(edges.row[inside], edges.data[inside], n_clusters)
    exemplars[representatives[strongest >= 0]] = edges.col[inside[strongest[strongest >= 0]]]
    return exemplars


def nearest_members(graph: sp.csr_array, rows: np.ndarray, given: np.ndarray, centrality: np.ndarray) -> np.ndarray:
    """Return, for the `rows` of one known class, the labelled member that the likeliest path among them leads to."""
    edges = graph[rows]
    roots = np.sqrt(edges @ np.ones(edges.shape[1], np.float32))
    paths = edges[:, rows]
    paths.data = 1e-3 - np.log(paths.data / np.repeat(roots, np.diff(paths.indptr)) / roots[paths.indices]).clip(max=0)
    members = np.flatnonzero(given[rows])
    nearest = dijkstra(paths, indices=members, min_only=True, return_predecessors=True)[2]
    return rows[np.where(nearest >= 0, nearest, members[centrality[rows[members]].argmax()])]
