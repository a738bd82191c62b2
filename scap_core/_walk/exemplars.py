"""Each point's exemplar under the walk affinity."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from scap_core._engine.clusters import at_the_root, best_of_each, membership
from scap_core._runtime.compile import in_place_kernel, prefetch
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

    exemplars[representatives] = _strongest_neighbors(graph, labels, representatives, centrality)
    return exemplars


def along_picks(graph: sp.csr_array, labels: np.ndarray, given: np.ndarray, centrality: np.ndarray) -> np.ndarray:
    """Follow the likeliest of the shortest chains of picks that stay in a point's cluster.

    In a class with labels the chain ends at a labelled member, which stands for the label node and is the exemplar.
    In any other cluster it ends at the representative, and the exemplar is the neighbour that the point picks first.
    """
    has_labels = np.bincount(labels, given) > 0
    representatives = best_of_each(labels, np.where(given | ~has_labels[labels], centrality, -1))
    ends = np.r_[np.flatnonzero(given), representatives[~has_labels]].astype(np.int32)
    queue = np.zeros(len(labels), np.int32)
    queue[: len(ends)] = ends
    first_pick = np.full(len(labels), -1, np.int32)
    first_pick[ends] = ends
    end = first_pick.copy()
    edges = graph.indptr, graph.indices, graph.data
    degrees = graph @ np.ones(len(labels), np.float32)
    scratch = np.zeros(len(labels), np.int32), np.zeros(len(labels), np.float32)
    _search(edges, degrees, labels.astype(np.int32), queue, len(ends), scratch, first_pick, end)

    exemplars = np.where(has_labels[labels], end, first_pick)
    exemplars = np.where(exemplars < 0, representatives[labels], exemplars)
    own_picks = _strongest_neighbors(graph, labels, representatives, centrality)
    exemplars[representatives[~has_labels]] = own_picks[~has_labels]
    return exemplars


def _strongest_neighbors(
    graph: sp.csr_array, labels: np.ndarray, representatives: np.ndarray, centrality: np.ndarray
) -> np.ndarray:
    """Return per cluster its representative's strongest neighbour in it, or else its next most central point."""
    others = centrality.astype(float)
    others[representatives] = -1
    picks = best_of_each(labels, others)
    edges = graph[representatives].tocoo()
    inside = np.flatnonzero(labels[edges.col] == edges.row)
    strongest = best_of_each(edges.row[inside], edges.data[inside], len(picks))
    picks[strongest >= 0] = edges.col[inside[strongest[strongest >= 0]]]
    return picks


@in_place_kernel
def _search(
    graph: tuple,
    degrees: np.ndarray,
    labels: np.ndarray,
    queue: np.ndarray,
    n_queued: int,
    scratch: tuple,
    first_pick: np.ndarray,
    end: np.ndarray,
) -> None:
    """Search breadth first from the points in the `queue`. Of chains of one length, the likeliest is kept."""
    bounds, neighbors, weights = graph
    lengths, log_probabilities = scratch
    place = 0
    while place < n_queued:
        j = queue[place]
        place += 1
        prefetch(bounds, queue[min(place + 8, n_queued - 1)])
        soon = queue[min(place + 4, n_queued - 1)]
        for edge in range(bounds[soon], bounds[soon + 1] + 15, 16):
            prefetch(neighbors, edge)
            prefetch(weights, edge)
        for edge in range(bounds[j], bounds[j + 1]):
            i = np.uint32(neighbors[edge])
            unseen = first_pick[i] < 0
            if labels[i] != labels[j] or not (unseen or lengths[i] == lengths[j] + 1):
                continue
            log_probability = log_probabilities[j] + np.log(weights[edge] / degrees[i])
            if unseen:
                queue[n_queued] = i
                n_queued += 1
                lengths[i] = lengths[j] + 1
            if unseen or log_probability > log_probabilities[i]:
                log_probabilities[i] = log_probability
                first_pick[i] = j
                end[i] = end[j]
