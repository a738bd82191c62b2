"""From clusters of metacells back to clusters of points."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from scap_core._input.params import Params
from scap_core._neighbors.graph import ROWS_PER_PIECE
from scap_core._runtime.compile import in_place_kernel
from scap_core._runtime.progress import Progress
from scap_core._runtime.threads import thread_map
from scap_core._tree.gaussians import Gaussians
from scap_core._tree.layout import Layout
from scap_core._tree.metacells import Metacells
from scap_core._walk.picking import keep_sizes, pick_nodes

SWEEPS = 3  # A border moves one neighbourhood a sweep. More sweeps changed no score.
N_SHARES = 4  # Clusters kept per point. Hardly any point has neighbours in more.
SURROUNDINGS = 0.25  # The weight of the edges of a point's metacell, against 1 for its own.


def mend(
    layout: Layout, clusters: np.ndarray, copies: np.ndarray, params: Params, progress: Progress
) -> tuple[np.ndarray, sp.csr_array]:
    """Let each point join the cluster that its edges and features favour. Return the labels and probabilities.

    All points move at once, so neither their order nor the threads matter. No cluster falls below the least size.
    """
    graph, cells, n_clusters = layout.plain_graph, layout.cells, clusters.max() + 1
    labels, n_points = clusters.astype(np.int32)[cells.of_point], graph.shape[0]
    floor = np.minimum(np.bincount(labels, copies), max(2, params.min_cluster_size))
    if layout.judge.flat or not layout.places.shape[1]:  # Rings and arcs are not Gaussian.
        model = layout.places, np.zeros((n_clusters, 0), np.float32), np.zeros(n_clusters, np.float32)
    else:
        model = layout.places, *Gaussians.of_labels(layout.places, labels).linear
    crowding, around = _crowding(cells, clusters), _around(cells, clusters)
    columns, scores = np.zeros((n_points, N_SHARES), np.int32), np.zeros((n_points, N_SHARES), np.float32)
    active = np.ones(n_points, np.bool_)

    def work(start: int) -> None:
        rows = start + np.flatnonzero(active[start : start + ROWS_PER_PIECE])
        scratch = np.zeros(n_clusters), np.empty(n_clusters + 1, np.int32)
        edges = graph.indptr, graph.indices, graph.data
        _score_clusters(edges, rows, labels, around, crowding, model, scratch, (columns, scores))

    for sweep in range(SWEEPS):
        stretch = progress.part(sweep / SWEEPS, (sweep + 1) / SWEEPS)
        thread_map(work, range(0, n_points, ROWS_PER_PIECE), params.n_jobs, stretch)
        wishes = keep_sizes(columns[:, 0], labels, copies, floor)
        if sweep == SWEEPS - 1 or not (active := wishes != labels).any():
            break
        labels[:] = wishes
        active[graph[np.flatnonzero(active)].indices] = True
    kept = columns >= 0
    bounds = np.r_[0, np.cumsum(kept.sum(axis=1))].astype(np.int32)
    similarities = sp.csr_array((scores[kept], columns[kept], bounds), shape=(n_points, n_clusters))
    choices, probabilities = pick_nodes(similarities, np.zeros(n_clusters), params, progress.part(1, 1))
    return keep_sizes(choices, labels, copies, floor), probabilities


def _around(cells: Metacells, clusters: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return each point's metacell, and per metacell the clusters that its edges lead to, and their shares."""
    edges, everyone = cells.graph.tocoo(), np.arange(len(clusters))
    rows, inner = np.r_[edges.row, everyone], (cells.volumes - cells.borders).clip(min=0)
    weights = SURROUNDINGS * np.r_[edges.data, inner] / cells.volumes.clip(min=1e-30)[rows] + 1e-12
    shares = sp.csr_array((weights, (rows, clusters[np.r_[edges.col, everyone]])))
    return cells.of_point.astype(np.int32), shares.indptr.astype(np.int32), shares.indices.astype(np.int32), shares.data


def _crowding(cells: Metacells, clusters: np.ndarray) -> np.ndarray:
    """Per cluster, the share of a point's edges that it draws by size alone, in a planted partition.

    Without it, the large clusters of a dense network would swallow the small ones.
    """
    total, edges = max(cells.volumes.sum(), 1e-30), cells.graph.tocoo()
    volumes = np.bincount(clusters, cells.volumes) / total
    crossing, by_chance = edges.data[clusters[edges.row] != clusters[edges.col]].sum() / total, np.sum(volumes**2)
    if not 0 < crossing < 1 - by_chance:
        return np.zeros(len(volumes))
    inside, outside = (1 - crossing) / by_chance, crossing / (1 - by_chance)
    return volumes * (inside - outside) / np.log(inside / outside)


@in_place_kernel
def _score_clusters(
    graph: tuple,
    rows: np.ndarray,
    labels: np.ndarray,
    around: tuple,
    crowding: np.ndarray,
    model: tuple,
    scratch: tuple,
    out: tuple,
) -> None:
    """A score is the log of a cluster's share of the edges, plus the Gaussian's. The best come first, then -1."""
    bounds, columns, weights = graph
    cell_of, cell_bounds, cell_clusters, cell_shares = around
    (places, slopes, offsets), (sums, seen), (out_columns, out_scores) = model, scratch, out
    last = out_columns.shape[1] - 1
    for i in rows:
        n_seen, total = 0, 0.0
        for edge in range(bounds[i], bounds[i + 1]):
            cluster = np.uint32(labels[np.uint32(columns[edge])])
            seen[n_seen] = cluster
            n_seen += sums[cluster] == 0
            sums[cluster] += weights[edge]
            total += weights[edge]
        total = max(total, 1e-20)
        for edge in range(cell_bounds[cell_of[i]], cell_bounds[cell_of[i] + 1]):
            seen[n_seen] = cell_clusters[edge]
            n_seen += sums[cell_clusters[edge]] == 0
            sums[cell_clusters[edge]] += cell_shares[edge] * total
        for place in range(last + 1):
            out_columns[i, place] = -1
        for cluster in seen[:n_seen]:
            share, sums[cluster] = sums[cluster] / total, 0
            score = np.log(max(share - crowding[cluster], share / 10))
            if n_seen > 1:
                fit = offsets[cluster]
                for k in range(slopes.shape[1]):
                    fit += places[i, k] * slopes[cluster, k]
                score += fit
            place = last + 1
            while place > 0 and (out_columns[i, place - 1] < 0 or out_scores[i, place - 1] < score):
                place -= 1
                if place < last:
                    out_columns[i, place + 1], out_scores[i, place + 1] = out_columns[i, place], out_scores[i, place]
            if place <= last:
                out_columns[i, place], out_scores[i, place] = cluster, score
