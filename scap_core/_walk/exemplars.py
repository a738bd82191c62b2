"""Each point's exemplar under the walk affinity."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from scap_core._engine.clusters import at_the_root, best_of_each, membership
from scap_core._runtime.compile import ROWS_AHEAD, in_place_kernel, prefetch_row
from scap_core._tree.cluster_tree import ClusterTree
from scap_core._tree.metacells import Metacells


def centralities(
    tree: ClusterTree, labels: np.ndarray, metacell_labels: np.ndarray, confidence: np.ndarray
) -> np.ndarray:
    """Return them per point. A central point has strong edges to confident points, and is near its cluster's mean.

    Edges alone would favour a tight clump at the cluster's rim.
    """
    sure = confidence.astype(np.float32) ** 2
    by_edges = sure * (tree.plain_graph @ sure)

    members = membership(metacell_labels, weights=tree.metacells.sizes)
    sizes = np.maximum(members.sum(axis=0), 1)
    means = members.T @ tree.leaves.centres / sizes[:, None]
    distances = np.sum((tree.leaves.centres - means[metacell_labels]) ** 2, axis=1)
    usual_distances = members.T @ distances / sizes
    by_place = np.exp(-2 * distances / (usual_distances[metacell_labels] + 1e-30)) + 1e-12

    metacell = tree.metacells.of_point
    with_its_metacell = metacell_labels[metacell] == labels
    return by_edges * by_place[metacell] * with_its_metacell.clip(min=1e-6)


def through_metacells(
    graph: sp.csr_array, metacells: Metacells, choices: np.ndarray, labels: np.ndarray, centrality: np.ndarray
) -> np.ndarray:
    """Return exemplars that make each cluster one tree of stars. `choices` are the metacells' picks, or -1.

    A *piece* is the points that share a metacell and a cluster, and they pick its most central point. That one picks
    the centre of the piece that its metacell chose, or else the cluster's representative.
    """
    n_clusters = labels.max() + 1
    keys, piece_of_point = np.unique(metacells.of_point.astype(np.int64) * n_clusters + labels, return_inverse=True)
    metacell, cluster = np.divmod(keys, n_clusters)
    centres = best_of_each(piece_of_point, centrality)
    representatives = best_of_each(labels, centrality)

    heads = piece_of_point[representatives][cluster]
    wanted_keys = choices[metacell].astype(np.int64) * n_clusters + cluster
    chosen = np.searchsorted(keys, wanted_keys).clip(max=len(keys) - 1)
    can_follow = (keys[chosen] == wanted_keys) & (heads != np.arange(len(keys)))
    targets = np.where(can_follow, chosen, heads)
    targets = np.where(at_the_root(targets), heads, targets)  # A cycle would cut the cluster in two.

    exemplars = centres[piece_of_point]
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
        prefetch_row(graph, queue[min(place + ROWS_AHEAD, n_queued - 1)])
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
